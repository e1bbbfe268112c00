//! A client's binary fields as one column.

use std::sync::Arc;

use bytes::Buf;
use cordon::arrow::array::{ArrayRef, BinaryArray, BooleanArray, ListArray, PrimitiveArray, StringArray};
use cordon::arrow::buffer::OffsetBuffer;
use cordon::arrow::datatypes::*;
use cordon::{Error, Result, SqlState};
use pgwire::api::Type;

use super::types::{arrow_type, item_of};
use super::{EPOCH_DAYS, MICROS_PER_DAY, numeric, utf8};

pub(super) type Field<'a> = Option<&'a [u8]>;

/// The column has the type's [`arrow_type`], except that decimals come as their text.
pub(super) fn column(fields: &[Field], ty: &Type) -> Result<ArrayRef> {
    if let Some(item) = item_of(ty) {
        return arrays(fields, ty, &item);
    }
    match *ty {
        Type::BOOL => {
            each::<BooleanArray, _>(fields, ty, |bytes| Some(u8::from_be_bytes(sized(bytes)?) != 0))
        }
        Type::INT2 => primitives::<Int16Type>(fields, ty, |bytes| sized(bytes).map(i16::from_be_bytes)),
        Type::INT4 => primitives::<Int32Type>(fields, ty, |bytes| sized(bytes).map(i32::from_be_bytes)),
        Type::INT8 => primitives::<Int64Type>(fields, ty, |bytes| sized(bytes).map(i64::from_be_bytes)),
        Type::OID => primitives::<UInt32Type>(fields, ty, |bytes| sized(bytes).map(u32::from_be_bytes)),
        Type::FLOAT4 => primitives::<Float32Type>(fields, ty, |bytes| sized(bytes).map(f32::from_be_bytes)),
        Type::FLOAT8 => primitives::<Float64Type>(fields, ty, |bytes| sized(bytes).map(f64::from_be_bytes)),
        Type::NUMERIC => each::<StringArray, _>(fields, ty, numeric::decode),
        Type::BYTEA => each::<BinaryArray, _>(fields, ty, Some),
        // The least and the greatest number stand for the infinities, which Cordon lacks.
        Type::DATE => primitives::<Date32Type>(fields, ty, |bytes| {
            sized(bytes).map(i32::from_be_bytes).filter(|days| *days != i32::MIN)?.checked_add(EPOCH_DAYS)
        }),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => primitives::<TimestampMicrosecondType>(fields, ty, |bytes| {
            let micros = sized(bytes).map(i64::from_be_bytes).filter(|micros| *micros != i64::MIN)?;
            micros.checked_add(i64::from(EPOCH_DAYS) * MICROS_PER_DAY)
        }),
        Type::TIME => primitives::<Time64NanosecondType>(fields, ty, |bytes| {
            let micros = sized(bytes).map(i64::from_be_bytes)?;
            (0..MICROS_PER_DAY).contains(&micros).then(|| micros * 1000)
        }),
        Type::INTERVAL => primitives::<IntervalMonthDayNanoType>(fields, ty, |bytes| {
            let mut bytes = &sized::<16>(bytes)?[..];
            let (nanos, days, months) =
                (bytes.get_i64().checked_mul(1000)?, bytes.get_i32(), bytes.get_i32());
            Some(IntervalMonthDayNano::new(months, days, nanos))
        }),
        Type::UUID => {
            each::<StringArray, _>(fields, ty, |bytes| sized(bytes).map(u128::from_be_bytes).map(uuid))
        }
        Type::JSONB => each::<StringArray, _>(fields, ty, |bytes| utf8(bytes.strip_prefix(&[1])?).ok()),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR | Type::JSON => texts(fields),
        _ if fields.iter().all(Option::is_none) => texts(fields),
        _ => Err(Error::new(SqlState::Unsupported, format!("the binary form of {ty} is not supported"))
            .with_hint("send it as text")),
    }
}

pub(super) fn texts(fields: &[Field]) -> Result<ArrayRef> {
    Ok(Arc::new(fields.iter().map(|field| field.map(utf8).transpose()).collect::<Result<StringArray>>()?))
}

fn each<'a, A: FromIterator<Option<V>> + cordon::arrow::array::Array + 'static, V>(
    fields: &[Field<'a>],
    ty: &Type,
    decode: impl Fn(&'a [u8]) -> Option<V>,
) -> Result<ArrayRef> {
    Ok(Arc::new(decoded(fields, ty, decode).collect::<Result<A>>()?))
}

fn primitives<T: ArrowPrimitiveType>(
    fields: &[Field],
    ty: &Type,
    decode: impl Fn(&[u8]) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let values = decoded(fields, ty, decode).collect::<Result<PrimitiveArray<T>>>()?;
    Ok(Arc::new(values.with_data_type(arrow_type(ty))))
}

fn decoded<'a, V>(
    fields: &[Field<'a>],
    ty: &Type,
    decode: impl Fn(&'a [u8]) -> Option<V>,
) -> impl Iterator<Item = Result<Option<V>>> {
    let misfit = move || {
        Error::new(SqlState::BadBinary, format!("the bytes are no {ty} that Cordon can hold")).with_hint(
            "it has no infinite date or time, no NaN among decimals, and no array of several dimensions",
        )
    };
    fields.iter().map(move |field| field.map(|bytes| decode(bytes).ok_or_else(misfit)).transpose())
}

fn sized<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    bytes.try_into().ok()
}

fn uuid(bits: u128) -> String {
    let mut text = format!("{bits:032x}");
    [20, 16, 12, 8].into_iter().for_each(|at| text.insert(at, '-'));
    text
}

fn arrays(fields: &[Field], ty: &Type, item: &Type) -> Result<ArrayRef> {
    let lists = decoded(fields, ty, |bytes| items(bytes, item)).collect::<Result<Vec<_>>>()?;
    let offsets = OffsetBuffer::from_lengths(lists.iter().map(|items| items.as_ref().map_or(0, Vec::len)));
    let nulls = lists.iter().map(Option::is_some).collect();
    let values = column(&lists.into_iter().flatten().flatten().collect::<Vec<_>>(), item)?;
    let item = cordon::arrow::datatypes::Field::new_list_field(values.data_type().clone(), true);
    Ok(Arc::new(ListArray::try_new(item.into(), offsets, values, Some(nulls))?))
}

/// The items of an array of at most one dimension.
fn items<'a>(mut bytes: &'a [u8], item: &Type) -> Option<Vec<Field<'a>>> {
    let mut number = || bytes.try_get_i32().ok();
    let (dimensions, _has_nulls, oid) = (number()?, number()?, number()?.cast_unsigned());
    let (length, _first_index) = match dimensions {
        0 => (0, 1),
        1 => (number()?.try_into().ok()?, number()?),
        _ => return None,
    };
    let items = (0_u32..length).map(|_| match bytes.try_get_i32().ok()? {
        -1 => Some(None),
        length => bytes.split_off(..usize::try_from(length).ok()?).map(Some),
    });
    let items = items.collect::<Option<_>>()?;
    let is_of_item = Type::from_oid(oid).is_some_and(|given| arrow_type(&given) == arrow_type(item));
    (bytes.is_empty() && is_of_item).then_some(items)
}
