//! Comparing a timestamp with text or a date.
//!
//! DataFusion converts both sides to nanoseconds, which end in the year 2262, so that
//! `valid_to < '9999-12-31'` fails. Here the text or the date takes the timestamp's own type.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{Between, BinaryExpr, Expr, ExprSchemable, Operator, cast};

#[derive(Debug)]
pub(super) struct CompareAlike;

impl FunctionRewrite for CompareAlike {
    fn name(&self) -> &str {
        "CompareAlike"
    }

    fn rewrite(&self, expr: Expr, schema: &DFSchema, _: &ConfigOptions) -> Result<Transformed<Expr>> {
        Ok(compared_alike(expr, schema))
    }
}

/// Repairs `expr` itself, and not its parts.
pub(crate) fn compared_alike(mut expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let operands: Vec<&mut Expr> = match &mut expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => vec![left, right],
        Expr::Between(Between { expr, low, high, .. }) => vec![expr, low, high],
        Expr::InList(list) => [&mut *list.expr].into_iter().chain(&mut list.list).collect(),
        _ => return Transformed::no(expr),
    };
    let types: Vec<_> =
        operands.iter().map(|operand| operand.get_type(schema).unwrap_or(DataType::Null)).collect();
    let timestamps = types
        .iter()
        .filter_map(|ty| if let DataType::Timestamp(unit, zone) = ty { Some((*unit, zone)) } else { None });
    let Some((unit, zone)) = timestamps.max() else { return Transformed::no(expr) };
    // Text may have digits that a column of whole seconds lacks.
    let common = DataType::Timestamp(unit.max(TimeUnit::Microsecond), zone.clone());
    for (operand, ty) in operands.into_iter().zip(&types) {
        if matches!(ty, DataType::Utf8 | DataType::Utf8View | DataType::Date32 | DataType::Timestamp(..))
            && *ty != common
        {
            *operand = cast(std::mem::take(operand), common.clone());
        }
    }
    Transformed::yes(expr)
}
