//! Columns of SQLite tables and Parquet files go by their names in lower case, so that they need no
//! quotes. Whoever does quote such a name, spelt as the file spells it, means the same column.

use std::ops::ControlFlow;

use sqlparser::ast::{
    Expr, Ident, JoinConstraint, JoinOperator, ObjectNamePart, Select, SelectItem, VisitMut, VisitorMut,
};

use super::Survey;

/// Replaces each quoted name for which `folded` has another.
pub(crate) fn fold_spellings(
    node: &mut impl VisitMut,
    survey: &Survey,
    folded: impl Fn(&str) -> Option<String>,
) {
    let _ = node.visit(&mut Folder { survey, folded });
}

struct Folder<'a, F> {
    survey: &'a Survey,
    folded: F,
}

impl<F: Fn(&str) -> Option<String>> Folder<'_, F> {
    fn fold(&self, name: &mut Ident) {
        if let Some(folded) = name.quote_style.and_then(|_| (self.folded)(&name.value)) {
            name.value = folded;
        }
    }
}

impl<F: Fn(&str) -> Option<String>> VisitorMut for Folder<'_, F> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        match expr {
            Expr::Identifier(name) => self.fold(name),
            Expr::CompoundIdentifier(parts) => parts.last_mut().into_iter().for_each(|name| self.fold(name)),
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
        for item in &mut select.projection {
            if let SelectItem::ExprWithAlias { alias, .. } = item
                && self.survey.names_column(&alias.value)
            {
                self.fold(alias);
            }
        }
        for join in select.from.iter_mut().flat_map(|joined| &mut joined.joins) {
            if let Join(how) | Inner(how) | Left(how) | LeftOuter(how) | Right(how) | RightOuter(how)
            | FullOuter(how) = &mut join.join_operator
                && let JoinConstraint::Using(columns) = how
            {
                for part in columns.iter_mut().flat_map(|column| &mut column.0) {
                    if let ObjectNamePart::Identifier(name) = part {
                        self.fold(name);
                    }
                }
            }
        }
        ControlFlow::Continue(())
    }
}
