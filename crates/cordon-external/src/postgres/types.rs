//! PostgreSQL's types as Cordon's. One that has no counterpart reads as its text.

use cordon_policy::quote_name;
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, IntervalUnit, TimeUnit,
};
use tokio_postgres::Column;
use tokio_postgres::types::Type;

/// As in Cordon's own tables.
const PLAIN_NUMERIC: DataType = DataType::Decimal128(38, 10);

/// A column as the server describes it. A domain has its base type.
pub(super) struct RemoteColumn {
    pub(super) name: String,
    pub(super) ty: Type,
    modifier: i32,
}

impl RemoteColumn {
    pub(super) fn of(column: &Column) -> Self {
        Self { name: column.name().into(), ty: column.type_().clone(), modifier: column.type_modifier() }
    }

    pub(super) fn data_type(&self) -> DataType {
        match self.ty {
            Type::BOOL => DataType::Boolean,
            Type::INT2 => DataType::Int16,
            Type::INT4 => DataType::Int32,
            Type::INT8 => DataType::Int64,
            Type::FLOAT4 => DataType::Float32,
            Type::FLOAT8 => DataType::Float64,
            Type::NUMERIC => self.decimal().unwrap_or(PLAIN_NUMERIC),
            Type::BYTEA => DataType::Binary,
            Type::DATE => DataType::Date32,
            Type::TIME => DataType::Time64(TimeUnit::Nanosecond),
            Type::TIMESTAMP => DataType::Timestamp(TimeUnit::Microsecond, None),
            Type::TIMESTAMPTZ => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Type::INTERVAL => DataType::Interval(IntervalUnit::MonthDayNano),
            _ => DataType::Utf8,
        }
    }

    /// What the maker of the table should know of it.
    pub(super) fn notice(&self) -> Option<String> {
        (self.ty == Type::NUMERIC && self.decimal().is_none()).then(|| {
            let name = quote_name(&self.name);
            format!("column {name} is read as DECIMAL(38,10), and a value with more digits is an error; a list of columns can give it another type")
        })
    }

    /// The modifier is 4 more than the precision and the scale, in 16 bits each.
    fn decimal(&self) -> Option<DataType> {
        let packed = u32::try_from(self.modifier.checked_sub(4)?).ok()?;
        let (precision, scale) = (u8::try_from(packed >> 16).ok()?, i8::try_from(packed & 0xffff).ok()?);
        match precision {
            _ if scale.unsigned_abs() > precision => None,
            ..=DECIMAL128_MAX_PRECISION => Some(DataType::Decimal128(precision, scale)),
            _ => (precision <= DECIMAL256_MAX_PRECISION).then_some(DataType::Decimal256(precision, scale)),
        }
    }
}
