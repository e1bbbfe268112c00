//! Reports as typed rows.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use crate::Result;
use crate::keys::value_type;

/// Columns of one type, with spaces between their names.
pub(crate) enum Heading {
    Texts(&'static str),
    Counts(&'static str),
    Figures(&'static str),
    Flags(&'static str),
}

#[derive(Clone)]
pub(crate) enum Cell<'a> {
    Text(Cow<'a, str>),
    Count(usize),
    /// NULL unless it is finite, so a formula that divides by zero needs no case of its own.
    Figure(f64),
    Flag(bool),
}

pub(crate) fn schema_of(headings: &[Heading]) -> SchemaRef {
    let fields = headings.iter().flat_map(|heading| {
        let (names, data_type) = match heading {
            Heading::Texts(names) => (names, DataType::Utf8),
            Heading::Counts(names) => (names, DataType::Int64),
            Heading::Figures(names) => (names, DataType::Float64),
            Heading::Flags(names) => (names, DataType::Boolean),
        };
        names.split_whitespace().map(move |name| Field::new(name, data_type.clone(), true))
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// A row that ends early is NULL from there on.
pub(crate) fn batch(schema: &SchemaRef, rows: &[Vec<Cell<'_>>]) -> Result<RecordBatch> {
    let columns = schema.fields().iter().enumerate().map(|(index, field)| -> ArrayRef {
        let cells = rows.iter().map(|row| row.get(index));
        match field.data_type() {
            DataType::Utf8 => Arc::new(StringArray::from_iter(cells.map(|cell| cell?.text()))),
            DataType::Int64 => Arc::new(Int64Array::from_iter(cells.map(|cell| cell?.count()))),
            DataType::Boolean => Arc::new(BooleanArray::from_iter(cells.map(|cell| cell?.flag()))),
            _ => Arc::new(Float64Array::from_iter(cells.map(|cell| cell?.figure()))),
        }
    });
    Ok(RecordBatch::try_new(schema.clone(), columns.collect())?)
}

impl Cell<'_> {
    fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    fn count(&self) -> Option<i64> {
        if let Self::Count(count) = self { i64::try_from(*count).ok() } else { None }
    }

    fn figure(&self) -> Option<f64> {
        if let Self::Figure(figure) = self { figure.is_finite().then_some(*figure) } else { None }
    }

    fn flag(&self) -> Option<bool> {
        if let Self::Flag(flag) = self { Some(*flag) } else { None }
    }
}

pub(crate) fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole as f64
}

/// A type's name in SQL, or else in Arrow.
pub(crate) fn type_name(data_type: &DataType) -> Cow<'static, str> {
    match value_type(data_type) {
        DataType::Boolean => "BOOLEAN".into(),
        DataType::Int8 => "TINYINT".into(),
        DataType::Int16 => "SMALLINT".into(),
        DataType::Int32 => "INTEGER".into(),
        DataType::Int64 => "BIGINT".into(),
        DataType::Float32 => "REAL".into(),
        DataType::Float64 => "DOUBLE PRECISION".into(),
        DataType::Decimal128(digits, scale) => format!("DECIMAL({digits},{scale})").into(),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => "TEXT".into(),
        DataType::Date32 => "DATE".into(),
        DataType::Timestamp(_, None) => "TIMESTAMP".into(),
        DataType::Timestamp(_, Some(_)) => "TIMESTAMPTZ".into(),
        other => other.to_string().into(),
    }
}
