//! Expressions made from a pattern in SQL, for rewrites that would be unreadable as trees.

use std::ops::ControlFlow;

use sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Value, ValueWithSpan, visit_expressions_mut,
};

use super::{fold_parts, parser};
use crate::{Limits, Result};

/// `pattern` with `parts` in place of `$1`, `$2` and so on.
pub(super) fn filled(pattern: &str, parts: &[&Expr]) -> Result<Expr> {
    let mut expr = parser(pattern, &Limits::default())?.parse_expr()?;
    // A part is put in after its place has been visited, so its own parameters stay.
    let _ = visit_expressions_mut(&mut expr, |slot| {
        if let Expr::Value(ValueWithSpan { value: Value::Placeholder(name), .. }) = slot
            && let Some((_, part)) = (1..).zip(parts).find(|(number, _)| *name == format!("${number}"))
        {
            *slot = Expr::Nested(Box::new((*part).clone()));
        }
        ControlFlow::<()>::Continue(())
    });
    Ok(expr)
}

/// The name and the arguments of a plain call. One like `current_user` has no brackets, and is none.
pub(super) fn as_call(expr: &Expr) -> Option<(String, Vec<&Expr>)> {
    let Expr::Function(function) = expr else { return None };
    let FunctionArguments::List(list) = &function.args else { return None };
    let arguments = list.args.iter().map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)) => Some(argument),
        _ => None,
    });
    Some((fold_parts(&function.name).ok()?.pop()?, arguments.collect::<Option<_>>()?))
}
