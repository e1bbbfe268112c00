//! Result columns get the names that PostgreSQL gives them, and those may repeat.
//!
//! DataFusion wants each name in a select list to differ. So a name that is made up or repeated
//! gets a NUL and a number after it, which no query can refer to and [`display_name`] takes off.

use std::collections::HashMap;
use std::ops::ControlFlow;

use sqlparser::ast::{Expr, ObjectName, Select, SelectItem, SetExpr, VisitMut, VisitorMut};

use super::{exact, fold};
use crate::catalog::ROW_ID;

const NAMELESS: &str = "?column?";

/// A result column's name as users see it.
pub(crate) fn display_name(name: &str) -> &str {
    name.split_once('\0').map_or(name, |(shown, _)| shown)
}

pub(crate) fn name_outputs(node: &mut impl VisitMut) {
    let _ = node.visit(&mut Namer { made_up: 0 });
}

struct Namer {
    made_up: usize,
}

impl VisitorMut for Namer {
    type Break = ();

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        let has_wildcard = select
            .projection
            .iter()
            .any(|item| matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..)));
        // For each name taken, the tables that it was qualified with.
        let mut taken: HashMap<String, Vec<Option<String>>> = HashMap::new();
        for item in &mut select.projection {
            let (expr, name, table, must_differ) = match item {
                SelectItem::ExprWithAlias { expr, alias } => (expr, fold(alias), None, false),
                SelectItem::UnnamedExpr(expr) => {
                    let (name, table) = (natural_name(expr), qualifier(expr));
                    let is_column = matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
                    let must_differ = !is_column || (has_wildcard && table.is_none() && name != ROW_ID);
                    (expr, name, table, must_differ)
                }
                _ => continue,
            };
            let tables = taken.entry(name.clone()).or_default();
            if must_differ || tables.iter().any(|other| other.is_none() || table.is_none() || *other == table)
            {
                self.made_up += 1;
                let expr = std::mem::replace(expr, Expr::value(sqlparser::ast::Value::Null));
                *item = SelectItem::ExprWithAlias { expr, alias: exact(format!("{name}\0{}", self.made_up)) };
            } else {
                tables.push(table);
            }
        }
        ControlFlow::Continue(())
    }
}

fn qualifier(expr: &Expr) -> Option<String> {
    match expr {
        Expr::CompoundIdentifier(parts) => parts.iter().rev().nth(1).map(fold),
        _ => None,
    }
}

fn natural_name(expr: &Expr) -> String {
    let last_part = |name: &ObjectName| name.0.last().and_then(|part| part.as_ident()).map(fold);
    let name = match expr {
        Expr::Identifier(name) => Some(fold(name)),
        Expr::CompoundIdentifier(parts) => parts.last().map(fold),
        Expr::Function(function) => last_part(&function.name),
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => Some(natural_name(inner)),
        Expr::Subquery(query) => match &*query.body {
            SetExpr::Select(select) => match select.projection.first() {
                Some(SelectItem::UnnamedExpr(inner)) => Some(natural_name(inner)),
                Some(SelectItem::ExprWithAlias { alias, .. }) => Some(fold(alias)),
                _ => None,
            },
            _ => None,
        },
        Expr::Case { .. } => Some("case".into()),
        Expr::Exists { .. } => Some("exists".into()),
        Expr::Extract { .. } => Some("extract".into()),
        Expr::Substring { .. } => Some("substring".into()),
        Expr::Array(_) => Some("array".into()),
        _ => None,
    };
    name.unwrap_or_else(|| NAMELESS.into())
}
