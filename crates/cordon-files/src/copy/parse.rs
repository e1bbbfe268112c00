//! Values as PostgreSQL's clients write them, a column at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, ListArray, MapArray, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, FieldRef, Fields};

use super::iso::as_iso;
use super::literal::{self, Part};
use crate::error::{Error, ErrorKind, excerpt, unsupported};
use crate::record::{Cell, Syntax};
use crate::value::{ColumnBuilder, Origin};

/// A text that is no value of its type.
pub(super) struct Misfit {
    pub(super) row: usize,
    pub(super) error: Error,
}

type Result<T> = std::result::Result<T, Misfit>;

impl From<Error> for Misfit {
    fn from(error: Error) -> Self {
        Self { row: 0, error }
    }
}

/// Whether the parsers for data files would not read every form of this type as PostgreSQL does.
pub(super) fn has_own_forms(ty: &DataType) -> bool {
    ty.is_nested() || matches!(ty, DataType::Date32 | DataType::Time64(_) | DataType::Timestamp(..))
}

pub(super) fn values(texts: &[Part], ty: &DataType) -> Result<ArrayRef> {
    match ty {
        DataType::List(item) => lists(texts, item),
        DataType::Struct(fields) => structs(texts, fields),
        DataType::Map(entry, is_sorted) => maps(texts, entry, *is_sorted),
        _ => scalars(texts, ty),
    }
}

fn scalars(texts: &[Part], ty: &DataType) -> Result<ArrayRef> {
    let mut builder = ColumnBuilder::new(&Field::new("value", ty.clone(), true), Origin::Copy)?;
    for (row, text) in texts.iter().enumerate() {
        let Some(text) = text.as_deref() else {
            builder.append(Cell::default());
            continue;
        };
        let iso = if has_own_forms(ty) { as_iso(text, ty) } else { Some(text.into()) };
        if !iso.is_some_and(|iso| builder.append(Cell { text: &iso, syntax: Syntax::Bare })) {
            return Err(Misfit { row, error: builder.misfit(text) });
        }
    }
    Ok(builder.finish()?)
}

fn lists(texts: &[Part], item: &FieldRef) -> Result<ArrayRef> {
    let is_flat = !item.data_type().is_nested();
    let (offsets, items) = split(texts, "an array such as {1,2}", |text| {
        literal::items(text).filter(|_| !(is_flat && literal::has_dimensions(text)))
    })?;
    let items = values(&items, item.data_type()).map_err(|misfit| misfit.within(&offsets))?;
    Ok(Arc::new(ListArray::try_new(item.clone(), offsets, items, nulls(texts)).map_err(unsupported)?))
}

fn maps(texts: &[Part], entry: &FieldRef, is_sorted: bool) -> Result<ArrayRef> {
    let DataType::Struct(fields) = entry.data_type() else { return scalars(texts, entry.data_type()) };
    let (offsets, entries) = split(texts, "a JSON object", literal::entries)?;
    let (keys, parts): (Vec<_>, Vec<_>) = entries.into_iter().map(|(key, value)| (Some(key), value)).unzip();
    let entries = zipped(&[keys, parts], fields, None).map_err(|misfit| misfit.within(&offsets))?;
    let maps =
        MapArray::try_new(entry.clone(), offsets, entries.as_struct().clone(), nulls(texts), is_sorted);
    Ok(Arc::new(maps.map_err(unsupported)?))
}

fn structs(texts: &[Part], fields: &Fields) -> Result<ArrayRef> {
    let mut columns = vec![vec![None; texts.len()]; fields.len()];
    for (row, text) in texts.iter().enumerate() {
        let Some(text) = text else { continue };
        let misfit = || Misfit::new(row, text, "a JSON object with the keys of the struct");
        for (key, part) in literal::entries(text).ok_or_else(misfit)? {
            let cell = fields.find(&key).and_then(|(index, _)| columns.get_mut(index)?.get_mut(row));
            *cell.ok_or_else(misfit)? = part;
        }
    }
    zipped(&columns, fields, nulls(texts))
}

fn zipped(columns: &[Vec<Part>], fields: &Fields, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    let columns = columns.iter().zip(fields).map(|(texts, field)| values(texts, field.data_type()));
    let structs = StructArray::try_new(fields.clone(), columns.collect::<Result<_>>()?, nulls);
    Ok(Arc::new(structs.map_err(unsupported)?))
}

/// The parts of all `texts` in one run, and where those of each begin.
fn split<'a, T>(
    texts: &'a [Part],
    expected: &str,
    parts_of: impl Fn(&'a str) -> Option<Vec<T>>,
) -> Result<(OffsetBuffer<i32>, Vec<T>)> {
    let (mut lengths, mut all) = (Vec::new(), Vec::new());
    for (row, text) in texts.iter().enumerate() {
        let parts =
            text.as_deref().map(|text| parts_of(text).ok_or_else(|| Misfit::new(row, text, expected)));
        let parts = parts.transpose()?.unwrap_or_default();
        lengths.push(parts.len());
        all.extend(parts);
    }
    Ok((OffsetBuffer::from_lengths(lengths), all))
}

fn nulls(texts: &[Part]) -> Option<NullBuffer> {
    Some(texts.iter().map(Option::is_some).collect())
}

impl Misfit {
    fn new(row: usize, text: &str, expected: &str) -> Self {
        Self { row, error: Error::new(ErrorKind::BadValue, format!("{} is not {expected}", excerpt(text))) }
    }

    /// From the row of a part to that of its whole.
    fn within(self, offsets: &[i32]) -> Self {
        Self { row: offsets.partition_point(|start| *start as usize <= self.row).saturating_sub(1), ..self }
    }
}
