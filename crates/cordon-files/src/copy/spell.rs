//! Values as PostgreSQL writes them, where that differs from how Cordon prints a result.

use arrow::array::{Array, ArrayRef, AsArray, LargeStringArray, LargeStringBuilder};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef};

use super::literal;
use crate::error::{Result, unsupported};
use crate::output::Printer;

pub(super) fn texts(values: &ArrayRef) -> Result<LargeStringArray> {
    let ty = plain(values.data_type());
    if let Some(item) = array_item(ty) {
        return arrays(values, item);
    }
    let (printer, mut scratch) = (Printer::new(values)?, String::new());
    let mut texts = LargeStringBuilder::with_capacity(values.len(), 0);
    for row in 0..values.len() {
        match (printer.text(row, &mut scratch), ty) {
            (Some(word), DataType::Boolean) => texts.append_option(word.get(..1)),
            (Some(day), DataType::Date32 | DataType::Date64 | DataType::Timestamp(..)) => {
                texts.append_value(with_era(day).as_deref().unwrap_or(day));
            }
            (text, _) => texts.append_option(text),
        }
    }
    Ok(texts.finish())
}

/// The type of the items, if `ty` is written as an array. PostgreSQL's arrays must be rectangular
/// and cannot hold a struct without a name, so deeper values are written as JSON.
pub(super) fn array_item(ty: &DataType) -> Option<&FieldRef> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match plain(ty) {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            Some(item).filter(|item| !item.data_type().is_nested())
        }
        _ => None,
    }
}

fn plain(ty: &DataType) -> &DataType {
    match ty {
        DataType::Dictionary(_, values) => plain(values),
        DataType::RunEndEncoded(_, values) => plain(values.data_type()),
        _ => ty,
    }
}

fn arrays(values: &ArrayRef, item: &FieldRef) -> Result<LargeStringArray> {
    let lists = cast(values, &DataType::LargeList(item.clone())).map_err(unsupported)?;
    let spell = |items: ArrayRef| Ok(literal::join(texts(&items)?.iter()));
    lists.as_list::<i64>().iter().map(|items| items.map(spell).transpose()).collect()
}

/// `-0043-03-15` as `0044-03-15 BC`, and `+12345-01-01` without its sign. `None` for the years between.
fn with_era(day: &str) -> Option<String> {
    if let Some(late) = day.strip_prefix('+') {
        return Some(late.into());
    }
    let unsigned = day.strip_prefix('-').or_else(|| day.starts_with("0000").then_some(day))?;
    let (year, rest) = unsigned.split_once('-')?;
    Some(format!("{:04}-{rest} BC", year.parse::<u64>().ok()? + 1))
}
