//! `round(x, 2)` has two decimals until coercion puts a cast around the 2, and again once that is folded.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, lit};

/// Gives the digits the type that coercion wants, so that the result has one type throughout.
pub(super) fn with_known_scale(mut expr: Expr) -> Transformed<Expr> {
    if let Expr::ScalarFunction(call) = &mut expr
        && call.name() == "round"
        && let [_, digits] = &mut call.args[..]
        && let Some(ScalarValue::Int64(Some(wide))) = digits.as_literal()
        && let Ok(narrow) = i32::try_from(*wide)
    {
        *digits = lit(narrow);
        return Transformed::yes(expr);
    }
    Transformed::no(expr)
}
