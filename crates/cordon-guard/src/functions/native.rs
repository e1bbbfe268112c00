//! A SQL function from a closure over arrays.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature};

use super::Ceiling;
use crate::{Error, Limits, Result, SqlState};

type Body = dyn Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync;

type Returns = dyn Fn(&[DataType]) -> DataType + Send + Sync;

/// A function that is written in Rust.
pub struct Native {
    name: String,
    signature: Signature,
    returns: Box<Returns>,
    body: Box<Body>,
    ceiling: Option<Ceiling>,
}

impl Native {
    /// `body` is given one array for each argument, and the number of rows.
    pub fn function(
        name: &str,
        signature: Signature,
        returns: DataType,
        body: impl Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> ScalarUDF {
        let (returns, body) = (Box::new(move |_: &[DataType]| returns.clone()), Box::new(body));
        Self { name: name.into(), signature, returns, body, ceiling: None }.into()
    }

    /// A function whose result takes its type from its arguments, and may be as large as all of them.
    pub fn generic(
        name: &str,
        signature: Signature,
        limits: &Limits,
        returns: impl Fn(&[DataType]) -> DataType + Send + Sync + 'static,
        body: impl Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> ScalarUDF {
        let (returns, body) = (Box::new(returns), Box::new(body));
        Self { name: name.into(), signature, returns, body, ceiling: Some(Ceiling::of(limits)) }.into()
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

    fn return_type(&self, arguments: &[DataType]) -> DataFusionResult<DataType> {
        Ok((self.returns)(arguments))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        self.ceiling.map_or(Ok(()), |ceiling| ceiling.check_sum(&call))?;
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
