//! One statement, from its text to its last row.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use tokio::sync::oneshot;
use zeroize::Zeroizing;

use super::Connection;
use super::cursors::Portal;
use super::reply::Responder;
use crate::audit::{Audit, redacted};
use crate::statements::{Description, Fetch, KeyPragma, Outcome, Rows, Statement, Work};
use crate::{Finding, Import, Parameter, Result};

pub(crate) enum Job {
    Sql(Zeroizing<String>, Vec<ScalarValue>, Option<Portal>),
    Describe(Zeroizing<String>, Vec<Option<DataType>>, oneshot::Sender<Description>),
    Fetch(Fetch),
    Import(Import),
    Key(KeyPragma),
    Check(oneshot::Sender<Vec<Finding>>),
    EndImplicitTransaction,
}

impl Job {
    pub(super) fn sql(sql: &str, parameters: &[Parameter], portal: Option<Portal>) -> Self {
        let parameters = parameters.iter().map(|parameter| parameter.0.clone());
        Self::Sql(Zeroizing::new(sql.into()), parameters.collect(), portal)
    }
}

/// The outcome of a statement that has ended, or `None` if it has streamed its own reply.
pub(super) type Ended = Result<Option<Outcome>>;

impl Connection {
    pub(super) async fn run(&mut self, job: Job, responder: &mut Responder) -> Ended {
        self.audit = Audit::default();
        if self.shared.trail.is_some()
            && let Some(rows) = self.look_up(&job)
        {
            return Ok(Some(Outcome::listing("SELECT", rows)));
        }
        let mut text_to_keep = None;
        let (statement, parameters, portal) = match job {
            Job::Sql(sql, parameters, portal) => {
                text_to_keep = self.may_keep(&sql, &parameters).then(|| sql.clone());
                (self.parse(sql).await?, parameters, portal)
            }
            Job::Fetch(fetch) => (self.named("FETCH", Statement::Fetch(fetch)), Vec::new(), None),
            Job::Key(pragma) => (self.named("PRAGMA rekey", Statement::Key(pragma)), Vec::new(), None),
            Job::Import(import) => {
                (self.named("IMPORT", Statement::Work(Work::Import(import))), Vec::new(), None)
            }
            Job::Check(findings) => {
                (self.named("CHECK", Statement::Work(Work::Check(findings))), Vec::new(), None)
            }
            Job::Describe(sql, types, answer) => {
                let _ = answer.send(self.describe(sql, types).await?);
                // Only a refusal is the trail's business.
                self.audit = Audit::default();
                return Ok(Some(Outcome::done("")));
            }
            Job::EndImplicitTransaction => return self.end_implicit().map(|()| Some(Outcome::done(""))),
        };
        self.admit(&statement)?;
        match statement {
            Statement::Empty => {
                self.audit = Audit::default();
                Ok(Some(Outcome::done("")))
            }
            Statement::Transaction(control) => {
                self.audit.proceed()?;
                self.control_transaction(control).await.map(Some)
            }
            Statement::Session(statement) => {
                self.start_statement(false).await?;
                let before = self.variables.clone();
                let outcome = statement.run(self)?;
                self.audit.proceed().inspect_err(|_| self.variables = before)?;
                self.finish_statement().map(|()| Some(outcome))
            }
            Statement::Execute(execute) => {
                let (call, limits) = (execute.resolve(&self.prepared)?, self.shared.options.limits.clone());
                let (work, arguments) = self.apart(async move { call.parse(&limits) }).await?;
                self.start_statement(work.writes()).await?;
                let context = self.context(parameters)?;
                let parameters = self.apart(async move { context.evaluate(arguments).await }).await?;
                // A place would point into the text that was prepared, which the caller does not have.
                self.perform(work, parameters, portal, responder).await.map_err(|error| error.at(None))
            }
            Statement::Key(pragma) => self.key_file(pragma).await.map(Some),
            Statement::Declare(declare) => self.declare(declare, parameters).await.map(Some),
            Statement::Fetch(fetch) => self.fetch(fetch, portal, responder).await,
            Statement::Work(work) => {
                self.start_statement(work.writes()).await?;
                if let (Some(sql), Work::Query(query)) = (text_to_keep, &work) {
                    self.consider_keeping(sql.to_string(), query, &parameters).await?;
                }
                self.perform(work, parameters, portal, responder).await
            }
        }
    }

    /// Also begins the statement's entry in the audit trail.
    async fn parse(&mut self, sql: Zeroizing<String>) -> Result<Statement> {
        let (shared, caller) = (self.shared.clone(), self.identity());
        // For a statement that is stopped before it has been read.
        self.audit = Audit::new(shared.trail.as_ref(), caller.clone(), || "?".into());
        let parse = async move {
            let limits = &shared.options.limits;
            let audit = Audit::new(shared.trail.as_ref(), caller, || redacted(&sql, limits));
            Ok((audit, Statement::parse(&sql, limits)))
        };
        let statement;
        (self.audit, statement) = self.apart(parse).await?;
        statement
    }

