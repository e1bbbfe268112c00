//! `CREATE VIEW`.

use std::sync::Arc;

use cordon_guard::engine::fold;
use cordon_policy::{BoundSql, Relation, RelationKind, TableName, View, quote_name};
use datafusion::arrow::datatypes::Schema;
use sqlparser::ast::{Expr, Query, SelectItem, SetExpr, TableFactor};

use super::table::renamed_columns;
use super::tokens::{Fragment, Name, boolean};
use super::{Context, Outcome, Tokens, Work};
use crate::catalog::guard_name;
use crate::snapshot::encode_columns;
use crate::{Error, Result, SqlState};

pub(crate) struct CreateView {
    name: Name,
    may_replace: bool,
    if_not_exists: bool,
    columns: Vec<String>,
    security_invoker: bool,
    query: Fragment<Query>,
}

impl CreateView {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let Some(phrase) = tokens.eat_any(&["CREATE VIEW", "CREATE OR REPLACE VIEW"]) else {
            return Ok(None);
        };
        let (if_not_exists, name, columns) =
            (tokens.eat("IF NOT EXISTS"), tokens.table()?, tokens.column_names()?);
        let options = tokens.after("WITH", Tokens::options)?.unwrap_or_default();
        let security_invoker = options
            .iter()
            .try_fold(false, |so_far, (option, value)| security_invoker(so_far, option, value))?;
        tokens.expect("AS")?;
        let query = tokens.fragment(Tokens::query)?;
        let may_replace = phrase != "CREATE VIEW";
        Ok(Some(Work::View(Box::new(Self {
            name,
            may_replace,
            if_not_exists,
            columns,
            security_invoker,
            query,
        }))))
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let name = context.place_for(&self.name)?;
        let replaces = self.may_replace && context.rules().relations.contains_key(&name);
        if !replaces && !context.is_free(&name, self.if_not_exists)? {
            return Ok(Outcome::done("CREATE VIEW"));
        }
        let aliases = if self.columns.is_empty() { aliases(&self.query.tree) } else { None };
        let (query, columns) = context.catalog.planner().bind_view(&self.query.text, self.query.tree).await?;
        context.require_grantees(&query.roles)?;
        let columns = renamed_columns(&columns, &self.columns)?;
        let copies = columns.fields().iter().map(|field| field.name().clone());
        let copies = copies
            .filter(|name| {
                aliases
                    .as_ref()
                    .is_some_and(|aliases| !aliases.iter().any(|alias| alias.eq_ignore_ascii_case(name)))
            })
            .collect();
        let kind = RelationKind::View(View {
            query,
            copies,
            security_invoker: self.security_invoker,
            columns: encode_columns(&columns)?,
        });
        if replaces {
            require_same_start(&name, &columns, context)?;
            context.edit_relation(&name, |view| view.kind = kind)?;
            // The new query may read the view itself, through others.
            context.catalog.planner().check_view(&guard_name(&name)).await.map_err(|error| error.at(None))?;
        } else {
            let view = Arc::new(Relation::new(context.role(), kind));
            context.edit(|catalog| catalog.relations.extend([(name, view)]))?;
        }
        Ok(Outcome::done("CREATE VIEW"))
    }
}

/// The aliases in the select list of a plain query on tables. Its other columns are those tables' own.
/// `None` if the query is not that plain.
fn aliases(query: &Query) -> Option<Vec<String>> {
    let (None, SetExpr::Select(select)) = (&query.with, &*query.body) else { return None };
    let mut sources = select
        .from
        .iter()
        .flat_map(|from| [&from.relation].into_iter().chain(from.joins.iter().map(|join| &join.relation)));
    let is_table = |source: &TableFactor| match source {
        TableFactor::Table { args: None, alias, .. } => alias.iter().all(|alias| alias.columns.is_empty()),
        _ => false,
    };
    let aliases = select.projection.iter().map(|item| match item {
        SelectItem::ExprWithAlias { alias, .. } => Some(Some(fold(alias))),
        SelectItem::UnnamedExpr(Expr::Identifier(_) | Expr::CompoundIdentifier(_)) => Some(None),
        SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options)
            if options.opt_replace.is_none() =>
        {
            Some(None)
        }
        _ => None,
    });
    let aliases = aliases.collect::<Option<Vec<_>>>().filter(|_| sources.all(is_table))?;
    Some(aliases.into_iter().flatten().collect())
}

/// Whether a view has the caller's rights once `option` is set.
pub(super) fn security_invoker(so_far: bool, option: &str, value: &str) -> Result<bool> {
    match option {
        "security_invoker" => boolean(option, value),
        // Every view is one.
        "security_barrier" => boolean(option, value).map(|_| so_far),
        _ => Err(Error::new(SqlState::BadArgument, format!("a view has no option {option}"))
            .with_hint("it has security_invoker")),
    }
}

/// Grants, rules and other views rely on the columns that a view has.
fn require_same_start(name: &TableName, new: &Schema, context: &Context) -> Result<()> {
    context.require_control(name)?;
    if context.catalog.snapshot.relation(name)?.view().is_none() {
        return Err(Error::new(SqlState::WrongKind, format!("{name} is a table, not a view")));
    }
    let old = context.catalog.snapshot.columns(name)?;
    match old.fields().iter().enumerate().find(|(index, field)| new.fields().get(*index) != Some(field)) {
        None => Ok(()),
        Some((_, lost)) => Err(Error::new(
            SqlState::InvalidTable,
            format!("column {} of view {name} would be lost or changed", quote_name(lost.name())),
        )
        .with_hint("keep the columns as they are and add new ones at the end, or drop the view first")),
    }
}

/// Stored SQL for showing: as it was written, with a comment on what has been renamed since.
pub(crate) fn current_text(sql: &BoundSql) -> String {
    let tables = sql.tables.iter().filter_map(|binding| Some((binding.written.last()?, &binding.table.name)));
    let columns =
        sql.bindings().flat_map(|binding| &binding.columns).map(|column| (&column.written, &column.current));
    let renamed = tables.chain(columns).filter(|(then, now)| !then.eq_ignore_ascii_case(now));
    let renamed: Vec<_> =
        renamed.map(|(then, now)| format!("{} is now {}", quote_name(then), quote_name(now))).collect();
    if renamed.is_empty() {
        sql.text.clone()
    } else {
        format!("{} /* {} */", sql.text, renamed.join(", ").replace('/', "/ ").replace('*', "* "))
    }
}
