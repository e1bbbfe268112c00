//! Dates, times and intervals as PostgreSQL's clients write them, in words that Arrow reads.

use std::borrow::Cow;

use datafusion::arrow::datatypes::DataType;
use sqlparser::ast::{Expr, Interval, Value, ValueWithSpan};

use crate::Result;

const DATE: usize = "2024-01-31".len();
const MINUTE: usize = "2024-01-31 10:00".len();

/// `text` as Arrow must have it to read what PostgreSQL would, as a value of `ty`.
pub fn time_for_arrow<'a>(text: &'a str, ty: &DataType) -> Cow<'a, str> {
    match ty {
        DataType::Timestamp(_, Some(_)) => with_seconds(text),
        DataType::Timestamp(_, None) | DataType::Date32 => with_seconds(without_offset(text)),
        DataType::Interval(_) => with_units(text),
        _ => text.into(),
    }
}

pub(super) fn translate(expr: &mut Expr) -> Result<()> {
    if let Expr::Interval(Interval { value, leading_field: None, .. }) = expr
        && let Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(text), .. }) = &mut **value
    {
        *text = with_units(text).into_owned();
    }
    Ok(())
}

/// `2024-01-31 10:00` as `2024-01-31 10:00:00`.
fn with_seconds(timestamp: &str) -> Cow<'_, str> {
    match timestamp.split_at_checked(MINUTE) {
        Some((minute, zone)) if minute.matches(':').count() == 1 && !zone.starts_with(':') => {
            format!("{minute}:00{zone}").into()
        }
        _ => timestamp.into(),
    }
}

/// A type without a zone ignores one, where Arrow would move the time to UTC.
fn without_offset(text: &str) -> &str {
    let is_offset = |at: &usize| text.bytes().skip(at + 1).all(|byte| byte.is_ascii_digit() || byte == b':');
    let start = text.rfind(['+', '-']).filter(|at| *at >= DATE).filter(is_offset);
    start.and_then(|at| text.get(..at)).map_or(text, str::trim_end)
}

/// `3 days -04:05:06` as `3 days -04 hours -05 minutes -06 seconds`.
fn with_units(interval: &str) -> Cow<'_, str> {
    let (rest, clock) = interval.trim_end().rsplit_once(' ').unwrap_or(("", interval));
    let (sign, clock) =
        clock.strip_prefix('-').map_or(("", clock.trim_start_matches('+')), |clock| ("-", clock));
    let parts: Vec<_> = clock.split(':').collect();
    if !(2..=3).contains(&parts.len()) {
        return interval.into();
    }
    let spelt =
        parts.iter().zip(["hours", "minutes", "seconds"]).map(|(part, unit)| format!("{sign}{part} {unit}"));
    Vec::from_iter([rest.to_owned()].into_iter().filter(|rest| !rest.is_empty()).chain(spelt))
        .join(" ")
        .into()
}
