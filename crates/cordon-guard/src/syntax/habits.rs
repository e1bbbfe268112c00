//! Clauses that PostgreSQL's users write, as clauses that DataFusion plans.

use std::ops::ControlFlow;

use sqlparser::ast::{
    Distinct, Expr, LimitClause, OrderByKind, Query, SelectItem, SetExpr, TableAliasColumnDef, TableFactor,
    Value, VisitMut, VisitorMut,
};

use super::{PG_CATALOG, Survey, arrays, calls, fold, fold_parts, operators, patterns, times};
use crate::{Error, Result};

pub(crate) fn translate_habits(node: &mut impl VisitMut, survey: &Survey) -> Result<()> {
    node.visit(&mut Translator { survey }).break_value().map_or(Ok(()), Err)
}

struct Translator<'a> {
    survey: &'a Survey,
}

impl VisitorMut for Translator<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        fetch_as_limit(query);
        order_distinct_by_position(query);
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        if let TableFactor::Table { name, args: Some(_), .. } = factor
            && matches!(fold_parts(name).as_deref(), Ok([schema, _]) if schema == PG_CATALOG)
        {
            name.0.remove(0);
        }
        // In `SELECT n FROM generate_series(1, 3) n`, the alias names the column too.
        if let TableFactor::Table { args: Some(_), alias: Some(alias), .. }
        | TableFactor::UNNEST { alias: Some(alias), .. } = factor
            && alias.columns.is_empty()
            && !self.survey.names_column("value")
            && self.survey.bare_columns.contains(&fold(&alias.name))
        {
            alias.columns.push(TableAliasColumnDef { name: alias.name.clone(), data_type: None });
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        operators::balance(expr);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        let translations = [
            operators::translate,
            arrays::translate,
            calls::translate,
            times::translate,
            patterns::translate,
        ];
        translations
            .iter()
            .find_map(|translate| translate(expr).err())
            .map_or(ControlFlow::Continue(()), ControlFlow::Break)
    }
}

fn fetch_as_limit(query: &mut Query) {
    let offset = match &query.limit_clause {
        None => None,
        Some(LimitClause::LimitOffset { limit: None, offset, .. }) => offset.clone(),
        Some(_) => return,
    };
    if let Some(fetch) = query.fetch.take_if(|fetch| !fetch.with_ties && !fetch.percent) {
        let limit = fetch.quantity.or_else(|| Some(number(1)));
        query.limit_clause = Some(LimitClause::LimitOffset { limit, offset, limit_by: Vec::new() });
    }
}

/// DataFusion does not find `a + 1` in `SELECT DISTINCT a + 1 AS b ... ORDER BY a + 1`.
fn order_distinct_by_position(query: &mut Query) {
    let (SetExpr::Select(select), Some(order)) = (&*query.body, &mut query.order_by) else { return };
    let (Some(Distinct::Distinct), OrderByKind::Expressions(keys)) = (&select.distinct, &mut order.kind)
    else {
        return;
    };
    for key in keys.iter_mut().filter(|key| !matches!(key.expr, Expr::Identifier(_) | Expr::Value(_))) {
        let mut items = select.projection.iter().map_while(|item| match item {
            SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
            _ => None,
        });
        if let Some(position) = items.position(|item| *item == key.expr) {
            key.expr = number(position + 1);
        }
    }
}

fn number(number: usize) -> Expr {
    Expr::value(Value::Number(number.to_string(), false))
}
