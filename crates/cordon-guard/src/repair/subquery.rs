//! `IN`, `EXISTS`, `ANY`, `ALL` and scalar subqueries, in the few forms that DataFusion gets right.
//!
//! It runs the first two only in filters, and there gives `false` for an `IN` that should be NULL,
//! which under a `NOT` would let a row through a rule. It confuses the two sides of `ANY` and `ALL`
//! when they read the same table, and wants an aggregate in each correlated scalar subquery.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, JoinType, Result as DataFusionResult, ScalarValue, Spans};
use datafusion::functions_aggregate::count::count_all;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Distinct, Expr, Filter, LogicalPlan, LogicalPlanBuilder, Operator, Signature, Subquery,
    Volatility, binary_expr, lit, not, when,
};

use super::correlation::{
    is_correlated, joined_if_about_system_tables, require_liftable, under_limit, under_total, unliftable,
    with_distinct_names,
};
use super::floats;
use super::plans::{first_column, negating, require_at_most, rewrite_parts, seen_from_inside};
use crate::functions::Native;
use crate::{Error, Result, SqlState};

const ALIAS: &str = "\0subquery";
const MAX_COPIED_NODES: usize = 400;

pub(crate) fn subqueries(plan: LogicalPlan) -> Result<LogicalPlan> {
    let lifted = Cell::new(0);
    let repaired = joined_if_about_system_tables(plan)?.transform_up_with_subqueries(|node| {
        Ok(Transformed::yes(match repair_node(filter_above_join(node)?, &lifted)? {
            LogicalPlan::Filter(filter) => LogicalPlan::Filter(with_distinct_names(filter, &lifted)?),
            other => other,
        }))
    });
    Ok(repaired.data()?)
}

/// `plan` with each scalar subquery's check for a second row as an expression, and not in DataFusion's hands.
pub(crate) fn counted_scalars(plan: LogicalPlan) -> Result<LogicalPlan> {
    let counted = |part| match part {
        Expr::ScalarSubquery(Subquery { subquery, .. })
            if !is_correlated(&subquery) && subquery.max_rows().is_none_or(|rows| rows > 1) =>
        {
            scalar(subquery).map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    };
    Ok(plan.transform_up_with_subqueries(|node| rewrite_parts(node, counted)).data()?)
}

fn repair_node(node: LogicalPlan, lifted: &Cell<usize>) -> DataFusionResult<LogicalPlan> {
    let in_join = matches!(node, LogicalPlan::Join(_));
    let in_filter = in_join || matches!(node, LogicalPlan::Filter(_));
    let site = Site { row: merge_schema(&node.inputs()), in_filter, in_join, lifted };
    let names = NamePreserver::new(&node);
    let repaired = node.map_expressions(|expr| {
        if !has_subquery(&expr) {
            return Ok(Transformed::no(expr));
        }
        site.require_one_level(&expr)?;
        let name = names.save(&expr);
        let repaired = if in_filter { site.condition(expr, true) } else { site.value(expr) };
        Ok(Transformed::yes(name.restore(repaired?)))
    });
    repaired.data()
}

pub(crate) fn has_subquery(expr: &Expr) -> bool {
    expr.exists(|part| Ok(subquery_of(part).is_some())).unwrap_or(true)
}

pub(super) fn subquery_of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery)
        | Expr::Exists(Exists { subquery, .. })
        | Expr::InSubquery(InSubquery { subquery, .. })
        | Expr::SetComparison(SetComparison { subquery, .. }) => Some(subquery),
        _ => None,
    }
}

/// An inner join's condition as a filter above it, if it has a subquery or is correlated.
pub(super) fn filter_above_join(node: LogicalPlan) -> DataFusionResult<LogicalPlan> {
    match node {
        LogicalPlan::Join(mut join) if join.join_type == JoinType::Inner => {
            match join.filter.take_if(|filter| has_subquery(filter) || filter.contains_outer()) {
                Some(filter) => {
                    Filter::try_new(filter, Arc::new(LogicalPlan::Join(join))).map(LogicalPlan::Filter)
                }
                None => Ok(LogicalPlan::Join(join)),
            }
        }
        other => Ok(other),
    }
}

/// The node whose expression is being repaired.
struct Site<'a> {
    row: DFSchema,
    in_filter: bool,
    /// An outer join's subqueries are lifted only after the optimiser has undone any renaming.
    in_join: bool,
    /// How many correlated columns have been renamed.
    lifted: &'a Cell<usize>,
}

