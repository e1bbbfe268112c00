//! `BEGIN`, `COMMIT`, `ROLLBACK` and savepoints.
//!
//! Until its first write a transaction holds nothing, and each statement reads what is committed
//! then. So it notices at once when another session changes the rules. From its first write on it
//! holds the file's one write lock, and nobody else can change anything.
//!
//! Above `READ COMMITTED` it takes that lock at once or, if it cannot write, keeps its first view of the file.

use std::sync::Arc;

use cordon_policy::{Privilege, quote_name};

use super::Connection;
use super::connection::Variables;
use super::cursors::Lifetime;
use super::settings::known::{DEFAULT_ISOLATION, DEFAULT_READ_ONLY, ISOLATION_LEVELS};
use crate::protocol::Standing;
use crate::snapshot::Snapshot;
use crate::statements::{Modes, Outcome, Statement, TransactionStatement};
use crate::{Error, Result, SqlState};

pub(crate) struct Transaction {
    /// Begun by a statement of the protocol, and not by `BEGIN`.
    is_implicit: bool,
    /// What was asked for. The session's defaults fill in the rest.
    modes: Modes,
    has_run_a_query: bool,
    hold: Hold,
    has_failed: bool,
    /// The variables to go back to: those at `BEGIN`, then those of each named savepoint.
    before: Variables,
    savepoints: Vec<(String, Variables)>,
}

/// What a transaction keeps of the file between its statements.
#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Nothing,
    View,
    Lock,
}

impl Connection {
    /// Refuses a statement that cannot follow a failure, and gives one of the protocol its transaction.
    pub(super) fn admit(&mut self, statement: &Statement) -> Result<()> {
        let recovers = match statement {
            Statement::Transaction(control) => control.recovers(),
            other => matches!(other, Statement::Empty),
        };
        if self.standing() == Standing::Failed && !recovers {
            return Err(Error::new(
                SqlState::FailedTransaction,
                "a statement of this transaction has failed",
            )
            .with_hint("ROLLBACK ends it"));
        }
        if self.copy_peer.is_some() && self.transaction.is_none() {
            self.transaction = Some(Transaction::new(self.variables.clone()));
        }
        Ok(())
    }

    pub(super) async fn control_transaction(&mut self, statement: TransactionStatement) -> Result<Outcome> {
        use TransactionStatement as S;
        const OUTSIDE: &str = "no transaction is in progress";
        let Some(transaction) = self.transaction.as_mut().filter(|transaction| !transaction.is_implicit)
        else {
            return match statement {
                S::Begin(command, modes) => self.begin(modes).await.map(|()| Outcome::done(command)),
                S::Set(_) => Ok(Outcome::done("SET").noting("SET TRANSACTION has no effect outside BEGIN")),
                S::Commit => Ok(self.commit()?.noting(OUTSIDE)),
                S::Rollback => Ok(self.rollback()?.noting(OUTSIDE)),
                S::Savepoint(_) | S::Release(_) | S::RollbackTo(_) => {
                    Err(Error::new(SqlState::NoTransaction, "savepoints exist only after BEGIN"))
                }
            };
        };
        match statement {
            S::Begin(command, _) => Ok(Outcome::done(command).noting("a transaction is already in progress")),
            S::Set(modes) => self.set_modes(modes).await.map(|()| Outcome::done("SET")),
            S::Commit if !transaction.has_failed => self.commit(),
            S::Commit => {
                Ok(self.rollback()?.noting("a statement had failed, so the transaction was rolled back"))
            }
            S::Rollback => self.rollback(),
            S::Savepoint(name) => {
                if transaction.hold == Hold::Lock {
                    self.storage.with(|store| store.savepoint(transaction.savepoints.len()))?;
                }
                transaction.savepoints.push((name, self.variables.clone()));
                Ok(Outcome::done("SAVEPOINT"))
            }
            S::Release(name) => {
                let (level, _) = transaction.savepoint(&name)?;
                if transaction.hold == Hold::Lock {
                    self.storage.with(|store| store.release(level))?;
                }
                transaction.savepoints.truncate(level);
                self.cursors.values_mut().for_each(|cursor| cursor.depth = cursor.depth.min(level));
                Ok(Outcome::done("RELEASE"))
            }
            S::RollbackTo(name) => {
                let (level, variables) = transaction.savepoint(&name)?;
                if transaction.hold == Hold::Lock {
                    self.storage.with(|store| store.rollback_to(level))?;
                    self.snapshot = Snapshot::load(&self.storage)?;
                }
                self.variables = variables;
                transaction.savepoints.truncate(level + 1);
                transaction.has_failed = false;
                self.close_cursors(|_, cursor| cursor.lifetime != Lifetime::Session && cursor.depth > level);
                Ok(Outcome::done("ROLLBACK"))
            }
        }
    }

