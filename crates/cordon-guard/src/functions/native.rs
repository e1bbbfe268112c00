//! A SQL function from a closure over arrays.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature};

use crate::{Error, Result, SqlState};

type Body = dyn Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync;

/// A function with one result type.
pub struct Native {
    name: String,
    signature: Signature,
    returns: DataType,
    body: Box<Body>,
}

impl Native {
    /// `body` is given one array for each argument, and the number of rows.
    pub fn function(
        name: &str,
        signature: Signature,
        returns: DataType,
        body: impl Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> ScalarUDF {
        Self { name: name.into(), signature, returns, body: Box::new(body) }.into()
    }
}

/// Argument `index` as text.
pub fn texts(arguments: &[ArrayRef], index: usize) -> Result<StringArray> {
    let missing = || Error::new(SqlState::UnknownFunction, "a function was given too few arguments");
    Ok(cast(arguments.get(index).ok_or_else(missing)?, &DataType::Utf8)?.as_string().clone())
}

impl ScalarUDFImpl for Native {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let arguments = call.args.into_iter().map(|argument| argument.into_array(call.number_rows));
        let arguments: Arc<[_]> = arguments.collect::<DataFusionResult<_>>()?;
        Ok(ColumnarValue::Array((self.body)(&arguments, call.number_rows)?))
    }
}

impl fmt::Debug for Native {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// Within one plan a name always stands for the same function.
impl PartialEq for Native {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Native {}

impl Hash for Native {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}
