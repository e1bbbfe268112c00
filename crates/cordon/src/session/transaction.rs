//! `BEGIN`, `COMMIT`, `ROLLBACK` and savepoints.
//!
//! Until its first write a transaction holds nothing, and each statement reads what is committed
//! then. So it notices at once when another session changes the rules. From its first write on it
//! holds the file's one write lock, and nobody else can change anything.

use std::sync::Arc;

use cordon_policy::quote_name;

use super::Connection;
use super::connection::Variables;
use crate::snapshot::Snapshot;
use crate::statements::{Cursor, Outcome};
use crate::{Error, Result, SqlState, runtime};

#[derive(Clone, Debug)]
pub(crate) enum TransactionStatement {
    Begin { read_only: bool, serializable: bool },
    Commit,
    Rollback,
    Savepoint(String),
    Release(String),
    RollbackTo(String),
}

pub(crate) struct Transaction {
    read_only: bool,
    holds_lock: bool,
    pub(super) has_failed: bool,
    /// The variables to go back to: those at `BEGIN`, then those of each named savepoint.
    before: Variables,
    savepoints: Vec<(String, Variables)>,
}

impl TransactionStatement {
    pub(crate) fn parse(cursor: &mut Cursor) -> Result<Option<Self>> {
        let statement = if cursor.eat("BEGIN") || cursor.eat("START TRANSACTION") {
            cursor.eat_any(&["TRANSACTION", "WORK"]);
            return Self::parse_modes(cursor).map(Some);
        } else if cursor.eat_any(&["COMMIT", "END"]).is_some() {
            Self::Commit
        } else if cursor.eat_any(&["ROLLBACK", "ABORT"]).is_some() {
            Self::Rollback
        } else if cursor.eat("SAVEPOINT") {
            return Ok(Some(Self::Savepoint(cursor.name()?)));
        } else if cursor.eat("RELEASE SAVEPOINT") || cursor.eat("RELEASE") {
            return Ok(Some(Self::Release(cursor.name()?)));
        } else {
            return Ok(None);
        };
        cursor.eat_any(&["TRANSACTION", "WORK"]);
        if matches!(statement, Self::Rollback) && (cursor.eat("TO SAVEPOINT") || cursor.eat("TO")) {
            return Ok(Some(Self::RollbackTo(cursor.name()?)));
        }
        Ok(Some(statement))
    }

    fn parse_modes(cursor: &mut Cursor) -> Result<Self> {
        let (mut read_only, mut serializable) = (false, false);
        loop {
            if cursor.eat("ISOLATION LEVEL") {
                let levels = ["SERIALIZABLE", "REPEATABLE READ", "READ COMMITTED", "READ UNCOMMITTED"];
                serializable = matches!(cursor.expect_any(&levels)?, "SERIALIZABLE" | "REPEATABLE READ");
            } else if cursor.eat("IMMEDIATE") {
                serializable = true;
            } else if let Some(mode) = cursor.eat_any(&["READ ONLY", "READ WRITE"]) {
                read_only = mode == "READ ONLY";
            } else {
                return Ok(Self::Begin { read_only, serializable });
            }
            cursor.eat_comma();
        }
    }

    /// Whether it may follow a statement that failed.
    pub(super) fn recovers(&self) -> bool {
        matches!(self, Self::Commit | Self::Rollback | Self::RollbackTo(_))
    }
}

impl Connection {
    pub(super) fn control_transaction(&mut self, statement: TransactionStatement) -> Result<Outcome> {
        use TransactionStatement as S;
        let Some(transaction) = &mut self.transaction else {
            return match statement {
                S::Begin { read_only, serializable } => self.begin(read_only, serializable),
                S::Commit => Ok(Outcome::done("COMMIT").noting("no transaction is in progress")),
                S::Rollback => Ok(Outcome::done("ROLLBACK").noting("no transaction is in progress")),
                S::Savepoint(_) | S::Release(_) | S::RollbackTo(_) => {
                    Err(Error::new(SqlState::NoTransaction, "savepoints exist only after BEGIN"))
                }
            };
        };
        match statement {
            S::Begin { .. } => Ok(Outcome::done("BEGIN").noting("a transaction is already in progress")),
            S::Commit if !transaction.has_failed => self.commit(),
            S::Commit => {
                Ok(self.rollback()?.noting("a statement had failed, so the transaction was rolled back"))
            }
            S::Rollback => self.rollback(),
            S::Savepoint(name) => {
                if transaction.holds_lock {
                    self.storage.with(|store| store.savepoint(transaction.savepoints.len()))?;
                }
                transaction.savepoints.push((name, self.variables.clone()));
                Ok(Outcome::done("SAVEPOINT"))
            }
            S::Release(name) => {
                let (level, _) = transaction.savepoint(&name)?;
                if transaction.holds_lock {
                    self.storage.with(|store| store.release(level))?;
                }
                transaction.savepoints.truncate(level);
                Ok(Outcome::done("RELEASE"))
            }
            S::RollbackTo(name) => {
                let (level, variables) = transaction.savepoint(&name)?;
                if transaction.holds_lock {
                    self.storage.with(|store| store.rollback_to(level))?;
                    self.snapshot = Snapshot::load(&self.storage)?;
                }
                self.variables = variables;
                transaction.savepoints.truncate(level + 1);
                transaction.has_failed = false;
                Ok(Outcome::done("ROLLBACK"))
            }
        }
    }

