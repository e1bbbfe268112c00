//! The definition of a table, as the file has it.

use arrow::datatypes::{DataType, Field};
use cordon_policy::{DEFAULT_SCHEMA, TableName};

use crate::ColumnType;
use crate::sql::quoted;
use crate::types::Affinity;

/// A stored table's or index's name to SQLite, which has no schemas.
pub fn name_in_file(name: &TableName) -> String {
    if name.schema == DEFAULT_SCHEMA { name.name.clone() } else { format!("{}.{}", name.schema, name.name) }
}

/// A table of the file.
#[derive(Clone, Debug)]
pub struct Table {
    /// Its name to SQLite.
    pub name: String,
    /// The columns that its author defined.
    pub columns: Vec<Column>,
    /// Its keys and other indexes.
    pub indexes: Vec<Index>,
    /// Who made it.
    pub origin: Origin,
    /// What `rowid` means in it.
    pub row_id: RowId,
    /// For each of SQLite's own CHECK constraints, the columns that it reads.
    pub checks: Vec<Vec<usize>>,
    /// Whether a write can change more than it names, through triggers, cascades or generated columns.
    pub has_side_effects: bool,
    /// Whether its rows are sealed. SQLite's table of this name is then empty, and only defines it.
    pub is_sealed: bool,
    /// Whether each row has a checksum while it is plain.
    pub has_checksums: bool,
    /// The SQL of the values that single out a row.
    pub(crate) key: Vec<String>,
}

/// Who made a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// Cordon, so its declared types are exact.
    Cordon,
    /// Another program.
    Existing,
}

/// What `rowid` means in a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowId {
    /// A number of its own.
    Own,
    /// This column, which is an `INTEGER PRIMARY KEY`.
    AliasOf(usize),
    /// Nothing: the table is `WITHOUT ROWID`.
    Absent,
}

/// A column of a table.
#[derive(Clone, Debug)]
pub struct Column {
    /// Its name, in the letter case of the file.
    pub name: String,
    /// The type that it reads as.
    pub ty: ColumnType,
    /// Whether it refuses NULL.
    pub not_null: bool,
    /// Whether SQLite computes it.
    pub generated: bool,
    pub(crate) affinity: Affinity,
    /// The SQL of a default that another program gave it.
    pub(crate) default: Option<String>,
}

/// An index, which may be a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    /// Its name to SQLite.
    pub name: String,
    /// The columns that it depends on.
    pub columns: Vec<usize>,
    /// What it promises.
    pub kind: IndexKind,
    /// Whether it is on just those columns as they are, and over all rows.
    pub is_plain: bool,
    /// How it compares each column, if it is plain.
    pub(crate) collations: Vec<String>,
}

/// What an index promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexKind {
    /// It is the primary key.
    Primary,
    /// No two rows have the same values, unless one is NULL.
    Unique,
    /// Nothing.
    Plain,
}

/// Something that can be read of each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanField {
    /// The column at this index.
    Column(usize),
    /// What singles the row out to a write: its `rowid`, or else its key as bytes.
    Handle,
    /// The name of the first column read whose value does not fit its type. When this is read,
    /// such a value is NULL. Otherwise it is an error.
    Misfit,
}

impl Table {
    /// Whether a table or index of this name would be SQLite's or Cordon's own.
    pub fn is_reserved(name: &str) -> bool {
        ["sqlite_", "cordon_"].iter().any(|prefix| name.to_ascii_lowercase().starts_with(prefix))
    }

    /// The Arrow form of `field`.
    pub fn field(&self, field: ScanField) -> Field {
        match (field, self.column(field)) {
            (_, Some(column)) => Field::new(&column.name, column.ty.data_type(), true),
            (ScanField::Handle, _) if self.row_id == RowId::Absent => {
                Field::new("handle", DataType::Binary, true)
            }
            (ScanField::Handle, _) => Field::new("handle", DataType::Int64, true),
            (ScanField::Misfit | ScanField::Column(_), _) => Field::new("misfit", DataType::Utf8, true),
        }
    }

    /// Those of `known` by which an index finds rows directly: a whole key if there is one among them.
    pub fn key_among(&self, known: &[ScanField]) -> Vec<ScanField> {
        let is_row_id = |field: &&ScanField| match field {
            ScanField::Handle => self.row_id != RowId::Absent,
            ScanField::Column(column) => self.alias() == Some(*column),
            ScanField::Misfit => false,
        };
        if let Some(row_id) = known.iter().find(is_row_id) {
            return vec![*row_id];
        }
        let starts = self.indexes.iter().filter(|index| index.is_plain).map(|index| {
            let columns = index.columns.iter().copied().map(ScanField::Column);
            let start: Vec<_> = columns.take_while(|column| known.contains(column)).collect();
            (index.is_key() && start.len() == index.columns.len(), start)
        });
        starts.max_by_key(|(is_whole, start)| (*is_whole, start.len())).unwrap_or_default().1
    }

    /// The column that `rowid` stands for, if any.
    pub(crate) fn alias(&self) -> Option<usize> {
        match self.row_id {
            RowId::AliasOf(column) => Some(column),
            RowId::Own | RowId::Absent => None,
        }
    }

    /// Whether its `rowid` is no column, so that a copy of the columns loses it.
    pub(crate) fn has_unlisted_row_id(&self) -> bool {
        self.origin == Origin::Existing && self.row_id == RowId::Own
    }

    pub(crate) fn column(&self, field: ScanField) -> Option<&Column> {
        match field {
            ScanField::Column(index) => self.columns.get(index),
            ScanField::Handle | ScanField::Misfit => None,
        }
    }

    /// The columns at `indexes`.
    pub fn columns_at<'a>(&'a self, indexes: &'a [usize]) -> impl Iterator<Item = &'a Column> {
        indexes.iter().filter_map(|index| self.columns.get(*index))
    }
}

impl Index {
    /// Whether it refuses a second row with the same values.
    pub fn is_key(&self) -> bool {
        self.kind != IndexKind::Plain
    }

    /// The SQL of each of its columns, with the collation if that is known. `columns` are its table's.
    pub(crate) fn terms<'a>(&'a self, columns: &'a [Column]) -> impl Iterator<Item = String> {
        let columns = self.columns.iter().filter_map(|index| columns.get(*index));
        columns.enumerate().map(|(position, column)| match self.collations.get(position) {
            Some(collation) => format!("{} COLLATE {}", quoted(&column.name), quoted(collation)),
            None => quoted(&column.name),
        })
    }
}

impl Column {
    pub(crate) fn is_untyped(&self) -> bool {
        self.affinity == Affinity::None && self.ty == ColumnType::Text(None)
    }
}
