//! The value that a client gives for one `$n`.

use cordon::arrow::array::{Array, ArrayRef, AsArray};
use cordon::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, TimeUnit};
use cordon::protocol::file_error;
use cordon::{Error, Parameter, Result, SqlState};
use cordon_files::CopyFormat;
use pgwire::api::Type;

use super::types::arrow_type;
use super::{Format, decode, wire_type};

/// What the client takes a parameter for, and what the statement does.
pub(crate) struct ParameterType {
    declared: Option<u32>,
    wire: Type,
    planned: DataType,
}

/// The type that a client means by `oid`, unless it leaves that to the server.
pub(crate) fn declared_type(oid: u32) -> Option<DataType> {
    declared(oid).as_ref().map(arrow_type)
}

fn declared(oid: u32) -> Option<Type> {
    (oid != 0 && oid != Type::UNKNOWN.oid()).then(|| Type::from_oid(oid).unwrap_or(Type::TEXT))
}

impl ParameterType {
    pub(crate) fn new(oid: Option<u32>, planned: DataType) -> Self {
        match oid.and_then(declared) {
            Some(wire) => Self { declared: oid, wire, planned },
            None => Self { declared: None, wire: wire_type(&planned), planned },
        }
    }

    pub(crate) fn oid(&self) -> u32 {
        self.declared.unwrap_or(self.wire.oid())
    }

    pub(crate) fn as_declared(&self) -> Option<DataType> {
        self.declared.and_then(declared_type)
    }

    pub(crate) fn read(&self, field: Option<&[u8]>, format: Format) -> Result<Parameter> {
        let given = match format {
            Format::Text => decode::texts(&[field])?,
            Format::Binary => decode::column(&[field], &self.wire)?,
        };
        let value = match (&self.wire, &self.planned) {
            _ if field.is_none() => cordon::arrow::array::new_null_array(&self.planned, 1),
            // These two have more values, or finer ones, than the type that the client knows them by.
            (_, DataType::UInt64 | DataType::Timestamp(TimeUnit::Nanosecond, _))
                if let Ok(value) = converted(&given, &self.planned) =>
            {
                value
            }
            (&Type::NUMERIC, _) => converted(&given, &decimal_for(&given)?)?,
            (&Type::NUMERIC_ARRAY, _) => {
                let texts = converted(&given, &DataType::new_list(DataType::Utf8, true))?;
                converted(&texts, &DataType::new_list(decimal_for(texts.as_list::<i32>().values())?, true))?
            }
            (&Type::JSON, planned) => converted(&given, planned)?,
            (wire, _) => converted(&given, &arrow_type(wire))?,
        };
        Parameter::from_array(&value, 0)
    }
}

/// By way of their text, so that what does not fit exactly is refused.
pub(super) fn converted(values: &ArrayRef, ty: &DataType) -> Result<ArrayRef> {
    if values.data_type() == ty {
        return Ok(values.clone());
    }
    CopyFormat::spell(values).and_then(|texts| CopyFormat::parse(&texts, ty)).map_err(file_error)
}

/// The narrowest decimal that holds all of `texts`, as a literal has. That of a column would round them.
fn decimal_for(texts: &dyn Array) -> Result<DataType> {
    let (mut whole, mut scale) = (0, 0);
    for text in texts.as_string::<i32>().iter().flatten() {
        let (mantissa, exponent) = text.trim().split_once(['e', 'E']).unwrap_or((text, "0"));
        let (before, after) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = |part: &str| part.bytes().filter(u8::is_ascii_digit).count() as i64;
        let exponent = i64::from(exponent.parse::<i32>().unwrap_or(0));
        let before = before.trim_start_matches([' ', '+', '-', '0']);
        (whole, scale) = ((digits(before) + exponent).max(whole), (digits(after) - exponent).max(scale));
    }
    match (u8::try_from((whole + scale).max(1)), i8::try_from(scale)) {
        (Ok(precision @ ..=DECIMAL128_MAX_PRECISION), Ok(scale)) => {
            Ok(DataType::Decimal128(precision, scale))
        }
        (Ok(precision @ ..=DECIMAL256_MAX_PRECISION), Ok(scale)) => {
            Ok(DataType::Decimal256(precision, scale))
        }
        _ => Err(Error::new(
            SqlState::OutOfRange,
            format!("a decimal has at most {DECIMAL256_MAX_PRECISION} digits"),
        )),
    }
}
