//! From stored values to an array.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryBuilder, BooleanBuilder, Decimal128Builder, Float64Builder, Int64Builder,
    IntervalMonthDayNanoBuilder, StringBuilder, new_empty_array, new_null_array,
};
use arrow::compute::{cast, concat};
use arrow::datatypes::DataType;
use rusqlite::types::ValueRef::{self, Blob, Integer, Null, Real, Text};

use super::{NEGATIVE_ZERO, carrier, decimal, nested, time};
use crate::{ColumnType, Result};

/// Collects one column's values.
pub(crate) struct Decoder<'a> {
    ty: &'a ColumnType,
    values: Values,
}

/// One for each [`carrier`].
enum Values {
    Boolean(BooleanBuilder),
    Integer(Int64Builder),
    Float(Float64Builder),
    Decimal(Decimal128Builder),
    Text(StringBuilder),
    Binary(BinaryBuilder),
    Interval(IntervalMonthDayNanoBuilder),
    Nested(Vec<ArrayRef>),
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(ty: &'a ColumnType) -> Self {
        let values = match carrier(ty) {
            DataType::Boolean => Values::Boolean(BooleanBuilder::with_capacity(0)),
            DataType::Int64 => Values::Integer(Int64Builder::with_capacity(0)),
            DataType::Float64 => Values::Float(Float64Builder::with_capacity(0)),
            decimal @ DataType::Decimal128(..) => {
                Values::Decimal(Decimal128Builder::with_capacity(0).with_data_type(decimal))
            }
            DataType::Utf8 => Values::Text(StringBuilder::with_capacity(0, 0)),
            DataType::Binary => Values::Binary(BinaryBuilder::with_capacity(0, 0)),
            DataType::Interval(_) => Values::Interval(IntervalMonthDayNanoBuilder::with_capacity(0)),
            _ => Values::Nested(Vec::new()),
        };
        Self { ty, values }
    }

    /// The commonest case of [`push`](Self::push) by far, small enough to be inlined into a scan's loop.
    #[inline]
    pub(crate) fn push_integer(&mut self, number: i64) -> bool {
        if let (Values::Integer(values), ColumnType::Integer(bits)) = (&mut self.values, self.ty)
            && fits_in(number, *bits)
        {
            values.append_value(number);
            return true;
        }
        self.push(Integer(number))
    }

    /// Adds `value`, or NULL if it does not fit, and tells whether it did.
    pub(crate) fn push(&mut self, value: ValueRef<'_>) -> bool {
        fn add<T>(read: Option<T>, append: impl FnOnce(Option<T>)) -> bool {
            let fits = read.is_some();
            append(read);
            fits
        }
        let ty = self.ty;
        let fits = match &mut self.values {
            Values::Boolean(values) => add(boolean(value), |read| values.append_option(read)),
            Values::Integer(values) => add(integer(ty, value), |read| values.append_option(read)),
            Values::Float(values) => add(float(value), |read| values.append_option(read)),
            Values::Decimal(values) => add(units(ty, value), |read| values.append_option(read)),
            Values::Text(values) => add(text(ty, value), |read| values.append_option(read)),
            Values::Binary(values) => add(value.as_bytes().ok(), |read| values.append_option(read)),
            Values::Interval(values) => {
                add(word(value).and_then(time::parse_interval), |read| values.append_option(read))
            }
            Values::Nested(values) => {
                add(word(value).and_then(|json| nested::from_json(ty, &[json])), |read| {
                    values.push(read.unwrap_or_else(|| new_null_array(&ty.data_type(), 1)));
                })
            }
        };
        fits || matches!(value, Null)
    }

