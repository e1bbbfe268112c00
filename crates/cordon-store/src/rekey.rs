//! Encrypting a whole file, decrypting it, or changing its key.
//!
//! All three write a copy beside the file and rename it into place, so a crash leaves the old file or
//! the new one. The old one is locked against everyone meanwhile, and its log is empty.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::types::{ToSqlOutput, ValueRef};

use crate::disk::{beside, create_private, sync_folder_of};
use crate::dump::HEADER_PRAGMAS;
use crate::sql::{list, quoted};
use crate::{Error, FileKey, Result, SealingError, Store};

impl Store {
    /// Changes the key of the file at `path` from `old` to `new`, where `None` is a plain file.
    ///
    /// The caller closes its own connections first. It fails if another is still open after `lock_timeout`.
    pub fn rekey(
        path: &Path,
        old: Option<&FileKey>,
        new: Option<&FileKey>,
        lock_timeout: Duration,
    ) -> Result<()> {
        let store = Self::open_with_key(path, false, lock_timeout, old)?;
        let path = path.canonicalize()?;
        let is_logged = store.lock_alone()?;
        let copy = beside(&path, "-rekey");
        let replaced = store.copy_to(&copy, new, is_logged).and_then(|()| Ok(replace(&path, &copy)?));
        replaced.inspect_err(|_| drop(fs::remove_file(&copy)))
    }

    /// Takes a lock that lasts until the connection closes, and tells whether the file is in WAL mode.
    fn lock_alone(&self) -> Result<bool> {
        let connection = &self.connection;
        connection.pragma_update(Some("main"), "locking_mode", "EXCLUSIVE")?;
        connection.execute_batch("BEGIN EXCLUSIVE; COMMIT").map_err(|cause| match cause.into() {
            Error::Locked => SealingError::InUse.into(),
            other => other,
        })?;
        if !self.empty_log()? {
            return Err(SealingError::InUse.into());
        }
        Ok(connection.pragma_query_value(None, "journal_mode", |row| row.get::<_, String>(0))? == "wal")
    }

    fn copy_to(&self, copy: &Path, key: Option<&FileKey>, is_logged: bool) -> Result<()> {
        // An earlier attempt may have been killed.
        let _ = fs::remove_file(copy);
        if !create_private(copy)? {
            return Err(io::Error::from(io::ErrorKind::AlreadyExists).into());
        }
        let connection = &self.connection;
        let salt = hex::encode(cordon_seal::random_bytes::<16>()?);
        let raw = key.map(|key| key.raw(&salt)).unwrap_or_default();
        let name = ToSqlOutput::Borrowed(ValueRef::Text(copy.as_os_str().as_encoded_bytes()));
        connection.execute("ATTACH ? AS copy KEY ?", (name, raw.as_str()))?;
        // Definitions are copied as they are, and rows in no order that a foreign key would like.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, false)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        connection.execute_batch("PRAGMA foreign_keys = OFF; PRAGMA copy.journal_mode = OFF")?;
        let tables = self.defined_contents()?.tables;
        // Its own failure has no code for damage.
        let exported = connection.query_row("SELECT sqlcipher_export('copy')", [], |_| Ok(()));
        exported.or_else(|cause| self.require_sound_pages().and(Err(cause.into())))?;
        // The export renumbers rows whose rowid is not a column.
        for table in tables.iter().filter(|table| table.has_unlisted_row_id()) {
            let (name, columns) =
                (quoted(&table.name), list(self.listing(&table.name, Some(table))?.columns));
            connection.execute_batch(&format!(
                "DELETE FROM copy.{name}; INSERT INTO copy.{name} ({columns}) SELECT {columns} FROM main.{name}"
            ))?;
        }
        for pragma in HEADER_PRAGMAS {
            let value: i64 = connection.pragma_query_value(Some("main"), pragma, |row| row.get(0))?;
            connection.pragma_update(Some("copy"), pragma, value)?;
        }
        connection.pragma_update(Some("copy"), "journal_mode", if is_logged { "WAL" } else { "DELETE" })?;
        Ok(connection.execute_batch("DETACH copy")?)
    }
}

fn replace(path: &Path, copy: &Path) -> io::Result<()> {
    let (file, old) = (File::options().write(true).open(copy)?, path.metadata()?);
    file.set_permissions(old.permissions())?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(&file, Some(old.uid()), Some(old.gid()))?;
    }
    file.sync_all()?;
    drop(file);
    // The next to open the new file must not share the old one's empty log, whose index has its size.
    for companion in ["-wal", "-shm"] {
        fs::remove_file(beside(path, companion))
            .or_else(|cause| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(cause) })?;
    }
    fs::rename(copy, path)?;
    sync_folder_of(path)
}
