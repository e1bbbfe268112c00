//! Makes every expression of a plan give NULL where it would fail.
//!
//! It is done to all of them, and not only to those on protected columns. The optimiser moves
//! filters and hands join keys to scans, so whether any expression meets a row can depend on one.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, Result as DataFusionResult, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::functions::expr_fn::nullif;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, Operator, TryCast, Union, ident, lit,
};

use super::forgiving::{Forgiving, forgiving_aggregate};
use crate::planner::simplify;
use crate::repair::plans::aggregate_in;
use crate::{Limits, Result};

/// These only choose among their arguments, or compare them.
const HARMLESS_FUNCTIONS: [&str; 5] = ["as_written", "coalesce", "nullif", "nvl", "nvl2"];

/// For a plan whose types are settled, so that it has all its casts.
pub(super) fn softened(plan: LogicalPlan, state: &SessionState, limits: &Limits) -> Result<LogicalPlan> {
    let softened = plan.transform_up_with_subqueries(|node| {
        Ok(Transformed::yes(match node {
            // Their expressions are computed before any row is read.
            LogicalPlan::Values(_) | LogicalPlan::Limit(_) | LogicalPlan::TableScan(_) => node,
            LogicalPlan::Union(union) => {
                LogicalPlan::Union(Union { schema: nullable(&union.schema)?, ..union })
            }
            _ => {
                let site = Site { row: merge_schema(&node.inputs()), state, limits };
                let names = NamePreserver::new(&node);
                let soften = |expr: Expr| {
                    let name = names.save(&expr);
                    let softened = expr.transform_up(|part| site.soften(part).map(Transformed::yes))?;
                    Ok(softened.update_data(|expr| name.restore(expr)))
                };
                let node = node.map_expressions(|expr| match expr {
                    Expr::GroupingSet(_) => expr.map_children(soften),
                    _ => soften(expr),
                });
                node.data()?.recompute_schema()?
            }
        }))
    });
    Ok(softened.data()?)
}

struct Site<'a> {
    row: DFSchema,
    state: &'a SessionState,
    limits: &'a Limits,
}

impl Site<'_> {
    /// Softens `expr` itself, whose parts have been softened.
    fn soften(&self, mut expr: Expr) -> DataFusionResult<Expr> {
        if let Some((function, arguments)) = aggregate_in(&mut expr) {
            let types = arguments.iter().map(|argument| argument.get_type(&self.row));
            *function = forgiving_aggregate(function.clone(), &types.collect::<DataFusionResult<Vec<_>>>()?);
        }
        if !self.can_fail(&expr)? || self.constant(&expr).is_some() {
            return Ok(expr);
        }
        let returns = expr.get_type(&self.row)?;
        // Some functions need their constants as such. The other operands become the arguments.
        let (mut arguments, mut fields) = (Vec::new(), Vec::new());
        let template = expr.map_children(|operand| {
            Ok(Transformed::yes(match self.constant(&operand) {
                Some(constant) => constant,
                None => {
                    let name = fields.len().to_string();
                    fields.push(Field::new(&name, operand.get_type(&self.row)?, true));
                    arguments.push(operand);
                    ident(name)
                }
            }))
        });
        let inputs = DFSchema::try_from(Schema::new(fields))?;
        let template = quick_to_fail(template.data()?, &inputs)?;
        let (name, is_volatile) = (format!("or_null[{template}]"), template.is_volatile());
        // An expression that fails on its constants alone is NULL for every row.
        let template = simplify(template, &inputs, self.state)
            .or_else(|_| ScalarValue::try_new_null(&returns).map(lit))?;
        let compiled = self.state.create_physical_expr(template, &inputs)?;
        Ok(Forgiving::function(name, compiled, inputs.inner().clone(), returns, is_volatile, self.limits)
            .call(arguments))
    }

    fn can_fail(&self, expr: &Expr) -> DataFusionResult<bool> {
        use Operator as O;
        Ok(match expr {
            Expr::BinaryExpr(BinaryExpr { op, .. }) => !matches!(
                op,
                O::And
                    | O::Or
                    | O::Eq
                    | O::NotEq
                    | O::Lt
                    | O::LtEq
                    | O::Gt
                    | O::GtEq
                    | O::IsDistinctFrom
                    | O::IsNotDistinctFrom
            ),
            Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
                let (from, to) = (expr.get_type(&self.row)?, field.data_type());
                let is_safe = from == *to
                    || from.is_null()
                    || holds_every_integer(to, &from)
                    || (from.is_string() && to.is_string());
                !(is_safe || (from.is_numeric() && *to == DataType::Float64))
            }
            Expr::ScalarFunction(call) => !HARMLESS_FUNCTIONS.contains(&call.name()),
            Expr::Like(_) | Expr::SimilarTo(_) | Expr::Negative(_) => true,
            // The derivation has refused the kinds that it does not know. The rest compare or choose.
            _ => false,
        })
    }

    /// The value of `expr`, if it reads no row and does not fail.
    fn constant(&self, expr: &Expr) -> Option<Expr> {
        let reads_rows = |part: &Expr| {
            matches!(
                part,
                Expr::Column(_) | Expr::OuterReferenceColumn(..) | Expr::Placeholder(_) | Expr::Exists(_)
            ) || matches!(part, Expr::ScalarSubquery(_) | Expr::InSubquery(_) | Expr::SetComparison(_))
        };
        if expr.exists(|part| Ok(reads_rows(part))).ok()? {
            return None;
        }
        simplify(expr.clone(), &DFSchema::empty(), self.state)
            .ok()
            .filter(|folded| folded.as_literal().is_some())
    }
}

/// The two common failures, as NULL without an error that must be traced to its row.
fn quick_to_fail(expr: Expr, inputs: &DFSchema) -> DataFusionResult<Expr> {
    Ok(match expr {
        Expr::Cast(Cast { expr, field }) if expr.any_column_refs() => Expr::TryCast(TryCast { expr, field }),
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::Divide | Operator::Modulo), right })
            if let ty = right.get_type(inputs)?
                && ty.is_numeric() =>
        {
            Expr::BinaryExpr(BinaryExpr {
                left,
                op,
                right: nullif(*right, lit(ScalarValue::new_zero(&ty)?)).into(),
            })
        }
        other => other,
    })
}

/// Whether both are integer types, and `wide` has every value of `narrow`.
pub(in crate::disclosure) fn holds_every_integer(wide: &DataType, narrow: &DataType) -> bool {
    let is_wider = wide.primitive_width() > narrow.primitive_width()
        && (wide.is_signed_integer() || narrow.is_unsigned_integer());
    wide.is_integer() && narrow.is_integer() && (is_wider || wide == narrow)
}

/// A union keeps its schema when its branches change.
pub(super) fn nullable(schema: &DFSchema) -> DataFusionResult<DFSchemaRef> {
    let columns =
        schema.iter().map(|(table, field)| (table.cloned(), Arc::new((**field).clone().with_nullable(true))));
    DFSchema::new_with_metadata(columns.collect(), schema.metadata().clone()).map(Arc::new)
}
