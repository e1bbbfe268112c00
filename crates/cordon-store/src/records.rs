//! The catalog: one table of text records, made by the first write.

use rusqlite::OptionalExtension;

use crate::{Error, Result, Store};

/// The newest version of the file format. A file has it once it has a root, a table to seal or checksums.
pub(crate) const FORMAT_VERSION: u32 = 2;
/// Until then it has this one, which a reader without sealing can use.
const FIRST_FORMAT: u32 = 1;

pub(crate) const CATALOG: &str = "cordon_catalog";

/// One entry of the catalog. The store does not look inside.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    /// What it describes. The kind `file` is the store's own.
    pub(crate) kind: String,
    /// Its key among records of that kind.
    pub(crate) name: String,
    /// Its content.
    pub(crate) body: String,
}

/// Differs whenever the catalog or the definition of any table does.
///
/// A counter alone would come round again after a rollback, so each change draws a random token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    token: Option<i64>,
    schema_version: i64,
}

impl Store {
    /// The file's present stamp. Fails if a later release has written to it.
    pub fn stamp(&self) -> Result<Stamp> {
        let schema_version =
            self.connection.prepare_cached("PRAGMA schema_version")?.query_row([], |row| row.get(0))?;
        if !self.has_catalog()? {
            return Ok(Stamp { token: None, schema_version });
        }
        match self.file_record("format")? {
            FIRST_FORMAT..=FORMAT_VERSION => {
                Ok(Stamp { token: Some(self.file_record("stamp")?), schema_version })
            }
            later if later > FORMAT_VERSION => Err(Error::NewerFormat(later)),
            _ => Err(Error::Damaged),
        }
    }

    /// All the records, as they are stored. [`catalog`](Self::catalog) checks them too.
    pub(crate) fn records(&self) -> Result<Vec<Record>> {
        if self.stamp()?.token.is_none() {
            return Ok(Vec::new());
        }
        let mut select = self
            .connection
            .prepare_cached("SELECT kind, name, body FROM cordon_catalog WHERE kind <> 'file'")?;
        let records = select
            .query_map([], |row| Ok(Record { kind: row.get(0)?, name: row.get(1)?, body: row.get(2)? }))?;
        Ok(records.collect::<Result<_, _>>()?)
    }

    /// Adds or replaces a record, or with no `body` deletes it.
    pub(crate) fn set_record(&self, kind: &str, name: &str, body: Option<&str>) -> Result<()> {
        self.restamp()?;
        match body {
            Some(body) => self
                .connection
                .prepare_cached("REPLACE INTO cordon_catalog VALUES (?, ?, ?)")?
                .execute([kind, name, body]),
            None => self
                .connection
                .prepare_cached("DELETE FROM cordon_catalog WHERE kind = ? AND name = ?")?
                .execute([kind, name]),
        }?;
        Ok(())
    }

    pub(crate) fn restamp(&self) -> Result<()> {
        if !self.has_catalog()? {
            self.connection.execute_batch(&format!(
                "CREATE TABLE cordon_catalog \
                 (kind TEXT NOT NULL, name TEXT NOT NULL, body TEXT NOT NULL, PRIMARY KEY (kind, name)) WITHOUT ROWID;
                 INSERT INTO cordon_catalog VALUES ('file', 'format', {FIRST_FORMAT})"
            ))?;
        }
        self.run("REPLACE INTO cordon_catalog VALUES ('file', 'stamp', random())")
    }

    /// Shuts out the releases that would ignore what is about to be written.
    pub(crate) fn raise_format(&self) -> Result<()> {
        self.restamp()?;
        self.run(&format!("REPLACE INTO cordon_catalog VALUES ('file', 'format', {FORMAT_VERSION})"))
    }

    pub(crate) fn has_catalog(&self) -> Result<bool> {
        self.has_table(CATALOG)
    }

    pub(crate) fn has_table(&self, name: &str) -> Result<bool> {
        Ok(self
            .connection
            .prepare_cached("SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE")?
            .exists([name])?)
    }

    fn file_record<T: std::str::FromStr>(&self, name: &str) -> Result<T> {
        let select = self
            .connection
            .prepare_cached("SELECT body FROM cordon_catalog WHERE kind = 'file' AND name = ?");
        let body: Option<String> =
            select.map_err(|_| Error::Damaged)?.query_row([name], |row| row.get(0)).optional()?;
        body.and_then(|body| body.parse().ok()).ok_or(Error::Damaged)
    }
}
