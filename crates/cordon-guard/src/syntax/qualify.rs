//! Says which table a bare column name means, where DataFusion would find it ambiguous.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Ident, Query, VisitMut, VisitorMut};

/// Puts the table that `table_of` gives before each bare name in `expr`. A subquery's names are its own.
pub fn qualify_columns(expr: &mut Expr, table_of: impl Fn(&Ident) -> Option<Ident>) {
    let _ = expr.visit(&mut Qualifier { table_of, subquery_depth: 0 });
}

struct Qualifier<F> {
    table_of: F,
    subquery_depth: usize,
}

impl<F: Fn(&Ident) -> Option<Ident>> VisitorMut for Qualifier<F> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subquery_depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subquery_depth -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let (0, Expr::Identifier(column)) = (self.subquery_depth, &*expr)
            && let Some(table) = (self.table_of)(column)
        {
            *expr = Expr::CompoundIdentifier(vec![table, column.clone()]);
        }
        ControlFlow::Continue(())
    }
}
