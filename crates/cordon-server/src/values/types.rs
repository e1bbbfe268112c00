//! Which of PostgreSQL's types stands for which of Arrow's.

use cordon::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use pgwire::api::Type;

/// Each type with that of an array of it.
const ARRAYS: [(Type, Type); 22] = [
    (Type::BOOL, Type::BOOL_ARRAY),
    (Type::BPCHAR, Type::BPCHAR_ARRAY),
    (Type::BYTEA, Type::BYTEA_ARRAY),
    (Type::CHAR, Type::CHAR_ARRAY),
    (Type::DATE, Type::DATE_ARRAY),
    (Type::FLOAT4, Type::FLOAT4_ARRAY),
    (Type::FLOAT8, Type::FLOAT8_ARRAY),
    (Type::INT2, Type::INT2_ARRAY),
    (Type::INT4, Type::INT4_ARRAY),
    (Type::INT8, Type::INT8_ARRAY),
    (Type::INTERVAL, Type::INTERVAL_ARRAY),
    (Type::JSON, Type::JSON_ARRAY),
    (Type::JSONB, Type::JSONB_ARRAY),
    (Type::NAME, Type::NAME_ARRAY),
    (Type::NUMERIC, Type::NUMERIC_ARRAY),
    (Type::OID, Type::OID_ARRAY),
    (Type::TEXT, Type::TEXT_ARRAY),
    (Type::TIME, Type::TIME_ARRAY),
    (Type::TIMESTAMP, Type::TIMESTAMP_ARRAY),
    (Type::TIMESTAMPTZ, Type::TIMESTAMPTZ_ARRAY),
    (Type::UUID, Type::UUID_ARRAY),
    (Type::VARCHAR, Type::VARCHAR_ARRAY),
];

/// The type under which every value of `ty` reaches a client whole, and which the catalogs list for it.
pub(crate) fn wire_type(ty: &DataType) -> Type {
    let listed = cordon_system::Type::of(ty);
    let element = Type::from_oid(listed.element).unwrap_or(Type::TEXT);
    if !listed.is_array {
        return element;
    }
    ARRAYS.into_iter().find(|(known, _)| *known == element).map_or(Type::TEXT_ARRAY, |(_, array)| array)
}

/// The Arrow type that holds a client's values of `ty`. One that Cordon lacks is kept as its text.
pub(super) fn arrow_type(ty: &Type) -> DataType {
    if let Some(item) = item_of(ty) {
        return DataType::new_list(arrow_type(&item), true);
    }
    match *ty {
        Type::BOOL => DataType::Boolean,
        Type::INT2 => DataType::Int16,
        Type::INT4 => DataType::Int32,
        Type::INT8 => DataType::Int64,
        Type::OID => DataType::UInt32,
        Type::FLOAT4 => DataType::Float32,
        Type::FLOAT8 => DataType::Float64,
        // Until there is a value, whose own digits decide.
        Type::NUMERIC => DataType::Decimal128(18, 2),
        Type::BYTEA => DataType::Binary,
        Type::DATE => DataType::Date32,
        Type::TIME => DataType::Time64(TimeUnit::Nanosecond),
        Type::TIMESTAMP => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::TIMESTAMPTZ => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        Type::INTERVAL => DataType::Interval(IntervalUnit::MonthDayNano),
        _ => DataType::Utf8,
    }
}

pub(super) fn item_of(array: &Type) -> Option<Type> {
    ARRAYS.into_iter().find(|(_, known)| known == array).map(|(item, _)| item)
}

/// The size of the binary form, or -1 if that varies.
pub(super) fn size(ty: &Type) -> i16 {
    match *ty {
        Type::BOOL => 1,
        Type::INT2 => 2,
        Type::INT4 | Type::OID | Type::FLOAT4 | Type::DATE => 4,
        Type::INT8 | Type::FLOAT8 | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ => 8,
        Type::INTERVAL => 16,
        _ => -1,
    }
}
