//! The engine's side of a session: all that lasts from one statement to the next.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use cordon_guard::engine::repaired;
use cordon_policy::quote_name;
use datafusion::common::ScalarValue;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::cursors::OpenCursor;
use super::file::WriteTurn;
use super::known::{self, spell_time};
use super::lookups::Lookups;
use super::{Canceller, CopyChannel, Settings, Transaction, User};
use crate::audit::Audit;
use crate::catalog::RoleCatalog;
use crate::database::Shared;
use crate::protocol::CopyIn;
use crate::snapshot::Snapshot;
use crate::statements::{Arrivals, Context, OpenExchange, Prepared, Watcher};
use crate::storage::Storage;
use crate::{Error, Identity, Result, SqlState, runtime};

pub(crate) struct Connection {
    pub(crate) shared: Arc<Shared>,
    pub(super) storage: Storage,
    /// Left by a cursor, for the next.
    pub(super) spare_storage: Option<Storage>,
    /// Declared after the storage, so that the next writer finds the lock free.
    pub(super) write_turn: Option<WriteTurn>,
    pub(crate) snapshot: Arc<Snapshot>,
    engine: SessionState,
    pub(crate) user: User,
    pub(crate) variables: Variables,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) prepared: HashMap<String, Prepared>,
    pub(super) cursors: HashMap<String, OpenCursor>,
    pub(super) lookups: Lookups,
    pub(super) copy_channel: Option<Arc<dyn CopyChannel>>,
    /// If the session serves PostgreSQL's protocol.
    pub(super) copy_peer: Option<mpsc::Sender<CopyIn>>,
    /// What the settings depended on when its client was last told of them.
    pub(super) reported: Option<(Weak<Snapshot>, Variables)>,
    pub(super) watcher: Option<Watcher>,
    exchange: OpenExchange,
    pub(super) canceller: Canceller,
    // The rest is of the statement that is running.
    pub(super) audit: Audit,
    pub(super) thread: Option<JoinHandle<()>>,
    pub(super) is_writing: bool,
    pub(super) commit_notice: Option<&'static str>,
}

/// What `ROLLBACK` restores besides the file.
#[derive(Clone, Debug, Default, PartialEq)]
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
        Ok(Self {
            engine: engine(&shared)?,
            shared,
            storage,
            spare_storage: None,
            write_turn: None,
            snapshot,
            user,
            variables: Variables::default(),
            transaction: None,
            prepared: HashMap::new(),
            cursors: HashMap::new(),
            lookups: Lookups::default(),
            copy_channel: None,
            copy_peer: None,
            reported: None,
            watcher: None,
            exchange: OpenExchange::default(),
            canceller: Canceller::default(),
            audit: Audit::default(),
            thread: None,
            is_writing: false,
            commit_notice: None,
        })
    }

    pub(super) fn identity(&self) -> Identity {
        let role = self.variables.local_role.as_ref().or(self.variables.role.as_ref());
        Identity::new(role.unwrap_or(&self.user.name)).taken_on_by(&self.user.name)
    }

    /// The settings as a statement reads them: with the limits, modes and rights that are in force.
    pub(crate) fn settings(&self) -> Settings {
        let (settings, options, identity) = (&self.variables.settings, &self.shared.options, self.identity());
        let switch = |is_on| if is_on { "on" } else { "off" }.to_owned();
        let limit =
            |name, ceiling| (name, spell_time(settings.time_limit(name, ceiling).unwrap_or_default()));
        let (isolation, read_only) = self.modes();
        let is_superuser =
            self.snapshot.catalog.member(identity.user()).is_some_and(|role| role.is_superuser());
        let facts = [
            limit(known::STATEMENT_TIMEOUT, options.statement_timeout),
            limit(known::LOCK_TIMEOUT, Some(options.lock_timeout)),
            (known::ISOLATION, isolation.into()),
            (known::READ_ONLY, switch(read_only)),
            (known::IS_SUPERUSER, switch(is_superuser)),
            (known::SESSION_USER, self.user.name.clone()),
        ];
        settings.as_read_by(identity.user(), facts)
    }

    /// Refuses if the session's role was dropped, or may no longer be the role that it set.
    pub(super) fn context(&self, parameters: Vec<ScalarValue>) -> Result<Context> {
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
            settings: Arc::new(self.settings()),
            next_settings: Arc::new(Mutex::new(self.variables.settings.clone())),
        };
        catalog.reader()?;
        Ok(Context {
            catalog: Arc::new(catalog),
            parameters,
            notices: Vec::new(),
            copy_channel: self.copy_channel.clone(),
            watcher: self.watcher.clone(),
            exchange: self.exchange.clone(),
            arrivals: Arrivals::default(),
        })
    }

    /// Counts what the session keeps between statements towards its memory.
    pub(crate) fn reserve(&self, bytes: usize) -> Result<MemoryReservation> {
        let memory = MemoryConsumer::new("session").register(&self.engine.runtime_env().memory_pool);
        memory.try_grow(bytes)?;
        Ok(memory)
    }
}

impl Drop for Connection {
    /// Dropping a cursor's plan recurses, for which the caller's stack may be too small.
    fn drop(&mut self) {
        self.spare_storage
            .iter()
            .chain([&self.storage])
            .for_each(|storage| self.shared.cache.forget(storage.number()));
        if !self.cursors.is_empty() {
            let cursors = std::mem::take(&mut self.cursors);
            self.storage.close();
            let _ = runtime::spawn_thread(async move { drop(cursors) }, drop);
        }
    }
}

/// A session runs one statement at a time, so its memory pool is that statement's, and its cursors'.
fn engine(Shared { options, sources, .. }: &Shared) -> Result<SessionState> {
    let mut config = SessionConfig::new().with_batch_size(options.batch_rows.max(1));
    if let Some(partitions) = options.partitions {
        config = config.with_target_partitions(partitions);
    }
    let settings = config.options_mut();
    settings.sql_parser.parse_float_as_decimal = true;
    settings.sql_parser.map_string_types_to_utf8view = false;
    settings.execution.time_zone = Some("UTC".into());
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_limit(options.limits.memory_bytes, 1.0)
        // Spill files would hold rows in the clear, outside the database.
        .with_disk_manager_builder(DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled))
        .with_object_store_registry(sources.stores())
        .build_arc()?;
    let state = SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(runtime)
        .with_default_features()
        .build();
    repaired(state, &options.limits)
}
