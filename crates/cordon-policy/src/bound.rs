//! SQL text together with what its names meant when it was written.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::TableName;

/// The text of a rule, view, check or default, and the meaning of each name in it.
///
/// The text never changes. It is always planned against tables that have just the columns listed
/// here, under the names that they had then. So a rename only updates a binding, and nothing made
/// later, be it a column, a table or a search path, can capture a name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BoundSql {
    /// As its author wrote it.
    pub text: String,
    /// The table whose row an expression judges. A view has none.
    pub row: Option<Binding>,
    /// The tables named after `FROM`.
    pub tables: Vec<Binding>,
    /// The roles that it asks `has_role` about.
    pub roles: BTreeSet<String>,
}

/// One table name in a [`BoundSql`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Binding {
    /// The parts of the name in the text.
    pub written: Vec<String>,
    /// The table that it stands for today.
    pub table: TableName,
    /// The columns that the text uses.
    pub columns: Vec<BoundColumn>,
}

/// One column name in a [`BoundSql`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BoundColumn {
    /// The name in the text.
    pub written: String,
    /// The column that it stands for today.
    pub current: String,
}

impl BoundSql {
    /// The judged row's table, then the others.
    pub fn bindings(&self) -> impl Iterator<Item = &Binding> {
        self.row.iter().chain(&self.tables)
    }

    /// The columns of the judged row that the text reads, by their current names.
    pub fn row_columns(&self) -> impl Iterator<Item = &str> {
        self.row.iter().flat_map(|row| &row.columns).map(|column| column.current.as_str())
    }

    /// Whether the text uses `table`, or with `column` that column of it.
    pub fn uses(&self, table: &TableName, column: Option<&str>) -> bool {
        self.bindings().filter(|binding| binding.table == *table).any(|binding| {
            column.is_none_or(|name| binding.columns.iter().any(|column| column.current == name))
        })
    }

    pub(crate) fn bindings_of<'a>(
        &'a mut self,
        table: &'a TableName,
    ) -> impl Iterator<Item = &'a mut Binding> {
        self.row.iter_mut().chain(&mut self.tables).filter(move |binding| binding.table == *table)
    }
}
