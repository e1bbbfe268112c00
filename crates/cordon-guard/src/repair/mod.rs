//! Plans that DataFusion would answer wrongly or not at all, rewritten to ones that it gets right.

mod moments;
mod order;
mod subquery;
mod using;

use std::sync::Arc;

use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};

pub(crate) use moments::compared_alike;
pub(crate) use subquery::subqueries;
pub(crate) use using::merge_using_columns;

use self::order::{ColumnPushdown, StackFilters};
use crate::Result;

/// `state` with the repairs that are rules of its analyser or optimiser.
pub fn repaired(state: SessionState) -> Result<SessionState> {
    let rules = state.physical_optimizers().iter();
    let rules =
        rules.map(
            |rule| if rule.name() == "ProjectionPushdown" { Arc::new(ColumnPushdown) } else { rule.clone() },
        );
    let rules = rules.chain([Arc::new(StackFilters) as _]).collect();
    let mut state =
        SessionStateBuilder::new_from_existing(state).with_physical_optimizer_rules(rules).build();
    state.register_function_rewrite(Arc::new(moments::CompareAlike))?;
    Ok(state)
}