impl Site<'_> {
    fn require_one_level(&self, expr: &Expr) -> Result<()> {
        let is_from_further_out = |outer: &Expr| match outer {
            Expr::OuterReferenceColumn(_, column) => !self.row.has_column(column),
            _ => false,
        };
        let refers = |test: &dyn Fn(&Expr) -> bool| {
            expr.exists(|part| {
                Ok(subquery_of(part).is_some_and(|inner| inner.outer_ref_columns.iter().any(test)))
            })
        };
        if self.in_join && refers(&|_| true)? {
            return Err(unliftable());
        }
        if refers(&is_from_further_out)? {
            return Err(Error::new(
                SqlState::Unsupported,
                "a subquery can refer only to the query just around it",
            )
            .with_hint("join the two subqueries into one"));
        }
        Ok(())
    }

    /// Repairs an expression for which NULL and `false` are alike. A conjunct's `IN` stays a join.
    fn condition(&self, expr: Expr, is_conjunct: bool) -> DataFusionResult<Expr> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
                let is_conjunct = is_conjunct && op == Operator::And;
                Ok(binary_expr(self.condition(*left, is_conjunct)?, op, self.condition(*right, is_conjunct)?))
            }
            Expr::InSubquery(InSubquery { expr: needle, subquery, negated: false }) => {
                let needle = self.value(*needle)?;
                let sides =
                    [(&needle, &self.row), (&first_column(&subquery.subquery), subquery.subquery.schema())];
                if is_conjunct && !is_correlated(&subquery.subquery) && !floats::meet_decimals(sides) {
                    return Ok(Expr::InSubquery(InSubquery::new(needle.into(), subquery, false)));
                }
                self.any(needle, Operator::Eq, &subquery.subquery, false)
            }
            other => self.value(other),
        }
    }

    fn value(&self, expr: Expr) -> DataFusionResult<Expr> {
        let repaired = expr.transform_up(|part| {
            Ok(Transformed::yes(match part {
                Expr::Exists(Exists { subquery, negated }) => {
                    negating(negated, self.exists(subquery.subquery)?)
                }
                Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                    negating(negated, self.any(*expr, Operator::Eq, &subquery.subquery, true)?)
                }
                Expr::SetComparison(SetComparison { expr, subquery, op, quantifier }) => match quantifier {
                    SetQuantifier::Any => self.any(*expr, op, &subquery.subquery, true)?,
                    SetQuantifier::All => {
                        not(self.any(*expr, op.negate().ok_or_else(unliftable)?, &subquery.subquery, true)?)
                    }
                },
                Expr::ScalarSubquery(subquery) if is_correlated(&subquery.subquery) => {
                    scalar(subquery.subquery)?
                }
                other => return Ok(Transformed::no(other)),
            }))
        });
        repaired.data()
    }

    /// `needle op ANY (rows)`, in three-valued logic if `keeps_null`.
    fn any(
        &self,
        needle: Expr,
        op: Operator,
        rows: &Arc<LogicalPlan>,
        keeps_null: bool,
    ) -> DataFusionResult<Expr> {
        if under_total(rows).is_some() {
            return Ok(binary_expr(needle, op, scalar(rows.clone())?));
        }
        // The needle goes into the subquery, where any correlation of its own would be two levels deep.
        if needle.contains_outer()
            || needle
                .exists(|part| Ok(subquery_of(part).is_some_and(|inner| is_correlated(&inner.subquery))))?
        {
            return Err(unliftable().into());
        }
        let (value, rows) = self.haystack(rows, &needle)?;
        let exists_where = |condition| self.exists(Arc::new(self.filtered(&rows, condition)?));
        let found =
            exists_where(binary_expr(seen_from_inside(needle.clone(), &self.row)?, op, value.clone()))?;
        if !keeps_null {
            return Ok(found);
        }
        // What follows has the subquery three times, and so a nested one nine times.
        require_at_most(MAX_COPIED_NODES, &rows)?;
        let unknown = exists_where(value.is_null())?.or(needle.is_null().and(self.exists(rows.clone())?));
        when(found, lit(true)).when(unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(false))
    }

    /// A subquery's value, and its rows in a form to which a condition on the needle can be added.
    fn haystack(&self, rows: &Arc<LogicalPlan>, needle: &Expr) -> DataFusionResult<(Expr, Arc<LogicalPlan>)> {
        match &**rows {
            _ if !is_correlated(rows) => {
                let rows = LogicalPlanBuilder::from(rows.clone()).alias(ALIAS)?.build()?;
                Ok((first_column(&rows), Arc::new(rows)))
            }
            LogicalPlan::Distinct(Distinct::All(input)) => self.haystack(input, needle),
            // An alias would hide the correlated columns, so no name may mean both sides.
            LogicalPlan::Projection(projection)
                if let [value] = projection.expr.as_slice()
                    && !has_subquery(value)
                    && !needle
                        .column_refs()
                        .iter()
                        .any(|column| projection.input.schema().has_column(column)) =>
            {
                Ok((value.clone().unalias(), projection.input.clone()))
            }
            _ => Err(unliftable().into()),
        }
    }

    fn exists(&self, rows: Arc<LogicalPlan>) -> DataFusionResult<Expr> {
        let rows = under_limit(&rows).map_or(&rows, |(input, _)| input).clone();
        if under_total(&rows).is_some() {
            return Ok(lit(true));
        }
        require_liftable(&rows, self.in_filter)?;
        if self.in_filter {
            return Ok(Expr::Exists(Exists::new(as_subquery(rows), false)));
        }
        Ok(total(rows, count_all())?.gt(lit(0_i64)))
    }

    /// One filter, since DataFusion keeps track of the correlated columns of only one.
    fn filtered(&self, rows: &Arc<LogicalPlan>, condition: Expr) -> DataFusionResult<LogicalPlan> {
        let filter = match &**rows {
            LogicalPlan::Filter(filter) => {
                Filter::try_new(filter.predicate.clone().and(condition), filter.input.clone())
            }
            _ => Filter::try_new(condition, rows.clone()),
        };
        with_distinct_names(filter?, self.lifted).map(LogicalPlan::Filter)
    }
}

