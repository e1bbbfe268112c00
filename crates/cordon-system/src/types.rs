//! Types as PostgreSQL numbers and names them.

use datafusion::arrow::datatypes::{DataType, TimeUnit};

use crate::oid::Oid;
use crate::reference::Reference;

pub(crate) const BOOL: Oid = 16;
pub(crate) const BYTEA: Oid = 17;
pub(crate) const CHAR: Oid = 18;
pub(crate) const INT8: Oid = 20;
pub(crate) const INT2: Oid = 21;
pub(crate) const INT4: Oid = 23;
pub(crate) const TEXT: Oid = 25;
pub(crate) const OID: Oid = 26;
pub(crate) const JSON: Oid = 114;
pub(crate) const FLOAT4: Oid = 700;
pub(crate) const FLOAT8: Oid = 701;
pub(crate) const BPCHAR: Oid = 1042;
pub(crate) const VARCHAR: Oid = 1043;
pub(crate) const DATE: Oid = 1082;
pub(crate) const TIME: Oid = 1083;
pub(crate) const TIMESTAMP: Oid = 1114;
pub(crate) const TIMESTAMPTZ: Oid = 1184;
pub(crate) const INTERVAL: Oid = 1186;
pub(crate) const TIMETZ: Oid = 1266;
pub(crate) const NUMERIC: Oid = 1700;

/// The names that SQL's grammar has for types. The first for each is the one that is printed.
const SQL_NAMES: [(Oid, &str); 19] = [
    (BOOL, "boolean"),
    (CHAR, "\"char\""),
    (INT2, "smallint"),
    (INT4, "integer"),
    (INT4, "int"),
    (INT8, "bigint"),
    (FLOAT4, "real"),
    (FLOAT8, "double precision"),
    (FLOAT8, "float"),
    (NUMERIC, "numeric"),
    (NUMERIC, "decimal"),
    (BPCHAR, "character"),
    (BPCHAR, "char"),
    (VARCHAR, "character varying"),
    (TIME, "time without time zone"),
    (TIMETZ, "time with time zone"),
    (TIMESTAMP, "timestamp without time zone"),
    (TIMESTAMPTZ, "timestamp with time zone"),
    (1562, "bit varying"),
];

const NO_MODIFIER: i32 = -1;
/// What PostgreSQL adds to a length or precision to make a modifier.
const HEADER: i32 = 4;

/// The PostgreSQL type in which a column's values are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    /// The type itself, or that of an array's elements.
    pub element: Oid,
    /// Whether it is an array.
    pub is_array: bool,
    /// Its length, precision or scale as PostgreSQL packs them, or -1.
    pub modifier: i32,
}

impl Type {
    /// The type for values of `ty`.
    pub fn of(ty: &DataType) -> Self {
        use DataType as T;
        let sized = |element, modifier| Self { modifier, ..Self::plain(element) };
        let numeric = |precision: u8, scale: i8| {
            sized(NUMERIC, ((i32::from(precision) << 16) | (i32::from(scale) & 0x7ff)) + HEADER)
        };
        match ty {
            T::Boolean => Self::plain(BOOL),
            T::Int8 | T::Int16 | T::UInt8 => Self::plain(INT2),
            T::Int32 | T::UInt16 => Self::plain(INT4),
            T::Int64 => Self::plain(INT8),
            T::UInt32 => Self::plain(OID),
            T::UInt64 => numeric(20, 0),
            T::Float16 | T::Float32 => Self::plain(FLOAT4),
            T::Float64 => Self::plain(FLOAT8),
            T::Decimal32(p, s) | T::Decimal64(p, s) | T::Decimal128(p, s) | T::Decimal256(p, s) => {
                numeric(*p, *s)
            }
            T::Null | T::Utf8 | T::LargeUtf8 | T::Utf8View | T::Union(..) => Self::plain(TEXT),
            T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => Self::plain(BYTEA),
            T::Date32 | T::Date64 => Self::plain(DATE),
            T::Time32(_) | T::Time64(_) => Self::plain(TIME),
            T::Timestamp(unit, zone) => {
                let digits = match unit {
                    TimeUnit::Second => 0,
                    TimeUnit::Millisecond => 3,
                    TimeUnit::Microsecond | TimeUnit::Nanosecond => NO_MODIFIER,
                };
                sized(if zone.is_some() { TIMESTAMPTZ } else { TIMESTAMP }, digits)
            }
            T::Interval(_) | T::Duration(_) => Self::plain(INTERVAL),
            T::List(item)
            | T::LargeList(item)
            | T::ListView(item)
            | T::LargeListView(item)
            | T::FixedSizeList(item, _) => {
                // PostgreSQL's arrays must be rectangular, and cannot hold a struct without a name.
                if item.data_type().is_nested() {
                    Self::plain(JSON)
                } else {
                    Self { is_array: true, ..Self::of(item.data_type()) }
                }
            }
            T::Struct(_) | T::Map(..) => Self::plain(JSON),
            T::Dictionary(_, values) => Self::of(values),
            T::RunEndEncoded(_, values) => Self::of(values.data_type()),
        }
    }

