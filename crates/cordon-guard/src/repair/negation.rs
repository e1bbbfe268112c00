//! `-a` on whole numbers. DataFusion negates the least of a type to itself.

use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::utils::take_function_args;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// Repairs `expr` itself, whose parts have been repaired.
pub(super) fn checked(expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    match expr {
        Expr::Negative(operand) if operand.get_type(schema).is_ok_and(|ty| ty.is_signed_integer()) => {
            Transformed::yes(negated().call(vec![*operand]))
        }
        other => Transformed::no(other),
    }
}

pub(crate) fn negated() -> ScalarUDF {
    Negation(Signature::any(1, Volatility::Immutable)).into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Negation(Signature);

impl ScalarUDFImpl for Negation {
    fn name(&self) -> &str {
        "negated"
    }

    /// That of the operator, by which other nodes of the plan know the result.
    fn schema_name(&self, operands: &[Expr]) -> Result<String> {
        let [operand] = take_function_args(self.name(), operands)?;
        Ok(format!("(- {})", operand.schema_name()))
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let [ty] = take_function_args(self.name(), types)?;
        Ok(ty.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [operand] = take_function_args(self.name(), call.args)?;
        Ok(numeric::neg(&operand.into_array(call.number_rows)?)?.into())
    }
}
