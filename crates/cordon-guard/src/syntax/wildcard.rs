//! What `*` stands for, where DataFusion would choose other columns.
//!
//! `rowid` can be named, yet `*` leaves it out. DataFusion has no such columns, so a table has
//! `rowid` only for a statement that names it. And of the two keys of a `USING` join, DataFusion
//! keeps that of the table whose name sorts first, which after a `LEFT JOIN` may be the NULL.
//! In both cases `*` becomes `a.*, b.* EXCLUDE (...)`.

use std::ops::ControlFlow;

use sqlparser::ast::{
    ExcludeSelectItem, Ident, JoinConstraint, JoinOperator, ObjectName, Select, SelectItem,
    SelectItemQualifiedWildcardKind as Qualifier, TableAlias, TableFactor, TableWithJoins, VisitMut,
    VisitorMut, WildcardAdditionalOptions,
};

use super::{exact, fold, fold_parts, qualify_columns};
use crate::catalog::ROW_ID;
use crate::{Error, Result, SqlState};

/// A table's columns, and whether one of them is the `rowid` that `*` leaves out.
pub(crate) type Described = (Vec<String>, bool);

pub(crate) fn expand_wildcards(
    node: &mut impl VisitMut,
    describe: impl Fn(&[String]) -> Option<Described>,
) -> Result<()> {
    node.visit(&mut Expander { describe }).break_value().map_or(Ok(()), Err)
}

struct Expander<F> {
    describe: F,
}

/// What one FROM clause joins.
#[derive(Default)]
struct From {
    items: Vec<Item>,
    /// Whether a join merges columns, and which those are cannot be said.
    is_unclear: bool,
    has_outer_merge: bool,
    is_natural: bool,
}

#[derive(Default)]
struct Item {
    /// Its alias or name.
    name: Option<Ident>,
    /// Its name with the schema, if it has no alias. `*` needs that.
    path: Option<ObjectName>,
    /// Its columns, if it is a table.
    columns: Option<Vec<String>>,
    has_row_id: bool,
    /// Its columns that were merged with those of an earlier item.
    merged: Vec<String>,
}

impl<F: Fn(&[String]) -> Option<Described>> VisitorMut for Expander<F> {
    type Break = Error;

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        let mut from = From::default();
        select.from.iter().for_each(|joined| self.list(joined, &mut from));
        // Nor does DataFusion know a merged column in WHERE.
        if let ([_], [first, second, ..], Some(filter)) =
            (select.from.as_slice(), from.items.as_slice(), &mut select.selection)
        {
            qualify_columns(filter, |column| {
                first.name.clone().filter(|_| second.merged.contains(&fold(column)))
            });
        }
        let has_row_id = from.items.iter().any(|item| item.has_row_id);
        let expanded =
            select.projection.iter().map(|item| from.expand(item.clone())).collect::<Option<Vec<_>>>();
        match expanded.filter(|_| !(has_row_id && from.is_natural)) {
            Some(items) => select.projection = items.concat(),
            None if has_row_id || from.has_outer_merge => {
                let error =
                    Error::new(SqlState::Unsupported, "* or rowid cannot be used together with this join");
                return ControlFlow::Break(error.with_hint("join with ON, and give each subquery an alias"));
            }
            None => {}
        }
        ControlFlow::Continue(())
    }
}

impl<F: Fn(&[String]) -> Option<Described>> Expander<F> {
    fn list(&self, joined: &TableWithJoins, from: &mut From) {
        use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
        let first = from.items.len();
        self.add(&joined.relation, from);
        for join in &joined.joins {
            let before = from.items.len();
            self.add(&join.relation, from);
            let (how, is_outer) = match &join.join_operator {
                Join(how) | Inner(how) => (how, false),
                Left(how) | LeftOuter(how) | Right(how) | RightOuter(how) | FullOuter(how) => (how, true),
                JoinOperator::CrossJoin(_) => continue,
                _ => {
                    from.is_unclear = true;
                    continue;
                }
            };
            let (earlier, added) = from.items.split_at_mut(before);
            let merged = match (how, &*added) {
                (JoinConstraint::On(_) | JoinConstraint::None, _) => continue,
                (JoinConstraint::Using(names), _) => {
                    names.iter().map(|name| fold_parts(name).ok()?.pop()).collect()
                }
                (JoinConstraint::Natural, [added]) => {
                    shared_columns(earlier.get(first..).unwrap_or_default(), added)
                }
                (JoinConstraint::Natural, _) => None,
            };
            match (merged, added) {
                (Some(merged), [added]) => added.merged = merged,
                _ => from.is_unclear = true,
            }
            from.has_outer_merge |= is_outer;
            from.is_natural |= matches!(how, JoinConstraint::Natural);
        }
    }