    /// Text of at most `length` characters.
    pub fn varchar(length: u32) -> Self {
        let modifier = i32::try_from(length).ok().and_then(|length| length.checked_add(HEADER));
        Self { modifier: modifier.unwrap_or(NO_MODIFIER), ..Self::plain(VARCHAR) }
    }

    pub(crate) const fn plain(element: Oid) -> Self {
        Self { element, is_array: false, modifier: NO_MODIFIER }
    }

    /// The type that `text` names, in any of the ways that a cast can.
    pub(crate) fn named(text: &str, reference: &Reference) -> Option<Self> {
        let (name, dimensions) = text.split_once('[').unwrap_or((text, ""));
        let without_size = name.split(['(', ')']).step_by(2).flat_map(str::split_whitespace);
        let name = without_size.collect::<Vec<_>>().join(" ");
        let name = if name.ends_with('"') { name } else { name.to_ascii_lowercase() };
        let name = name.strip_prefix("pg_catalog.").unwrap_or(&name);
        let by_grammar = SQL_NAMES.iter().find(|(_, known)| *known == name).map(|(id, _)| *id);
        let id = by_grammar.or_else(|| reference.types.find(|ty| ty.name == name.trim_matches('"')))?;
        let ty = Self::numbered(id, None, reference)?;
        Some(Self { is_array: ty.is_array || !dimensions.is_empty(), ..ty })
    }

    pub(crate) fn numbered(id: Oid, modifier: Option<i32>, reference: &Reference) -> Option<Self> {
        let element = reference.types.get(id)?.element;
        Some(Self {
            element: element.unwrap_or(id),
            is_array: element.is_some(),
            modifier: modifier.unwrap_or(NO_MODIFIER),
        })
    }

    pub(crate) fn id(self, reference: &Reference) -> Oid {
        reference
            .types
            .get(self.element)
            .filter(|_| self.is_array)
            .map_or(self.element, |element| element.array)
    }

    /// As `format_type` gives it.
    pub(crate) fn name(self, reference: &Reference) -> String {
        let by_grammar = SQL_NAMES.iter().find(|(id, _)| *id == self.element).map(|(_, name)| *name);
        let name = by_grammar.or_else(|| Some(&*reference.types.get(self.element)?.name)).unwrap_or("???");
        let scalar = Self { is_array: false, ..self };
        let name = match (self.element, self.modifier) {
            (_, ..0) => name.into(),
            (NUMERIC, _) if let Some((precision, scale)) = scalar.digits() => {
                format!("{name}({precision},{scale})")
            }
            (VARCHAR | BPCHAR, _) if let Some(length) = scalar.length() => format!("{name}({length})"),
            (TIME | TIMETZ | TIMESTAMP | TIMESTAMPTZ, digits) => {
                name.replacen(' ', &format!("({digits}) "), 1)
            }
            _ => name.into(),
        };
        if self.is_array { name + "[]" } else { name }
    }

    /// The type's id, unless it is an array.
    pub(crate) fn scalar(self) -> Option<Oid> {
        (!self.is_array).then_some(self.element)
    }

    /// The most characters that it holds.
    pub(crate) fn length(self) -> Option<i32> {
        (matches!(self.scalar()?, VARCHAR | BPCHAR) && self.modifier >= HEADER)
            .then(|| self.modifier - HEADER)
    }

    /// A decimal's precision and scale.
    pub(crate) fn digits(self) -> Option<(i32, i32)> {
        let packed = self.modifier.checked_sub(HEADER).filter(|packed| *packed >= 0)?;
        (self.scalar()? == NUMERIC).then_some((packed >> 16, ((packed & 0x7ff) ^ 0x400) - 0x400))
    }
}