    pub(crate) fn finish(self) -> Result<ArrayRef> {
        let carried: ArrayRef = match self.values {
            Values::Boolean(mut values) => Arc::new(values.finish()),
            Values::Integer(mut values) => Arc::new(values.finish()),
            Values::Float(mut values) => Arc::new(values.finish()),
            Values::Decimal(mut values) => Arc::new(values.finish()),
            Values::Text(mut values) => Arc::new(values.finish()),
            Values::Binary(mut values) => Arc::new(values.finish()),
            Values::Interval(mut values) => Arc::new(values.finish()),
            Values::Nested(values) if values.is_empty() => new_empty_array(&self.ty.data_type()),
            Values::Nested(values) => concat(&values.iter().map(AsRef::as_ref).collect::<Vec<_>>())?,
        };
        let ty = self.ty.data_type();
        Ok(if *carried.data_type() == ty { carried } else { cast(&carried, &ty)? })
    }
}

fn word(value: ValueRef<'_>) -> Option<&str> {
    match value {
        Text(bytes) => str::from_utf8(bytes).ok(),
        Null | Integer(_) | Real(_) | Blob(_) => None,
    }
}

fn boolean(value: ValueRef<'_>) -> Option<bool> {
    match value {
        Integer(number @ (0 | 1)) => Some(number == 1),
        _ => match word(value)?.to_ascii_lowercase().as_str() {
            "t" | "true" => Some(true),
            "f" | "false" => Some(false),
            _ => None,
        },
    }
}

fn fits_in(number: i64, bits: u8) -> bool {
    matches!(number >> (bits.clamp(1, 64) - 1), 0 | -1)
}

fn integer(ty: &ColumnType, value: ValueRef<'_>) -> Option<i64> {
    match (ty, value) {
        (ColumnType::Integer(bits), Integer(number)) => fits_in(number, *bits).then_some(number),
        (ColumnType::Unsigned(bits), Integer(number)) => (number >> bits.min(&63) == 0).then_some(number),
        (ColumnType::Date, _) => time::parse_date(word(value)?),
        (ColumnType::Time, _) => time::parse_time(word(value)?),
        (ColumnType::Timestamp { digits, .. }, _) => time::parse_timestamp(word(value)?, *digits),
        _ => None,
    }
}

fn float(value: ValueRef<'_>) -> Option<f64> {
    match value {
        Real(number) => Some(number),
        Integer(number) => Some(number as f64).filter(|float| *float as i128 == i128::from(number)),
        _ => match word(value)? {
            NEGATIVE_ZERO => Some(-0.0),
            other => other.parse().ok(),
        },
    }
}

fn units(ty: &ColumnType, value: ValueRef<'_>) -> Option<i128> {
    let (range, scale) = match ty {
        ColumnType::Decimal(precision, scale) => {
            let limit = 10_i128.checked_pow((*precision).into())?;
            (1 - limit..limit, *scale)
        }
        _ => (0..1 << 64, 0),
    };
    let units = match value {
        Integer(number) => i128::from(number).checked_mul(10_i128.checked_pow(scale.into())?),
        Real(number) => decimal::from_float(number, scale),
        _ => decimal::from_text(word(value)?, scale),
    };
    units.filter(|units| range.contains(units))
}

fn text<'v>(ty: &ColumnType, value: ValueRef<'v>) -> Option<Cow<'v, str>> {
    let text = match value {
        Null => return None,
        Integer(number) => Cow::from(number.to_string()),
        Real(number) => format!("{number:?}").into(),
        Text(bytes) | Blob(bytes) => str::from_utf8(bytes).ok()?.into(),
    };
    match ty {
        // Too wide for 128 bits, so Arrow reads it from the text.
        ColumnType::Decimal(precision, scale) => {
            let unsigned = text.strip_prefix('-').unwrap_or(&text);
            let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
            let fits = |digits: &str, room: u8| {
                digits.len() <= room.into() && digits.bytes().all(|c| c.is_ascii_digit())
            };
            let is_exact = fits(whole.trim_start_matches('0'), precision.saturating_sub(*scale))
                && fits(fraction, *scale);
            (is_exact && !whole.is_empty()).then_some(text)
        }
        _ => Some(text),
    }
}
