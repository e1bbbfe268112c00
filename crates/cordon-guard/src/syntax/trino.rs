//! Expressions that were written for Trino, where they would mean something else here.
//!
//! A function that only Trino has refuses the query. One that both have, with another meaning, could
//! show what its mask was meant to hide.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Function, FunctionArguments, visit_expressions_mut};

use super::template::{as_call, filled};
use super::{exact, fold_parts};
use crate::Result;

/// Where a substring starts. Trino counts a negative start from the end, and has nothing outside the text.
const START: &str = "CASE WHEN $2 > 0 THEN $2 WHEN $2 BETWEEN -length($1) AND -1 THEN length($1) + $2 + 1
                     WHEN $2 IS NOT NULL THEN length($1) + 1 END";

pub(crate) fn translate_trino(sql: &mut Expr) -> Result<()> {
    let visited = visit_expressions_mut(sql, |expr| match translated(expr) {
        Ok(Some(same)) => {
            *expr = same;
            ControlFlow::Continue(())
        }
        Ok(None) => ControlFlow::Continue(()),
        Err(error) => ControlFlow::Break(error),
    });
    visited.break_value().map_or(Ok(()), Err)
}

fn translated(expr: &Expr) -> Result<Option<Expr>> {
    match expr {
        Expr::Function(Function { name, args: FunctionArguments::None, .. })
            if fold_parts(name)? == ["user"] =>
        {
            Ok(Some(Expr::Identifier(exact("user"))))
        }
        Expr::Substring { expr: text, substring_from: Some(start), substring_for, .. } => match substring_for
        {
            Some(length) => {
                filled(&format!("substr($1, {START}, greatest($3, $3 * 0))"), &[text, start, length])
            }
            None => filled(&format!("substr($1, {START})"), &[text, start]),
        }
        .map(Some),
        _ => as_call(expr).map_or(Ok(None), |(name, arguments)| translated_call(&name, &arguments)),
    }
}

fn translated_call(name: &str, arguments: &[&Expr]) -> Result<Option<Expr>> {
    let each = |separator| {
        (1..=arguments.len()).map(|number| format!("${number}")).collect::<Vec<_>>().join(separator)
    };
    let pattern = match (name, arguments) {
        ("regexp_replace", [_, _]) => "regexp_replace($1, $2, '', 'g')".into(),
        ("regexp_replace", [_, _, _]) => "regexp_replace($1, $2, $3, 'g')".into(),
        // In Trino these are NULL if any argument is.
        ("concat", [_, ..]) => format!("({})", each(" || ")),
        ("greatest" | "least", [_, ..]) => {
            format!("CASE WHEN {} IS NOT NULL THEN {name}({}) END", each(" IS NOT NULL AND "), each(", "))
        }
        ("if", [_, _]) => "CASE WHEN $1 THEN $2 END".into(),
        ("if", [_, _, _]) => "CASE WHEN $1 THEN $2 ELSE $3 END".into(),
        ("contains", [list, _]) if as_call(list).is_some_and(|(name, _)| name == "current_groups") => {
            "has_role($2)".into()
        }
        ("contains", [_, _]) => "array_has($1, $2)".into(),
        ("year" | "quarter" | "month" | "day" | "hour" | "minute", [_]) => format!("date_part('{name}', $1)"),
        _ => return Ok(None),
    };
    filled(&pattern, arguments).map(Some)
}
