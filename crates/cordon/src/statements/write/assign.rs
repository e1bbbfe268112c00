//! Converts values to the type of the column that they are written to, as PostgreSQL does.

use std::sync::Arc;

use cordon_guard::engine::{bytes_of, plain_type, time_for_arrow};
use cordon_policy::quote_name;
use cordon_store::ColumnType;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, StringArray};
use datafusion::arrow::compute::{CastOptions, can_cast_types, cast, cast_with_options};
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Float32Type, Float64Type};
use datafusion::arrow::util::display::array_value_to_string;

use crate::{Error, Result, SqlState};

/// Types among which a value converts without being asked to.
#[derive(PartialEq, Eq)]
enum Kind {
    Text,
    Number,
    Moment,
    Span,
    Bytes,
    Boolean,
    Nested,
}

impl Kind {
    fn of(ty: &DataType) -> Self {
        use DataType as T;
        match plain_type(ty) {
            T::Null | T::Utf8 | T::LargeUtf8 | T::Utf8View => Self::Text,
            T::Boolean => Self::Boolean,
            T::Interval(_) | T::Duration(_) => Self::Span,
            T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => Self::Bytes,
            ty if ty.is_numeric() => Self::Number,
            ty if ty.is_temporal() => Self::Moment,
            _ => Self::Nested,
        }
    }
}

/// Refuses a type that needs an explicit cast to go into `column`, before any value is seen.
pub(super) fn require_assignable(given: &DataType, column: &str, ty: &ColumnType) -> Result<()> {
    let wanted = ty.data_type();
    let (from, to) = (Kind::of(given), Kind::of(&wanted));
    let is_akin =
        from == to || to == Kind::Text || (from == Kind::Text && (to != Kind::Nested || given.is_null()));
    if is_akin && can_cast_types(given, &wanted) {
        return Ok(());
    }
    let given = ColumnType::for_data_type(given).map_or_else(|| given.to_string(), |ty| ty.to_string());
    Err(Error::new(
        SqlState::WrongType,
        format!("column {} is of type {ty}, but the value is of type {given}", quote_name(column)),
    )
    .with_hint("convert it with CAST"))
}

/// `values` as `ty`. Numbers are rounded to its scale, and whatever does not fit is an error.
pub(super) fn assign(values: &ArrayRef, column: &str, ty: &ColumnType) -> Result<ArrayRef> {
    let wanted = ty.data_type();
    if *values.data_type() == wanted {
        return Ok(values.clone());
    }
    require_assignable(values.data_type(), column, ty)?;
    let values = cast(values, &plain_type(values.data_type()))?;
    if wanted.is_nested() {
        return Ok(cast_with_options(
            &values,
            &wanted,
            &CastOptions { safe: false, ..CastOptions::default() },
        )?);
    }
    // A value that does not convert becomes NULL here, which tells which one it was.
    let converted = cast(&prepared(&values, &wanted)?, &wanted)?;
    let (nulls, overflows) = (values.logical_nulls(), overflows(&values, &converted));
    let was_given = |row: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
    match (0..values.len()).filter(was_given).find(|row| converted.is_null(*row)).or(overflows) {
        Some(row) => Err(misfit(&values, row, column, ty)?),
        None => Ok(converted),
    }
}

/// Arrow would cut a fraction off, and would neither trim text nor read `\x` as the start of hex.
fn prepared(values: &ArrayRef, wanted: &DataType) -> Result<ArrayRef> {
    let given = values.data_type();
    Ok(match Kind::of(given) {
        Kind::Number if wanted.is_integer() && given.is_floating() => Arc::new(
            cast(values, &DataType::Float64)?
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(f64::round_ties_even),
        ),
        Kind::Number if wanted.is_integer() && !given.is_integer() => {
            cast(values, &DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0))?
        }
        Kind::Text if Kind::of(wanted) == Kind::Bytes => Arc::new(
            cast(values, &DataType::Utf8)?
                .as_string::<i32>()
                .iter()
                .map(|text| bytes_of(text?))
                .collect::<BinaryArray>(),
        ),
        Kind::Text if Kind::of(wanted) != Kind::Text => {
            let texts = cast(values, &DataType::Utf8)?;
            let trimmed = texts
                .as_string::<i32>()
                .iter()
                .map(|text| text.map(str::trim).filter(|text| text.contains(char::is_alphanumeric)));
            Arc::new(
                trimmed.map(|text| text.map(|text| time_for_arrow(text, wanted))).collect::<StringArray>(),
            )
        }
        _ => values.clone(),
    })
}

/// The first finite number that became infinite as a 32-bit float.
fn overflows(values: &ArrayRef, converted: &ArrayRef) -> Option<usize> {
    let (narrow, wide) =
        (converted.as_primitive_opt::<Float32Type>()?, cast(values, &DataType::Float64).ok()?);
    let mut pairs = narrow.iter().zip(wide.as_primitive::<Float64Type>());
    pairs.position(|(narrow, wide)| narrow.is_some_and(f32::is_infinite) && wide.is_some_and(f64::is_finite))
}

/// The value is the writer's own, or one that the writer could read.
fn misfit(values: &ArrayRef, row: usize, column: &str, ty: &ColumnType) -> Result<Error> {
    let (wanted, column, value) = (ty.data_type(), quote_name(column), array_value_to_string(values, row)?);
    let is_well_formed = match Kind::of(values.data_type()) {
        Kind::Text if wanted.is_integer() => value.trim().parse::<i128>().is_ok(),
        Kind::Text => wanted.is_numeric() && value.trim().parse::<f64>().is_ok(),
        _ => true,
    };
    let shown: String = value.chars().take(100).collect();
    Ok(if is_well_formed {
        Error::new(SqlState::OutOfRange, format!("{shown} is out of range for column {column}, of type {ty}"))
    } else {
        Error::new(SqlState::BadCast, format!("'{shown}' is no valid {ty}, which column {column} needs"))
    })
}
