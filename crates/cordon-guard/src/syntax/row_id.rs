//! `rowid` can be named, yet `*` leaves it out.
//!
//! DataFusion has no such columns. So a table has `rowid` only for a statement that names it, and
//! that statement's wildcards get an `EXCLUDE`.

use std::ops::ControlFlow;

use sqlparser::ast::{
    ExcludeSelectItem, JoinConstraint, JoinOperator, ObjectName, Select, SelectItem,
    SelectItemQualifiedWildcardKind as Qualifier, TableFactor, TableWithJoins, VisitMut, VisitorMut,
    WildcardAdditionalOptions,
};

use super::{exact, fold_parts};
use crate::catalog::ROW_ID;
use crate::{Error, Result, SqlState};

pub(crate) fn exclude_row_id_from_wildcards(
    node: &mut impl VisitMut,
    has_row_id: impl Fn(&[String]) -> bool,
) -> Result<()> {
    node.visit(&mut Excluder { has_row_id }).break_value().map_or(Ok(()), Err)
}

struct Excluder<F> {
    has_row_id: F,
}

/// What one FROM clause joins.
#[derive(Default)]
struct From {
    /// Each item's name or alias, and whether it has a `rowid`.
    items: Vec<(Option<ObjectName>, bool)>,
    merges_columns: bool,
    is_natural: bool,
}

impl<F: Fn(&[String]) -> bool> VisitorMut for Excluder<F> {
    type Break = Error;

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        let mut from = From::default();
        select.from.iter().for_each(|joined| self.list(joined, &mut from));
        if !from.items.iter().any(|(_, has_row_id)| *has_row_id) {
            return ControlFlow::Continue(());
        }
        let items = std::mem::take(&mut select.projection).into_iter().map(|item| from.expand(item));
        match items.collect::<Option<Vec<_>>>().filter(|_| !from.is_natural) {
            Some(items) => select.projection = items.concat(),
            None => {
                let error = Error::new(SqlState::Unsupported, "rowid cannot be used together with this join");
                return ControlFlow::Break(error.with_hint("join with ON, and give each subquery an alias"));
            }
        }
        ControlFlow::Continue(())
    }
}

impl<F: Fn(&[String]) -> bool> Excluder<F> {
    fn list(&self, joined: &TableWithJoins, from: &mut From) {
        use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
        for join in &joined.joins {
            if let Join(how) | Inner(how) | Left(how) | LeftOuter(how) | Right(how) | RightOuter(how)
            | FullOuter(how) = &join.join_operator
            {
                from.merges_columns |= matches!(how, JoinConstraint::Using(_));
                from.is_natural |= matches!(how, JoinConstraint::Natural);
            }
        }
        for factor in [&joined.relation].into_iter().chain(joined.joins.iter().map(|join| &join.relation)) {
            match factor {
                TableFactor::NestedJoin { table_with_joins, alias: None } => {
                    self.list(table_with_joins, from)
                }
                TableFactor::Table { name, alias, args, .. } => {
                    let has_row_id =
                        args.is_none() && fold_parts(name).is_ok_and(|name| (self.has_row_id)(&name));
                    let name = alias.as_ref().map_or_else(|| name.clone(), |alias| alias.name.clone().into());
                    from.items.push((Some(name), has_row_id));
                }
                TableFactor::Derived { alias, .. }
                | TableFactor::NestedJoin { alias, .. }
                | TableFactor::UNNEST { alias, .. } => {
                    from.items.push((alias.as_ref().map(|alias| alias.name.clone().into()), false));
                }
                _ => from.items.push((None, false)),
            }
        }
    }
}

impl From {
    /// `item` without any `rowid`, or `None` if that cannot be said.
    fn expand(&self, item: SelectItem) -> Option<Vec<SelectItem>> {
        match item {
            SelectItem::Wildcard(options) if self.items.len() == 1 => {
                Some(vec![SelectItem::Wildcard(excluding_row_id(options))])
            }
            SelectItem::Wildcard(options) if !self.merges_columns && options.to_string().is_empty() => {
                let each =
                    self.items.iter().map(|(name, _)| Some(self.all_of(name.clone()?, options.clone())));
                each.collect()
            }
            SelectItem::Wildcard(_) => None,
            SelectItem::QualifiedWildcard(Qualifier::ObjectName(name), options) => {
                Some(vec![self.all_of(name, options)])
            }
            other => Some(vec![other]),
        }
    }

    fn all_of(&self, table: ObjectName, options: WildcardAdditionalOptions) -> SelectItem {
        let last_part = |name: &ObjectName| fold_parts(name).ok().and_then(|mut parts| parts.pop());
        let has_row_id = self
            .items
            .iter()
            .any(|(name, has_row_id)| *has_row_id && name.as_ref().and_then(last_part) == last_part(&table));
        let options = if has_row_id { excluding_row_id(options) } else { options };
        SelectItem::QualifiedWildcard(Qualifier::ObjectName(table), options)
    }
}

fn excluding_row_id(mut options: WildcardAdditionalOptions) -> WildcardAdditionalOptions {
    let mut excluded = match options.opt_exclude.take() {
        Some(ExcludeSelectItem::Single(name)) => vec![name],
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => Vec::new(),
    };
    excluded.push(exact(ROW_ID).into());
    options.opt_exclude = Some(ExcludeSelectItem::Multiple(excluded));
    options
}
