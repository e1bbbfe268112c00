//! Correlated subqueries of any shape, as plain joins. Clients ask the system tables many such.
//!
//! Each subquery is answered once for each distinct set of the outer values that it uses, its
//! [`Domain`], and the answers are joined to the outer rows:
//!
//! ```text
//! SELECT (SELECT max(b) FROM s WHERE s.a < r.a) FROM r
//!
//! SELECT answer FROM r LEFT JOIN (
//!     SELECT d.a, max(b) AS answer FROM (SELECT DISTINCT a FROM r) d, s WHERE s.a < d.a GROUP BY d.a
//! ) d ON d.a IS NOT DISTINCT FROM r.a
//! ```
//!
//! That reads the outer rows again for each subquery, which is cheap only for tables that are small
//! and in memory. So other queries, and rules, are left to DataFusion's own way.

use std::sync::Arc;

use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::datasource::source_as_provider;
use datafusion::functions_aggregate::count::count_all;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::functions_aggregate::min_max::max;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Expr, Filter, Join, LogicalPlan, LogicalPlanBuilder as Builder, Operator, Subquery, TableScan,
    binary_expr, ident, lit, not, when,
};

use super::domain::{Domain, outer_columns};
use super::{is_correlated, unliftable};
use crate::repair::plans::{
    any_node, columns_of, first_column, negating, require_at_most, rewrite_parts, seen_from_inside,
};
use crate::repair::subquery::{filter_above_join, has_subquery, is_only_row, subquery_of};
use crate::table::Exposed;

/// Each level of nesting multiplies the copies.
const MAX_NODES: usize = 2000;

pub(in crate::repair) fn joined_if_about_system_tables(plan: LogicalPlan) -> Result<LogicalPlan> {
    if !reads_only_system_tables(&plan)? {
        return Ok(plan);
    }
    let mut joiner = Joiner { domains: 0 };
    let joined = plan.transform_up_with_subqueries(|node| {
        let node = match filter_above_join(node)? {
            LogicalPlan::Join(join) if is_lateral(&join)? => joiner.lateral(join)?,
            LogicalPlan::Filter(filter) => joiner.subqueries(with_subqueries_last(filter)?)?,
            other => joiner.subqueries(other)?,
        };
        Ok(Transformed::yes(node))
    });
    joined.data()
}

struct Joiner {
    domains: usize,
}

impl Joiner {
    fn domain(&mut self, outer_rows: &LogicalPlan, subquery: &LogicalPlan) -> Result<Domain> {
        self.domains += 1;
        Domain::new(outer_rows, subquery, self.domains)
    }

    fn lateral(&mut self, join: Join) -> Result<LogicalPlan> {
        if !is_repeatable(&join.left)? || !matches!(join.join_type, JoinType::Inner | JoinType::Left) {
            return Err(unliftable().into());
        }
        let domain = self.domain(&join.left, &join.right)?;
        let right = within_bounds(domain.evaluate(&join.right)?)?;
        let equalities = join.on.into_iter().map(|(left, right)| left.eq(right));
        let conditions = equalities.chain(join.filter).chain([domain.matches(&right)?]);
        let joined = Builder::from(join.left).join_on(right, join.join_type, conditions)?;
        joined.project(columns_of(&join.schema))?.build()
    }

    /// Joins the answer of each correlated subquery in `node` to the input that it is correlated with.
    fn subqueries(&mut self, node: LogicalPlan) -> Result<LogicalPlan> {
        let (schema, before) = (node.schema().clone(), self.domains);
        let inputs: Vec<_> = node.inputs().into_iter().cloned().collect();
        let mut widened = inputs.clone();
        let node = rewrite_parts(node, |part| {
            let Some(side) = side_of(&part, &inputs)? else { return Ok(Transformed::no(part)) };
            let (input, widened) = inputs.iter().zip(&mut widened).nth(side).ok_or_else(unliftable)?;
            self.answer(part, input, widened).map(Transformed::yes)
        })?;
        if self.domains == before {
            return Ok(node.data);
        }
        let mut widened = widened.into_iter();
        let node = node.data.map_children(|input| Ok(Transformed::yes(widened.next().unwrap_or(input))))?;
        within_bounds(Builder::from(node.data.recompute_schema()?).project(columns_of(&schema))?.build()?)
    }

