//! Values for `$1`, `$2` and so on.

use datafusion::arrow::array::Array;
use datafusion::common::ScalarValue;

use crate::Result;

/// The value of one `$n`. It never becomes part of the SQL text.
///
/// ```
/// use cordon::Parameter;
///
/// let parameters: [Parameter; 3] = [7.into(), "O'Hara".into(), None::<f64>.into()];
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Parameter(pub(crate) ScalarValue);

impl Parameter {
    /// Row `row` of an Arrow array, for decimals, dates and every other type.
    pub fn from_array(array: &dyn Array, row: usize) -> Result<Self> {
        Ok(Self(ScalarValue::try_from_array(array, row)?))
    }
}

macro_rules! parameters {
    ($($rust:ty => $variant:ident,)*) => {$(
        impl From<$rust> for Parameter {
            fn from(value: $rust) -> Self {
                Self(ScalarValue::$variant(Some(value.into())))
            }
        }
    )*};
}

parameters! {
    bool => Boolean,
    i32 => Int32,
    i64 => Int64,
    u64 => UInt64,
    f64 => Float64,
    &str => Utf8,
    String => Utf8,
    &[u8] => Binary,
    Vec<u8> => Binary,
}

impl<T: Into<Parameter>> From<Option<T>> for Parameter {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self(ScalarValue::Null), Into::into)
    }
}