    /// Likewise for one that has no text.
    fn named(&mut self, name: &str, statement: Statement) -> Statement {
        self.audit = Audit::new(self.shared.trail.as_ref(), self.identity(), || name.into());
        statement
    }

    async fn describe(
        &mut self,
        sql: Zeroizing<String>,
        types: Vec<Option<DataType>>,
    ) -> Result<Description> {
        let statement = self.parse(sql.clone()).await?;
        self.admit(&statement)?;
        let limits = self.shared.options.limits.clone();
        let subject = statement.into_subject(self)?;
        if !subject.needs_planning() {
            return self.apart(async move { subject.describe(&sql, types, &limits, None).await }).await;
        }
        self.start_statement(false).await?;
        let (context, text, given) = (self.context(Vec::new())?, sql.clone(), types.clone());
        let description =
            self.apart(async move { subject.describe(&text, given, &limits, Some(context)).await }).await?;
        self.keep_description(&sql, types, &description);
        self.finish_statement().map(|()| description)
    }

    /// A write is committed before anything is sent. A query keeps its view of the file to its last row.
    async fn perform(
        &mut self,
        work: Work,
        parameters: Vec<ScalarValue>,
        portal: Option<Portal>,
        responder: &mut Responder,
    ) -> Ended {
        let mut context = self.context(parameters)?;
        self.note_query();
        self.audit.note_writing(work.writes());
        let (work, may_pause) = (work.for_peer(self.copy_peer.as_ref()), portal.is_some());
        let compute = async move {
            let mut outcome = match may_pause {
                true => work.run_with_witness(&mut context).await?,
                false => work.run(&mut context).await?,
            };
            context.catalog.audit.proceed()?;
            outcome
                .notices
                .splice(..0, context.notices.into_iter().chain(context.catalog.planning.take_notices()));
            // A query that fails at once then fails before it has a reply.
            if let Some(rows) = &mut outcome.rows {
                rows.compute_more().await?;
            }
            Ok((outcome, context.catalog))
        };
        let (mut outcome, catalog) = self.apart(compute).await?;
        self.variables.settings = catalog.next_settings.lock().clone();
        self.snapshot = catalog.snapshot.clone();
        if let Some(portal) = portal.filter(|_| outcome.rows.is_some() && outcome.copy_layout.is_none()) {
            return self.open_portal(portal, outcome, &catalog, responder).await;
        }
        let Some(rows) = outcome.rows.take_if(|rows| !rows.is_complete()) else {
            return self.finish_statement().map(|()| Some(outcome));
        };
        responder.start(outcome.into_head(Some(rows.schema())));
        self.stream(rows, usize::MAX, Some(responder)).await?;
        self.audit.succeed()?;
        self.finish_statement().map(|()| None)
    }

    /// Sends up to `limit` of `rows`, or without a `responder` skips them. Gives their count and the rest.
    pub(super) async fn stream(
        &mut self,
        mut rows: Rows,
        limit: usize,
        responder: Option<&Responder>,
    ) -> Result<(usize, Rows)> {
        let mut count = 0;
        while count < limit {
            match (rows.take(limit - count), responder) {
                (Some(batch), Some(responder)) => {
                    count += batch.num_rows();
                    self.audit.count(batch.num_rows() as u64);
                    responder.send(batch).await;
                }
                (Some(batch), None) => count += batch.num_rows(),
                (None, _) if rows.is_complete() => break,
                (None, _) => rows = self.compute_more(rows).await?,
            }
        }
        Ok((count, rows))
    }

    pub(super) async fn compute_more(&mut self, mut rows: Rows) -> Result<Rows> {
        self.apart(async move { rows.compute_more().await.map(|()| rows) }).await
    }

    /// The audit trail is complete by the time that the caller has the reply.
    pub(super) async fn deliver(&mut self, mut outcome: Outcome, mut responder: Responder) {
        let mut rows = outcome.rows.take();
        self.audit
            .count(outcome.rows_affected.or(rows.as_ref().map(|rows| rows.ready() as u64)).unwrap_or(0));
        // It has taken effect, so this must not look like its failure.
        outcome.notices.extend(self.audit.succeed().err().map(|error| error.message().to_owned()));
        outcome.notices.extend(self.commit_notice.take().map(Into::into));
        responder.start(outcome.into_head(rows.as_ref().map(Rows::schema)));
        while let Some(batch) = rows.as_mut().and_then(|rows| rows.take(usize::MAX)) {
            responder.send(batch).await;
        }
        responder.finish().await;
    }
}
