//! Plans that DataFusion would answer wrongly or not at all, rewritten to ones that it gets right.

pub(crate) mod chain;
mod comparison;
mod correlation;
mod floats;
mod multiset;
mod naming;
pub(crate) mod negation;
pub(crate) mod nulls;
mod order;
pub(crate) mod plans;
mod rounding;
mod subquery;
pub(crate) mod sum;
mod using;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result as DataFusionResult};
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{Expr, LogicalPlan};

pub use comparison::bytes_of;
pub(crate) use multiset::count_copies;
pub(crate) use subquery::{counted_scalars, has_subquery};
pub(crate) use using::merge_using_columns;

use self::comparison::TextAsInterval;
use self::naming::NameCasts;
use self::order::{ColumnPushdown, StackFilters};
use crate::functions::{Ceiling, bound_gathering};
use crate::{Limits, Result};

/// `state` with the repairs that are rules of its analyser or optimiser.
pub fn repaired(state: SessionState, limits: &Limits) -> Result<SessionState> {
    let rules = state.physical_optimizers().iter();
    let rules =
        rules.map(
            |rule| if rule.name() == "ProjectionPushdown" { Arc::new(ColumnPushdown) } else { rule.clone() },
        );
    let rules = rules.chain([Arc::new(StackFilters) as _]).collect();
    let mut state =
        SessionStateBuilder::new_from_existing(state).with_physical_optimizer_rules(rules).build();
    // The logical and physical forms of an expression such as `a IS TRUE` can disagree on whether it may be NULL. An
    // aggregate above would fail on that, although it is built from the physical form alone.
    state.config_mut().options_mut().execution.skip_physical_aggregate_schema_check = true;
    state.register_function_rewrite(Arc::new(Expressions(Ceiling::of(limits))))?;
    state.register_expr_planner(Arc::new(NameCasts))?;
    state.register_expr_planner(Arc::new(TextAsInterval))?;
    Ok(state)
}

/// `plan` with the repairs that need to see more than one expression.
pub(crate) fn before_analysis(plan: LogicalPlan) -> Result<LogicalPlan> {
    subquery::subqueries(floats::throughout(plan)?)
}

/// `plan` with its subqueries and expressions repaired, and its types settled.
pub(crate) fn analyzed(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    Ok(state.analyzer().execute_and_check(before_analysis(plan)?, state.config_options(), |_, _| {})?)
}

/// Repairs each part of an expression, from the leaves up, before types are coerced.
#[derive(Debug)]
struct Expressions(Ceiling);

impl FunctionRewrite for Expressions {
    fn name(&self) -> &str {
        "repair"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> DataFusionResult<Transformed<Expr>> {
        chain::checked(expr, schema, self.0)
            .transform_data(|expr| Ok(negation::checked(expr, schema)))?
            .transform_data(|expr| Ok(comparison::read_as_postgres(expr)))?
            .transform_data(|expr| Ok(comparison::typed_alike(expr, schema)))?
            .transform_data(|expr| Ok(floats::preferred(expr, schema)))?
            .transform_data(|expr| Ok(rounding::with_known_scale(expr)))?
            .transform_data(|expr| Ok(sum::checked(expr, schema)))?
            .transform_data(|expr| Ok(bound_gathering(expr, schema, self.0)))?
            .transform_data(nulls::kept)
    }
}