    /// An implicit transaction goes on as the new one, with all that it has done.
    async fn begin(&mut self, modes: Modes) -> Result<()> {
        let (isolation, read_only) = self.modes();
        let modes = Modes {
            isolation: modes.isolation.or(Some(isolation)),
            read_only: modes.read_only.or(Some(read_only)),
        };
        let transaction = self.transaction.get_or_insert_with(|| Transaction::new(self.variables.clone()));
        // Until it is no longer implicit, a failure ends it.
        transaction.has_run_a_query = false;
        self.set_modes(modes).await?;
        self.transaction.iter_mut().for_each(|transaction| transaction.is_implicit = false);
        Ok(())
    }

    async fn set_modes(&mut self, modes: Modes) -> Result<()> {
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        let known = transaction.modes;
        let changes_level = modes.isolation.is_some_and(|level| Some(level) != known.isolation);
        if (transaction.has_run_a_query && changes_level)
            || (transaction.hold == Hold::View && modes.read_only == Some(false))
        {
            return Err(Error::new(
                SqlState::InTransaction,
                "the transaction's modes can no longer be changed",
            )
            .with_hint("give them all with BEGIN"));
        }
        transaction.modes = Modes {
            isolation: modes.isolation.or(known.isolation),
            read_only: modes.read_only.or(known.read_only),
        };
        let is_strict = matches!(modes.isolation, Some("serializable" | "repeatable read"));
        let may_write = is_strict && !self.modes().1 && self.may_write_anything();
        self.take_file(may_write).await?;
        if let Some(transaction) =
            self.transaction.as_mut().filter(|transaction| is_strict && transaction.hold == Hold::Nothing)
        {
            (transaction.hold, transaction.modes.read_only) = (Hold::View, Some(true));
        }
        self.finish_statement()
    }

    fn may_write_anything(&self) -> bool {
        let catalog = &self.snapshot.catalog;
        catalog.reader(&self.user.name, []).is_some_and(|reader| {
            let writes = |(name, table): (_, &Arc<_>)| {
                [Privilege::Insert, Privilege::Update, Privilege::Delete]
                    .into_iter()
                    .any(|write| reader.may_on_some_rows(write, name, table))
            };
            reader.may_create() || catalog.relations.iter().any(writes)
        })
    }

    /// The isolation level, and whether writes are refused.
    pub(super) fn modes(&self) -> (&'static str, bool) {
        let (given, settings) =
            (self.transaction.as_ref().map(|transaction| transaction.modes), &self.variables.settings);
        let Modes { isolation, read_only } = given.unwrap_or_default();
        let default =
            ISOLATION_LEVELS.into_iter().find(|level| settings.get(DEFAULT_ISOLATION) == Some(level));
        (
            isolation.or(default).unwrap_or("read committed"),
            read_only.unwrap_or_else(|| settings.get(DEFAULT_READ_ONLY) == Some("on")),
        )
    }

    pub(super) fn end_implicit(&mut self) -> Result<()> {
        if self.is_in_implicit_transaction() { self.commit().map(drop) } else { Ok(()) }
    }

    fn commit(&mut self) -> Result<Outcome> {
        self.close_cursors(|_, cursor| cursor.lifetime == Lifetime::Transaction);
        if self.holds_file()
            && let Err(error) = self.commit_file()
        {
            self.rollback()?;
            return Err(error);
        }
        self.cursors.values_mut().for_each(|cursor| cursor.lifetime = Lifetime::Session);
        self.transaction = None;
        self.variables.end_transaction();
        Ok(Outcome::done("COMMIT"))
    }

    fn rollback(&mut self) -> Result<Outcome> {
        self.close_cursors(|_, cursor| cursor.lifetime != Lifetime::Session);
        if let Some(transaction) = self.transaction.take() {
            self.variables = transaction.before;
        }
        self.rollback_file()?;
        Ok(Outcome::done("ROLLBACK"))
    }

