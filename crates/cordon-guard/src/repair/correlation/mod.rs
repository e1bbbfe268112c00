//! Which correlated subqueries DataFusion turns into the right join.
//!
//! It lifts the correlated condition out of the subquery whatever lies above it, and so loses the
//! row that an aggregate gives for no input, an `OFFSET`, or the NULLs of an outer join. In a rule
//! that would show hidden rows. So a shape that is not known to be right is refused.

mod domain;
mod joined;

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result as DataFusionResult};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Distinct, Expr, FetchType, Filter, LogicalPlan, Projection, SkipType};

pub(super) use self::joined::joined_if_about_system_tables;
use crate::{Error, Result, SqlState};

const LIFTED: &str = "\0lifted";

pub(super) fn is_correlated(plan: &LogicalPlan) -> bool {
    !plan.all_out_ref_exprs().is_empty()
}

/// The input of the aggregate that `plan` is, if that has no `GROUP BY` or `HAVING` and so gives one row.
pub(super) fn under_total(plan: &LogicalPlan) -> Option<&LogicalPlan> {
    match plan {
        LogicalPlan::Projection(projection) => under_total(&projection.input),
        LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => Some(&aggregate.input),
        _ => None,
    }
}

/// The input of `plan` and its number of rows, if `plan` is a `LIMIT` above 0 with no `OFFSET`.
pub(super) fn under_limit(plan: &LogicalPlan) -> Option<(&Arc<LogicalPlan>, usize)> {
    let LogicalPlan::Limit(limit) = plan else { return None };
    match (limit.get_skip_type().ok()?, limit.get_fetch_type().ok()?) {
        (SkipType::Literal(0), FetchType::Literal(Some(rows @ 1..))) => Some((&limit.input, rows)),
        _ => None,
    }
}

/// Refuses `plan` unless each of its correlated conditions can be lifted to its top.
pub(super) fn require_liftable(plan: &LogicalPlan, may_group: bool) -> Result<()> {
    let is_liftable = match plan {
        _ if !is_correlated(plan) => return Ok(()),
        LogicalPlan::Filter(_) | LogicalPlan::Projection(_) | LogicalPlan::Distinct(Distinct::All(_)) => true,
        _ if plan.contains_outer_reference() => false,
        LogicalPlan::Sort(sort) => sort.fetch.is_none(),
        LogicalPlan::Aggregate(aggregate) => {
            may_group && !matches!(aggregate.group_expr.as_slice(), [] | [Expr::GroupingSet(_)])
        }
        LogicalPlan::Join(join) => {
            join.join_type == JoinType::Inner
                || (join.join_type == JoinType::Left && !is_correlated(&join.right))
        }
        _ => false,
    };
    if !is_liftable {
        return Err(unliftable());
    }
    plan.inputs().into_iter().try_for_each(|input| require_liftable(input, may_group))
}

pub(super) fn unliftable() -> Error {
    Error::new(SqlState::Unsupported, "this correlated subquery cannot be planned")
        .with_hint("correlate it in its own WHERE, without OFFSET, UNION or windows; or use a join")
}

/// Gives the columns of a filter's correlated conditions names of their own, numbered from `next`.
///
/// DataFusion lifts them out by their bare names, and so takes `projects.id` for `teams.id`.
pub(super) fn with_distinct_names(filter: Filter, next: &Cell<usize>) -> DataFusionResult<Filter> {
    let mut renamed: Vec<(Column, String)> = Vec::new();
    let mut rename = |column: Column| {
        let known = renamed.iter().find(|(known, _)| *known == column).map(|(_, name)| name.clone());
        let name = known.unwrap_or_else(|| {
            let name = format!("{}{LIFTED}{}", column.name, next.replace(next.get() + 1));
            renamed.push((column, name.clone()));
            name
        });
        Expr::Column(Column::new_unqualified(name))
    };
    let parts = split_conjunction_owned(filter.predicate.clone()).into_iter().map(|part| {
        if !part.contains_outer() {
            return Ok(part);
        }
        let part = part.transform_up(|expr| match expr {
            Expr::Column(column) if !column.name.contains(LIFTED) => Ok(Transformed::yes(rename(column))),
            other => Ok(Transformed::no(other)),
        });
        part.data()
    });
    let predicate = conjunction(parts.collect::<DataFusionResult<Vec<_>>>()?);
    let Some(predicate) = predicate.filter(|_| !renamed.is_empty()) else { return Ok(filter) };
    let copies = renamed.into_iter().map(|(column, name)| Expr::Column(column).alias(name));
    let columns = filter.input.schema().columns().into_iter().map(Expr::Column).chain(copies).collect();
    Filter::try_new(predicate, Arc::new(LogicalPlan::Projection(Projection::try_new(columns, filter.input)?)))
}
