//! A governed table's size, as far as the optimiser may know it.
//!
//! Without one, a join would hold the larger side in memory as often as not. But which side it holds shows in the
//! order of its rows. So the estimate depends on no value, and on the number of stored rows only as roughly as the
//! time of a scan does. DataFusion's own would compare the caller's constants with the extremes of hidden rows.

use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};

/// All smaller tables look alike.
const FEWEST_ROWS: usize = 1 << 12;

/// How many rows may come out of `rules`, which is a table under its rules and the caller's `predicates`.
pub(super) fn estimate(rules: &dyn ExecutionPlan, predicates: &[Expr]) -> Option<usize> {
    // The governed rows are the last input of each join.
    let mut source = rules;
    while let Some(input) = source.children().pop() {
        source = input.as_ref();
    }
    let stored =
        *StatisticsContext::new().compute(source, &StatisticsArgs::new()).ok()?.num_rows.get_value()?;
    if source.is::<super::BarrierExec>() {
        return Some(stored);
    }
    let rounded = stored.max(FEWEST_ROWS).checked_next_power_of_two()?;
    Some(
        predicates
            .iter()
            .flat_map(split_conjunction)
            .fold(rounded, |rows, part| rows.div_ceil(narrowing(part))),
    )
}

fn narrowing(predicate: &Expr) -> usize {
    match predicate {
        Expr::BinaryExpr(BinaryExpr { op: Operator::Eq | Operator::Or, .. }) | Expr::InList(_) => 5,
        Expr::BinaryExpr(BinaryExpr { op: Operator::NotEq, .. }) | Expr::IsNotNull(_) => 1,
        _ => 3,
    }
}
