//! The types of columns, and their names in the file.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, Fields, IntervalUnit, TimeUnit};
use serde::{Deserialize, Serialize};

/// A 64-bit float holds any decimal of this many digits exactly enough to give it back.
pub(crate) const FLOAT_DIGITS: u8 = 15;
/// What the declared type of a list, struct or map starts with.
const NESTED: &str = "JSON ";

/// A type that the file stores exactly.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ColumnType {
    /// True or false.
    Boolean,
    /// A signed whole number of 8, 16, 32 or 64 bits.
    Integer(u8),
    /// An unsigned one.
    Unsigned(u8),
    /// A 32-bit float.
    Real,
    /// A 64-bit float.
    Double,
    /// A decimal of this precision and scale.
    Decimal(u8, u8),
    /// Text, of at most this many characters if a number is given.
    Text(Option<u32>),
    /// Bytes.
    Binary,
    /// A day of the years 0 to 9999.
    Date,
    /// A time of day, to the nanosecond.
    Time,
    /// A day and a time.
    Timestamp {
        /// The digits after the seconds: 0, 3, 6 or 9.
        digits: u8,
        /// Whether it is an instant, held in UTC.
        zoned: bool,
    },
    /// Months, days and nanoseconds.
    Interval,
    /// Any number of values.
    List(Box<Self>),
    /// Named values.
    Struct(Vec<(String, Self)>),
    /// Keys with their values.
    Map(Box<Self>, Box<Self>),
}

/// What SQLite converts a column's values to when it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Affinity {
    Numeric,
    Text,
    None,
}

impl ColumnType {
    /// The type that holds every value of `ty`, if there is one.
    pub fn for_data_type(ty: &DataType) -> Option<Self> {
        // The file's name for it must be one that can be read back.
        Self::holding(ty).filter(|ty| Self::from_declared(&ty.name_in_file()).is_some())
    }

    fn holding(ty: &DataType) -> Option<Self> {
        use DataType as T;
        let bits = || u8::try_from(ty.primitive_width()? * 8).ok();
        let of = |field: &Field| Self::holding(field.data_type());
        Some(match ty {
            T::Boolean => Self::Boolean,
            T::Int8 | T::Int16 | T::Int32 | T::Int64 => Self::Integer(bits()?),
            T::UInt8 | T::UInt16 | T::UInt32 | T::UInt64 => Self::Unsigned(bits()?),
            T::Float16 | T::Float32 => Self::Real,
            T::Float64 => Self::Double,
            T::Decimal32(p, s) | T::Decimal64(p, s) | T::Decimal128(p, s) | T::Decimal256(p, s) => {
                Self::Decimal(p.checked_add(s.min(&0).unsigned_abs())?, s.max(&0).unsigned_abs())
            }
            T::Null | T::Utf8 | T::LargeUtf8 | T::Utf8View => Self::Text(None),
            T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => Self::Binary,
            T::Date32 | T::Date64 => Self::Date,
            T::Time32(_) | T::Time64(_) => Self::Time,
            T::Timestamp(unit, zone) => Self::Timestamp { digits: digits(*unit), zoned: zone.is_some() },
            T::Interval(_) | T::Duration(_) => Self::Interval,
            T::List(item)
            | T::LargeList(item)
            | T::ListView(item)
            | T::LargeListView(item)
            | T::FixedSizeList(item, _) => Self::List(of(item)?.into()),
            T::Struct(fields) => Self::Struct(
                fields.iter().map(|field| Some((field.name().clone(), of(field)?))).collect::<Option<_>>()?,
            ),
            T::Map(entries, _) => {
                let Self::Struct(entry) = of(entries)? else { return None };
                let [(_, key), (_, value)] = entry.try_into().ok()?;
                Self::Map(key.into(), value.into())
            }
            T::Dictionary(_, values) => Self::holding(values)?,
            T::RunEndEncoded(_, values) => of(values)?,
            T::Union(..) => return None,
        })
    }

