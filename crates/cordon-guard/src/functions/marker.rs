//! The functions on the role masks of marker columns.

use std::sync::Arc;

use cordon_policy::marker;
use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, UInt64Array};
use datafusion::arrow::compute::kernels::cmp::neq;
use datafusion::arrow::compute::{cast, nullif};
use datafusion::arrow::datatypes::DataType::{self, UInt64, Utf8};
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::Native;
use crate::Result;

/// The type of a role mask.
pub const ROLE_MASK: DataType = DataType::Decimal128(20, 0);

/// Those that need no catalog.
pub fn marker_function(name: &str) -> Option<ScalarUDF> {
    match name {
        "role_mask" => Some(role_mask()),
        "marker_bits" => Some(marker_bits()),
        _ => None,
    }
}

fn role_mask() -> ScalarUDF {
    Native::function("role_mask", Signature::numeric(1, Volatility::Immutable), ROLE_MASK, |arguments, _| {
        let ids = arguments.iter().map(whole_numbers).collect::<Result<Vec<_>>>()?;
        Ok(role_masks(ids.iter().flatten().map(|id| marker::bit(id?.try_into().ok()?))))
    })
}

/// A role mask of any type as 64 bits, or NULL if it is negative, too large or no whole number.
fn marker_bits() -> ScalarUDF {
    Native::function("marker_bits", Signature::any(1, Volatility::Immutable), UInt64, |arguments, _| {
        let masks = arguments.iter().map(whole_numbers).next().transpose()?;
        Ok(Arc::new(masks.unwrap_or_else(|| UInt64Array::new_null(0))))
    })
}

fn whole_numbers(values: &ArrayRef) -> Result<UInt64Array> {
    let ty = values.data_type();
    let numbers = match ty {
        Utf8 | DataType::LargeUtf8 | DataType::Utf8View => cast(values, &UInt64)?,
        _ if ty.is_integer() || matches!(ty, DataType::Decimal128(_, 0)) => cast(values, &UInt64)?,
        _ if ty.is_numeric() => {
            let truncated = cast(values, &UInt64)?;
            nullif(&truncated, &neq(&cast(&truncated, ty)?, values)?)?
        }
        _ => return Ok(UInt64Array::new_null(values.len())),
    };
    Ok(numbers.as_primitive().clone())
}

/// Role masks as SQL has them.
pub fn role_masks(masks: impl Iterator<Item = Option<u64>>) -> ArrayRef {
    Arc::new(masks.map(|mask| mask.map(i128::from)).collect::<Decimal128Array>().with_data_type(ROLE_MASK))
}
