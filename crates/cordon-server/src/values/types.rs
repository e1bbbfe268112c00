//! Which of PostgreSQL's types stands for which of Arrow's.

use cordon::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use cordon_files::CopyFormat;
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

/// The type under which every value of `ty` reaches a client whole.
pub(crate) fn wire_type(ty: &DataType) -> Type {
    use DataType as T;
    if let Some(item) = CopyFormat::array_item(ty) {
        let item = wire_type(item.data_type());
        return ARRAYS
            .into_iter()
            .find(|(known, _)| *known == item)
            .map_or(Type::TEXT_ARRAY, |(_, array)| array);
    }
    match ty {
        T::Boolean => Type::BOOL,
        T::Int8 | T::UInt8 | T::Int16 => Type::INT2,
        T::UInt16 | T::Int32 => Type::INT4,
        T::UInt32 => Type::OID,
        T::Int64 => Type::INT8,
        T::UInt64 | T::Decimal32(..) | T::Decimal64(..) | T::Decimal128(..) | T::Decimal256(..) => {
            Type::NUMERIC
        }
        T::Float16 | T::Float32 => Type::FLOAT4,
        T::Float64 => Type::FLOAT8,
        T::Null | T::Utf8 | T::LargeUtf8 | T::Utf8View | T::Union(..) => Type::TEXT,
        T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => Type::BYTEA,
        T::Date32 | T::Date64 => Type::DATE,
        T::Time32(_) | T::Time64(_) => Type::TIME,
        T::Timestamp(_, None) => Type::TIMESTAMP,
        T::Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
        T::Interval(_) | T::Duration(_) => Type::INTERVAL,
        T::List(_) | T::LargeList(_) | T::ListView(_) | T::LargeListView(_) | T::FixedSizeList(..) => {
            Type::JSON
        }
        T::Struct(_) | T::Map(..) => Type::JSON,
        T::Dictionary(_, values) => wire_type(values),
        T::RunEndEncoded(_, values) => wire_type(values.data_type()),
    }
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

/// A decimal's precision and scale as PostgreSQL packs them, or -1.
pub(super) fn modifier(ty: &DataType) -> i32 {
    let packed = |precision: u8, scale: i8| (i32::from(precision) << 16) + i32::from(scale) + 4;
    match *ty {
        DataType::UInt64 => packed(20, 0),
        DataType::Decimal128(precision, scale @ 0..) | DataType::Decimal256(precision, scale @ 0..) => {
            packed(precision, scale)
        }
        _ => -1,
    }
}
