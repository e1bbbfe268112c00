//! From an array to the values that are stored.

use std::borrow::Cow;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, IntervalMonthDayNanoType};
use rusqlite::types::{ToSql, ToSqlOutput, ValueRef};

use super::{NEGATIVE_ZERO, NOT_A_NUMBER, carrier, decimal, nested, time};
use crate::types::Affinity;
use crate::{ColumnType, Error, Result, Violation};

/// One value as SQLite is given it.
#[derive(Clone, Debug)]
pub(crate) enum Cell<'a> {
    Null,
    Integer(i64),
    Real(f64),
    Text(Cow<'a, str>),
    Blob(Cow<'a, [u8]>),
}

/// Why a value has no stored form.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Unstorable {
    TooLong,
    Inexact,
}

impl Unstorable {
    pub(crate) fn at(self, row: usize, column: usize) -> Error {
        let violation = match self {
            Self::TooLong => Violation::TooLong(column),
            Self::Inexact => Violation::Inexact(column),
        };
        Error::Row { row, violation }
    }
}

/// One column's values, ready to be stored.
pub(crate) struct Encoder<'a> {
    ty: &'a ColumnType,
    affinity: Affinity,
    values: ArrayRef,
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(ty: &'a ColumnType, affinity: Affinity, values: &dyn Array) -> Result<Self> {
        let exactly = CastOptions { safe: false, ..CastOptions::default() };
        let typed = cast_with_options(values, &ty.data_type(), &exactly)?;
        Ok(Self { ty, affinity, values: cast_with_options(&typed, &carrier(ty), &exactly)? })
    }

    pub(crate) fn cell(&self, row: usize) -> Result<Cell<'_>, Unstorable> {
        use ColumnType as T;
        let values = &self.values;
        let integer = || values.as_primitive::<Int64Type>().value(row);
        let text = |text: Option<String>| text.map(|text| Cell::Text(text.into())).ok_or(Unstorable::Inexact);
        match (self.ty, values.data_type()) {
            _ if values.is_null(row) => Ok(Cell::Null),
            (_, DataType::Utf8) => self.text(values.as_string::<i32>().value(row)),
            (T::Unsigned(64), _) => self.decimal(values.as_primitive::<Decimal128Type>().value(row), 0),
            (T::Decimal(_, scale), _) => {
                self.decimal(values.as_primitive::<Decimal128Type>().value(row), *scale)
            }
            (T::Boolean, _) => Ok(Cell::Integer(values.as_boolean().value(row).into())),
            (T::Integer(_) | T::Unsigned(_), _) => Ok(Cell::Integer(integer())),
            (T::Real | T::Double, _) => Ok(match values.as_primitive::<Float64Type>().value(row) {
                float if float.is_nan() => Cell::Text(NOT_A_NUMBER.into()),
                float if float == 0.0 && float.is_sign_negative() => Cell::Text(NEGATIVE_ZERO.into()),
                float => Cell::Real(float),
            }),
            (T::Binary | T::Text(_), _) => Ok(Cell::Blob(values.as_binary::<i32>().value(row).into())),
            (T::Date, _) => text(time::date_text(integer())),
            (T::Time, _) => text(time::time_text(integer())),
            (T::Timestamp { digits, zoned }, _) => text(time::timestamp_text(integer(), *digits, *zoned)),
            (T::Interval, _) => {
                text(Some(time::interval_text(values.as_primitive::<IntervalMonthDayNanoType>().value(row))))
            }
            (T::List(_) | T::Struct(_) | T::Map(..), _) => text(nested::to_json(self.ty, values, row)),
        }
    }

    fn text<'v>(&self, text: &'v str) -> Result<Cell<'v>, Unstorable> {
        if let ColumnType::Text(Some(limit)) = self.ty
            && text.len() > *limit as usize
            && text.chars().count() > *limit as usize
        {
            return Err(Unstorable::TooLong);
        }
        // A column such as `zip STRING` would turn 00501 into 501.
        let is_altered = self.affinity == Affinity::Numeric
            && text.trim().parse::<f64>().is_ok()
            && text.contains(|c: char| c.is_ascii_digit())
            && text.parse::<i64>().map_or(true, |number| number.to_string() != text);
        if is_altered { Err(Unstorable::Inexact) } else { Ok(Cell::Text(text.into())) }
    }

    fn decimal(&self, units: i128, scale: u8) -> Result<Cell<'static>, Unstorable> {
        if self.affinity == Affinity::Text {
            return Ok(Cell::Text(decimal::to_text(units, scale).into()));
        }
        let one = 10_i128.pow(scale.into());
        let whole = (units % one == 0).then(|| i64::try_from(units / one).ok()).flatten();
        whole
            .map(Cell::Integer)
            .or_else(|| decimal::to_float(units, scale).map(Cell::Real))
            .ok_or(Unstorable::Inexact)
    }
}

impl Cell<'_> {
    pub(crate) fn as_value(&self) -> ValueRef<'_> {
        match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Real(number) => ValueRef::Real(*number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(bytes) => ValueRef::Blob(bytes),
        }
    }

    pub(crate) fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Null => Cell::Null,
            Self::Integer(number) => Cell::Integer(number),
            Self::Real(number) => Cell::Real(number),
            Self::Text(text) => Cell::Text(text.into_owned().into()),
            Self::Blob(bytes) => Cell::Blob(bytes.into_owned().into()),
        }
    }
}

impl ToSql for Cell<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(self.as_value()))
    }
}
