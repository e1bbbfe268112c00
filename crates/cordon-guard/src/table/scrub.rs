//! An Arrow array can hold more than its rows show.
//!
//! A filtered dictionary keeps every value, a sliced list every element, and a NULL the value that
//! it replaced. A cast runs over all of those and quotes them when it fails, and a program that is
//! handed the array can simply read them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, new_null_array};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::{DataType, FieldRef};

use crate::Result;

/// `ty` without the encodings in which rows share values.
pub fn plain_type(ty: &DataType) -> DataType {
    let field = |field: &FieldRef| Arc::new((**field).clone().with_data_type(plain_type(field.data_type())));
    match ty {
        DataType::Dictionary(_, values) => plain_type(values),
        DataType::RunEndEncoded(_, values) => plain_type(values.data_type()),
        DataType::List(item) | DataType::ListView(item) => DataType::List(field(item)),
        DataType::LargeList(item) | DataType::LargeListView(item) => DataType::LargeList(field(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(field(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        DataType::Map(entries, sorted) => DataType::Map(field(entries), *sorted),
        other => other.clone(),
    }
}

/// A copy of `array`, which has a [`plain_type`], that holds only what its rows show.
pub(crate) fn scrub(array: &ArrayRef) -> Result<ArrayRef> {
    let blank = new_null_array(array.data_type(), 1);
    let sources: Vec<_> =
        (0..array.len()).map(|row| if array.is_null(row) { (1, 0) } else { (0, row) }).collect();
    let copy = interleave(&[array, &blank], &sources)?;
    Ok(match copy.data_type() {
        DataType::Utf8View => Arc::new(copy.as_string_view().gc()),
        DataType::BinaryView => Arc::new(copy.as_binary_view().gc()),
        _ => copy,
    })
}
