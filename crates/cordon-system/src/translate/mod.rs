//! Rewords a query of the system tables, so that DataFusion can plan it. No step changes its meaning,
//! or looks at more of it than the one construct that it is about.

mod build;
mod casts;
mod collect;
mod sets;
mod sources;

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use cordon_guard::engine::{fold, fold_parts};
use cordon_guard::{Error, Result};
use cordon_policy::{DATABASE, TableName};
use sqlparser::ast::{Expr, ObjectName, Query, Select, TableFactor, Visit, VisitMut, Visitor, VisitorMut};

use self::sources::Sources;
use crate::resolve;

/// Rewords `query`, unless it reads any table but system tables.
pub fn translate(query: &mut Query) -> Result<()> {
    let mut tables = Tables::default();
    if Visit::visit(query, &mut tables).is_break() {
        return Ok(());
    }
    casts::print_results(&mut query.body);
    VisitMut::visit(query, &mut Translator(tables)).break_value().map_or(Ok(()), Err)
}

/// What a query reads. The visit ends at the first table that is not a system table.
#[derive(Default)]
struct Tables {
    with_queries: BTreeSet<String>,
    has_system_table: bool,
}

impl Tables {
    fn system_table(&self, name: &ObjectName) -> Option<TableName> {
        match fold_parts(name).ok()?.as_slice() {
            [table] => resolve(None, table).filter(|_| !self.with_queries.contains(table)),
            [schema, table] => resolve(Some(schema), table),
            [database, schema, table] if database == DATABASE => resolve(Some(schema), table),
            _ => None,
        }
    }
}

impl Visitor for Tables {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.with_queries
            .extend(query.with.iter().flat_map(|with| &with.cte_tables).map(|cte| fold(&cte.alias.name)));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        let TableFactor::Table { name, args: None, .. } = factor else { return ControlFlow::Continue(()) };
        match fold_parts(name).as_deref() {
            Ok([name]) if self.with_queries.contains(name) => {}
            _ if self.system_table(name).is_some() => self.has_system_table = true,
            _ => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }
}

struct Translator(Tables);

impl VisitorMut for Translator {
    type Break = Error;

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        if self.0.has_system_table {
            sets::in_select_list(select);
        }
        flow(Sources::of(select, &self.0).drop_dead_branches(select))
    }

    /// After its subqueries, whose own tables hide those of the same names here.
    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        Sources::of(select, &self.0).supply_table_ids(select);
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        flow(sets::in_from(factor, self.0.has_system_table))
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        casts::print_operands(expr);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        casts::translate(expr);
        if self.0.has_system_table {
            casts::translate_arrays(expr);
        }
        flow(collect::translate(expr))
    }
}

fn flow(result: Result<()>) -> ControlFlow<Error> {
    result.err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
}
