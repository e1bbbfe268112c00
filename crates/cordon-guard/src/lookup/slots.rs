//! The places in a lookup where a parameter is compared with a column.
//!
//! A slot has the type of its column, so the comparison cannot fail, and passes a barrier as one with a
//! literal does. The optimiser sees a placeholder, and so concludes nothing from any one value.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;

/// No SQL can spell it.
const PREFIX: &str = "\0slot ";

type Values = Arc<Mutex<Vec<ScalarValue>>>;

#[derive(Default)]
pub(crate) struct Slots {
    /// For each slot, the index of its parameter and the type of its column.
    sources: Vec<(usize, DataType)>,
    values: Values,
}

/// The number and the type of the slot that `expr` is, if it is one.
pub fn slot_of(expr: &Expr) -> Option<(usize, &DataType)> {
    let Expr::Placeholder(Placeholder { id, field: Some(field) }) = expr else { return None };
    Some((id.strip_prefix(PREFIX)?.parse().ok()?, field.data_type()))
}

impl Slots {
    /// `plan` with a slot for each use of a parameter, unless one of them is used in some other way.
    pub(crate) fn assign(plan: LogicalPlan, types: &[DataType]) -> Result<Option<(LogicalPlan, Self)>> {
        let mut slots = Self::default();
        let plan = plan.transform_up(|node| {
            let LogicalPlan::Filter(filter) = &node else { return Ok(Transformed::no(node)) };
            let row = filter.input.schema().clone();
            node.map_expressions(|predicate| {
                predicate.transform_up(|mut part| {
                    slots.place(&mut part, &row, types);
                    Ok(Transformed::yes(part))
                })
            })
        });
        let plan = plan.data()?;
        let is_complete = plan.get_parameter_names()?.iter().all(|id| id.starts_with(PREFIX));
        Ok(is_complete.then_some((plan, slots)))
    }

    fn place(&mut self, expr: &mut Expr, row: &DFSchema, types: &[DataType]) -> Option<()> {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let Expr::BinaryExpr(BinaryExpr { left, op: Eq | NotEq | Lt | LtEq | Gt | GtEq, right }) = expr
        else {
            return None;
        };
        let (column, placeholder) = match (&mut **left, &mut **right) {
            (column @ Expr::Column(_), Expr::Placeholder(placeholder))
            | (Expr::Placeholder(placeholder), column @ Expr::Column(_)) => (column, placeholder),
            _ => return None,
        };
        let parameter = placeholder.id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)?;
        let (given, wanted) = (types.get(parameter)?, column.get_type(row).ok()?);
        // Between these a cast keeps the value or fails.
        let is_exact = [DataType::is_integer, DataType::is_string].iter().any(|is| is(given) && is(&wanted));
        (is_exact || *given == wanted).then(|| {
            placeholder.id = format!("{PREFIX}{}", self.sources.len());
            placeholder.field = Some(Field::new("", wanted.clone(), true).into());
            self.sources.push((parameter, wanted));
        })
    }

    /// `state`, made to plan for one thread and to read the slots from here.
    pub(crate) fn planning_in(&self, state: &SessionState) -> SessionState {
        let planner = SlotPlanner { inner: state.query_planner().clone(), values: self.values.clone() };
        let mut state = SessionStateBuilder::new_from_existing(state.clone())
            .with_query_planner(Arc::new(planner))
            .build();
        state.config_mut().options_mut().execution.target_partitions = 1;
        state
    }

    /// Sets the slots and gives their values, unless a parameter does not fit its column.
    pub(super) fn fill(&self, parameters: &[ScalarValue]) -> Option<Vec<ScalarValue>> {
        let values = self.sources.iter().map(|(parameter, ty)| match parameters.get(*parameter)? {
            value if value.data_type() == *ty => Some(value.clone()),
            value => value.cast_to(ty).ok(),
        });
        let values: Vec<_> = values.collect::<Option<_>>()?;
        self.values.lock().clone_from(&values);
        Some(values)
    }
}

/// Turns the placeholders into calls once a plan is optimised. A scan hands its own on to its table.
#[derive(Debug)]
struct SlotPlanner {
    inner: Arc<dyn QueryPlanner + Send + Sync>,
    values: Values,
}

#[async_trait]
impl QueryPlanner for SlotPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        state: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let as_call = |expr: Expr| {
            let Some((number, ty)) = slot_of(&expr) else { return Ok(Transformed::no(expr)) };
            let (values, signature) = (self.values.clone(), Signature::nullary(Volatility::Volatile));
            let slot = ReadSlot { number, ty: ty.clone(), values, signature };
            Ok(Transformed::yes(ScalarUDF::from(slot).call(Vec::new())))
        };
        let plan = plan.clone().transform_up(|node| match node {
            LogicalPlan::TableScan(_) => Ok(Transformed::no(node)),
            _ => node.map_expressions(|expr| expr.transform_up(as_call)),
        });
        self.inner.create_physical_plan(&plan.data()?, state).await
    }
}

#[derive(Debug)]
struct ReadSlot {
    number: usize,
    ty: DataType,
    values: Values,
    signature: Signature,
}

impl ScalarUDFImpl for ReadSlot {
    fn name(&self) -> &str {
        "slot"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.ty.clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let value = self.values.lock().get(self.number).cloned();
        value.map(ColumnarValue::Scalar).ok_or_else(|| internal_datafusion_err!("a slot is empty"))
    }
}

impl PartialEq for ReadSlot {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Eq for ReadSlot {}

impl Hash for ReadSlot {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.number.hash(hasher);
    }
}
