//! The functions that are made for masks. Each keeps NULL.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, PrimitiveArray, StringArray};
use datafusion::arrow::compute::kernels::arity::try_binary;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DECIMAL128_MAX_PRECISION, DataType, Decimal128Type, Float64Type, Int64Type,
};
use datafusion::arrow::error::ArrowError;
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use super::{Native, texts};
use crate::{Error, Result, SqlState};

pub(super) const NAMES: [&str; 5] =
    ["mask_redact", "mask_email", "mask_show_first", "mask_show_last", "mask_bucket"];

pub(crate) fn function(name: &str) -> Option<ScalarUDF> {
    Some(match name {
        "mask_redact" => of_text(name, redact),
        "mask_email" => of_text(name, email),
        "mask_show_first" => of_text_and_count(name, |text, count| show(text, 0..count)),
        "mask_show_last" => of_text_and_count(name, |text, count| {
            show(text, text.chars().count().saturating_sub(count)..usize::MAX)
        }),
        "mask_bucket" => Bucket(Signature::user_defined(Volatility::Immutable)).into(),
        _ => return None,
    })
}

fn redact(text: &str) -> String {
    let stand_in = |c: char| match c {
        c if c.is_numeric() => 'n',
        c if c.is_uppercase() => 'X',
        c if c.is_alphabetic() => 'x',
        c => c,
    };
    text.chars().map(stand_in).collect()
}

/// Text that is no address has no part that is safe to keep but its first character.
fn email(text: &str) -> String {
    let (mailbox, domain) = text.rfind('@').map_or((text, ""), |at| text.split_at(at));
    format!("{}***{domain}", mailbox.chars().take(1).collect::<String>())
}

fn show(text: &str, shown: std::ops::Range<usize>) -> String {
    text.chars().enumerate().map(|(position, c)| if shown.contains(&position) { c } else { '*' }).collect()
}

fn of_text(name: &str, mask: fn(&str) -> String) -> ScalarUDF {
    let signature = Signature::exact(vec![DataType::Utf8], Volatility::Immutable);
    Native::function(name, signature, DataType::Utf8, move |arguments, _| {
        Ok(Arc::new(texts(arguments, 0)?.iter().map(|text| text.map(mask)).collect::<StringArray>()))
    })
}

/// A negative count shows nothing.
fn of_text_and_count(name: &str, mask: fn(&str, usize) -> String) -> ScalarUDF {
    let signature = Signature::exact(vec![DataType::Utf8, DataType::Int64], Volatility::Immutable);
    Native::function(name, signature, DataType::Utf8, move |arguments, _| {
        let counts =
            arguments.iter().skip(1).filter_map(|counts| counts.as_primitive_opt::<Int64Type>()).flatten();
        let texts = texts(arguments, 0)?;
        let masked =
            texts.iter().zip(counts).map(|(text, count)| Some(mask(text?, count?.try_into().unwrap_or(0))));
        Ok(Arc::new(masked.collect::<StringArray>()))
    })
}

/// `mask_bucket(x, width)`, which is exact for integers and decimals.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Bucket(Signature);

impl ScalarUDFImpl for Bucket {
    fn name(&self) -> &str {
        "mask_bucket"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        Ok(vec![self.return_type(types)?; 2])
    }

    fn return_type(&self, types: &[DataType]) -> DataFusionResult<DataType> {
        if types.len() != 2 || !types.iter().all(|ty| ty.is_numeric() || ty.is_null()) {
            return Err(
                Error::new(SqlState::UnknownFunction, "mask_bucket takes a number and a width").into()
            );
        }
        let scale = |ty: &DataType| match ty {
            DataType::Decimal32(_, scale)
            | DataType::Decimal64(_, scale)
            | DataType::Decimal128(_, scale)
            | DataType::Decimal256(_, scale) => Some((*scale).max(0)),
            DataType::UInt64 => Some(0),
            _ => None,
        };
        Ok(match types.iter().filter_map(scale).max() {
            _ if types.iter().any(DataType::is_floating) => DataType::Float64,
            Some(scale) => DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale),
            None => DataType::Int64,
        })
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(&call.args)?;
        let floored = match call.return_type() {
            DataType::Float64 => floor::<Float64Type>(&arrays, |x, width| Some((x / width).floor() * width)),
            DataType::Int64 => floor::<Int64Type>(&arrays, |x, width| x.checked_sub(x.rem_euclid(width))),
            _ => floor::<Decimal128Type>(&arrays, |x, width| x.checked_sub(x.rem_euclid(width))),
        };
        Ok(ColumnarValue::Array(floored?))
    }
}

fn floor<T: ArrowPrimitiveType>(
    arguments: &[ArrayRef],
    to_multiple: impl Fn(T::Native, T::Native) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let mut numbers = arguments.iter().filter_map(|argument| argument.as_primitive_opt::<T>());
    let (Some(values), Some(widths)) = (numbers.next(), numbers.next()) else {
        return Err(Error::new(SqlState::Internal, "mask_bucket was given uncoerced arguments"));
    };
    let floored: PrimitiveArray<T> = try_binary(values, widths, |value, width| {
        if width > T::Native::default() {
            to_multiple(value, width)
                .ok_or_else(|| ArrowError::ArithmeticOverflow("the bucket is out of range".into()))
        } else {
            Err(ArrowError::InvalidArgumentError("the width of a bucket must be above zero".into()))
        }
    })?;
    Ok(Arc::new(floored.with_data_type(datafusion::arrow::array::Array::data_type(values).clone())))
}
