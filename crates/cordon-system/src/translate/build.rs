//! Pieces of syntax, made and taken apart.

use cordon_guard::Result;
pub(super) use cordon_guard::engine::build::{call, call_with, cast, literal_text, take, text};
use cordon_guard::engine::{exact, fold, fold_parts};
use sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, ObjectName, Query, SelectItem, SetExpr,
    TableAlias, TableFactor, TableWithJoins,
};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

use crate::is_system_schema;

/// Puts `expr` inside a call of `function`.
pub(super) fn wrap(expr: &mut Expr, function: &str) {
    *expr = call(function, [take(expr)]);
}

/// `SELECT items`, with a `FROM` clause if `from` is given.
pub(super) fn select(items: Vec<SelectItem>, from: Option<TableFactor>) -> Result<Box<Query>> {
    let mut query = Parser::new(&GenericDialect).try_with_sql("SELECT 1")?.parse_query()?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.projection = items;
        select.from.extend(from.map(|relation| TableWithJoins { relation, joins: Vec::new() }));
    }
    Ok(query)
}

pub(super) fn alias(name: &str) -> TableAlias {
    TableAlias { explicit: true, name: exact(name), columns: Vec::new(), at: None }
}

/// The name of a built-in function or type, without the schema that it may be written with.
pub(super) fn built_in_name(name: &ObjectName) -> Option<String> {
    let mut parts = fold_parts(name).ok()?;
    parts.pop().filter(|_| parts.iter().all(|schema| is_system_schema(schema)))
}

pub(super) fn function_name(expr: &Expr) -> Option<String> {
    if let Expr::Function(function) = expr { built_in_name(&function.name) } else { None }
}

pub(super) fn arguments(function: &mut Function) -> impl Iterator<Item = &mut Expr> {
    let list = if let FunctionArguments::List(list) = &mut function.args { &mut *list.args } else { &mut [] };
    expressions(list)
}

pub(super) fn expressions(arguments: &mut [FunctionArg]) -> impl Iterator<Item = &mut Expr> {
    arguments.iter_mut().filter_map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    })
}

pub(super) fn item_value(item: &mut SelectItem) -> Option<&mut Expr> {
    match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    }
}

/// The name of the column that `expr` is, without its table's.
pub(super) fn column_name(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Identifier(name) => Some(fold(name)),
        Expr::CompoundIdentifier(parts) => parts.last().map(fold),
        Expr::Nested(inner) => column_name(inner),
        _ => None,
    }
}

pub(super) fn without_parentheses(expr: &mut Expr) -> &mut Expr {
    match expr {
        Expr::Nested(inner) => without_parentheses(inner),
        other => other,
    }
}
