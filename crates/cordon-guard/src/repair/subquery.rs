//! `IN`, `EXISTS`, `ANY` and `ALL`.
//!
//! DataFusion runs the first two only in filters, and there gives `false` for an `IN` that should be
//! NULL, which under a `NOT` would let a row through a rule. It also confuses the two sides of `ANY`
//! and `ALL` when they read the same table.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, ExprSchema, Result as DataFusionResult, ScalarValue, Spans};
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Expr, LogicalPlan, LogicalPlanBuilder, Operator, Subquery, binary_expr, lit, not, when,
};

use crate::Result;

const ALIAS: &str = "\0subquery";

pub(crate) fn subqueries(plan: LogicalPlan) -> Result<LogicalPlan> {
    let repaired = plan.transform_up_with_subqueries(|node| {
        let in_filter = match node {
            LogicalPlan::Filter(_) => true,
            LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) => false,
            _ => return Ok(Transformed::no(node)),
        };
        let site = Site { row: merge_schema(&node.inputs()), in_filter };
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| {
            if !expr.exists(|part| {
                Ok(matches!(part, Expr::InSubquery(_) | Expr::Exists(_) | Expr::SetComparison(_)))
            })? {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            let repaired = if in_filter { site.condition(expr) } else { site.value(expr) };
            Ok(Transformed::yes(name.restore(repaired?)))
        })
    });
    Ok(repaired.data()?)
}

/// The node whose expression is being repaired.
struct Site {
    row: DFSchema,
    in_filter: bool,
}

impl Site {
    /// Repairs an expression for which NULL and `false` are alike, so that plain `IN` stays a join.
    fn condition(&self, expr: Expr) -> DataFusionResult<Expr> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
                Ok(binary_expr(self.condition(*left)?, op, self.condition(*right)?))
            }
            Expr::InSubquery(InSubquery { negated: false, .. }) => Ok(expr),
            other => self.value(other),
        }
    }

    fn value(&self, expr: Expr) -> DataFusionResult<Expr> {
        let repaired = expr.transform_up(|part| match part {
            Expr::Exists(Exists { subquery, negated }) if !self.in_filter => {
                let exists = self.exists(subquery.subquery)?;
                Ok(Transformed::yes(if negated { not(exists) } else { exists }))
            }
            Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                let is_in = self.is_in(*expr, subquery)?;
                Ok(Transformed::yes(if negated { not(is_in) } else { is_in }))
            }
            Expr::SetComparison(comparison) => {
                let subquery = as_subquery(aliased(comparison.subquery.subquery)?);
                Ok(Transformed::yes(Expr::SetComparison(SetComparison { subquery, ..comparison })))
            }
            other => Ok(Transformed::no(other)),
        });
        repaired.data()
    }

    /// `needle IN (haystack)` in three-valued logic.
    fn is_in(&self, needle: Expr, haystack: Subquery) -> DataFusionResult<Expr> {
        let rows = aliased(haystack.subquery)?;
        let value =
            rows.schema().columns().into_iter().next().map_or_else(|| lit(ScalarValue::Null), Expr::Column);
        let exists_where = |condition| {
            self.exists(Arc::new(LogicalPlanBuilder::from(rows.clone()).filter(condition)?.build()?))
        };
        let found = exists_where(value.clone().eq(self.seen_from_inside(needle.clone())?))?;
        let unknown = exists_where(value.is_null())?.or(needle.is_null().and(self.exists(rows.clone())?));
        when(found, lit(true)).when(unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(false))
    }

    fn exists(&self, rows: Arc<LogicalPlan>) -> DataFusionResult<Expr> {
        if self.in_filter {
            return Ok(Expr::Exists(Exists::new(as_subquery(rows), false)));
        }
        let count = LogicalPlanBuilder::from(rows).aggregate(Vec::<Expr>::new(), [count_all()])?;
        let column = count.schema().columns().into_iter().map(Expr::Column);
        Ok(Expr::ScalarSubquery(as_subquery(Arc::new(count.clone().project(column)?.build()?)))
            .gt(lit(0_i64)))
    }

    fn seen_from_inside(&self, expr: Expr) -> DataFusionResult<Expr> {
        let outer = |column: Column| {
            Ok(Expr::OuterReferenceColumn(self.row.field_from_column(&column)?.clone(), column))
        };
        expr.transform_up(|part| match part {
            Expr::Column(column) => outer(column).map(Transformed::yes),
            other => Ok(Transformed::no(other)),
        })
        .data()
    }
}

fn aliased(plan: Arc<LogicalPlan>) -> DataFusionResult<Arc<LogicalPlan>> {
    LogicalPlanBuilder::from(plan).alias(ALIAS)?.build().map(Arc::new)
}

fn as_subquery(plan: Arc<LogicalPlan>) -> Subquery {
    Subquery { outer_ref_columns: plan.all_out_ref_exprs(), subquery: plan, spans: Spans::new() }
}
