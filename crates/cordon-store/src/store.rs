//! One connection to the file, and its transactions.

use std::io;
use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use crate::{Error, Result};

const CACHED_STATEMENTS: usize = 128;

/// One connection to a database file. Reading through it changes no byte of the file.
#[derive(Debug)]
pub struct Store {
    pub(crate) connection: Connection,
}

impl Store {
    /// Opens the file, or with `create` makes it if it is missing.
    pub fn open(path: &Path, create: bool, lock_timeout: Duration) -> Result<Self> {
        let is_new = create && create_private(path)?;
        match path.metadata() {
            Ok(found) if found.is_file() => {}
            Ok(_) => return Err(Error::NotADatabase),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Err(Error::Missing),
            Err(cause) => return Err(cause.into()),
        }
        let has_pending_log = has_pending_log(path);
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        // A relative path could be taken for a URI.
        let store = Self { connection: Connection::open_with_flags(std::path::absolute(path)?, flags)? };
        let connection = &store.connection;
        connection.busy_timeout(lock_timeout.min(Duration::from_millis(i32::MAX as u64)))?;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        if is_new {
            // Only another process that opened the new file first can prevent this, and it is no harm.
            let _ = connection.pragma_update(None, "journal_mode", "WAL");
        }
        connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")?;
        // Closing would fold another program's log into the file, though nothing was written.
        let is_ours = store.has_catalog()?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_pending_log && !is_ours)?;
        store.stamp()?;
        Ok(store)
    }

    /// Begins a transaction that sees the file as it is at its first read.
    pub fn begin_read(&self) -> Result<()> {
        self.run("BEGIN")
    }

    /// Begins a transaction that holds the file's one write lock, waiting for it if need be.
    pub fn begin_write(&self) -> Result<()> {
        self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        self.run("BEGIN IMMEDIATE")
    }

    /// Commits the transaction. It is on the disk when this returns.
    pub fn commit(&self) -> Result<()> {
        self.run("COMMIT")
    }

    /// Rolls back the transaction, if there is one.
    pub fn rollback(&self) -> Result<()> {
        if self.connection.is_autocommit() { Ok(()) } else { self.run("ROLLBACK") }
    }

    /// Marks a point that the transaction can go back to.
    pub fn savepoint(&self, level: usize) -> Result<()> {
        self.run(&format!("SAVEPOINT s{level}"))
    }

    /// Forgets that point and those after it.
    pub fn release(&self, level: usize) -> Result<()> {
        self.run(&format!("RELEASE s{level}"))
    }

    /// Undoes all that was done since that point.
    pub fn rollback_to(&self, level: usize) -> Result<()> {
        self.run(&format!("ROLLBACK TO s{level}"))
    }

    pub(crate) fn run(&self, sql: &str) -> Result<()> {
        self.connection.prepare_cached(sql)?.execute([])?;
        Ok(())
    }
}

/// Makes an empty file that only its owner can read, and tells whether it did.
fn create_private(path: &Path) -> io::Result<bool> {
    let mut options = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.write(true).create_new(true).open(path) {
        Ok(_) => Ok(true),
        Err(_) if path.exists() => Ok(false),
        Err(cause) => Err(cause),
    }
}

fn has_pending_log(path: &Path) -> bool {
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    Path::new(&log).metadata().is_ok_and(|log| log.len() > 0)
}