    fn begin(&mut self, read_only: bool, serializable: bool) -> Result<Outcome> {
        self.open_file(serializable)?;
        if !serializable {
            self.storage.with(|store| store.rollback())?;
        }
        let before = self.variables.clone();
        self.transaction = Some(Transaction {
            read_only,
            holds_lock: serializable,
            has_failed: false,
            before,
            savepoints: Vec::new(),
        });
        Ok(Outcome::done("BEGIN"))
    }

    fn commit(&mut self) -> Result<Outcome> {
        if self.holds_lock()
            && let Err(error) = runtime::blocking(|| self.storage.with(|store| store.commit()))
        {
            self.rollback()?;
            return Err(error);
        }
        self.transaction = None;
        self.variables.end_transaction();
        Ok(Outcome::done("COMMIT"))
    }

    fn rollback(&mut self) -> Result<Outcome> {
        if let Some(transaction) = self.transaction.take() {
            self.variables = transaction.before;
        }
        self.storage.with(|store| store.rollback())?;
        Ok(Outcome::done("ROLLBACK"))
    }

    /// Gives the next statement a view of the file, and the rules that go with it.
    pub(super) fn start_statement(&mut self, writes: bool) -> Result<()> {
        if writes && self.transaction.as_ref().is_some_and(|transaction| transaction.read_only) {
            return Err(Error::new(SqlState::ReadOnly, "the transaction is read-only"));
        }
        if self.holds_lock() {
            return Ok(());
        }
        let earlier = self.open_file(writes)?;
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        if !Arc::ptr_eq(&earlier, &self.snapshot) && !self.snapshot.catalog.extends(&earlier.catalog) {
            return Err(Error::new(
                SqlState::RulesChanged,
                "another session changed the rules during this transaction",
            )
            .with_hint("ROLLBACK, and run the transaction again"));
        }
        if writes {
            transaction.holds_lock = true;
            self.storage.with(|store| {
                (0..transaction.savepoints.len()).try_for_each(|level| store.savepoint(level))
            })?;
        }
        Ok(())
    }

    /// Commits a statement that stands alone, and lets go of the file unless a transaction holds it.
    pub(super) fn finish_statement(&mut self) -> Result<()> {
        if self.transaction.is_none() {
            self.variables.end_transaction();
        }
        if self.holds_lock() {
            Ok(())
        } else {
            runtime::blocking(|| self.storage.with(|store| store.commit()))
        }
    }

    /// Inside a transaction that holds the lock, the statement's work stays until `ROLLBACK`, which
    /// is all that can follow.
    pub(super) fn abandon_statement(&mut self, has_failed: bool) {
        if let Some(transaction) = &mut self.transaction {
            transaction.has_failed |= has_failed;
        }
        if !self.holds_lock() {
            // If even this fails, the next statement cannot begin, and reports it.
            let _ = self.storage.with(|store| store.rollback());
        }
    }

    /// Begins a transaction on the file, brings the snapshot up to date, and gives the earlier one.
    fn open_file(&mut self, writes: bool) -> Result<Arc<Snapshot>> {
        runtime::blocking(|| {
            self.storage.with(|store| if writes { store.begin_write() } else { store.begin_read() })
        })?;
        let current = self.snapshot.refreshed(&self.storage)?;
        Ok(std::mem::replace(&mut self.snapshot, current))
    }

    fn holds_lock(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.holds_lock)
    }
}

impl Transaction {
    fn savepoint(&self, name: &str) -> Result<(usize, Variables)> {
        let found = self.savepoints.iter().enumerate().rfind(|(_, (known, _))| known == name);
        let unknown = || {
            Error::new(SqlState::UnknownSavepoint, format!("savepoint {} does not exist", quote_name(name)))
        };
        found.map(|(level, (_, variables))| (level, variables.clone())).ok_or_else(unknown)
    }
}
