//! One column as the fields that a client reads.

use bytes::BufMut;
use cordon::arrow::array::{Array, ArrayRef, AsArray, LargeBinaryArray};
use cordon::arrow::compute::{CastOptions, cast_with_options};
use cordon::arrow::datatypes::*;
use cordon::protocol::file_error;
use cordon::{Error, Result, SqlState};
use cordon_files::CopyFormat;
use pgwire::api::Type;

use super::{EPOCH_DAYS, Format, MICROS_PER_DAY, count, numeric, put_field, wire_type};

pub(super) fn column(values: &ArrayRef, format: Format) -> Result<LargeBinaryArray> {
    match format {
        Format::Text => CopyFormat::spell(values).map(Into::into).map_err(file_error),
        Format::Binary => binary(values),
    }
}

fn binary(values: &ArrayRef) -> Result<LargeBinaryArray> {
    match (values.data_type(), CopyFormat::array_item(values.data_type())) {
        (DataType::Dictionary(_, plain), _) => return binary(&cast(values, plain)?),
        (DataType::RunEndEncoded(_, plain), _) => return binary(&cast(values, plain.data_type())?),
        (_, Some(item)) => return arrays(values, item),
        (_, None) => {}
    }
    match wire_type(values.data_type()) {
        Type::BOOL => each::<UInt8Type, _>(values, |value| Some([value])),
        Type::INT2 => each::<Int16Type, _>(values, |value| Some(value.to_be_bytes())),
        Type::INT4 => each::<Int32Type, _>(values, |value| Some(value.to_be_bytes())),
        Type::INT8 => each::<Int64Type, _>(values, |value| Some(value.to_be_bytes())),
        Type::OID => each::<UInt32Type, _>(values, |value| Some(value.to_be_bytes())),
        Type::FLOAT4 => each::<Float32Type, _>(values, |value| Some(value.to_be_bytes())),
        Type::FLOAT8 => each::<Float64Type, _>(values, |value| Some(value.to_be_bytes())),
        Type::NUMERIC => numerics(values),
        Type::BYTEA => Ok(cast(values, &DataType::LargeBinary)?.as_binary().clone()),
        Type::DATE => each::<Date32Type, _>(values, |days| Some(days.checked_sub(EPOCH_DAYS)?.to_be_bytes())),
        Type::TIME => each::<Time64MicrosecondType, _>(values, |micros| Some(micros.to_be_bytes())),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => each_in_micros(values, |micros| {
            Some(micros.checked_sub(i64::from(EPOCH_DAYS) * MICROS_PER_DAY)?.to_be_bytes())
        }),
        Type::INTERVAL if matches!(values.data_type(), DataType::Duration(_)) => {
            each_in_micros(values, |micros| {
                Some(interval(micros % MICROS_PER_DAY, (micros / MICROS_PER_DAY).try_into().ok()?, 0))
            })
        }
        Type::INTERVAL => each::<IntervalMonthDayNanoType, _>(values, |span| {
            Some(interval(span.nanoseconds / 1000, span.days, span.months))
        }),
        // Text and JSON.
        _ => column(values, Format::Text),
    }
}

/// `encode` gives `None` for a value that the form has no room for.
fn each<T: ArrowPrimitiveType, B: AsRef<[u8]>>(
    values: &ArrayRef,
    encode: impl Fn(T::Native) -> Option<B>,
) -> Result<LargeBinaryArray> {
    let too_far = || {
        Error::new(SqlState::OutOfRange, "a date or time is beyond the range of its binary form")
            .with_hint("cast it to text")
    };
    let values = cast(values, &T::DATA_TYPE)?;
    let values = values.as_primitive::<T>().iter();
    values.map(|value| value.map(|value| encode(value).ok_or_else(too_far)).transpose()).collect()
}

/// For timestamps and durations. PostgreSQL's forms end at the microsecond.
fn each_in_micros<B: AsRef<[u8]>>(
    values: &ArrayRef,
    encode: impl Fn(i64) -> Option<B>,
) -> Result<LargeBinaryArray> {
    each::<Int64Type, _>(values, |ticks| {
        encode(match values.data_type() {
            DataType::Timestamp(unit, _) | DataType::Duration(unit) => match unit {
                TimeUnit::Second => ticks.checked_mul(1_000_000)?,
                TimeUnit::Millisecond => ticks.checked_mul(1000)?,
                TimeUnit::Microsecond => ticks,
                TimeUnit::Nanosecond => ticks.div_euclid(1000),
            },
            _ => return None,
        })
    })
}

fn interval(micros: i64, days: i32, months: i32) -> Vec<u8> {
    [&micros.to_be_bytes()[..], &days.to_be_bytes(), &months.to_be_bytes()].concat()
}

fn numerics(values: &ArrayRef) -> Result<LargeBinaryArray> {
    Ok(CopyFormat::spell(values).map_err(file_error)?.iter().map(|text| text.map(numeric::encode)).collect())
}

/// The number of dimensions, whether there is a NULL, the items' type, each dimension's length and
/// first index, and then the items.
fn arrays(values: &ArrayRef, item: &FieldRef) -> Result<LargeBinaryArray> {
    let oid = wire_type(item.data_type()).oid();
    let encode = |items: ArrayRef| {
        let (items, mut out) = (binary(&items)?, Vec::new());
        out.put_i32((!items.is_empty()).into());
        out.put_i32((items.null_count() > 0).into());
        out.put_u32(oid);
        if !items.is_empty() {
            out.put_i32(count(items.len())?);
            out.put_i32(1);
        }
        items.iter().try_for_each(|field| put_field(field, &mut out)).map(|()| out)
    };
    let lists = cast(values, &DataType::LargeList(item.clone()))?;
    lists.as_list::<i64>().iter().map(|items| items.map(encode).transpose()).collect()
}

fn cast(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(values, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}
