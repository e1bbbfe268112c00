//! Arrow's columns as PostgreSQL's fields, and back.
//!
//! The text of a value is that of `COPY`, so `cordon-files` spells and parses it. The binary forms are
//! here, since arrow-pg's round decimals to 28 digits and wrap large unsigned numbers.

pub(crate) mod binary_copy;
mod decode;
mod encode;
mod numeric;
mod parameter;
mod types;

use bytes::{BufMut, BytesMut};
use cordon::arrow::array::{Array, LargeBinaryArray, RecordBatch};
use cordon::arrow::datatypes::Schema;
use cordon::{Error, Result, SqlState};
use pgwire::messages::data::{FieldDescription, RowDescription};

pub(crate) use self::parameter::{ParameterType, declared_type};
pub(crate) use self::types::wire_type;
use crate::failure::{violation, without_nul};

/// From 1970, where Arrow counts from, to 2000, where PostgreSQL does.
const EPOCH_DAYS: i32 = 10_957;
const MICROS_PER_DAY: i64 = 86_400_000_000;

/// With the protocol's code.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Text = 0,
    Binary = 1,
}

/// The format of each value of a row.
#[derive(Clone)]
pub(crate) enum Formats {
    All(Format),
    Each(Vec<Format>),
}

impl Formats {
    pub(crate) const TEXT: Self = Self::All(Format::Text);

    /// Reads the codes that a client gave for `count` values.
    pub(crate) fn new(codes: &[i16], count: usize) -> Result<Self> {
        let format = |code: &i16| match code {
            0 => Ok(Format::Text),
            1 => Ok(Format::Binary),
            _ => Err(Error::new(SqlState::BadArgument, format!("no format has the code {code}"))),
        };
        match codes {
            [] => Ok(Self::TEXT),
            [code] => format(code).map(Self::All),
            _ if codes.len() == count => codes.iter().map(format).collect::<Result<_>>().map(Self::Each),
            _ => Err(violation(format!("{} formats were given for {count} values", codes.len()))),
        }
    }

    pub(crate) fn of(&self, index: usize) -> Format {
        match self {
            Self::All(format) => *format,
            Self::Each(formats) => formats.get(index).copied().unwrap_or(Format::Text),
        }
    }
}

/// Some rows, encoded.
pub(crate) struct Fields {
    columns: Vec<LargeBinaryArray>,
    width: i16,
}

impl Fields {
    pub(crate) fn new(rows: &RecordBatch, formats: &Formats) -> Result<Self> {
        let columns = rows.columns().iter().enumerate();
        let columns = columns.map(|(index, values)| encode::column(values, formats.of(index)));
        Ok(Self { columns: columns.collect::<Result<_>>()?, width: width(rows.schema_ref())? })
    }

    pub(crate) fn width(&self) -> i16 {
        self.width
    }

    pub(crate) fn of_row(&self, row: usize) -> Result<BytesMut> {
        let fields = || self.columns.iter().map(|column| column.is_valid(row).then(|| column.value(row)));
        let mut out = BytesMut::with_capacity(fields().map(|field| 4 + field.map_or(0, <[u8]>::len)).sum());
        fields().try_for_each(|field| put_field(field, &mut out)).map(|()| out)
    }
}

/// A value after its length, which is -1 for NULL.
fn put_field(field: Option<&[u8]>, out: &mut impl BufMut) -> Result<()> {
    out.put_i32(field.map_or(Ok(-1), |bytes| count(bytes.len()))?);
    out.put_slice(field.unwrap_or_default());
    Ok(())
}

fn count(items: usize) -> Result<i32> {
    items.try_into().map_err(|_| Error::new(SqlState::TooLarge, "a value is too large for the protocol"))
}

pub(crate) fn width(columns: &Schema) -> Result<i16> {
    columns.fields().len().try_into().map_err(|_| {
        Error::new(SqlState::TooLarge, format!("a result can have at most {} columns", i16::MAX))
    })
}

pub(crate) fn row_description(columns: &Schema, formats: &Formats) -> Result<RowDescription> {
    width(columns)?;
    let fields = columns.fields().iter().enumerate().map(|(index, field)| {
        let (name, ty) = (without_nul(field.name()), wire_type(field.data_type()));
        let (size, modifier) = (types::size(&ty), cordon_system::Type::of(field.data_type()).modifier);
        FieldDescription::new(name, 0, 0, ty.oid(), size, modifier, formats.of(index) as i16)
    });
    Ok(RowDescription::new(fields.collect()))
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| {
        Error::new(SqlState::BadEncoding, "the client sent text that is not UTF-8")
            .with_hint("set the client's encoding to UTF8")
    })
}
