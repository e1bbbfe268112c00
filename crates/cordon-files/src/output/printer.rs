//! Any Arrow column as text or as JSON.

use std::fmt::{Display, Write};

use arrow::array::{Array, ArrayRef, ArrowNativeTypeOp, AsArray, RecordBatch};
use arrow::buffer::NullBuffer;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::*;
use arrow::util::display::array_value_to_string;

use super::scalar::{Date, Float, Interval, Time, Timestamp};
use crate::error::{Result, unsupported};
use crate::names::UniqueNames;
use crate::value::nanos_per;

type Print = Box<dyn Fn(usize, &mut String)>;

/// Prints the values of one column.
pub(crate) struct Printer {
    nulls: Option<NullBuffer>,
    shape: Shape,
    print: Print,
}

/// What the printed text is to JSON.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Text,
    Number,
    Json,
}

impl Printer {
    pub(crate) fn for_batch(rows: &RecordBatch) -> Result<Vec<Self>> {
        rows.columns().iter().map(Self::new).collect()
    }

    pub(crate) fn new(array: &ArrayRef) -> Result<Self> {
        let array = &simplified(array)?;
        let (shape, print) = match array.data_type() {
            number if number.is_numeric() => (Shape::Number, number_printer(array)?),
            DataType::Boolean => {
                let values = array.as_boolean().clone();
                (Shape::Json, display(move |row| values.value(row)))
            }
            DataType::LargeList(_) => (Shape::Json, list_printer(array)?),
            DataType::Map(..) => (Shape::Json, map_printer(array)?),
            DataType::Struct(fields) => {
                let keys = json_keys(fields);
                let columns =
                    array.as_struct().columns().iter().map(Self::new).collect::<Result<Vec<_>>>()?;
                (
                    Shape::Json,
                    Box::new(move |row, out: &mut String| push_object(&keys, &columns, row, out)) as Print,
                )
            }
            _ => (Shape::Text, text_printer(array)?),
        };
        Ok(Self { nulls: array.logical_nulls(), shape, print })
    }

    /// The value as text, unless it is NULL.
    pub(crate) fn text<'a>(&self, row: usize, scratch: &'a mut String) -> Option<&'a str> {
        if self.is_null(row) {
            return None;
        }
        scratch.clear();
        (self.print)(row, scratch);
        Some(scratch)
    }

    /// Whether `text`, which this printer made, is a number other than NaN and the infinities.
    pub(super) fn is_finite_number(&self, text: &str) -> bool {
        self.shape == Shape::Number && text.ends_with(|c: char| c.is_ascii_digit())
    }

    fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    fn push_json(&self, row: usize, out: &mut String) {
        if self.is_null(row) {
            return out.push_str("null");
        }
        let start = out.len();
        (self.print)(row, out);
        if self.shape != Shape::Json && !self.is_finite_number(out) {
            let text = out.split_off(start);
            push_json_string(text, out);
        }
    }
}

/// Casts to the one layout of each kind of value that has a printer.
fn simplified(array: &ArrayRef) -> Result<ArrayRef> {
    use DataType::*;
    let simpler = match array.data_type() {
        Dictionary(_, values) => values.as_ref().clone(),
        RunEndEncoded(_, values) => values.data_type().clone(),
        Utf8 | LargeUtf8 => Utf8View,
        Binary | BinaryView | FixedSizeBinary(_) => LargeBinary,
        Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32 => Int64,
        Float16 => Float32,
        Date64 => Date32,
        Interval(IntervalUnit::YearMonth | IntervalUnit::DayTime) => Interval(IntervalUnit::MonthDayNano),
        List(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => LargeList(item.clone()),
        _ => return Ok(array.clone()),
    };
    simplified(&cast(array, &simpler)?)
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() }).map_err(unsupported)
}

fn number_printer(array: &ArrayRef) -> Result<Print> {
    Ok(match *array.data_type() {
        DataType::Float32 => each::<Float32Type, _>(array, Float),
        DataType::Float64 => each::<Float64Type, _>(array, Float),
        DataType::UInt64 => each::<UInt64Type, _>(array, |value| value),
        DataType::Decimal32(_, scale) => decimals::<Decimal32Type>(array, scale),
        DataType::Decimal64(_, scale) => decimals::<Decimal64Type>(array, scale),
        DataType::Decimal128(_, scale) => decimals::<Decimal128Type>(array, scale),
        DataType::Decimal256(_, scale) => decimals::<Decimal256Type>(array, scale),
        _ => each::<Int64Type, _>(&cast(array, &DataType::Int64)?, |value| value),
    })
}

