//! Result columns get the names that PostgreSQL gives them, and those may repeat.
//!
//! DataFusion wants each name in a select list to differ. So a name that is repeated gets a NUL
//! and a number after it, which no query can refer to and [`display_name`] takes off. So does one
//! that is made up, unless the query refers to it.

use std::collections::{BTreeSet, HashMap};
use std::ops::ControlFlow;

use sqlparser::ast::{
    AccessExpr, Expr, ObjectName, Query, Select, SelectItem, SelectItemQualifiedWildcardKind as Qualifier,
    SetExpr, VisitMut, VisitorMut,
};

use super::build::take;
use super::survey::arguments;
use super::{Survey, exact, fold};
use crate::catalog::ROW_ID;

const NAMELESS: &str = "?column?";

/// A result column's name as users see it.
pub(crate) fn display_name(name: &str) -> &str {
    name.split_once('\0').map_or(name, |(shown, _)| shown)
}

pub(crate) fn name_outputs(node: &mut impl VisitMut, survey: &Survey) {
    let _ = node.visit(&mut Namer { survey, made_up: 0, ordered_by: Vec::new() });
}

struct Namer<'a> {
    survey: &'a Survey,
    made_up: usize,
    /// For each enclosing query, the names that follow a dot in its `ORDER BY`.
    ordered_by: Vec<BTreeSet<String>>,
}

impl VisitorMut for Namer<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        self.ordered_by.push(Survey::of(&query.order_by).unwrap_or_default().qualified_columns);
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.ordered_by.pop();
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        // The table of each wildcard, or `None` for all.
        let wildcards: Vec<_> = select
            .projection
            .iter()
            .filter_map(|item| match item {
                SelectItem::Wildcard(_) => Some(None),
                SelectItem::QualifiedWildcard(Qualifier::ObjectName(table), _) => Some(last_part(table)),
                _ => None,
            })
            .collect();
        // There, DataFusion would take a result's name before a column's.
        let later_clauses = [Survey::of(&select.having), Survey::of(&select.qualify)];
        let shadows = |name: &str| {
            later_clauses.iter().flatten().any(|clause| clause.bare_columns.contains(name))
                || self.ordered_by.last().is_some_and(|names| names.contains(name))
        };
        // For each name taken, the tables that it was qualified with.
        let mut taken: HashMap<String, Vec<Option<String>>> = HashMap::new();
        for item in &mut select.projection {
            let (expr, name, table, must_differ) = match item {
                SelectItem::ExprWithAlias { expr, alias } => (expr, fold(alias), None, false),
                SelectItem::UnnamedExpr(expr) => {
                    let (name, table) = (natural_name(expr), qualifier(expr));

                    let must_differ = (name != ROW_ID
                        && wildcards.iter().any(|all| may_be_same(all, &table)))
                        || !(is_column(expr) || (self.survey.names_column(&name) && !shadows(&name)));
                    (expr, name, table, must_differ)
                }
                _ => continue,
            };
            let tables = taken.entry(name.clone()).or_default();
            let is_repeated = tables.iter().any(|other| may_be_same(other, &table));
            let alias = if must_differ || is_repeated {
                self.made_up += 1;
                format!("{name}\0{}", self.made_up)
            } else {
                tables.push(table);
                name
            };
            if must_differ || is_repeated || !is_column(expr) {
                *item = SelectItem::ExprWithAlias { expr: take(expr), alias: exact(alias) };
            }
        }
        ControlFlow::Continue(())
    }
}

fn may_be_same(table: &Option<String>, other: &Option<String>) -> bool {
    table.is_none() || other.is_none() || table == other
}

fn last_part(name: &ObjectName) -> Option<String> {
    name.0.last()?.as_ident().map(fold)
}

fn is_column(expr: &Expr) -> bool {
    matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_))
}

fn qualifier(expr: &Expr) -> Option<String> {
    match expr {
        Expr::CompoundIdentifier(parts) => parts.iter().rev().nth(1).map(fold),
        _ => None,
    }
}

fn natural_name(expr: &Expr) -> String {
    let name = match expr {
        Expr::Identifier(name) => Some(fold(name)),
        Expr::CompoundIdentifier(parts) => parts.last().map(fold),
        Expr::Function(function) => match last_part(&function.name) {
            // A function that no query can name stands for a cast.
            Some(name) if name.starts_with('\0') => arguments(function).next().map(natural_name),
            name => name,
        },
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field = access_chain.iter().rev().find_map(|access| match access {
                AccessExpr::Dot(field) => Some(field),
                AccessExpr::Subscript(_) => None,
            });
            Some(natural_name(field.unwrap_or(root)))
        }
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } | Expr::Collate { expr: inner, .. } => {
            Some(natural_name(inner))
        }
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
