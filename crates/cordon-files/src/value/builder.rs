//! Building an Arrow column from cells.

use std::str::FromStr;
use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::array::{ArrayBuilder, ArrayRef, BinaryBuilder, BooleanBuilder, PrimitiveBuilder, StringBuilder};
use arrow::compute::cast;
use arrow::datatypes::*;

use super::time::{interval, whole_units};
use super::{Forms, Number, Stamp, UTC, time_of_day};
use crate::error::{Error, ErrorKind, Result, excerpt, unsupported};
use crate::record::{Cell, Syntax};

/// Where cells come from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    /// The only one in which a blank or a word like `NA` is NULL, where it is no value of the type.
    TextFile,
    Parquet,
    /// Has none of the flags that a hint could name.
    Copy,
}

pub(crate) struct ColumnBuilder {
    pub(crate) forms: Forms,
    data_type: DataType,
    origin: Origin,
    values: Box<dyn Values>,
}

impl ColumnBuilder {
    pub(crate) fn new(field: &Field, origin: Origin) -> Result<Self> {
        let data_type = field.data_type().clone();
        let values = values_of(&data_type).ok_or_else(|| {
            let message = format!(
                "column {} has type {data_type}, which cannot be read from a file",
                excerpt(field.name())
            );
            Error::new(ErrorKind::Unsupported, message)
                .with_hint("load it into a text column, and convert it with SQL")
        })?;
        Ok(Self { forms: Forms::default(), data_type, origin, values })
    }

    /// Appends the cell's value. If the cell does not fit, appends NULL and returns false.
    pub(crate) fn append(&mut self, cell: Cell<'_>) -> bool {
        let forms = if cell.syntax == Syntax::Literal { Forms::default() } else { self.forms };
        if cell.syntax != Syntax::Null && self.values.try_append(cell.text, forms).is_some() {
            return true;
        }
        self.values.append_null();
        let is_missing = || cell.is_blank() || super::is_null_word(cell.text.trim());
        cell.syntax == Syntax::Null || (self.origin == Origin::TextFile && is_missing())
    }

    /// Takes the values appended so far.
    pub(crate) fn finish(&mut self) -> Result<ArrayRef> {
        // The cast changes only the layout, as from `Utf8` to `Utf8View`.
        cast(&self.values.take(), &self.data_type).map_err(unsupported)
    }

    /// The error for a `text` that [`append`](Self::append) refused.
    pub(crate) fn misfit(&self, text: &str) -> Error {
        let expected = match &self.data_type {
            DataType::Boolean => "true or false".to_owned(),
            DataType::Decimal128(precision, scale) | DataType::Decimal256(precision, scale) => {
                format!("a number that fits decimal({precision},{scale}) without rounding")
            }
            DataType::Date32 => "a date without a time of day".to_owned(),
            DataType::Timestamp(unit, _) => format!("a timestamp in whole {unit:?}s").to_lowercase(),
            DataType::Time64(_) => "a time of day".to_owned(),
            DataType::Interval(_) => "an interval such as 3 days 04:05:06".to_owned(),
            integer if integer.is_integer() => {
                format!("a whole number in the range of {integer}").to_lowercase()
            }
            float if float.is_floating() => format!("a number in the range of {float}").to_lowercase(),
            _ => "bytes written like \\x01ff".to_owned(),
        };
        let hint = if self.origin == Origin::Copy {
            "correct the value; numbers are written like 1234.5 and dates like 2024-01-31"
        } else if self.forms.needs_other_mark(text.trim()) {
            "correct the value, or name the mark with --decimal-mark"
        } else if self.forms.needs_other_order(text.trim()) {
            "correct the value, or name the order with --date-order"
        } else {
            "correct the value or change the column's type; if it means NULL, say so with --null"
        };
        Error::new(ErrorKind::BadValue, format!("{} is not {expected}", excerpt(text))).with_hint(hint)
    }
}

fn values_of(data_type: &DataType) -> Option<Box<dyn Values>> {
    Some(match data_type {
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Box::new(StringBuilder::new()),
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => Box::new(Bytes::default()),
        DataType::Boolean => Box::new(BooleanBuilder::new()),
        DataType::Int8 => integers::<Int8Type>(),
        DataType::Int16 => integers::<Int16Type>(),
        DataType::Int32 => integers::<Int32Type>(),
        DataType::Int64 => integers::<Int64Type>(),
        DataType::UInt8 => integers::<UInt8Type>(),
        DataType::UInt16 => integers::<UInt16Type>(),
        DataType::UInt32 => integers::<UInt32Type>(),
        DataType::UInt64 => integers::<UInt64Type>(),
        DataType::Float32 => floats::<Float32Type>(),
        DataType::Float64 => floats::<Float64Type>(),
        &DataType::Decimal128(precision, scale) => decimals::<Decimal128Type>(precision, scale),
        &DataType::Decimal256(precision, scale) => decimals::<Decimal256Type>(precision, scale),
        DataType::Date32 => parsed::<Date32Type>(Date32Type::DATA_TYPE, |text, forms| {
            Stamp::parse(text)?.days(forms.date_order)
        }),
        DataType::Timestamp(TimeUnit::Second, zone) => timestamps::<TimestampSecondType>(zone)?,
        DataType::Timestamp(TimeUnit::Millisecond, zone) => timestamps::<TimestampMillisecondType>(zone)?,
        DataType::Timestamp(TimeUnit::Microsecond, zone) => timestamps::<TimestampMicrosecondType>(zone)?,
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => timestamps::<TimestampNanosecondType>(zone)?,
        DataType::Time64(TimeUnit::Microsecond) => {
            parsed::<Time64MicrosecondType>(data_type.clone(), |text, _| {
                whole_units(time_of_day(text)?, TimeUnit::Microsecond)
            })
        }
        DataType::Time64(TimeUnit::Nanosecond) => {
            parsed::<Time64NanosecondType>(data_type.clone(), |text, _| time_of_day(text))
        }
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            parsed::<IntervalMonthDayNanoType>(data_type.clone(), |text, _| interval(text))
        }
        _ => return None,
    })
}

