//! Results that are read a part at a time: those of `DECLARE`, and the protocol's portals.
//!
//! A cursor keeps the connection to the file on which it was opened, and with it the rows of that
//! moment, while the session goes on with another. Each fetch first checks there that the role and
//! the rules are still the same. Before the session writes, its cursors are read to their end.

use std::sync::Arc;

use cordon_policy::quote_name;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use datafusion::execution::memory_pool::MemoryReservation;

use super::Connection;
use super::reply::Responder;
use super::run::Ended;
use crate::catalog::RoleCatalog;
use crate::statements::{Declare, Fetch, FetchKind, Outcome, Rows, Witness};
use crate::storage::Storage;
use crate::{Error, Result, SqlState};

/// Asks for no more than `rows` rows of a result, and that the rest be kept as the cursor `name`.
pub(crate) struct Portal {
    pub(super) name: String,
    pub(super) rows: usize,
}

pub(crate) struct OpenCursor {
    /// Of the statement that opened it.
    command: &'static str,
    rows_affected: Option<u64>,
    rows: Rows,
    witness: Arc<Witness>,
    /// Unless its rows are all computed, or it reads what the session has yet to commit.
    storage: Option<Storage>,
    memory: MemoryReservation,
    /// How many savepoints were set before it.
    pub(super) depth: usize,
    /// Whether it outlasts the transaction that is open.
    pub(super) lifetime: Lifetime,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lifetime {
    Transaction,
    /// `WITH HOLD`, until its transaction commits.
    IfCommitted,
    Session,
}

impl Connection {
    pub(super) async fn declare(
        &mut self,
        declare: Declare,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        let Declare { name, query, is_held } = declare;
        if !is_held && !self.is_in_block() {
            return Err(Error::new(
                SqlState::NoTransaction,
                "a cursor lasts only until its transaction ends",
            )
            .with_hint("run BEGIN first, or declare it WITH HOLD"));
        }
        self.start_statement(false).await?;
        let context = self.context(parameters)?;
        let catalog = context.catalog.clone();
        let outcome = self.apart(async move { query.run_with_witness(&context).await }).await?;
        let notices = catalog.planning.take_notices().into_iter().collect();
        let mut cursor = self.open_cursor(&name, outcome, &catalog)?;
        if is_held {
            cursor = self.gather(cursor, usize::MAX).await?;
            cursor.lifetime =
                if self.transaction.is_some() { Lifetime::IfCommitted } else { Lifetime::Session };
        }
        self.keep(name, cursor).map(|()| Outcome { notices, ..Outcome::done("DECLARE CURSOR") })
    }

    /// Sends the first rows of `outcome`, and keeps the rest if those are as many as were asked for.
    pub(super) async fn open_portal(
        &mut self,
        portal: Portal,
        mut outcome: Outcome,
        catalog: &RoleCatalog,
        responder: &mut Responder,
    ) -> Ended {
        let notices = std::mem::take(&mut outcome.notices);
        let mut cursor = self.open_cursor(&portal.name, outcome, catalog)?;
        let head = Outcome { rows_affected: cursor.rows_affected, notices, ..Outcome::done(cursor.command) };
        responder.start(head.into_head(Some(cursor.columns())));
        let count;
        (count, cursor.rows) = self.stream(cursor.rows, portal.rows, Some(responder)).await?;
        self.audit.succeed()?;
        if count == portal.rows { self.keep(portal.name, cursor) } else { self.finish_statement() }
            .map(|()| None)
    }

    fn open_cursor(&self, name: &str, outcome: Outcome, catalog: &RoleCatalog) -> Result<OpenCursor> {
        if self.cursors.contains_key(name) {
            return Err(Error::new(
                SqlState::DuplicateCursor,
                format!("cursor {} already exists", quote_name(name)),
            )
            .with_hint("CLOSE it first"));
        }
        let memory =
            self.reserve(name.len() + outcome.witness.as_ref().map_or(0, |witness| witness.bytes()))?;
        Ok(OpenCursor {
            command: outcome.command,
            rows_affected: outcome.rows_affected,
            rows: outcome.rows.ok_or_else(crate::runtime::panicked)?,
            witness: outcome.witness.unwrap_or_else(|| Witness::new(catalog).into()),
            storage: None,
            memory,
            depth: self.savepoint_depth(),
            lifetime: Lifetime::Transaction,
        })
    }

