//! Where a float meets a decimal, such as `1.5`, both are floats, as in PostgreSQL.
//!
//! DataFusion would make a decimal of the float. Then `1e-20 = 0.0` holds, and `1e300` and NaN are errors.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, LogicalPlan, cast};

use super::comparison::compared;

/// All their arguments get one type.
const CHOOSING: [&str; 6] = ["coalesce", "greatest", "least", "make_array", "nullif", "nvl"];

/// From the leaves up, since a column that becomes a float may meet a decimal in its turn.
pub(super) fn throughout(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut is_retyped = false;
    plan.transform_up_with_subqueries(|node| {
        let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
        let node = node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr.transform_up(|part| Ok(preferred(part, &schema)))?.update_data(|expr| name.restore(expr)))
        })?;
        is_retyped |= node.transformed && !matches!(node.data, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        if is_retyped { node.data.recompute_schema().map(Transformed::yes) } else { Ok(node) }
    })
    .data()
}

pub(super) fn preferred(mut expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let groups: Vec<Vec<&mut Expr>> = match &mut expr {
        Expr::Case(Case { expr: tested, when_then_expr, else_expr }) => {
            let (whens, thens): (Vec<_>, Vec<_>) =
                when_then_expr.iter_mut().map(|(when, then)| (&mut **when, &mut **then)).unzip();
            vec![
                whens.into_iter().chain(tested.as_deref_mut()).collect(),
                thens.into_iter().chain(else_expr.as_deref_mut()).collect(),
            ]
        }
        Expr::ScalarFunction(call) => {
            if CHOOSING.contains(&call.func.name()) {
                vec![call.args.iter_mut().collect()]
            } else {
                Vec::new()
            }
        }
        other => vec![compared(other)],
    };
    let is_changed =
        groups.into_iter().fold(false, |is_changed, group| as_floats(group, schema) | is_changed);
    Transformed::new_transformed(expr, is_changed)
}

fn as_floats(operands: Vec<&mut Expr>, schema: &DFSchema) -> bool {
    let types: Vec<_> =
        operands.iter().map(|operand| operand.get_type(schema).unwrap_or(DataType::Null)).collect();
    let Some(widest) = types.iter().filter(|ty| ty.is_floating()).max() else { return false };
    for (operand, _) in operands.into_iter().zip(&types).filter(|(_, ty)| ty.is_decimal()) {
        // A constant takes the column's type, so that it equals what the same constant stored there.
        let ty = if operand.any_column_refs() { DataType::Float64 } else { widest.clone() };
        *operand = cast(std::mem::take(operand), ty);
    }
    types.iter().any(DataType::is_decimal)
}