fn integers<T: ArrowPrimitiveType<Native: FromStr + TryFrom<i128>>>() -> Box<dyn Values> {
    parsed::<T>(T::DATA_TYPE, |text, forms| {
        text.parse().ok().or_else(|| Number::parse(text, forms.decimal_mark)?.integer())
    })
}

fn floats<T: ArrowPrimitiveType<Native: FromStr + Into<f64>>>() -> Box<dyn Values> {
    let mut scratch = String::new();
    parsed::<T>(T::DATA_TYPE, move |text, forms| match Number::parse(text, forms.decimal_mark) {
        Some(number) => number.float(&mut scratch),
        // Only NaN and the infinities have no digits.
        None => text.parse().ok().filter(|_| !text.contains(|c: char| c.is_ascii_digit())),
    })
}

fn decimals<T: DecimalType>(precision: u8, scale: i8) -> Box<dyn Values> {
    parsed::<T>(T::TYPE_CONSTRUCTOR(precision, scale), move |text, forms| {
        let value = Number::parse(text, forms.decimal_mark)?.scaled(scale)?;
        T::is_valid_decimal_precision(value, precision).then_some(value)
    })
}

fn timestamps<T: ArrowTimestampType>(zone: &Option<Arc<str>>) -> Option<Box<dyn Values>> {
    let local = zone.as_deref().filter(|&name| name != UTC).map(Tz::from_str).transpose().ok()?;
    Some(parsed::<T>(DataType::Timestamp(T::UNIT, zone.clone()), move |text, forms| {
        Stamp::parse(text)?.instant(forms.date_order, T::UNIT, local.as_ref())
    }))
}

fn parsed<T: ArrowPrimitiveType>(
    data_type: DataType,
    parse: impl FnMut(&str, Forms) -> Option<T::Native> + Send + 'static,
) -> Box<dyn Values> {
    Box::new(Parsed { builder: PrimitiveBuilder::<T>::new().with_data_type(data_type), parse })
}

/// An Arrow builder with the parser for its type.
trait Values: Send {
    /// Appends nothing if `text` is no value of the type.
    fn try_append(&mut self, text: &str, forms: Forms) -> Option<()>;
    fn append_null(&mut self);
    fn take(&mut self) -> ArrayRef;
}

struct Parsed<T: ArrowPrimitiveType, F> {
    builder: PrimitiveBuilder<T>,
    parse: F,
}

impl<T: ArrowPrimitiveType, F: FnMut(&str, Forms) -> Option<T::Native> + Send> Values for Parsed<T, F> {
    fn try_append(&mut self, text: &str, forms: Forms) -> Option<()> {
        (self.parse)(text.trim(), forms).map(|value| self.builder.append_value(value))
    }

    fn append_null(&mut self) {
        self.builder.append_null();
    }

    fn take(&mut self) -> ArrayRef {
        ArrayBuilder::finish(&mut self.builder)
    }
}

impl Values for StringBuilder {
    fn try_append(&mut self, text: &str, _: Forms) -> Option<()> {
        self.append_value(text);
        Some(())
    }

    fn append_null(&mut self) {
        StringBuilder::append_null(self);
    }

    fn take(&mut self) -> ArrayRef {
        ArrayBuilder::finish(self)
    }
}

impl Values for BooleanBuilder {
    fn try_append(&mut self, text: &str, _: Forms) -> Option<()> {
        super::boolean(text.trim()).map(|value| self.append_value(value))
    }

    fn append_null(&mut self) {
        BooleanBuilder::append_null(self);
    }

    fn take(&mut self) -> ArrayRef {
        ArrayBuilder::finish(self)
    }
}

#[derive(Default)]
struct Bytes {
    builder: BinaryBuilder,
    scratch: Vec<u8>,
}

impl Values for Bytes {
    fn try_append(&mut self, text: &str, _: Forms) -> Option<()> {
        super::bytes(text, &mut self.scratch).map(|()| self.builder.append_value(&self.scratch))
    }

    fn append_null(&mut self) {
        self.builder.append_null();
    }

    fn take(&mut self) -> ArrayRef {
        ArrayBuilder::finish(&mut self.builder)
    }
}
