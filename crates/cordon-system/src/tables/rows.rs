//! Fills a system table column by column.

use std::collections::HashMap;

use cordon_guard::{Error, Result, SqlState};
use cordon_policy::{DATABASE, TableName};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;

use crate::reference::{Form, Shape};
use crate::types::CHAR;
use crate::value::Value;

/// A table with one row for each of some items.
pub(super) struct Rows<T> {
    items: Vec<T>,
    columns: HashMap<&'static str, Vec<Value>>,
}

/// The columns that [`Rows`] was given.
pub(super) struct Cells {
    rows: usize,
    columns: HashMap<&'static str, Vec<Value>>,
}

impl<T: Copy> Rows<T> {
    pub(super) fn of(items: impl IntoIterator<Item = T>) -> Self {
        Self { items: items.into_iter().collect(), columns: HashMap::new() }
    }

    pub(super) fn with<V: Into<Value>>(mut self, column: &'static str, value: impl Fn(T) -> V) -> Self {
        self.columns.insert(column, self.items.iter().map(|item| value(*item).into()).collect());
        self
    }

    /// Gives each of `columns` the same value in every row.
    pub(super) fn all(self, columns: &[&'static str], value: impl Into<Value>) -> Self {
        let value = value.into();
        columns.iter().fold(self, |rows, column| rows.with(column, |_| value.clone()))
    }

    /// The three columns with which `information_schema` names a table.
    pub(super) fn with_table<'a>(self, name: impl Fn(T) -> &'a TableName) -> Self {
        self.all(&["table_catalog"], DATABASE)
            .with("table_schema", |item| &name(item).schema)
            .with("table_name", |item| &name(item).name)
    }

    pub(super) fn finish(self) -> Cells {
        Cells { rows: self.items.len(), columns: self.columns }
    }
}

impl Cells {
    /// A column that was not given is NULL, or where PostgreSQL never has NULL, false, 0 or blank.
    pub(super) fn into_batch(mut self, shape: &Shape) -> Result<RecordBatch> {
        let columns = shape.schema.fields().iter().zip(&shape.relation.columns).map(|(field, column)| {
            let ty = field.data_type();
            if let Some(values) = self.columns.remove(column.name.as_str()) {
                return Value::write(&values, ty);
            }
            let nothing = match shape.form {
                Form::Table if *ty == DataType::Boolean => false.into(),
                Form::Table if ty.is_numeric() => 0.into(),
                Form::Table if column.ty.scalar() == Some(CHAR) => "".into(),
                Form::Table | Form::View | Form::Function => Value::Null,
            };
            Value::write(std::iter::repeat_n(&nothing, self.rows), ty)
        });
        let columns = columns.collect::<Result<_>>()?;
        match self.columns.keys().next() {
            None => Ok(RecordBatch::try_new(shape.schema.clone(), columns)?),
            Some(stray) => {
                Err(Error::new(SqlState::Internal, format!("{} has no column {stray}", shape.relation.name)))
            }
        }
    }
}

pub(super) fn yes_or_no(answer: bool) -> &'static str {
    if answer { "YES" } else { "NO" }
}
