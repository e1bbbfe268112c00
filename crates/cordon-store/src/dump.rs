//! The whole file as SQL for stock `sqlite3`.

use std::io::Write;

use rusqlite::Row;

use crate::sql::{list, literal, quoted};
use crate::{Result, Store, Table};

/// What another program may keep in the file's header, and a copy must have too.
pub(crate) const HEADER_PRAGMAS: [&str; 2] = ["user_version", "application_id"];

/// The rows of one of SQLite's tables, and how a dump lists them.
pub(crate) struct Listing<'a> {
    pub(crate) name: &'a str,
    /// `None` for the tables that are Cordon's or SQLite's own.
    pub(crate) table: Option<&'a Table>,
    pub(crate) columns: Vec<String>,
}

type DumpRows<'a> = &'a mut dyn FnMut(&Listing<'_>, &mut dyn Write) -> Result<()>;

impl Store {
    /// Writes statements that rebuild the file as it is at one moment, with every `rowid`.
    ///
    /// It takes no role's key, and checks nothing: sealed rows are written as they are stored.
    pub fn dump(&self, out: &mut dyn Write) -> Result<()> {
        self.begin_read()?;
        let written = self.dump_all(out, &mut |listing, out| self.dump_rows(listing, out));
        self.rollback().and(written)
    }

    pub(crate) fn dump_all(&self, out: &mut dyn Write, dump_rows: DumpRows<'_>) -> Result<()> {
        writeln!(out, "PRAGMA foreign_keys = OFF;\nBEGIN;")?;
        for pragma in HEADER_PRAGMAS {
            let value: i64 = self.connection.pragma_query_value(None, pragma, |row| row.get(0))?;
            if value != 0 {
                writeln!(out, "PRAGMA {pragma} = {value};")?;
            }
        }
        let tables = self.defined_contents()?.tables;
        let objects =
            "SELECT name, type = ?1, sql FROM sqlite_schema WHERE sql NOT NULL ORDER BY type <> ?1, rowid";
        let objects = self.rows(objects, "table", |row| <(String, bool, String)>::try_from(row))?;
        for (name, is_table, sql) in objects.iter().filter(|(name, ..)| !name.starts_with("sqlite_")) {
            if sql.starts_with("CREATE VIRTUAL TABLE") {
                // Running it would make the shadow tables, which follow with their rows.
                let [name, sql] = [name, sql].map(|text| literal(text.as_str().into()));
                writeln!(out, "PRAGMA writable_schema = ON;")?;
                writeln!(out, "INSERT INTO sqlite_schema VALUES ('table', {name}, {name}, 0, {sql});")?;
                writeln!(out, "PRAGMA writable_schema = OFF;")?;
                continue;
            }
            // A definition can end in a comment.
            writeln!(out, "{sql}{};", if sql.contains("--") { "\n" } else { "" })?;
            if *is_table {
                dump_rows(&self.listing(name, tables.iter().find(|table| table.name == *name))?, out)?;
            }
        }
        if objects.iter().any(|(name, ..)| name == "sqlite_sequence") {
            // Without a table that has AUTOINCREMENT, the rebuilt file has no table of sequences.
            if self.connection.prepare("SELECT 1 FROM sqlite_sequence")?.exists([])? {
                writeln!(out, "DELETE FROM sqlite_sequence;")?;
                dump_rows(&self.listing("sqlite_sequence", None)?, out)?;
            }
        }
        Ok(writeln!(out, "COMMIT;")?)
    }

    /// The columns that a copy of the table `name` has to fill.
    pub(crate) fn listing<'a>(&self, name: &'a str, table: Option<&'a Table>) -> Result<Listing<'a>> {
        let stored = "SELECT name FROM pragma_table_xinfo(?, 'main') WHERE hidden = 0";
        let stored = self.rows(stored, name, |row| Ok(quoted(&row.get::<_, String>(0)?)))?;
        let unlisted_row_id = table.filter(|table| table.has_unlisted_row_id());
        Ok(Listing {
            name,
            table,
            columns: unlisted_row_id.map(Table::key_list).into_iter().chain(stored).collect(),
        })
    }

    fn dump_rows(&self, listing: &Listing<'_>, out: &mut dyn Write) -> Result<()> {
        let mut select = self.connection.prepare(&format!(
            "SELECT {} FROM {}",
            list(&listing.columns),
            quoted(listing.name)
        ))?;
        let mut rows = select.raw_query();
        while let Some(row) = rows.next()? {
            listing.write(row, out)?;
        }
        Ok(())
    }
}

impl Listing<'_> {
    /// `row` starts with the listed columns.
    pub(crate) fn write(&self, row: &Row<'_>, out: &mut dyn Write) -> Result<()> {
        let values = (0..self.columns.len()).map(|index| row.get_ref(index).map(literal));
        let values = list(values.collect::<Result<Vec<_>, _>>()?);
        Ok(writeln!(out, "INSERT INTO {} ({}) VALUES ({values});", quoted(self.name), list(&self.columns))?)
    }
}
