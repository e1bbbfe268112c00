//! Functions that give rows. DataFusion has just one that can take a column, `unnest` in a select
//! list, so each becomes that: `FROM t, f(t.a) x` is `FROM t, LATERAL (SELECT unnest(...) AS x) x`.

use std::ops::ControlFlow;

use cordon_guard::Result;
use cordon_guard::engine::exact;
use cordon_policy::TableName;
use sqlparser::ast::{Expr, Query, Select, SelectItem, TableFactor, VisitMut, VisitorMut};

use super::build::{
    alias, arguments, built_in_name, call, expressions, function_name, item_value, select, text,
};
use crate::PG_CATALOG;
use crate::functions::SUBSCRIPTS;
use crate::reference::Shape;

/// A function's columns, each with a name unless it is the only one, and a list of its values.
type Lists = Vec<(Option<&'static str>, Expr)>;

/// The columns of `name(arguments)`, if that is a function that gives rows.
fn lists(name: &str, arguments: &[Expr]) -> Option<Lists> {
    let on_arguments = |function: &str| call(function, arguments.to_vec());
    Some(match (name, arguments) {
        ("unnest", [array]) => vec![(None, array.clone())],
        ("unnest", arrays) => arrays.iter().map(|array| (Some("unnest"), array.clone())).collect(),
        ("generate_series", _) => vec![(None, on_arguments("generate_series"))],
        ("generate_subscripts", [_, _]) => vec![(None, on_arguments(SUBSCRIPTS))],
        ("_pg_expandarray", [array]) => {
            vec![(Some("x"), array.clone()), (Some("n"), on_arguments(SUBSCRIPTS))]
        }
        _ => return None,
    })
}

pub(super) fn in_select_list(select: &mut Select) {
    for item in &mut select.projection {
        if let SelectItem::UnnamedExpr(expr) = item
            && let Some(name) = function_name(expr).filter(|name| name != "unnest")
            && unnested(expr).is_some()
        {
            *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias: exact(name) };
        }
        if let Some(value) = item_value(item) {
            let _ = value.visit(&mut Unnester { depth: 0 });
        }
    }
}

/// `expr` in terms of `unnest`, if it calls a function that gives rows. Several columns make a struct.
fn unnested(expr: &mut Expr) -> Option<Expr> {
    let (name, Expr::Function(function)) = (function_name(expr)?, expr) else { return None };
    let lists = lists(&name, &arguments(function).map(|argument| argument.clone()).collect::<Vec<_>>())?;
    let mut parts: Vec<_> = lists
        .into_iter()
        .flat_map(|(name, list)| name.map(text).into_iter().chain([call("unnest", [list])]))
        .collect();
    if parts.len() == 1 { parts.pop() } else { Some(call("named_struct", parts)) }
}

/// Leaves alone what is inside a subquery, or is unnested already.
struct Unnester {
    depth: usize,
}

impl VisitorMut for Unnester {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if self.depth == 0
            && let Some(unnested) = unnested(expr)
        {
            *expr = unnested;
        }
        self.depth += usize::from(function_name(expr).as_deref() == Some("unnest"));
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        self.depth -= usize::from(function_name(expr).as_deref() == Some("unnest"));
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

/// Rewrites `factor` if it is a function. Where `is_needed` is false, those that DataFusion has stay.
pub(super) fn in_from(factor: &mut TableFactor, is_needed: bool) -> Result<()> {
    let cloned = |arguments| expressions(arguments).map(|argument| argument.clone()).collect::<Vec<_>>();
    let (name, arguments, is_numbered, given) = match factor {
        TableFactor::Table { name, args: Some(call), with_ordinality, alias, .. } => {
            (built_in_name(name), cloned(&mut call.args), *with_ordinality, alias.clone())
        }
        TableFactor::Function { name, args, with_ordinality, alias, .. } => {
            (built_in_name(name), cloned(args), *with_ordinality, alias.clone())
        }
        TableFactor::UNNEST { array_exprs, with_offset: false, with_ordinality, alias, .. } => {
            (Some("unnest".into()), array_exprs.clone(), *with_ordinality, alias.clone())
        }
        _ => return Ok(()),
    };
    let Some(name) = name else { return Ok(()) };
    if let (Some(_), TableFactor::Table { args, .. }) =
        (Shape::of(&TableName::new(PG_CATALOG, &name)), &mut *factor)
    {
        *args = None;
        return Ok(());
    }
    // As a list, a long series would be held in memory.
    let is_plain_series = matches!(&*name, "generate_series" | "range")
        && arguments.iter().all(|argument| matches!(argument, Expr::Value(_)));
    if !(is_needed || crate::functions::exists(&name)) || (is_plain_series && !is_numbered) {
        return Ok(());
    }

    let mut table = given.unwrap_or_else(|| alias(&name));
    let lists = lists(&name, &arguments)
        .unwrap_or_else(|| vec![(None, call("make_array", [call(&*name, arguments)]))]);
    let numbers = lists
        .first()
        .filter(|_| is_numbered)
        .map(|(_, list)| (Some("ordinality"), call(SUBSCRIPTS, [list.clone()])));
    let mut renamed = std::mem::take(&mut table.columns).into_iter().map(|column| column.name);
    let items = lists.into_iter().chain(numbers).map(|(name, list)| SelectItem::ExprWithAlias {
        expr: call("unnest", [list]),
        alias: renamed.next().or(name.map(exact)).unwrap_or_else(|| table.name.clone()),
    });
    let subquery = select(items.collect(), None)?;
    *factor = TableFactor::Derived { lateral: true, subquery, alias: Some(table), sample: None };
    Ok(())
}