    /// The Arrow type that it is read and written as.
    pub fn data_type(&self) -> DataType {
        use DataType as T;
        match self {
            Self::Boolean => T::Boolean,
            Self::Integer(8) => T::Int8,
            Self::Integer(16) => T::Int16,
            Self::Integer(32) => T::Int32,
            Self::Integer(_) => T::Int64,
            Self::Unsigned(8) => T::UInt8,
            Self::Unsigned(16) => T::UInt16,
            Self::Unsigned(32) => T::UInt32,
            Self::Unsigned(_) => T::UInt64,
            Self::Real => T::Float32,
            Self::Double => T::Float64,
            Self::Decimal(p @ ..=DECIMAL128_MAX_PRECISION, s) => T::Decimal128(*p, s.cast_signed()),
            Self::Decimal(p, s) => T::Decimal256(*p, s.cast_signed()),
            Self::Text(_) => T::Utf8,
            Self::Binary => T::Binary,
            Self::Date => T::Date32,
            Self::Time => T::Time64(TimeUnit::Nanosecond),
            Self::Timestamp { digits, zoned } => T::Timestamp(unit(*digits), zoned.then(|| "UTC".into())),
            Self::Interval => T::Interval(IntervalUnit::MonthDayNano),
            Self::List(item) => T::new_list(item.data_type(), true),
            Self::Struct(fields) => {
                T::Struct(fields.iter().map(|(name, ty)| Field::new(name, ty.data_type(), true)).collect())
            }
            Self::Map(key, value) => {
                let entry =
                    [Field::new("key", key.data_type(), false), Field::new("value", value.data_type(), true)];
                T::Map(Arc::new(Field::new_struct("entries", Fields::from_iter(entry), false)), false)
            }
        }
    }

    /// Its name as `CREATE TABLE` takes it.
    pub(crate) fn declared(&self) -> String {
        let name = self.name_in_file();
        if self.is_nested() { crate::sql::quoted(&name) } else { name }
    }

    /// A number that SQLite would round gets a name with text affinity.
    pub(crate) fn name_in_file(&self) -> String {
        match self {
            Self::Unsigned(64) => "UNSIGNED_TEXT".into(),
            Self::Decimal(p, s) if *p > FLOAT_DIGITS => format!("DECIMAL_TEXT({p},{s})"),
            Self::List(_) | Self::Struct(_) | Self::Map(..) => {
                format!("{NESTED}{}", serde_json::to_string(self).unwrap_or_default())
            }
            _ => self.to_string(),
        }
    }

    /// The inverse of [`name_in_file`](Self::name_in_file).
    pub(crate) fn from_declared(declared: &str) -> Option<Self> {
        if let Some(json) = declared.strip_prefix(NESTED) {
            return serde_json::from_str(json).ok().filter(|ty: &Self| ty.is_nested() && ty.is_declarable());
        }
        let (_, numbers) = split_name(declared);
        let sized = match numbers[..] {
            [length] => Some(Self::Text(Some(length))),
            [precision, scale] => decimal(precision, scale),
            _ => None,
        };
        let integers =
            [8, 16, 32, 64].into_iter().flat_map(|bits| [Self::Integer(bits), Self::Unsigned(bits)]);
        let timestamps = [0, 3, 6, 9]
            .into_iter()
            .flat_map(|digits| [false, true].map(|zoned| Self::Timestamp { digits, zoned }));
        let others = [
            Self::Text(None),
            Self::Double,
            Self::Date,
            Self::Boolean,
            Self::Real,
            Self::Binary,
            Self::Time,
            Self::Interval,
        ];
        let mut candidates = others.into_iter().chain(sized).chain(integers).chain(timestamps);
        candidates.find(|ty| ty.name_in_file().eq_ignore_ascii_case(declared))
    }

    fn is_nested(&self) -> bool {
        matches!(self, Self::List(_) | Self::Struct(_) | Self::Map(..))
    }

    /// JSON can give a leaf any size, also one that no plain column could have.
    fn is_declarable(&self) -> bool {
        match self {
            Self::List(item) => item.is_declarable(),
            Self::Struct(fields) => fields.iter().all(|(_, ty)| ty.is_declarable()),
            Self::Map(key, value) => key.is_declarable() && value.is_declarable(),
            leaf => Self::from_declared(&leaf.name_in_file()).as_ref() == Some(leaf),
        }
    }