    /// Gives the next statement a view of the file, and the rules that go with it.
    pub(super) async fn start_statement(&mut self, writes: bool) -> Result<()> {
        if writes && self.modes().1 {
            return Err(Error::new(SqlState::ReadOnly, "the transaction is read-only"));
        }
        if writes {
            self.gather_cursors().await?;
        }
        self.is_writing = writes;
        self.take_file(writes).await
    }

    async fn take_file(&mut self, with_lock: bool) -> Result<()> {
        if self.holds_lock() {
            return Ok(());
        }
        let (earlier, now) = match self.holds_file() {
            true => (self.snapshot.clone(), self.latest_snapshot()?),
            false => (self.open_file(with_lock).await?, self.snapshot.clone()),
        };
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        let is_same = Arc::ptr_eq(&earlier, &now) || now.catalog.extends(&earlier.catalog);
        if !is_same && !transaction.is_implicit {
            return Err(Error::new(
                SqlState::RulesChanged,
                "another session changed the rules during this transaction",
            )
            .with_hint("ROLLBACK, and run the transaction again"));
        }
        if with_lock {
            transaction.hold = Hold::Lock;
            self.storage.with(|store| {
                (0..transaction.savepoints.len()).try_for_each(|level| store.savepoint(level))
            })?;
        }
        Ok(())
    }

    pub(super) fn note_query(&mut self) {
        self.transaction.iter_mut().for_each(|transaction| transaction.has_run_a_query = true);
    }

    /// Commits a statement that stands alone, and lets go of the file unless a transaction holds it.
    pub(super) fn finish_statement(&mut self) -> Result<()> {
        self.is_writing = false;
        if self.transaction.is_none() {
            self.variables.end_transaction();
        }
        if self.holds_file() { Ok(()) } else { self.commit_file() }
    }

    /// After a failure only `ROLLBACK` can follow, so the lock is kept just for the sake of a savepoint.
    pub(super) fn abandon_statement(&mut self, has_failed: bool) {
        self.is_writing = false;
        // If a rollback fails, the next statement cannot begin, and reports it.
        match &mut self.transaction {
            Some(transaction) if has_failed && transaction.is_implicit => return drop(self.rollback()),
            Some(transaction) if has_failed && transaction.savepoints.is_empty() => self.lose_transaction(),
            Some(transaction) => transaction.has_failed |= has_failed,
            None => {}
        }
        if !self.holds_file() {
            let _ = self.rollback_file();
        }
    }

    /// Notes that all the transaction's work is undone, although it stays open until `ROLLBACK`.
    pub(super) fn lose_transaction(&mut self) {
        if let Some(transaction) = &mut self.transaction {
            (transaction.has_failed, transaction.hold) = (true, Hold::Nothing);
            transaction.savepoints.clear();
        }
        self.close_cursors(|_, cursor| cursor.lifetime != Lifetime::Session);
    }

    pub(super) fn standing(&self) -> Standing {
        match &self.transaction {
            None => Standing::Idle,
            Some(transaction) if transaction.has_failed => Standing::Failed,
            Some(_) => Standing::InTransaction,
        }
    }

    pub(super) fn holds_lock(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.hold == Hold::Lock)
    }

    /// Whether the next statement goes on with this one's transaction on the file.
    pub(super) fn holds_file(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.hold != Hold::Nothing)
    }

    /// Whether a `BEGIN` awaits its end.
    pub(crate) fn is_in_block(&self) -> bool {
        self.transaction.is_some() && !self.is_in_implicit_transaction()
    }

    pub(super) fn is_in_implicit_transaction(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.is_implicit)
    }

    pub(super) fn savepoint_depth(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.savepoints.len())
    }
}

impl Transaction {
    fn new(before: Variables) -> Self {
        Self {
            is_implicit: true,
            modes: Modes::default(),
            has_run_a_query: false,
            hold: Hold::Nothing,
            has_failed: false,
            before,
            savepoints: Vec::new(),
        }
    }

    fn savepoint(&self, name: &str) -> Result<(usize, Variables)> {
        let found = self.savepoints.iter().enumerate().rfind(|(_, (known, _))| known == name);
        let unknown = || {
            Error::new(SqlState::UnknownSavepoint, format!("savepoint {} does not exist", quote_name(name)))
        };
        found.map(|(level, (_, variables))| (level, variables.clone())).ok_or_else(unknown)
    }
}
