//! The engine's side of a session: takes each statement from its text to its last row.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};

use cordon_guard::engine::repaired;
use cordon_policy::quote_name;
use datafusion::common::ScalarValue;
use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use futures::{FutureExt, TryStreamExt};
use tokio::sync::oneshot;
use zeroize::Zeroizing;

use super::reply::{Head, Responder};
use super::transaction::Transaction;
use super::{CopyChannel, Settings, User};
use crate::audit::{Audit, redacted};
use crate::catalog::RoleCatalog;
use crate::database::Shared;
use crate::snapshot::Snapshot;
use crate::statements::{Context, Outcome, Prepared, Statement, Work};
use crate::storage::Storage;
use crate::{Error, Finding, Identity, Import, Options, Result, SqlState, runtime};

pub(crate) enum Job {
    Sql(Zeroizing<String>, Vec<ScalarValue>),
    Import(Import),
    Check(oneshot::Sender<Vec<Finding>>),
}

pub(crate) struct Connection {
    shared: Arc<Shared>,
    pub(super) storage: Storage,
    pub(crate) snapshot: Arc<Snapshot>,
    engine: SessionState,
    pub(crate) user: User,
    pub(crate) variables: Variables,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) prepared: HashMap<String, Prepared>,
    pub(super) copy_channel: Option<Arc<dyn CopyChannel>>,
    /// Of the statement that is running.
    audit: Audit,
}

/// What `ROLLBACK` restores besides the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Variables {
    /// From `SET ROLE`.
    pub(crate) role: Option<String>,
    /// From `SET LOCAL ROLE`.
    pub(crate) local_role: Option<String>,
    pub(crate) settings: Settings,
}

impl Variables {
    pub(super) fn end_transaction(&mut self) {
        self.local_role = None;
        self.settings.end_transaction();
    }
}

impl Connection {
    pub(super) fn new(
        shared: Arc<Shared>,
        storage: Storage,
        snapshot: Arc<Snapshot>,
        user: User,
    ) -> Result<Self> {
        let engine = engine(&shared.options)?;
        let (variables, prepared) = Default::default();
        Ok(Self {
            shared,
            storage,
            snapshot,
            engine,
            user,
            variables,
            transaction: None,
            prepared,
            copy_channel: None,
            audit: Audit::default(),
        })
    }

    pub(super) fn identity(&self) -> Identity {
        let role = self.variables.local_role.as_ref().or(self.variables.role.as_ref());
        Identity::new(role.unwrap_or(&self.user.name)).taken_on_by(&self.user.name)
    }

    /// Runs `job` to its end, or until it fails, panics, runs out of time or loses its caller.
    pub(super) async fn serve(&mut self, job: Job, mut responder: Responder) {
        let (timeout, abandoned) = (self.shared.options.statement_timeout, responder.abandoned());
        let out_of_time = async {
            match timeout {
                Some(timeout) => tokio::time::sleep(timeout).await,
                None => std::future::pending().await,
            }
        };
        let failure = tokio::select! {
            biased;
            result = AssertUnwindSafe(self.run(job, &mut responder)).catch_unwind() => match result {
                Ok(Ok(())) => return responder.finish().await,
                Ok(Err(error)) => Some(error),
                Err(_) => Some(runtime::panicked()),
            },
            () = out_of_time => Some(
                Error::new(SqlState::Cancelled, "the statement ran out of time").with_hint("raise --timeout")
            ),
            () = abandoned => None,
        };
        // Not reading a result to its end is no failure, but leaving a statement half done is.
        self.abandon_statement(failure.is_some() || !responder.has_started());
        self.audit.fail(failure.as_ref());
        if let Some(error) = failure {
            responder.fail(error).await;
        }
    }

    async fn run(&mut self, job: Job, responder: &mut Responder) -> Result<()> {
        let limits = &self.shared.options.limits;
        self.audit = Audit::new(self.shared.trail.as_ref(), self.identity(), || match &job {
            Job::Sql(sql, _) => redacted(sql, limits),
            Job::Import(_) => "IMPORT".into(),
            Job::Check(_) => "CHECK".into(),
        });
        let (statement, parameters) = match job {
            Job::Sql(sql, parameters) => (Statement::parse(&sql, limits)?, parameters),
            Job::Import(import) => (Statement::Work(Work::Import(import)), Vec::new()),
            Job::Check(findings) => (Statement::Work(Work::Check(findings)), Vec::new()),
        };
        let recovers = matches!(&statement, Statement::Transaction(control) if control.recovers());
        if self.transaction.as_ref().is_some_and(|transaction| transaction.has_failed) && !recovers {
            return Err(Error::new(
                SqlState::FailedTransaction,
                "a statement of this transaction has failed",
            )
            .with_hint("ROLLBACK ends it"));
        }
        match statement {
            Statement::Empty => respond(Outcome::done(""), &Audit::default(), responder).await,
            Statement::Transaction(control) => {
                self.audit.proceed()?;
                respond(self.control_transaction(control)?, &self.audit, responder).await
            }
            Statement::Session(statement) => {
                self.start_statement(false)?;
                let before = self.variables.clone();
                let outcome = statement.run(self)?;
                self.audit.proceed().inspect_err(|_| self.variables = before)?;
                self.finish_statement()?;
                respond(outcome, &self.audit, responder).await
            }
            Statement::Execute(execute) => {
                let (work, arguments) = execute.resolve(&self.prepared, limits)?;
                self.start_statement(work.writes())?;
                let parameters = self.context(parameters)?.evaluate(arguments).await?;
                // A place would point into the text that was prepared, which the caller does not have.
                self.perform(work, parameters, responder).await.map_err(|error| error.at(None))
            }
            Statement::Work(work) => {
                self.start_statement(work.writes())?;
                self.perform(work, parameters, responder).await
            }
        }
    }

