//! Forms that PostgreSQL's users write, as forms that DataFusion plans.

use std::ops::ControlFlow;

use sqlparser::ast::{
    CastKind, DataType, ExactNumberInfo, Expr, LimitClause, OrderByKind, Query, SelectItem, SetExpr,
    TimezoneInfo, Value, VisitMut, VisitorMut,
};

use super::fold_parts;

pub(crate) fn translate_habits(node: &mut impl VisitMut) {
    let _ = node.visit(&mut Translator);
}

struct Translator;

impl VisitorMut for Translator {
    type Break = ();

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        fetch_as_limit(query);
        order_distinct_by_position(query);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        match expr {
            // As a decimal, 1e308 would have no type.
            Expr::Value(value)
                if let Value::Number(digits, _) = &value.value
                    && digits.contains(['e', 'E']) =>
            {
                value.value = Value::SingleQuotedString(digits.clone());
                cast(expr, DataType::Double(ExactNumberInfo::None));
            }
            // In nanoseconds, it could not be compared with a day after 2262.
            Expr::Function(function)
                if fold_parts(&function.name)
                    .is_ok_and(|name| name == ["now"] || name == ["current_timestamp"]) =>
            {
                cast(expr, DataType::Timestamp(None, TimezoneInfo::Tz));
            }
            Expr::Cast { expr: text, data_type: DataType::Bytea, .. }
                if let Expr::Value(value) = &**text
                    && let Value::SingleQuotedString(written) = &value.value
                    && let Some(digits) = written.strip_prefix("\\x") =>
            {
                **text = Expr::value(Value::HexStringLiteral(digits.into()));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

fn cast(expr: &mut Expr, data_type: DataType) {
    let inner = Box::new(std::mem::replace(expr, Expr::value(Value::Null)));
    *expr = Expr::Cast { kind: CastKind::Cast, expr: inner, data_type, array: false, format: None };
}

fn fetch_as_limit(query: &mut Query) {
    let offset = match &query.limit_clause {
        None => None,
        Some(LimitClause::LimitOffset { limit: None, offset, limit_by }) if limit_by.is_empty() => {
            offset.clone()
        }
        Some(_) => return,
    };
    if let Some(fetch) = query.fetch.take_if(|fetch| !fetch.with_ties && !fetch.percent) {
        let limit = fetch.quantity.or_else(|| Some(Expr::value(Value::Number("1".into(), false))));
        query.limit_clause = Some(LimitClause::LimitOffset { limit, offset, limit_by: Vec::new() });
    }
}

/// DataFusion does not find `a + 1` in `SELECT DISTINCT a + 1 AS b ... ORDER BY a + 1`.
fn order_distinct_by_position(query: &mut Query) {
    let (SetExpr::Select(select), Some(order)) = (&*query.body, &mut query.order_by) else { return };
    let (Some(sqlparser::ast::Distinct::Distinct), OrderByKind::Expressions(keys)) =
        (&select.distinct, &mut order.kind)
    else {
        return;
    };
    for key in keys.iter_mut().filter(|key| !matches!(key.expr, Expr::Identifier(_) | Expr::Value(_))) {
        let mut items = select.projection.iter().map_while(|item| match item {
            SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
            _ => None,
        });
        if let Some(position) = items.position(|item| *item == key.expr) {
            key.expr = Expr::value(Value::Number((position + 1).to_string(), false));
        }
    }
}
