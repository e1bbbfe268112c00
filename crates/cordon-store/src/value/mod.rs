//! Between Arrow's arrays and SQLite's five kinds of value.
//!
//! Each value has one stored form, which stock `sqlite3` shows readably. Reading also accepts the
//! forms that other programs write, but never rounds: a value is read exactly, or is a misfit.

mod decimal;
mod decode;
mod encode;
mod nested;
mod time;

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use cordon_seal::Value;
use rusqlite::types::ValueRef;

pub(crate) use decode::Decoder;
pub(crate) use encode::{Cell, Encoder};

use crate::ColumnType;

/// SQLite turns the first into NULL and the second into 0, so they are stored as these words.
const NOT_A_NUMBER: &str = "NaN";
const NEGATIVE_ZERO: &str = "-Zero";

/// The Arrow type through which values of `ty` pass. Few of these serve many types.
fn carrier(ty: &ColumnType) -> DataType {
    use ColumnType as T;
    match ty {
        T::Unsigned(64) => DataType::Decimal128(20, 0),
        T::Integer(_) | T::Unsigned(_) | T::Date | T::Time | T::Timestamp { .. } => DataType::Int64,
        T::Real => DataType::Float64,
        T::Decimal(precision, _) if *precision > DECIMAL128_MAX_PRECISION => DataType::Utf8,
        T::Boolean | T::Double | T::Decimal(..) | T::Text(_) | T::Binary | T::Interval => ty.data_type(),
        T::List(_) | T::Struct(_) | T::Map(..) => ty.data_type(),
    }
}

/// `value` as the sealed formats have it.
pub(crate) fn to_sealed(value: ValueRef<'_>) -> Value<'_> {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Real(number) => Value::Real(number),
        ValueRef::Text(bytes) => Value::Text(bytes),
        ValueRef::Blob(bytes) => Value::Blob(bytes),
    }
}

/// The inverse of [`to_sealed`].
pub(crate) fn from_sealed(value: Value<'_>) -> ValueRef<'_> {
    match value {
        Value::Null => ValueRef::Null,
        Value::Integer(number) => ValueRef::Integer(number),
        Value::Real(number) => ValueRef::Real(number),
        Value::Text(bytes) => ValueRef::Text(bytes),
        Value::Blob(bytes) => ValueRef::Blob(bytes),
    }
}
