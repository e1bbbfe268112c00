//! From a hint to the rowids that a scan of a sealed table has to look at.
//!
//! A rowid is known from the tree, and a whole unique key from its token. Nothing else can be told
//! without opening the row: tokens of other columns would show how often each value occurs.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
use cordon_policy::sealing::RowIds;
use cordon_seal::Value;

use super::editor::Editor;
use crate::hint::has_one_form;
use crate::value::{Cell, Encoder};
use crate::{ColumnType, Comparison, Hint, Index, Result, ScanField, Table};

/// Past this many keys, reading the table is faster than looking each up.
const MAX_LOOKUPS: usize = 1 << 15;

/// The values of a key's columns, each with its index.
type Key = Vec<(usize, Cell<'static>)>;

/// The index that narrows a scan with `hint`, for a reader of the whole table.
pub(crate) fn index_for<'a>(hint: &Hint, table: &'a Table) -> Option<&'a str> {
    let terms = terms(hint);
    let narrowing = |term: &&Hint| match term {
        Hint::Any(hints) => hints.iter().map(|hint| index_for(hint, table)).reduce(Option::and).flatten(),
        _ => by_row_id(term, table).map(|_| "rowid"),
    };
    by_key(&terms, table).map(|(index, _)| index.name.as_str()).or_else(|| terms.iter().find_map(narrowing))
}

impl Editor<'_> {
    /// At least the rows that pass `hint`.
    pub(super) fn wanted(&mut self, hint: &Hint, table: &Table) -> Result<RowIds> {
        let (terms, mut wanted) = (terms(hint), RowIds::all());
        for term in &terms {
            if let Hint::Any(hints) = term {
                let parts = hints.iter().map(|hint| self.wanted(hint, table)).collect::<Result<Vec<_>>>()?;
                let any = RowIds::from_runs(parts.iter().flat_map(RowIds::runs));
                wanted = if hints.is_empty() { wanted } else { wanted.intersection(&any) };
            } else if let Some(rows) = by_row_id(term, table) {
                wanted = wanted.intersection(&rows);
            }
        }
        let Some((index, keys)) = by_key(&terms, table).filter(|_| self.can_read_tokens()) else {
            return Ok(wanted);
        };
        let unique_keys = &self.table.own.record.unique_keys;
        let Some(position) = unique_keys.iter().position(|columns| *columns == index.columns) else {
            return Ok(wanted);
        };
        let mut found = Vec::new();
        for key in &keys {
            let mut values = vec![Value::Null; table.columns.len()];
            super::write::assign(key, &mut values);
            if let Some(Some(token)) = self.tokens(&values)?.get(position) {
                found.extend(self.listed(*token)?);
            }
        }
        Ok(wanted.intersection(&found.into_iter().collect()))
    }
}

/// The hints that all hold.
fn terms(hint: &Hint) -> Vec<&Hint> {
    match hint {
        Hint::All(hints) => hints.iter().flat_map(terms).collect(),
        Hint::OneOf(..) | Hint::Compare(..) | Hint::Among(_) | Hint::Any(_) => vec![hint],
    }
}

fn by_row_id(term: &Hint, table: &Table) -> Option<RowIds> {
    let numbers = |field: &ScanField, values: &ArrayRef| {
        let is_row_id = *field == ScanField::Handle || Some(*field) == table.alias().map(ScanField::Column);
        let numbers =
            (is_row_id && values.data_type().is_integer()).then(|| cast(values, &DataType::Int64).ok())??;
        numbers.as_primitive_opt::<Int64Type>()?.iter().collect::<Option<Vec<_>>>()
    };
    match term {
        Hint::Among(rows) => Some(rows.clone()),
        Hint::OneOf(field, values) => Some(numbers(field, values)?.into_iter().collect()),
        Hint::Compare(field, comparison, value) => match (comparison, numbers(field, value)?.as_slice()) {
            (Comparison::AtMost, [bound]) => Some(RowIds::from_runs([i64::MIN..=*bound])),
            (Comparison::AtLeast, [bound]) => Some(RowIds::from_runs([*bound..=i64::MAX])),
            _ => None,
        },
        Hint::All(_) | Hint::Any(_) => None,
    }
}

/// A unique key of which `terms` list the values of every column, with each of their combinations.
fn by_key<'a>(terms: &[&Hint], table: &'a Table) -> Option<(&'a Index, Vec<Key>)> {
    table.sealed_keys().find_map(|index| {
        let keys = index.columns.iter().try_fold(vec![Key::new()], |keys, column| {
            let cells = terms.iter().find_map(|term| listed_cells(term, *column, table))?;
            let longer = keys.iter().flat_map(|key| {
                cells.iter().map(|cell| key.iter().cloned().chain([(*column, cell.clone())]).collect())
            });
            (keys.len().saturating_mul(cells.len()) <= MAX_LOOKUPS).then(|| longer.collect())
        });
        Some((index, keys?))
    })
}

fn listed_cells(term: &Hint, index: usize, table: &Table) -> Option<Vec<Cell<'static>>> {
    let (Hint::OneOf(field, values), Some(column)) = (term, table.columns.get(index)) else { return None };
    if *field != ScanField::Column(index) {
        return None;
    }
    let encoder = Encoder::new(&column.ty, column.affinity, values).ok()?;
    let is_float = matches!(column.ty, ColumnType::Real | ColumnType::Double);
    let cells = (0..values.len()).map(|row| match encoder.cell(row).ok()? {
        Cell::Real(number) if is_float && number != 0.0 => Some(Cell::Real(number)),
        Cell::Null => None,
        cell => has_one_form(&column.ty).then(|| cell.into_owned()),
    });
    cells.collect()
}
