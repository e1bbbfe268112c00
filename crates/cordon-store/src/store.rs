//! One connection to the file, and its transactions.

use std::cell::Cell;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, TransactionState};

use crate::disk::{FileIdentity, beside, create_private};
use crate::sealed::Vault;
use crate::{Error, FileKey, Result, SealingError, checksum};

const CACHED_STATEMENTS: usize = 128;
/// That of every file in SQLCipher 4's format.
const PAGE_BYTES: u64 = 4096;

/// One connection to a database file. Reading through it changes no byte of the file.
#[derive(Debug)]
pub struct Store {
    pub(crate) connection: Connection,
    pub(crate) vault: Vault,
    pub(crate) lock_timeout: Duration,
    identity: FileIdentity,
    number: u64,
    /// How many transactions it has begun that could write.
    writes: Cell<u64>,
}

/// Two that are equal stand for one connection's view of the same rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataVersion {
    /// Its [`number`](Store::number).
    pub connection: u64,
    own_writes: u64,
    other_commits: i64,
}

impl Store {
    /// Opens the file, or with `create` makes it if it is missing.
    pub fn open(path: &Path, create: bool, lock_timeout: Duration) -> Result<Self> {
        Self::open_with_key(path, create, lock_timeout, None)
    }

    /// Likewise for a file that is encrypted as a whole under `key`. A wrong or missing key fails here.
    pub fn open_with_key(
        path: &Path,
        create: bool,
        lock_timeout: Duration,
        key: Option<&FileKey>,
    ) -> Result<Self> {
        let is_new = create && create_private(path)?;
        let found = match path.metadata() {
            Ok(found) if found.is_file() => found,
            Ok(_) => return Err(Error::NotADatabase),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Err(Error::Missing),
            Err(cause) => return Err(cause.into()),
        };
        // A relative path could be taken for a URI.
        let path = std::path::absolute(path)?;
        let lock_timeout = lock_timeout.min(Duration::from_millis(i32::MAX as u64));
        let identity = FileIdentity::new(&path, &found);
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let (number, writes) = (OPENED.fetch_add(1, Ordering::Relaxed), Cell::default());
        let store = Self {
            connection: connect(&path)?,
            vault: Vault::default(),
            lock_timeout,
            identity,
            number,
            writes,
        };
        key.map_or(Ok(()), |key| key.apply(&store.connection, &path))?;
        // An encrypted file has no header, and is known only by its whole number of pages.
        match store.prepare(is_new || (key.is_some() && found.len() == 0), has_pending_log(&path)) {
            Err(Error::NotADatabase) if key.is_some() => Err(SealingError::WrongFileKey.into()),
            Err(Error::NotADatabase) if found.len() % PAGE_BYTES == 0 => Err(SealingError::NoFileKey.into()),
            prepared => prepared.map(|()| store),
        }
    }

    fn prepare(&self, is_new: bool, has_pending_log: bool) -> Result<()> {
        let connection = &self.connection;
        connection.busy_timeout(self.lock_timeout)?;
        checksum::register(connection)?;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        if is_new {
            // This writes the first page, and so settles the salt of a key for all later connections.
            // Only another process that opened the new file first can prevent this, and it is no harm.
            let _ = connection.pragma_update(None, "journal_mode", "WAL");
        }
        connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")?;
        // Always, since any table may be sealed later, and what it once held must not linger then.
        connection.pragma_update(None, "secure_delete", true)?;
        // Closing would fold another program's log into the file, though nothing was written.
        let is_ours = self.has_catalog()?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_pending_log && !is_ours)?;
        self.stamp().map(drop)
    }

    /// Begins a transaction that sees the file as it is at its first read.
    pub fn begin_read(&self) -> Result<()> {
        self.identity.require_same()?;
        self.run("BEGIN").map(|()| self.vault.end_transaction())
    }

    /// Likewise, for a caller that must never wait for a lock. It ends with [`end_glance`](Self::end_glance).
    pub fn begin_glance(&self) -> Result<()> {
        self.begin_read()?;
        Ok(self.connection.busy_timeout(Duration::ZERO)?)
    }

    /// Ends that transaction.
    pub fn end_glance(&self) -> Result<()> {
        self.connection.busy_timeout(self.lock_timeout)?;
        self.vault.end_transaction();
        if self.connection.is_autocommit() { Ok(()) } else { self.run("ROLLBACK") }
    }

    /// Begins a transaction that holds the file's one write lock, waiting for it if need be.
    pub fn begin_write(&self) -> Result<()> {
        self.writes.set(self.writes.get() + 1);
        self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        self.identity.require_same()?;
        self.run("BEGIN IMMEDIATE").map(|()| self.vault.end_transaction())
    }

    /// Commits the transaction. It is on the disk when this returns.
    pub fn commit(&self) -> Result<()> {
        self.save_sets()?;
        self.run("COMMIT")?;
        self.vault.end_transaction();
        self.scrub_log();
        Ok(())
    }

    /// Rolls back the transaction, if there is one.
    pub fn rollback(&self) -> Result<()> {
        self.vault.abandon_transaction();
        if !self.connection.is_autocommit() {
            self.run("ROLLBACK")?;
        }
        self.scrub_undone();
        Ok(())
    }

    /// A number that no other connection of this process has.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// That of the present transaction, provided that it only reads.
    pub fn data_version(&self) -> Result<Option<DataVersion>> {
        let other_commits =
            self.connection.prepare_cached("PRAGMA data_version")?.query_row([], |row| row.get(0))?;
        let only_reads = self.connection.transaction_state(None::<&str>)? == TransactionState::Read;
        Ok(only_reads.then_some(DataVersion {
            connection: self.number,
            own_writes: self.writes.get(),
            other_commits,
        }))
    }

    /// Marks a point that the transaction can go back to.
    pub fn savepoint(&self, level: usize) -> Result<()> {
        self.save_sets()?;
        self.run(&format!("SAVEPOINT s{level}"))
    }

    /// Forgets that point and those after it.
    pub fn release(&self, level: usize) -> Result<()> {
        self.run(&format!("RELEASE s{level}"))
    }

    /// Undoes all that was done since that point.
    pub fn rollback_to(&self, level: usize) -> Result<()> {
        self.vault.abandon_savepoint();
        self.run(&format!("ROLLBACK TO s{level}"))
    }

    pub(crate) fn run(&self, sql: &str) -> Result<()> {
        self.connection.prepare_cached(sql)?.execute([])?;
        Ok(())
    }
}

pub(crate) fn connect(path: &Path) -> Result<Connection> {
    Ok(Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?)
}

fn has_pending_log(path: &Path) -> bool {
    beside(path, "-wal").metadata().is_ok_and(|log| log.len() > 0)
}
