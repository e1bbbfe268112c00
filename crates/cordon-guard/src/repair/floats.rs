//! Where a float meets a decimal, such as `1.5`, both are floats, as in PostgreSQL.
//!
//! DataFusion would make a decimal of the float. Then `1e-20 = 0.0` holds, and `1e300` and NaN are errors.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, cast};

use super::comparison::compared;

/// All their arguments get one type.
const CHOOSING: [&str; 6] = ["coalesce", "greatest", "least", "make_array", "nullif", "nvl"];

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
