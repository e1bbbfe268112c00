//! Which of a table's raw columns a piece of SQL can name, and as what.

use std::collections::BTreeSet;

use cordon_policy::Binding;
use datafusion::arrow::datatypes::{Fields, SchemaRef};

use crate::access::short_name;
use crate::catalog::{ROW_ID, Relation};
use crate::{Error, Result, SqlState, TableName};

/// A table's raw columns, and what decides their names.
#[derive(Clone, Debug)]
pub(super) struct Shape {
    pub(super) table: TableName,
    pub(super) schema: SchemaRef,
    hidden: BTreeSet<String>,
    row_id: Option<String>,
    ignore_case: bool,
}

/// The columns of one table in one piece of SQL.
#[derive(Debug)]
pub(super) struct Columns {
    /// Each as the SQL knows it, and as the raw table does.
    pub(super) names: Vec<(String, String)>,
    /// Whether the last is the `rowid` that `*` leaves out.
    pub(super) has_row_id: bool,
    pub(super) ignore_case: bool,
}

impl Shape {
    pub(super) fn of(table: &TableName, schema: SchemaRef, relation: &Relation) -> Self {
        let Relation { hidden, row_id, ignore_case, .. } = relation;
        Self {
            table: table.clone(),
            schema,
            hidden: hidden.clone(),
            row_id: row_id.clone(),
            ignore_case: *ignore_case,
        }
    }

    /// A table that has just these columns.
    pub(super) fn plain(table: &TableName, schema: SchemaRef, ignore_case: bool) -> Self {
        Self { table: table.clone(), schema, hidden: BTreeSet::new(), row_id: None, ignore_case }
    }

    /// The same table as its rules see it.
    pub(super) fn with_nothing_hidden(&self) -> Self {
        Self { hidden: BTreeSet::new(), ..self.clone() }
    }

    /// The columns that users defined, hidden or not.
    pub(super) fn fields(&self) -> Fields {
        self.schema.fields().iter().filter(|field| !field.name().contains('\0')).cloned().collect()
    }

    /// Every column that is not hidden.
    pub(super) fn columns(&self, with_row_id: bool) -> Columns {
        let fields = self.fields();
        let visible = || fields.iter().map(|field| field.name()).filter(|name| !self.hidden.contains(*name));
        let name_of = |raw: &String| {
            let can_fold =
                self.ignore_case && visible().filter(|other| other.eq_ignore_ascii_case(raw)).count() == 1;
            if can_fold { raw.to_ascii_lowercase() } else { raw.clone() }
        };
        let mut names: Vec<_> = visible().map(|raw| (name_of(raw), raw.clone())).collect();
        let row_id = self.row_id.as_ref().filter(|raw| {
            with_row_id && !self.hidden.contains(*raw) && !names.iter().any(|(name, _)| name == ROW_ID)
        });
        names.extend(row_id.map(|raw| (ROW_ID.to_owned(), raw.clone())));
        Columns { names, has_row_id: row_id.is_some(), ignore_case: self.ignore_case }
    }

    /// Just the columns that stored SQL uses. One that is missing refuses the statement, since its
    /// name could otherwise come to mean a column of another table.
    pub(super) fn bound_columns(&self, binding: &Binding) -> Result<Columns> {
        let mut columns = Columns { names: Vec::new(), has_row_id: false, ignore_case: self.ignore_case };
        for column in &binding.columns {
            let is_row_id = column.current == ROW_ID && self.schema.index_of(ROW_ID).is_err();
            let raw = if is_row_id { self.row_id.as_ref() } else { Some(&column.current) };
            let table = short_name(&self.table);
            let Some(raw) = raw.filter(|raw| self.schema.index_of(raw).is_ok()) else {
                return Err(Error::new(
                    SqlState::UnknownColumn,
                    format!("{table} has lost its column {}", column.current),
                ));
            };
            if self.hidden.contains(raw) {
                return Err(Error::new(
                    SqlState::Refused,
                    format!("it needs a column of {table} that is not granted"),
                ));
            }
            columns.names.push((column.written.clone(), raw.clone()));
            columns.has_row_id |= is_row_id;
        }
        Ok(columns)
    }
}

impl Columns {
    /// The names, and whether the row's number is among them.
    pub(super) fn described(&self) -> (Vec<String>, bool) {
        (self.names.iter().map(|(name, _)| name.clone()).collect(), self.has_row_id)
    }

    /// The raw column that the SQL means by `name`.
    pub(super) fn raw(&self, name: &str) -> Option<&str> {
        self.names.iter().find(|(known, _)| known == name).map(|(_, raw)| raw.as_str())
    }

    /// The name in lower case, if that is a column that ignores case and no column is spelt just so.
    pub(super) fn folded_spelling(tables: &[&Self], name: &str) -> Option<String> {
        let folded = name.to_ascii_lowercase();
        let is_other_spelling = tables.iter().all(|columns| columns.raw(name).is_none())
            && tables.iter().any(|columns| columns.ignore_case && columns.raw(&folded).is_some());
        is_other_spelling.then_some(folded)
    }
}
