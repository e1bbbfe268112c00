//! Making, changing and dropping tables and indexes.

use arrow::array::Array;

use crate::sealed::RowChange;
use crate::sql::{list, literal, quoted};
use crate::types::Affinity;
use crate::value::{Encoder, to_sealed};
use crate::write::refusal;
use crate::{ColumnType, Error, IndexKind, Result, Store, Table, Violation};

/// The definition of the column that numbers the rows of a table of Cordon's, by which one is known.
///
/// `VACUUM` and a dump keep a `rowid` only if it is a column, and only `AUTOINCREMENT` never reuses one.
pub(crate) const ROW_NUMBER: &str = "INTEGER CONSTRAINT cordon_rowid PRIMARY KEY AUTOINCREMENT";
/// That column being SQLite's primary key, the user's is a unique index that has this mark.
pub(crate) const PRIMARY_MARK: &str = "/* primary key */ ";

/// A column to make.
#[derive(Clone, Debug)]
pub struct NewColumn {
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: ColumnType,
    /// Whether it refuses NULL.
    pub not_null: bool,
}

impl NewColumn {
    fn definition(&self) -> String {
        format!(
            "{} {}{}",
            quoted(&self.name),
            self.ty.declared(),
            if self.not_null { " NOT NULL" } else { "" }
        )
    }
}

impl Store {
    /// Makes an empty table.
    pub fn create_table(&self, name: &str, columns: &[NewColumn]) -> Result<()> {
        let is_free = |name: &str| !columns.iter().any(|column| column.name.eq_ignore_ascii_case(name));
        let row_number = format!("{} {ROW_NUMBER}", if is_free("rowid") { "rowid" } else { "cordon_rowid" });
        let columns = list(columns.iter().map(NewColumn::definition).chain([row_number]));
        self.define(&format!("CREATE TABLE {} ({columns})", quoted(name)))
    }

    /// Drops a table with its indexes.
    pub fn drop_table(&self, table: &Table) -> Result<()> {
        self.drop_sealed(table)?;
        self.define_on(table, &format!("DROP TABLE {}", quoted(&table.name)))
    }

    /// Renames a table.
    pub fn rename_table(&self, table: &Table, to: &str) -> Result<()> {
        self.redefine(&table.name, to, RowChange::None, || {
            self.alter(table, &format!("RENAME TO {}", quoted(to)))
        })
    }

    /// Adds a column, in which the rows that exist have the one value of `fill`.
    pub fn add_column(&self, table: &Table, column: &NewColumn, fill: &dyn Array) -> Result<()> {
        let fill = Encoder::new(&column.ty, Affinity::of(&column.ty.declared()), fill)?;
        let fill = fill.cell(0).map_err(|cause| cause.at(0, table.columns.len()))?;
        let has_rows =
            self.connection.prepare(&format!("SELECT 1 FROM {}", quoted(&table.name)))?.exists([])?;
        let default = match literal(fill.as_value()) {
            _ if !has_rows => String::new(),
            null if null == "NULL" && column.not_null => {
                return Err(Error::Row { row: 0, violation: Violation::NotNull });
            }
            value => format!(" DEFAULT ({value})"),
        };
        let change = format!("ADD COLUMN {}{default}", column.definition());
        self.change_columns(table, RowChange::Add(to_sealed(fill.as_value())), &change)
    }

    /// Drops a column that is in no index.
    pub fn drop_column(&self, table: &Table, column: &str) -> Result<()> {
        self.change_columns(table, RowChange::Drop(column), &format!("DROP COLUMN {}", quoted(column)))
    }

    /// Renames a column.
    pub fn rename_column(&self, table: &Table, from: &str, to: &str) -> Result<()> {
        let change = format!("RENAME COLUMN {} TO {}", quoted(from), quoted(to));
        self.redefine(&table.name, &table.name, RowChange::None, || self.alter(table, &change))
    }

    /// Makes an index. A key fails if the rows break it.
    pub fn create_index(&self, table: &Table, name: &str, columns: &[usize], kind: IndexKind) -> Result<()> {
        let (unique, mark) = match kind {
            IndexKind::Primary => ("UNIQUE ", PRIMARY_MARK),
            IndexKind::Unique => ("UNIQUE ", ""),
            IndexKind::Plain => ("", ""),
        };
        let columns = list(table.columns_at(columns).map(|column| quoted(&column.name)));
        let sql =
            format!("CREATE {unique}INDEX {} ON {} ({mark}{columns})", quoted(name), quoted(&table.name));
        self.redefine(&table.name, &table.name, RowChange::None, || self.define_on(table, &sql))
    }

    /// Drops an index.
    pub fn drop_index(&self, name: &str) -> Result<()> {
        let table = "SELECT tbl_name FROM sqlite_schema WHERE type = 'index' AND name = ? COLLATE NOCASE";
        let table: String = self.rows(table, name, |row| row.get(0))?.pop().unwrap_or_default();
        self.redefine(&table, &table, RowChange::None, || {
            self.define(&format!("DROP INDEX {}", quoted(name)))
        })
    }

    fn change_columns(&self, table: &Table, rows: RowChange<'_>, change: &str) -> Result<()> {
        self.require_checksums(table, None)?;
        self.redefine(&table.name, &table.name, rows, || self.alter(table, change))?;
        if table.has_checksums { self.renew_checksums(&table.name) } else { Ok(()) }
    }

    pub(crate) fn alter(&self, table: &Table, change: &str) -> Result<()> {
        self.define_on(table, &format!("ALTER TABLE {} {change}", quoted(&table.name)))
    }

    fn define(&self, sql: &str) -> Result<()> {
        self.restamp()?;
        Ok(self.connection.execute(sql, []).map(drop)?)
    }

    fn define_on(&self, table: &Table, sql: &str) -> Result<()> {
        self.restamp()?;
        self.connection.execute(sql, []).map(drop).map_err(|error| refusal(error, table, 0))
    }
}
