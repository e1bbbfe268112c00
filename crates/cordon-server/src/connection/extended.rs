//! The extended protocol: `Parse`, `Bind`, `Describe`, `Execute` and `Close`.

use std::num::NonZeroUsize;
use std::sync::Arc;

use cordon::arrow::datatypes::SchemaRef;
use cordon::{Error, SqlState};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
    TARGET_TYPE_BYTE_PORTAL, TARGET_TYPE_BYTE_STATEMENT,
};
use zeroize::Zeroizing;

use super::Connection;
use super::portal::{Portal, Progress, Statement};
use super::results::Completion;
use crate::failure::{Failure, Result, violation};
use crate::values::{Formats, ParameterType, declared_type, row_description};

impl Connection {
    pub(super) async fn parse(&mut self, parse: Parse) -> Result<()> {
        let (name, sql) = (parse.name.unwrap_or_default(), Zeroizing::new(parse.query));
        if name.is_empty() {
            self.statements.remove("");
        }
        let types: Vec<_> = parse.type_oids.iter().copied().map(declared_type).collect();
        let description = self.client.wire.while_connected(self.session.describe(&sql, &types)).await?;
        let description = description.map_err(|error| Failure::from(error).located("", &sql, &sql))?;
        if !name.is_empty() {
            self.session.prepare(&name, &sql).await?;
        }
        self.statements.insert(name, Arc::new(Statement::new(sql, &parse.type_oids, description)));
        self.client.wire.send(ParseComplete::new())
    }

    pub(super) async fn bind(&mut self, bind: Bind) -> Result<()> {
        let name = bind.portal_name.clone().unwrap_or_default();
        let portal = Portal::new(self.statement(bind.statement_name.as_deref())?, &bind)?;
        if name.is_empty() {
            self.close_portal("").await;
        } else {
            self.require_room(&name, &portal).await?;
        }
        self.portals.insert(name, portal);
        self.client.wire.send(BindComplete::new())
    }

    async fn require_room(&self, name: &str, portal: &Portal) -> cordon::Result<()> {
        if self.portals.contains_key(name) || self.session.has_cursor(name).await {
            return Err(Error::new(SqlState::DuplicateCursor, format!("portal \"{name}\" already exists")));
        }
        let (most, most_bytes) = (self.session.max_prepared().await, self.client.shared.config.message_bytes);
        let held = self.portals.iter().map(|(name, portal)| name.len() + portal.bytes()).sum::<usize>();
        let flag = match () {
            () if self.portals.len() >= most => "--max-prepared",
            () if held + portal.bytes() > most_bytes => "--max-message-size",
            () => return Ok(()),
        };
        Err(Error::new(SqlState::TooLarge, "the connection holds too much in open portals")
            .with_hint(format!("close some, or raise {flag}")))
    }

    pub(super) async fn describe(&mut self, describe: Describe) -> Result<()> {
        let name = describe.name.as_deref().unwrap_or_default();
        let (columns, formats) = match (describe.target_type, self.portals.get_mut(name)) {
            (TARGET_TYPE_BYTE_STATEMENT, _) => {
                let statement = self.statement(Some(name))?;
                let columns = self.present_columns(&statement).await?;
                let types = statement.parameters.iter().map(ParameterType::oid);
                self.client.wire.send(ParameterDescription::new(types.collect()))?;
                (columns, Formats::TEXT)
            }
            // Drivers send the two together, and planning for each would double the cost of a short query.
            (TARGET_TYPE_BYTE_PORTAL, Some(portal @ Portal { progress: Progress::Bound { .. }, .. }))
                if portal.statement.columns.is_some() && self.client.wire.will_execute(name) =>
            {
                portal.owes_description = true;
                return Ok(());
            }
            (TARGET_TYPE_BYTE_PORTAL, Some(portal)) => {
                let (statement, formats) = (portal.statement.clone(), portal.formats.clone());
                (self.present_columns(&statement).await?, formats)
            }
            (TARGET_TYPE_BYTE_PORTAL, None) => (
                Some(self.session.cursor_columns(name).await.ok_or_else(|| unknown_portal(name))?),
                Formats::TEXT,
            ),
            _ => return Err(no_target()),
        };
        match columns {
            Some(columns) => self.client.wire.send(row_description(&columns, &formats)?),
            None => self.client.wire.send(NoData::new()),
        }
    }