    /// What stands for `subquery`, once the columns that it needs have been joined to `widened`.
    fn answer(&mut self, subquery: Expr, input: &LogicalPlan, widened: &mut LogicalPlan) -> Result<Expr> {
        // Folds the rows of a subquery to one value for each outer row, or NULL where it has none.
        let mut fold = |rows: &LogicalPlan, aggregates: Vec<Expr>| {
            let domain = self.domain(input, rows)?;
            let names: Vec<_> =
                (0..aggregates.len()).map(|index| domain.name(format!("answer{index}"))).collect();
            let aggregates =
                aggregates.into_iter().zip(&names).map(|(aggregate, name)| aggregate.alias(name));
            let rows = domain.evaluate(rows)?;
            let answers = Builder::from(rows.clone()).aggregate([domain.key(&rows)?], aggregates)?.build()?;
            let matches = domain.matches(&answers)?;
            *widened = Builder::from(widened.clone()).join_on(answers, JoinType::Left, [matches])?.build()?;
            Ok::<Vec<_>, datafusion::error::DataFusionError>(names.into_iter().map(ident).collect())
        };
        let mut any = |needle: Box<Expr>, op, rows: Subquery| {
            let test =
                binary_expr(seen_from_inside(*needle, input.schema())?, op, first_column(&rows.subquery));
            // False < NULL < true, so that the greatest is the answer.
            let rank = when(test.clone(), lit(2)).when(test.is_null(), lit(1)).otherwise(lit(0))?;
            let ranks = Builder::from(rows.subquery).project([rank.alias("rank")])?.build()?;
            let best = fold(&ranks, vec![max(first_column(&ranks))])?.pop().ok_or_else(unliftable)?;
            when(best.clone().eq(lit(2)), lit(true))
                .when(best.eq(lit(1)), lit(ScalarValue::Boolean(None)))
                .otherwise(lit(false))
        };
        match subquery {
            Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                Ok(negating(negated, any(expr, Operator::Eq, subquery)?))
            }
            Expr::SetComparison(SetComparison { expr, subquery, op, quantifier }) => match quantifier {
                SetQuantifier::Any => any(expr, op, subquery),
                SetQuantifier::All => any(expr, op.negate().ok_or_else(unliftable)?, subquery).map(not),
            },
            Expr::Exists(Exists { subquery, negated }) => {
                let count =
                    fold(&subquery.subquery, vec![count_all().unalias()])?.pop().ok_or_else(unliftable)?;
                Ok(negating(negated, count.is_not_null()))
            }
            Expr::ScalarSubquery(Subquery { subquery: rows, .. }) => {
                let aggregates = vec![count_all().unalias(), first_value(first_column(&rows), Vec::new())];
                let [count, first] = fold(&rows, aggregates)?.try_into().map_err(|_| unliftable())?;
                when(is_only_row(count), first).end()
            }
            other => Ok(other),
        }
    }
}

/// If `expr` is a correlated subquery, the one of `inputs` that has all the columns that it needs of them.
fn side_of(expr: &Expr, inputs: &[LogicalPlan]) -> Result<Option<usize>> {
    let Some(subquery) = subquery_of(expr).filter(|subquery| is_correlated(&subquery.subquery)) else {
        return Ok(None);
    };
    let mut needed = outer_columns(&subquery.subquery);
    needed.extend(expr.column_refs().into_iter().cloned());
    needed.retain(|column| inputs.iter().any(|input| input.schema().has_column(column)));
    for (side, input) in inputs.iter().enumerate() {
        if needed.iter().all(|column| input.schema().has_column(column)) && is_repeatable(input)? {
            return Ok(Some(side));
        }
    }
    Ok(None)
}

/// Other conditions go first, or the domain would be taken from the product of all the tables.
fn with_subqueries_last(filter: Filter) -> Result<LogicalPlan> {
    let (last, first): (Vec<_>, Vec<_>) =
        split_conjunction_owned(filter.predicate.clone()).into_iter().partition(has_subquery);
    let filter = match conjunction(first).zip(conjunction(last)) {
        Some((first, last)) => {
            Filter::try_new(last, Arc::new(LogicalPlan::Filter(Filter::try_new(first, filter.input)?)))?
        }
        None => filter,
    };
    Ok(LogicalPlan::Filter(filter))
}

fn is_lateral(join: &Join) -> Result<bool> {
    Ok(join.right.exists(|node| Ok(matches!(node, LogicalPlan::Subquery(_))))?
        && outer_columns(&join.right).iter().any(|column| join.left.schema().has_column(column)))
}

/// Whether a copy of `plan` is sure to give the same rows.
fn is_repeatable(plan: &LogicalPlan) -> Result<bool> {
    let may_differ = any_node(plan, |node| match node {
        LogicalPlan::Limit(_) | LogicalPlan::Window(_) => true,
        LogicalPlan::TableScan(scan) => is_work_table(scan) && !is_recursion_of(scan, plan),
        other => other.expressions().iter().any(Expr::is_volatile),
    });
    Ok(!may_differ?)
}

fn is_recursion_of(scan: &TableScan, plan: &LogicalPlan) -> bool {
    let is_it = |node: &LogicalPlan| matches!(node, LogicalPlan::RecursiveQuery(query) if query.name == scan.table_name.table());
    any_node(plan, is_it).unwrap_or(false)
}

fn reads_only_system_tables(plan: &LogicalPlan) -> Result<bool> {
    let is_system = |scan: &TableScan| {
        let table = Exposed::of(scan);
        let name = table.as_ref().and_then(|table| table.report()).map(|report| &report.table);
        name.is_some_and(|name| name.starts_with("pg_catalog.") || name.starts_with("information_schema."))
    };
    let is_series = |scan: &TableScan| Exposed::of(scan).is_some_and(|table| table.report().is_none());
    let is_other = |scan: &TableScan| !(is_system(scan) || is_series(scan) || is_work_table(scan));
    Ok(!any_node(plan, |node| matches!(node, LogicalPlan::TableScan(scan) if is_other(scan)))?
        && any_node(plan, |node| matches!(node, LogicalPlan::TableScan(scan) if is_system(scan)))?)
}

fn is_work_table(scan: &TableScan) -> bool {
    source_as_provider(&scan.source).is_ok_and(|provider| provider.is::<CteWorkTable>())
}

fn within_bounds(plan: LogicalPlan) -> Result<LogicalPlan> {
    require_at_most(MAX_NODES, &plan).map(|()| plan)
}
