//! The condition that row grants stand for. It has no SQL, since it can list millions of rowids.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use cordon_policy::sealing::RowIds;
use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result as DataFusionResult;
use datafusion::common::cast::as_int64_array;
use datafusion::common::utils::take_function_args;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

#[derive(Debug, PartialEq, Eq)]
struct IsGranted {
    rows: RowIds,
    signature: Signature,
}

/// Whether `row_id` is one of `rows`.
pub(crate) fn is_granted(row_id: Expr, rows: RowIds) -> Expr {
    let signature = Signature::exact(vec![DataType::Int64], Volatility::Immutable);
    ScalarUDF::new_from_impl(IsGranted { rows, signature }).call(vec![row_id])
}

/// The rowids that pass `predicate`, if that is the condition of row grants.
pub fn granted_rows(predicate: &Expr) -> Option<&RowIds> {
    let Expr::ScalarFunction(call) = predicate else { return None };
    Some(&call.func.inner().downcast_ref::<IsGranted>()?.rows)
}

impl ScalarUDFImpl for IsGranted {
    fn name(&self) -> &str {
        "is_granted"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let [row_ids] = take_function_args(self.name(), call.args)?;
        let row_ids = row_ids.into_array(call.number_rows)?;
        let granted =
            BooleanArray::from_unary(as_int64_array(&row_ids)?, |row_id| self.rows.contains(row_id));
        Ok(ColumnarValue::Array(Arc::new(granted)))
    }
}

/// The optimiser hashes each expression many times, so this does not go through the rows.
impl Hash for IsGranted {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.rows.runs().next().hash(state);
    }
}
