//! `ARRAY(query)`, as an aggregate over that query.

use cordon_guard::engine::{exact, fold};
use cordon_guard::{Error, Result, SqlState};
use sqlparser::ast::{
    Expr, Function, FunctionArgumentClause, FunctionArguments, OrderByExpr, OrderByKind, Query, SelectItem,
    SetExpr, TableAliasColumnDef, TableFactor,
};

use super::build::{alias, built_in_name, call, call_with, column_name, select};

/// `ARRAY(SELECT a FROM t ORDER BY b)` is `array((SELECT array_agg(c0 ORDER BY c1) FROM (SELECT a, b FROM t) ...))`.
pub(super) fn translate(expr: &mut Expr) -> Result<()> {
    let Expr::Function(Function { name, args: FunctionArguments::Subquery(rows), .. }) = expr else {
        return Ok(());
    };
    if built_in_name(name).as_deref() != Some("array") {
        return Ok(());
    }
    let (mut rows, mut table) = (rows.clone(), alias("elements"));
    let column = |position: usize| exact(format!("column{position}"));
    let order: Vec<_> = select_sort_keys(&mut rows)?
        .into_iter()
        .map(|(position, key)| OrderByExpr { expr: Expr::Identifier(column(position)), ..key })
        .collect();
    let added = order.iter().filter(|key| key.expr != Expr::Identifier(column(0))).count();
    table
        .columns
        .extend((0..=added).map(|position| TableAliasColumnDef { name: column(position), data_type: None }));

    let order = (!order.is_empty()).then_some(FunctionArgumentClause::OrderBy(order));
    let elements = call_with("array_agg", [Expr::Identifier(column(0))], order.into_iter().collect());
    let from = TableFactor::Derived { lateral: false, subquery: rows, alias: Some(table), sample: None };
    *expr = call("array", [Expr::Subquery(select(vec![SelectItem::UnnamedExpr(elements)], Some(from))?)]);
    Ok(())
}

/// Adds the keys of `ORDER BY` to a query's one result, and gives each with its position among the results.
fn select_sort_keys(query: &mut Query) -> Result<Vec<(usize, OrderByExpr)>> {
    let Some(OrderByKind::Expressions(keys)) = query.order_by.as_ref().map(|order| &order.kind) else {
        return Ok(Vec::new());
    };
    // A set operation can be ordered by nothing but its result.
    let SetExpr::Select(select) = &mut *query.body else {
        return Ok(keys.iter().map(|key| (0, key.clone())).collect());
    };
    let (value, name) = match select.projection.as_slice() {
        [SelectItem::UnnamedExpr(value)] => (value.clone(), column_name(value)),
        [SelectItem::ExprWithAlias { expr, alias }] => (expr.clone(), Some(fold(alias))),
        _ => return Err(Error::new(SqlState::Syntax, "the query of ARRAY must name one column")),
    };
    let positioned = keys.iter().map(|key| match &key.expr {
        Expr::Value(_) => (0, key.clone()),
        Expr::Identifier(own) if Some(fold(own)) == name => (0, key.clone()),
        own if *own == value => (0, key.clone()),
        other => {
            let position = select.projection.len();
            select.projection.push(SelectItem::ExprWithAlias {
                expr: other.clone(),
                alias: exact(format!("\0key{position}")),
            });
            (position, key.clone())
        }
    });
    Ok(positioned.collect())
}