    fn add(&self, factor: &TableFactor, from: &mut From) {
        let alias_of = |alias: &Option<TableAlias>| alias.as_ref().map(|alias| alias.name.clone());
        let item = match factor {
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.list(table_with_joins, from);
            }
            TableFactor::Table { name, alias, args: None, .. } => {
                let (columns, has_row_id) =
                    fold_parts(name).ok().and_then(|name| (self.describe)(&name)).unzip();
                let path = alias.is_none().then(|| name.clone());
                let name = alias_of(alias).or_else(|| name.0.last()?.as_ident().cloned());
                let columns = columns.filter(|_| alias.as_ref().is_none_or(|alias| alias.columns.is_empty()));
                Item { name, path, columns, has_row_id: has_row_id == Some(true), merged: Vec::new() }
            }
            TableFactor::Table { alias, .. }
            | TableFactor::Derived { alias, .. }
            | TableFactor::NestedJoin { alias, .. }
            | TableFactor::UNNEST { alias, .. } => Item { name: alias_of(alias), ..Item::default() },
            _ => Item::default(),
        };
        from.items.push(item);
    }
}

fn shared_columns(earlier: &[Item], added: &Item) -> Option<Vec<String>> {
    let earlier = earlier.iter().map(|item| item.columns.clone()).collect::<Option<Vec<_>>>()?.concat();
    Some(added.columns.as_ref()?.iter().filter(|column| earlier.contains(column)).cloned().collect())
}

impl From {
    /// `item` with just the columns that it should have, or `None` if that cannot be said.
    fn expand(&self, item: SelectItem) -> Option<Vec<SelectItem>> {
        let is_plain =
            !self.is_unclear && self.items.iter().all(|item| !item.has_row_id && item.merged.is_empty());
        Some(match item {
            SelectItem::Wildcard(options) if !is_plain => match self.items.as_slice() {
                [only] => vec![SelectItem::Wildcard(excluding(only.row_id(), options))],
                items if !self.is_unclear && options.to_string().is_empty() => {
                    let all_of = |item: &Item| {
                        let options =
                            excluding(item.row_id().chain(item.merged.iter().cloned()), options.clone());
                        Some(SelectItem::QualifiedWildcard(
                            Qualifier::ObjectName(
                                item.path.clone().or_else(|| Some(item.name.clone()?.into()))?,
                            ),
                            options,
                        ))
                    };
                    items.iter().map(all_of).collect::<Option<_>>()?
                }
                _ => return None,
            },
            SelectItem::QualifiedWildcard(Qualifier::ObjectName(name), options) => {
                let item = self.named(&name);
                let path = item.and_then(|item| item.path.clone()).filter(|_| name.0.len() == 1);
                let row_id = item.into_iter().flat_map(Item::row_id);
                vec![SelectItem::QualifiedWildcard(
                    Qualifier::ObjectName(path.unwrap_or(name)),
                    excluding(row_id, options),
                )]
            }
            other => vec![other],
        })
    }

    fn named(&self, name: &ObjectName) -> Option<&Item> {
        let name = fold_parts(name).ok()?.pop();
        self.items.iter().find(|item| item.name.as_ref().map(fold) == name)
    }
}

impl Item {
    fn row_id(&self) -> impl Iterator<Item = String> {
        self.has_row_id.then(|| ROW_ID.into()).into_iter()
    }
}

fn excluding(
    columns: impl Iterator<Item = String>,
    mut options: WildcardAdditionalOptions,
) -> WildcardAdditionalOptions {
    let mut excluded = match options.opt_exclude.take() {
        Some(ExcludeSelectItem::Single(name)) => vec![name],
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => Vec::new(),
    };
    excluded.extend(columns.map(|column| exact(column).into()));
    options.opt_exclude = (!excluded.is_empty()).then_some(ExcludeSelectItem::Multiple(excluded));
    options
}