    /// Ends the statement that opened `cursor`, whose view of the file the cursor takes along.
    fn keep(&mut self, name: String, mut cursor: OpenCursor) -> Result<()> {
        let most = self.shared.options.max_cursors;
        if self.cursors.len() >= most {
            return Err(Error::new(
                SqlState::TooLarge,
                format!("the session has {most} cursors open already"),
            )
            .with_hint("close some, or raise --max-cursors"));
        }
        cursor.memory.try_grow(cursor.rows.bytes())?;
        if cursor.rows.is_complete() || self.holds_file() {
            self.finish_statement()?;
        } else {
            cursor.storage = Some(self.swap_storage()?);
        }
        self.cursors.insert(name, cursor);
        Ok(())
    }

    /// A cursor that fails is gone.
    pub(super) async fn fetch(
        &mut self,
        fetch: Fetch,
        portal: Option<Portal>,
        responder: &mut Responder,
    ) -> Ended {
        let Fetch { name, count, kind } = fetch;
        let mut cursor = self.cursors.remove(&name).ok_or_else(|| unknown_cursor(&name))?;
        self.start_statement(false).await?;
        let (witness, context) = (cursor.witness.clone(), self.context(Vec::new())?);
        let catalog = context.catalog.clone();
        self.apart(async move { witness.require_same_rules(&context.catalog).await }).await?;
        self.audit.proceed()?;

        let mut outcome = match kind {
            FetchKind::Resume => {
                Outcome { rows_affected: cursor.rows_affected, ..Outcome::done(cursor.command) }
            }
            FetchKind::Fetch => Outcome::done("FETCH"),
            FetchKind::Move => {
                let skipped;
                (skipped, cursor.rows) = self.stream(cursor.rows, count, None).await?;
                self.cursors.insert(name, cursor);
                return self.finish_statement().map(|()| Some(Outcome::counted("MOVE", skipped)));
            }
        };
        if let Some(portal) = portal {
            cursor = self.gather(cursor, count).await?;
            (outcome.rows, outcome.witness) =
                (Some(cursor.rows.split_off(count)), Some(cursor.witness.clone()));
            self.cursors.insert(name, cursor);
            return self.open_portal(portal, outcome, &catalog, responder).await;
        }
        self.finish_statement()?;
        responder.start(outcome.into_head(Some(cursor.columns())));
        (_, cursor.rows) = self.stream(cursor.rows, count, Some(responder)).await?;
        self.cursors.insert(name, cursor);
        self.audit.succeed().map(|()| None)
    }

    /// Computes the rows that each cursor has left, since a write could change them.
    pub(super) async fn gather_cursors(&mut self) -> Result<()> {
        let unfinished =
            self.cursors.extract_if(|_, cursor| !cursor.rows.is_complete() || cursor.storage.is_some());
        for (name, cursor) in unfinished.collect::<Vec<_>>() {
            let mut cursor = self.gather(cursor, usize::MAX).await.map_err(|error| {
                error
                    .with_detail("a write first reads the session's open cursors to their end")
                    .with_hint("close them first")
            })?;
            cursor.storage.take().into_iter().for_each(|storage| self.retire(storage));
            self.cursors.insert(name, cursor);
        }
        Ok(())
    }

    async fn gather(&mut self, mut cursor: OpenCursor, rows: usize) -> Result<OpenCursor> {
        while !cursor.rows.is_complete() && cursor.rows.ready() < rows {
            let before = cursor.rows.bytes();
            cursor.rows = self.compute_more(cursor.rows).await?;
            cursor.memory.try_grow(cursor.rows.bytes() - before)?;
        }
        Ok(cursor)
    }

    pub(crate) fn close_cursors(&mut self, is_chosen: impl Fn(&str, &OpenCursor) -> bool) {
        let closed = self.cursors.extract_if(|name, cursor| is_chosen(name, cursor));
        let storages: Vec<_> = closed.filter_map(|(_, cursor)| cursor.storage).collect();
        storages.into_iter().for_each(|storage| self.retire(storage));
    }

    pub(crate) fn cursor(&self, name: &str) -> Result<&OpenCursor> {
        self.cursors.get(name).ok_or_else(|| unknown_cursor(name))
    }
}

impl OpenCursor {
    pub(crate) fn columns(&self) -> SchemaRef {
        self.rows.schema()
    }
}

fn unknown_cursor(name: &str) -> Error {
    Error::new(SqlState::UnknownCursor, format!("cursor {} does not exist", quote_name(name)))
}
