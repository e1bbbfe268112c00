//! A rule's expression as one opaque function, so that a failure is laid to that rule by name.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Column, DFSchema, Result as DataFusionResult};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr::PhysicalExpr;

use super::Blame;
use super::leakproof::is_leakproof;
use crate::Result;
use crate::leaf::record_batch;

/// Wraps `expr`, which is simplified and has no subquery, unless it cannot fail. Left bare, it can
/// reach an index.
pub(crate) fn fence(expr: Expr, schema: &DFSchema, state: &SessionState, blame: Blame) -> Result<Expr> {
    if is_leakproof(&expr, schema, &|_| true) {
        return Ok(expr);
    }
    let read = expr.column_refs();
    let inputs = schema.iter().filter(|column| read.contains(&Column::from(*column)));
    let inputs = inputs.map(|(table, field)| (table.cloned(), field.clone())).collect();
    let inputs = DFSchema::new_with_metadata(inputs, Default::default())?;
    // A call without arguments would be folded, and its error lost. Any other may rule out whole files.
    let volatility =
        if read.is_empty() || expr.is_volatile() { Volatility::Volatile } else { Volatility::Immutable };
    let fence = Fence {
        name: expr.human_display().to_string(),
        signature: Signature::user_defined(volatility),
        returns: expr.get_type(schema)?,
        inputs: inputs.inner().clone(),
        compiled: state.create_physical_expr(expr.clone(), &inputs)?,
        blame,
        expr: Some(expr.clone()),
    };
    Ok(ScalarUDF::from(fence).call(inputs.iter().map(Expr::from).collect()))
}

/// The expression inside `function`, if that is a fence.
pub(crate) fn fenced(function: &ScalarUDF) -> Option<&Expr> {
    function.inner().downcast_ref::<Fence>()?.expr.as_ref()
}

#[derive(Debug)]
pub(crate) struct Fence {
    pub(crate) name: String,
    pub(crate) signature: Signature,
    pub(crate) returns: DataType,
    pub(crate) inputs: SchemaRef,
    pub(crate) compiled: Arc<dyn PhysicalExpr>,
    pub(crate) blame: Blame,
    /// It is not sent to a cluster, where all planning is over.
    pub(crate) expr: Option<Expr>,
}

impl Fence {
    fn evaluate(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns = call.args.into_iter().map(|argument| argument.into_array(call.number_rows));
        let columns = columns.collect::<DataFusionResult<_>>()?;
        Ok(self.compiled.evaluate(&record_batch(&self.inputs, (call.number_rows, columns))?)?)
    }
}

impl ScalarUDFImpl for Fence {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        Ok(self.evaluate(call).map_err(|error| self.blame.screen(error))?)
    }
}

impl PartialEq for Fence {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.compiled, &other.compiled)
    }
}

impl Eq for Fence {}

impl Hash for Fence {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.blame.hash(hasher);
    }
}