/// A scalar subquery as an aggregate, with a check for a second row unless it ends in `LIMIT 1`.
fn scalar(plan: Arc<LogicalPlan>) -> DataFusionResult<Expr> {
    if let Some(input) = under_total(&plan) {
        require_liftable(input, false)?;
        return Ok(Expr::ScalarSubquery(as_subquery(plan)));
    }
    let first_of = under_limit(&plan).filter(|(_, rows)| *rows == 1).map(|(input, _)| input);
    let rows = first_of.unwrap_or(&plan);
    let (value, rows) = match &**rows {
        LogicalPlan::Projection(projection)
            if let ([value], LogicalPlan::Sort(_)) = (projection.expr.as_slice(), &*projection.input) =>
        {
            (value.clone().unalias(), &projection.input)
        }
        other => (first_column(other), rows),
    };
    let (order, rows) = match &**rows {
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => (sort.expr.clone(), &sort.input),
        _ => (Vec::new(), rows),
    };
    require_liftable(rows, false)?;
    let first = total(rows.clone(), first_value(value, order))?;
    // DataFusion would give a constant also where there is no row.
    let count = total(rows.clone(), count_all())?;
    when(if first_of.is_some() { count.gt(lit(0_i64)) } else { is_only_row(count) }, first).end()
}

/// Whether `count` is 1. More is an error.
pub(super) fn is_only_row(count: Expr) -> Expr {
    let signature = Signature::exact(vec![DataType::Int64], Volatility::Immutable);
    let check = Native::function("is_only_row", signature, DataType::Boolean, |counts, _| {
        let counts = counts.iter().filter_map(|counts| counts.as_primitive_opt::<Int64Type>()).flatten();
        let answers = counts.map(|count| match count {
            Some(2..) => Err(Error::new(SqlState::Cardinality, "a scalar subquery gives more than one row")),
            _ => Ok(Some(count == Some(1))),
        });
        Ok(Arc::new(answers.collect::<Result<BooleanArray>>()?))
    });
    check.call(vec![count])
}

/// `(SELECT aggregate FROM rows)`.
fn total(rows: Arc<LogicalPlan>, aggregate: Expr) -> DataFusionResult<Expr> {
    let total = LogicalPlanBuilder::from(rows).aggregate(Vec::<Expr>::new(), [aggregate])?;
    let column = first_column(total.plan());
    Ok(Expr::ScalarSubquery(as_subquery(Arc::new(total.project([column])?.build()?))))
}

fn as_subquery(plan: Arc<LogicalPlan>) -> Subquery {
    Subquery { outer_ref_columns: plan.all_out_ref_exprs(), subquery: plan, spans: Spans::new() }
}