    /// Asks the library again, since the role may have lost a column or the whole table since `Parse`.
    async fn present_columns(&mut self, statement: &Statement) -> Result<Option<SchemaRef>> {
        if statement.columns.is_none() {
            return Ok(None);
        }
        let types: Vec<_> = statement.parameters.iter().map(ParameterType::as_declared).collect();
        let description =
            self.client.wire.while_connected(self.session.describe(&statement.sql, &types)).await??;
        statement.require_columns(description.columns.as_ref())?;
        Ok(description.columns)
    }

    pub(super) async fn execute(&mut self, execute: Execute) -> Result<()> {
        let name = execute.name.unwrap_or_default();
        let limit = usize::try_from(execute.max_rows).ok().and_then(NonZeroUsize::new).map(usize::from);
        // A portal that fails is gone.
        let completion = match self.portals.remove(&name) {
            Some(mut portal) => {
                let completion = self.advance(&name, &portal, limit).await?;
                portal.owes_description = false;
                portal.progress = match completion.is_suspended {
                    true => Progress::Suspended,
                    false => Progress::Done { is_query: completion.command == "SELECT" },
                };
                if !completion.is_suspended {
                    self.session.close_cursor(&name).await;
                }
                self.portals.insert(name, portal);
                completion
            }
            None if self.session.has_cursor(&name).await => {
                let reply = self.client.wait_for(self.session.fetch(&name, limit)).await?;
                self.client.deliver(reply, &Formats::TEXT, limit).await?
            }
            None => return Err(unknown_portal(&name).into()),
        };
        self.forget_what_ended(&completion.command).await;
        completion.send(&mut self.client.wire)
    }

    async fn advance(&mut self, name: &str, portal: &Portal, limit: Option<usize>) -> Result<Completion> {
        let Portal { statement, formats, progress, owes_description } = portal;
        let reply = match progress {
            Progress::Bound { parameters, .. } => {
                let reply = self.session.execute_portal(name, &statement.sql, parameters, limit);
                let reply = self.client.wait_for(reply).await;
                reply.map_err(|failure| failure.located("", &statement.sql, &statement.sql))?
            }
            Progress::Suspended => self.client.wait_for(self.session.fetch(name, limit)).await?,
            Progress::Done { is_query: true } => return Ok(Completion::of_no_rows()),
            Progress::Done { is_query: false } => {
                return Err(
                    Error::new(SqlState::WrongState, format!("portal \"{name}\" has run already")).into()
                );
            }
        };
        // A write is not yet committed, so this failure undoes it.
        statement.require_columns(reply.schema().filter(|_| reply.copy_layout().is_none()).as_ref())?;
        if let Some(columns) = reply.schema().filter(|_| *owes_description) {
            self.client.wire.send(row_description(&columns, formats)?)?;
        }
        self.client.deliver(reply, formats, limit).await
    }

    pub(super) async fn close(&mut self, close: Close) -> Result<()> {
        let name = close.name.unwrap_or_default();
        match close.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                self.statements.remove(&name);
                self.session.deallocate(&name).await;
            }
            TARGET_TYPE_BYTE_PORTAL => self.close_portal(&name).await,
            _ => return Err(no_target()),
        }
        self.client.wire.send(CloseComplete::new())
    }

    pub(super) async fn close_portal(&mut self, name: &str) {
        self.portals.remove(name);
        self.session.close_cursor(name).await;
    }

    fn statement(&self, name: Option<&str>) -> cordon::Result<Arc<Statement>> {
        let name = name.unwrap_or_default();
        self.statements.get(name).cloned().ok_or_else(|| {
            Error::new(SqlState::UnknownStatement, format!("prepared statement \"{name}\" does not exist"))
        })
    }
}

fn unknown_portal(name: &str) -> Error {
    Error::new(SqlState::UnknownCursor, format!("portal \"{name}\" does not exist"))
        .with_hint("a portal lasts until its transaction ends; BEGIN keeps it beyond a Sync")
}

fn no_target() -> Failure {
    violation("the message names neither a statement nor a portal").into()
}
