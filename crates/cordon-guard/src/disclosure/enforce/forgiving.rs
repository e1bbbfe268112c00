//! A function and an aggregate that give NULL in place of an error.

use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::leaf::record_batch;
use crate::repair::sum::{Overflow, WholeSum};
use crate::table::BarrierExec;
use crate::{Error, Limits, SqlState};

/// One operation, which is NULL in just the rows where it fails.
#[derive(Debug)]
pub(crate) struct Forgiving {
    /// It spells the operation, since DataFusion takes two calls that read alike for one.
    pub(crate) name: String,
    pub(crate) compiled: Arc<dyn PhysicalExpr>,
    pub(crate) inputs: SchemaRef,
    pub(crate) returns: DataType,
    pub(crate) signature: Signature,
    pub(crate) memory_bytes: usize,
}

impl Forgiving {
    pub(super) fn function(
        name: String,
        compiled: Arc<dyn PhysicalExpr>,
        inputs: SchemaRef,
        returns: DataType,
        is_volatile: bool,
        limits: &Limits,
    ) -> ScalarUDF {
        let signature =
            Signature::user_defined(if is_volatile { Volatility::Volatile } else { Volatility::Immutable });
        Self { name, compiled, inputs, returns, signature, memory_bytes: limits.memory_bytes }.into()
    }

    /// A batch that fails is halved, until the rows at fault stand alone.
    fn evaluate(&self, rows: &RecordBatch) -> Result<ArrayRef> {
        let count = rows.num_rows();
        let attempt = catch_unwind(AssertUnwindSafe(|| self.compiled.evaluate(rows)?.into_array(count)));
        match attempt {
            Ok(Ok(values)) => return Ok(cast(&values, &self.returns)?),
            _ if count <= 1 => return Ok(new_null_array(&self.returns, count)),
            _ => {}
        }
        let halves = [
            self.evaluate(&rows.slice(0, count / 2))?,
            self.evaluate(&rows.slice(count / 2, count - count / 2))?,
        ];
        let bytes =
            halves.iter().map(|half| half.to_data().get_slice_memory_size()).sum::<Result<usize, _>>()?;
        if bytes > self.memory_bytes.min(i32::MAX as usize) {
            return Err(Error::new(
                SqlState::TooLarge,
                "the values computed for one batch of rows are too large",
            )
            .into());
        }
        Ok(concat(&halves.each_ref().map(AsRef::as_ref))?)
    }
}

impl ScalarUDFImpl for Forgiving {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arguments = call.args.into_iter().zip(self.inputs.fields());
        let columns = arguments
            .map(|(argument, field)| Ok(cast(&argument.into_array(call.number_rows)?, field.data_type())?));
        let rows = record_batch(&self.inputs, (call.number_rows, columns.collect::<Result<_>>()?))?;
        self.evaluate(&rows).map(ColumnarValue::Array)
    }
}

impl PartialEq for Forgiving {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.compiled, &self.inputs) == (&other.name, &other.compiled, &other.inputs)
    }
}

impl Eq for Forgiving {}

impl Hash for Forgiving {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

/// Starts each aggregate once. One with a bad parameter would otherwise fail only if there is a group.
pub(crate) fn rehearse(plan: &dyn ExecutionPlan) -> Result<()> {
    for call in plan.downcast_ref::<AggregateExec>().into_iter().flat_map(AggregateExec::aggr_expr) {
        call.create_accumulator()?;
    }
    let inside = plan.downcast_ref::<BarrierExec>().map(BarrierExec::inner);
    plan.children().into_iter().chain(inside).try_for_each(|input| rehearse(&**input))
}

/// A sum, or the mean of decimals, can overflow, also in a group that the threshold goes on to drop.
pub(super) fn forgiving_aggregate(function: Arc<AggregateUDF>, arguments: &[DataType]) -> Arc<AggregateUDF> {
    if function.inner().downcast_ref::<WholeSum>().is_some() {
        return Arc::new(WholeSum::function(Overflow::IsNull));
    }
    let can_overflow =
        matches!(function.name(), "avg" | "median") && !arguments.iter().all(DataType::is_floating);
    if can_overflow { Arc::new(ForgivingAggregate(function).into()) } else { function }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct ForgivingAggregate(pub(crate) Arc<AggregateUDF>);

impl AggregateUDFImpl for ForgivingAggregate {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.0.state_fields(call)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let null = ScalarValue::try_new_null(call.return_type())?;
        Ok(Box::new(ForgivingAccumulator { inner: self.0.accumulator(call)?, null }))
    }
}

#[derive(Debug)]
struct ForgivingAccumulator {
    inner: Box<dyn Accumulator>,
    null: ScalarValue,
}

impl Accumulator for ForgivingAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.update_batch(values)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.retract_batch(values)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let attempt = catch_unwind(AssertUnwindSafe(|| self.inner.evaluate()));
        Ok(attempt.ok().and_then(Result::ok).unwrap_or_else(|| self.null.clone()))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn size(&self) -> usize {
        self.inner.size()
    }
}