    /// The type of a column that another program declared, which SQLite does not hold it to.
    pub(crate) fn from_foreign(declared: &str) -> Self {
        let (name, numbers) = split_name(declared);
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        match (name.as_str(), numbers.as_slice()) {
            ("BOOL" | "BOOLEAN", _) => Self::Boolean,
            ("DATE", _) => Self::Date,
            ("TIME", _) => Self::Time,
            ("TIMESTAMPTZ" | "TIMESTAMP WITH TIME ZONE", _) => Self::Timestamp { digits: 6, zoned: true },
            ("DATETIME" | "TIMESTAMP" | "TIMESTAMP WITHOUT TIME ZONE", _) => {
                Self::Timestamp { digits: 6, zoned: false }
            }
            ("DECIMAL" | "NUMERIC" | "NUMBER" | "MONEY", numbers) => match *numbers {
                [precision] => decimal(precision, 0),
                [precision, scale] => decimal(precision, scale),
                _ => None,
            }
            .unwrap_or(Self::Double),
            _ if has(&["FLOA"]) => Self::Double,
            _ if has(&["INT"]) && !has(&["POINT", "INTERVAL"]) => Self::Integer(64),
            _ if has(&["CHAR", "CLOB", "TEXT"]) => Self::Text(None),
            _ if has(&["BLOB", "BINARY", "BYTEA"]) => Self::Binary,
            _ if has(&["REAL", "DOUB"]) => Self::Double,
            _ => Self::Text(None),
        }
    }
}

/// As Cordon's SQL names it.
impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean => write!(f, "BOOLEAN"),
            Self::Integer(8) => write!(f, "TINYINT"),
            Self::Integer(16) => write!(f, "SMALLINT"),
            Self::Integer(32) => write!(f, "INTEGER"),
            Self::Integer(_) => write!(f, "BIGINT"),
            Self::Unsigned(bits) => write!(f, "{} UNSIGNED", Self::Integer(*bits)),
            Self::Real => write!(f, "REAL"),
            Self::Double => write!(f, "DOUBLE PRECISION"),
            Self::Decimal(precision, scale) => write!(f, "DECIMAL({precision},{scale})"),
            Self::Text(None) => write!(f, "TEXT"),
            Self::Text(Some(length)) => write!(f, "VARCHAR({length})"),
            Self::Binary => write!(f, "BYTEA"),
            Self::Date => write!(f, "DATE"),
            Self::Time => write!(f, "TIME"),
            Self::Timestamp { digits, zoned } => {
                write!(f, "TIMESTAMP{}", if *zoned { "TZ" } else { "" })?;
                if *digits == 6 { Ok(()) } else { write!(f, "({digits})") }
            }
            Self::Interval => write!(f, "INTERVAL"),
            Self::List(item) => write!(f, "{item}[]"),
            Self::Struct(fields) => {
                let fields = fields.iter().map(|(name, ty)| format!("{} {ty}", crate::sql::quoted(name)));
                write!(f, "STRUCT<{}>", crate::sql::list(fields))
            }
            Self::Map(key, value) => write!(f, "MAP({key}, {value})"),
        }
    }
}

impl Affinity {
    /// SQLite's rule, from section 3.1 of its page on datatypes.
    pub(crate) fn of(declared: &str) -> Self {
        let name = declared.to_ascii_uppercase();
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        match name.as_str() {
            _ if has(&["INT"]) => Self::Numeric,
            _ if has(&["CHAR", "CLOB", "TEXT"]) => Self::Text,
            "" => Self::None,
            _ if has(&["BLOB"]) => Self::None,
            _ => Self::Numeric,
        }
    }
}

/// `decimal (10, 2)` as `DECIMAL` and its numbers.
fn split_name(declared: &str) -> (String, Vec<u32>) {
    let (name, numbers) = declared.split_once('(').unwrap_or((declared, ""));
    let numbers = numbers.split([',', ')']).filter_map(|number| number.trim().parse().ok());
    (name.trim().to_ascii_uppercase(), numbers.collect())
}

fn decimal(precision: u32, scale: u32) -> Option<ColumnType> {
    let is_valid = (1..=76).contains(&precision) && scale <= precision;
    Some(ColumnType::Decimal(precision.try_into().ok()?, scale.try_into().ok()?)).filter(|_| is_valid)
}

fn digits(unit: TimeUnit) -> u8 {
    match unit {
        TimeUnit::Second => 0,
        TimeUnit::Millisecond => 3,
        TimeUnit::Microsecond => 6,
        TimeUnit::Nanosecond => 9,
    }
}

fn unit(digits: u8) -> TimeUnit {
    match digits {
        0 => TimeUnit::Second,
        1..=3 => TimeUnit::Millisecond,
        4..=6 => TimeUnit::Microsecond,
        7.. => TimeUnit::Nanosecond,
    }
}
