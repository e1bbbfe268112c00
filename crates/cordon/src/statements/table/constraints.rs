//! Adding and dropping keys and CHECK constraints.

use cordon_policy::{TableName, quote_always, quote_name};
use cordon_store::{IndexKind, name_in_file};
use futures::TryStreamExt;
use sqlparser::ast::Expr;

use super::definition::{Constraint, ConstraintKind};
use super::{edit_stored, index, stored};
use crate::catalog::guard_name;
use crate::statements::Context;
use crate::statements::tokens::Fragment;
use crate::statements::write::first_false;
use crate::{Error, Result, SqlState};

pub(super) async fn add(table: &TableName, constraint: Constraint, context: &mut Context) -> Result<()> {
    match constraint.kind {
        ConstraintKind::Key(kind) => {
            index::create(table, constraint.name, &constraint.columns, kind, context)
        }
        ConstraintKind::Check(condition) => {
            add_check(table, constraint.name, &constraint.columns, *condition, context).await
        }
    }
}

async fn add_check(
    table: &TableName,
    name: Option<String>,
    columns: &[String],
    sql: Fragment<Expr>,
    context: &mut Context,
) -> Result<()> {
    let (_, definition) = stored(&context.catalog.snapshot, table)?;
    let name = name.unwrap_or_else(|| {
        index::made_up_name(table, columns, "check", |name| !definition.checks.contains_key(name))
    });
    if definition.checks.contains_key(&name) {
        return Err(Error::new(
            SqlState::Duplicate,
            format!("constraint {} of {table} already exists", quote_name(&name)),
        ));
    }
    let (schema, mut planner) = (context.catalog.snapshot.columns(table)?, context.catalog.planner());
    let bound =
        planner.bind_row_expression(&guard_name(table), schema.clone(), &sql.text, sql.tree, true).await?;
    let check = planner.row_expression(&guard_name(table), schema.clone(), &bound).await?;

    // It must hold for every row, also for those that a rule hides from the owner.
    let read = schema.project(check.columns())?;
    let items: Vec<_> =
        read.fields().iter().map(|field| quote_always(field.name())).chain(["1".into()]).collect();
    let mut rows = context
        .catalog
        .as_admin()
        .query(&format!("SELECT {} FROM {}", items.join(", "), table.to_sql()), &[])
        .await?;
    while let Some(mut batch) = rows.try_next().await? {
        batch.remove_column(read.fields().len());
        if first_false(&check.evaluate(&batch)?).is_some() {
            return Err(Error::new(
                SqlState::Check,
                format!("a row of {table} fails constraint {}", quote_name(&name)),
            ));
        }
    }
    edit_stored(context, table, |stored| stored.checks.extend([(name, bound)]))
}

pub(super) fn remove(table: &TableName, name: &str, if_exists: bool, context: &mut Context) -> Result<()> {
    let (definition, stored) = stored(&context.catalog.snapshot, table)?;
    if stored.checks.contains_key(name) {
        return edit_stored(context, table, |stored| drop(stored.checks.remove(name)));
    }
    let in_file = name_in_file(&TableName::new(&table.schema, name));
    match definition
        .indexes
        .iter()
        .find(|index| index.kind != IndexKind::Plain && index.name.eq_ignore_ascii_case(&in_file))
    {
        Some(key) => index::remove(&key.name, context),
        None => {
            let unknown = Error::new(
                SqlState::UnknownObject,
                format!("constraint {} of {table} does not exist", quote_name(name)),
            );
            context
                .skip_or_fail(if_exists, unknown.with_hint(format!("SHOW CREATE TABLE {table} lists them")))
        }
    }
}
