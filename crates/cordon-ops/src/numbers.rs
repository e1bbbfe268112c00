//! Columns of any numeric type as 64-bit floats, in which NaN stands for NULL.

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};

use crate::keys::value_type;
use crate::run::{Context, column};
use crate::{Error, Result};

/// Small enough that a block of some tens of columns stays in the processor's cache.
pub(crate) const BLOCK_ROWS: usize = 1024;

/// What an operation accepts in a column. None accepts an infinity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Accept {
    NumbersAndNull,
    Numbers,
    ZeroAndOne,
}

/// The columns to read, each with what it may hold.
pub(crate) type Wanted<'a> = [(&'a str, Accept)];

pub(crate) fn each(columns: &[String], accept: Accept) -> Vec<(&str, Accept)> {
    columns.iter().map(|column| (column.as_str(), accept)).collect()
}

pub(crate) fn is_numeric(data_type: &DataType) -> bool {
    let values = value_type(data_type);
    values.is_numeric() || matches!(values, DataType::Boolean | DataType::Null)
}

/// One column of a batch. Doubles without NULLs are not copied.
pub(crate) fn numbers(batch: &RecordBatch, name: &str, accept: Accept) -> Result<ScalarBuffer<f64>> {
    let floats = cast(column(batch, name)?, &DataType::Float64)?;
    let floats = floats.as_primitive::<Float64Type>();
    let values: ScalarBuffer<f64> = match floats.null_count() {
        0 => floats.values().clone(),
        _ => floats.iter().map(|value| value.unwrap_or(f64::NAN)).collect(),
    };
    let wrong = |problem| Err(Error::Data(format!("column {name:?} {problem}")));
    // Without an early exit, the usual case is checked many values at a time.
    if !values.iter().fold(true, |all, value| all & value.is_finite()) {
        if values.iter().any(|value| value.is_infinite()) {
            return wrong("holds an infinity; replace it with a number or with NULL");
        }
        if accept != Accept::NumbersAndNull {
            return wrong("holds NULL or NaN, which this operation cannot use; fill or remove those rows");
        }
    }
    if accept == Accept::ZeroAndOne && values.iter().any(|&value| value != 0.0 && value != 1.0) {
        return wrong("must hold only 0 and 1, or booleans; recode it");
    }
    Ok(values)
}

/// Up to [`BLOCK_ROWS`] rows, and at least one.
#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) rows: usize,
    pub(crate) columns: Vec<ScalarBuffer<f64>>,
}

impl Block {
    pub(crate) fn split(batch: &RecordBatch, wanted: &Wanted<'_>) -> Result<Vec<Self>> {
        let whole: Vec<_> =
            wanted.iter().map(|(name, accept)| numbers(batch, name, *accept)).collect::<Result<_>>()?;
        let block = |start| {
            let rows = BLOCK_ROWS.min(batch.num_rows() - start);
            Self { rows, columns: whole.iter().map(|column| column.slice(start, rows)).collect() }
        };
        Ok((0..batch.num_rows()).step_by(BLOCK_ROWS).map(block).collect())
    }
}

/// All the rows of the first input, for an operation that cannot stream.
pub(crate) struct Held {
    pub(crate) rows: usize,
    pub(crate) blocks: Vec<Block>,
}

impl Held {
    /// Reads to the end, counting `spare` more bytes a row for the operation's own work.
    /// `also` sees each batch, for the columns that are not numbers.
    pub(crate) fn read(
        context: &mut Context<'_>,
        wanted: &Wanted<'_>,
        spare: usize,
        mut also: impl FnMut(&RecordBatch) -> Result<()>,
    ) -> Result<Self> {
        context.coverage.remember_rows();
        let mut held = Self { rows: 0, blocks: Vec::new() };
        while let Some(batch) = context.next(0)? {
            context.reserve(batch.num_rows() * (wanted.len() * size_of::<f64>() + spare))?;
            also(&batch)?;
            held.rows += batch.num_rows();
            held.blocks.extend(Block::split(&batch, wanted)?);
        }
        Ok(held)
    }

    /// A column's values, in the order of the rows.
    pub(crate) fn column(&self, index: usize) -> impl Iterator<Item = f64> + Clone {
        self.blocks
            .iter()
            .filter_map(move |block| block.columns.get(index))
            .flat_map(|part| part.iter().copied())
    }

    /// A copy of those that are not NULL.
    pub(crate) fn present(&self, index: usize) -> Vec<f64> {
        let mut present = Vec::with_capacity(self.rows);
        self.column(index).filter(|value| !value.is_nan()).for_each(|value| present.push(value));
        present
    }
}

/// Refuses a label that leaves nothing to tell apart.
pub(crate) fn require_both_classes(positive: usize, rows: usize, label: &str) -> Result<()> {
    if rows == 0 {
        return Err(Error::no_rows());
    }
    if positive == 0 || positive == rows {
        return Err(Error::Data(format!(
            "column {label:?} has one class only; give positive and negative rows"
        )));
    }
    Ok(())
}