fn decimals<T: DecimalType>(array: &ArrayRef, scale: i8) -> Print {
    // Arrow drops the digits beyond the precision that it is given, and a sum can have such digits.
    each::<T, _>(array, move |value| {
        // With a negative scale, zero would come out as `000`.
        T::format_decimal(value, u8::MAX, if value.is_zero() { scale.max(0) } else { scale })
    })
}

fn text_printer(array: &ArrayRef) -> Result<Print> {
    let ticks = || cast(array, &DataType::Int64);
    let nanos = |ticks: i64, unit| i128::from(ticks) * i128::from(nanos_per(unit));
    Ok(match *array.data_type() {
        DataType::Utf8View => {
            let values = array.as_string_view().clone();
            Box::new(move |row, out| out.push_str(values.value(row)))
        }
        DataType::LargeBinary => {
            let values = array.as_binary::<i64>().clone();
            Box::new(move |row, out| out.extend(["\\x", &hex::encode(values.value(row))]))
        }
        DataType::Date32 => each::<Date32Type, _>(array, |days| Date(days.into())),
        DataType::Time32(unit) => each::<Int32Type, _>(&cast(array, &DataType::Int32)?, move |ticks| {
            Time(nanos(ticks.into(), unit))
        }),
        DataType::Time64(unit) => each::<Int64Type, _>(&ticks()?, move |ticks| Time(nanos(ticks, unit))),
        DataType::Timestamp(unit, ref zone) => {
            let is_zoned = zone.is_some();
            each::<Int64Type, _>(&ticks()?, move |ticks| Timestamp { nanos: nanos(ticks, unit), is_zoned })
        }
        DataType::Duration(unit) => {
            each::<Int64Type, _>(&ticks()?, move |ticks| Interval::of_duration(nanos(ticks, unit)))
        }
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            each::<IntervalMonthDayNanoType, _>(array, |value| Interval {
                months: value.months,
                days: value.days.into(),
                nanos: value.nanoseconds.into(),
            })
        }
        _ => {
            let texts = (0..array.len()).map(|row| array_value_to_string(array, row).map_err(unsupported));
            let texts = texts.collect::<Result<Vec<_>>>()?;
            Box::new(move |row, out| out.extend(texts.get(row).map(String::as_str)))
        }
    })
}

fn list_printer(array: &ArrayRef) -> Result<Print> {
    let lists = array.as_list::<i64>().clone();
    let items = Printer::new(lists.values())?;
    Ok(Box::new(move |row, out| {
        push_enclosed(['[', ']'], span(lists.offsets(), row), out, |item, out| items.push_json(item, out));
    }))
}

fn map_printer(array: &ArrayRef) -> Result<Print> {
    let maps = array.as_map().clone();
    let (keys, values) = (Printer::new(maps.keys())?, Printer::new(maps.values())?);
    Ok(Box::new(move |row, out| {
        push_enclosed(['{', '}'], span(maps.offsets(), row), out, |entry, out| {
            push_json_string(keys.text(entry, &mut String::new()).unwrap_or_default().to_owned(), out);
            out.push(':');
            values.push_json(entry, out);
        });
    }))
}

fn span<O: ArrowNativeType>(offsets: &[O], row: usize) -> std::ops::Range<usize> {
    let at = |index: usize| offsets.get(index).map_or(0, |offset| offset.as_usize());
    at(row)..at(row + 1)
}

fn each<T: ArrowPrimitiveType, D: Display>(
    array: &ArrayRef,
    show: impl Fn(T::Native) -> D + 'static,
) -> Print {
    let values = array.as_primitive::<T>().clone();
    display(move |row| show(values.value(row)))
}

fn display<D: Display>(value: impl Fn(usize) -> D + 'static) -> Print {
    // Writing to a string cannot fail.
    Box::new(move |row, out| _ = write!(out, "{}", value(row)))
}

/// The names as quoted JSON keys. A repeated name gets a suffix, or most readers would drop a column.
pub(super) fn json_keys(fields: &Fields) -> Vec<String> {
    let mut names = UniqueNames::expecting(fields.iter().map(|field| field.name().clone()));
    fields.iter().map(|field| serde_json::Value::String(names.claim(field.name())).to_string()).collect()
}

pub(super) fn push_object(keys: &[String], columns: &[Printer], row: usize, out: &mut String) {
    push_enclosed(['{', '}'], keys.iter().zip(columns), out, |(key, column), out| {
        out.extend([key, ":"]);
        column.push_json(row, out);
    });
}

fn push_enclosed<T>(
    [open, close]: [char; 2],
    items: impl Iterator<Item = T>,
    out: &mut String,
    push: impl Fn(T, &mut String),
) {
    out.push(open);
    for (index, item) in items.enumerate() {
        out.extend((index > 0).then_some(','));
        push(item, out);
    }
    out.push(close);
}

fn push_json_string(text: String, out: &mut String) {
    _ = write!(out, "{}", serde_json::Value::String(text));
}
