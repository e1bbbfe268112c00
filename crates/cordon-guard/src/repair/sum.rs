//! `sum` of 64-bit whole numbers, which in DataFusion wraps.
//!
//! It adds in 128 bits, which no number of rows can fill. So it fails just if the total does not fit,
//! whatever the order of the rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, Decimal128Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DataType, Field, FieldRef, Int64Type, UInt64Type,
};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::expr::{AggregateFunctionParams, WindowFunctionParams};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, Expr, ExprSchemable, GroupsAccumulator,
    ReversedUDAF, Signature,
};

use super::plans::aggregate_in;
use crate::{Error, SqlState};

const WIDE: DataType = DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0);

/// Repairs `expr` itself, whose parts have been repaired.
pub(super) fn checked(mut expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    if let Some((function, [argument])) = aggregate_in(&mut expr)
        && function.inner().downcast_ref::<Sum>().is_some()
        && matches!(argument.get_type(schema), Ok(DataType::Int64 | DataType::UInt64))
    {
        *function = Arc::new(WholeSum::function(Overflow::Fails));
        return Transformed::yes(expr);
    }
    Transformed::no(expr)
}

/// What becomes of a total that does not fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Overflow {
    Fails,
    IsNull,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct WholeSum {
    inner: Sum,
    pub(crate) overflow: Overflow,
}

impl WholeSum {
    pub(crate) fn function(overflow: Overflow) -> AggregateUDF {
        Self { inner: Sum::new(), overflow }.into()
    }

    /// What `start` makes for wide numbers, made to take and give those of `call`.
    fn widened<A>(
        &self,
        call: AccumulatorArgs,
        start: impl FnOnce(&Sum, AccumulatorArgs) -> Result<A>,
    ) -> Result<Box<Widened<A>>> {
        let ty = call.return_type().clone();
        let inner = start(&self.inner, AccumulatorArgs { return_field: wide_field(), ..call })?;
        Ok(Box::new(Widened { inner, ty, overflow: self.overflow }))
    }
}

impl AggregateUDFImpl for WholeSum {
    /// The optimiser splits whatever is called `sum` into a sum of sums, one of which may not fit.
    fn name(&self) -> &str {
        "whole_sum"
    }

    fn schema_name(&self, call: &AggregateFunctionParams) -> Result<String> {
        self.inner.schema_name(call)
    }

    fn window_function_schema_name(&self, call: &WindowFunctionParams) -> Result<String> {
        self.inner.window_function_schema_name(call)
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.inner.return_type(types)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.inner.state_fields(StateFieldsArgs { return_field: wide_field(), ..call })
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(self.widened(call, Sum::accumulator)?)
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct {
            let error = Error::new(SqlState::Unsupported, "sum(DISTINCT ...) cannot slide over a window");
            return Err(error
                .with_hint("start the frame at UNBOUNDED PRECEDING, or leave DISTINCT out")
                .into());
        }
        Ok(self.widened(call, Sum::create_sliding_accumulator)?)
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        self.inner.groups_accumulator_supported(call)
    }

    fn create_groups_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(self.widened(call, Sum::create_groups_accumulator)?)
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        self.inner.reverse_expr()
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.inner.order_sensitivity()
    }
}

/// An accumulator of wide numbers. Its states stay wide.
#[derive(Debug)]
struct Widened<A> {
    inner: A,
    ty: DataType,
    overflow: Overflow,
}

impl<A> Widened<A> {
    fn narrow(&self, totals: &ArrayRef) -> Result<ArrayRef> {
        let narrow = cast(totals, &self.ty)?;
        if self.overflow == Overflow::Fails && narrow.null_count() > totals.null_count() {
            let error = Error::new(SqlState::OutOfRange, "a sum does not fit into 64 bits");
            return Err(error.with_hint("cast its argument to DECIMAL(20,0)").into());
        }
        Ok(narrow)
    }
}

impl Accumulator for Widened<Box<dyn Accumulator>> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.update_batch(&wide(values)?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.retract_batch(&wide(values)?)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let total = self.inner.evaluate()?.to_array()?;
        ScalarValue::try_from_array(&self.narrow(&total)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn size(&self) -> usize {
        self.inner.size()
    }
}

impl GroupsAccumulator for Widened<Box<dyn GroupsAccumulator>> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.inner.update_batch(&wide(values)?, groups, filter, group_count)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], group_count: usize) -> Result<()> {
        self.inner.merge_batch(states, groups, group_count)
    }

    fn convert_to_state(&self, values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        self.inner.convert_to_state(&wide(values)?, filter)
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        let totals = self.inner.evaluate(groups)?;
        self.narrow(&totals)
    }

    fn state(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        self.inner.state(groups)
    }

    fn size(&self) -> usize {
        self.inner.size()
    }
}

/// Arrow's cast would check each value, and take longer than the sum.
fn wide(arguments: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
    let widen = |values: &ArrayRef| {
        let wide: Decimal128Array = match values.data_type() {
            DataType::Int64 => values.as_primitive::<Int64Type>().unary(i128::from),
            DataType::UInt64 => values.as_primitive::<UInt64Type>().unary(i128::from),
            _ => return Err(Error::new(SqlState::Internal, "a sum was given uncoerced numbers").into()),
        };
        Ok(Arc::new(wide.with_data_type(WIDE)) as ArrayRef)
    };
    arguments.iter().map(widen).collect()
}

fn wide_field() -> FieldRef {
    Arc::new(Field::new("sum", WIDE, true))
}