    /// A write is committed before anything is sent. A query keeps its view of the file to its last row.
    async fn perform(
        &mut self,
        work: Work,
        parameters: Vec<ScalarValue>,
        responder: &mut Responder,
    ) -> Result<()> {
        let is_streamed = matches!(work, Work::Query(_));
        let mut context = self.context(parameters)?;
        self.audit.note_writing(work.writes());
        let mut outcome = work.run(&mut context).await?;
        self.audit.proceed()?;
        outcome
            .notices
            .splice(..0, context.notices.into_iter().chain(context.catalog.planning.take_notices()));
        outcome.prefetch().await?;
        self.variables.settings =
            context.catalog.next_settings.lock().unwrap_or_else(PoisonError::into_inner).clone();
        self.snapshot = context.catalog.snapshot.clone();
        if is_streamed {
            respond(outcome, &self.audit, responder).await?;
            self.finish_statement()
        } else {
            self.finish_statement()?;
            respond(outcome, &self.audit, responder).await
        }
    }

    /// Refuses if the session's role was dropped, or may no longer be the role that it set.
    fn context(&self, parameters: Vec<ScalarValue>) -> Result<Context> {
        if self.snapshot.catalog.roles.get(&self.user.name).is_none_or(|role| role.id != self.user.id) {
            return Err(Error::new(
                SqlState::Refused,
                format!("role {} has been dropped", quote_name(&self.user.name)),
            ));
        }
        let mut engine = self.engine.clone();
        engine.mark_start_execution();
        let catalog = RoleCatalog {
            shared: self.shared.clone(),
            storage: self.storage.clone(),
            snapshot: self.snapshot.clone(),
            rule_file: self.shared.outside.rule_file(),
            audit: self.audit.clone(),
            planning: Arc::default(),
            engine: Arc::new(engine),
            identity: self.identity(),
            user: self.user.clone(),
            settings: Arc::new(self.variables.settings.clone()),
            next_settings: Arc::new(Mutex::new(self.variables.settings.clone())),
        };
        catalog.reader()?;
        Ok(Context {
            catalog: Arc::new(catalog),
            parameters,
            notices: Vec::new(),
            copy_channel: self.copy_channel.clone(),
        })
    }
}

/// The audit trail is complete by the time that the caller has the whole reply.
async fn respond(outcome: Outcome, audit: &Audit, responder: &mut Responder) -> Result<()> {
    let Outcome { command, rows_affected, rows, mut notices } = outcome;
    let (schema, batches) = rows.unzip();
    if batches.is_none() || rows_affected.is_some() {
        audit.count(rows_affected.unwrap_or(0));
        // It has taken effect, so this must not look like its failure.
        notices.extend(audit.succeed().err().map(|error| error.message().to_owned()));
    }
    responder.start(Head { command, rows_affected, schema, notices });
    let Some(mut batches) = batches else { return Ok(()) };
    while let Some(batch) = batches.try_next().await? {
        audit.count(batch.num_rows() as u64);
        responder.send(batch).await;
    }
    audit.succeed()
}

/// A session runs one statement at a time, so its memory pool is that statement's.
fn engine(options: &Options) -> Result<SessionState> {
    let mut config = SessionConfig::new().with_batch_size(options.batch_rows.max(1));
    if let Some(partitions) = options.partitions {
        config = config.with_target_partitions(partitions);
    }
    let settings = config.options_mut();
    settings.sql_parser.parse_float_as_decimal = true;
    settings.sql_parser.map_string_types_to_utf8view = false;
    settings.execution.time_zone = Some("UTC".into());
    settings.execution.listing_table_ignore_subdirectory = false;
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_limit(options.limits.memory_bytes, 1.0)
        // Spill files would hold rows in the clear, outside the database.
        .with_disk_manager_builder(DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled))
        // A folder's files may change between two statements.
        .with_cache_manager(CacheManagerConfig::default().with_list_files_cache_limit(0))
        .build_arc()?;
    let state = SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(runtime)
        .with_default_features()
        .build();
    repaired(state, &options.limits)
}
