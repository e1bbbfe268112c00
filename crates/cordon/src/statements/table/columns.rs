//! Adding, renaming and dropping a column, and setting its default.

use std::sync::Arc;

use cordon_policy::marker::Marker;
use cordon_policy::{BoundSql, TableName, quote_name};
use cordon_store::{ColumnType, NewColumn, Origin};
use datafusion::arrow::array::{ArrayRef, new_null_array};
use datafusion::arrow::datatypes::Schema;
use sqlparser::ast::Expr;

use super::definition::ColumnDefinition;
use super::{constraints, edit_stored, stored};
use crate::catalog::guard_name;
use crate::statements::Context;
use crate::statements::drop::{drop_relations, still_needed};
use crate::statements::tokens::Fragment;
use crate::statements::write::DefaultValue;
use crate::{Error, Result, SqlState, runtime};

pub(super) async fn add(
    name: &TableName,
    definition: ColumnDefinition,
    if_not_exists: bool,
    context: &mut Context,
) -> Result<()> {
    let (table, _) = stored(&context.catalog.snapshot, name)?;
    if let Err(taken) = require_free(name, &definition.name, context) {
        return context.skip_or_fail(if_not_exists && taken.state() == SqlState::DuplicateColumn, taken);
    }
    let column = definition.resolve(context).await?;
    let is_primary_key = definition.constraints.iter().any(|constraint| constraint.is_primary_key());
    let column = NewColumn { not_null: column.not_null || is_primary_key, ..column };
    let (default, fill) = match definition.default {
        Some(default) => {
            let (bound, value) = bind_default(name, &column.name, &column.ty, default, context).await?;
            (Some(bound), fill_value(&value)?)
        }
        None => (None, new_null_array(&column.ty.data_type(), 1)),
    };
    context.catalog.storage.with(|store| store.add_column(&table, &column, &fill)).map_err(|error| {
        match error.state() {
            SqlState::NotNull => error.with_hint("the table has rows, so give the column a DEFAULT"),
            _ => error,
        }
    })?;
    context.edit_with_tables(|_| {})?;
    edit_stored(context, name, |stored| {
        stored.defaults.extend(default.map(|default| (column.name.clone(), default)))
    })?;
    for constraint in definition.constraints {
        constraints::add(name, constraint, context).await?;
    }
    note_marker_change(name, None, Some(&column.name), context);
    Ok(())
}

fn fill_value(default: &DefaultValue) -> Result<ArrayRef> {
    if default.is_volatile() {
        return Err(Error::new(
            SqlState::Unsupported,
            "a new column's default must be the same for every row",
        )
        .with_hint("add the column, fill it with UPDATE, and then ALTER COLUMN ... SET DEFAULT"));
    }
    default.values(1)
}

pub(super) fn rename(name: &TableName, from: &str, to: &str, context: &mut Context) -> Result<()> {
    let ((table, _), from) = (stored(&context.catalog.snapshot, name)?, context.column(name, from)?);
    if !from.eq_ignore_ascii_case(to) {
        require_free(name, to, context)?;
    }
    context.catalog.storage.with(|store| store.rename_column(&table, &from, to))?;
    context.edit_with_tables(|catalog| catalog.rename_column(name, &from, to))?;
    note_marker_change(name, Some(&from), Some(to), context);
    Ok(())
}

/// Its indexes, checks and grants go with it.
pub(super) fn remove(
    name: &TableName,
    column: &str,
    if_exists: bool,
    cascade: bool,
    context: &mut Context,
) -> Result<()> {
    let (table, _) = stored(&context.catalog.snapshot, name)?;
    let column = match context.column(name, column) {
        Ok(column) => column,
        Err(unknown) => return context.skip_or_fail(if_exists, unknown),
    };
    if table.columns.len() == 1 {
        return Err(Error::new(SqlState::InvalidTable, "a table's last column cannot be dropped")
            .with_hint("use DROP TABLE"));
    }
    if context.catalog.snapshot.relation(name)?.disclosure.entity.as_ref() == Some(&column) {
        return Err(Error::new(
            SqlState::StillNeeded,
            format!("column {} is the entity that the group threshold counts", quote_name(&column)),
        )
        .with_hint(format!("choose another, or run: ALTER TABLE {name} RESET (entity)")));
    }
    let dependents = context.rules().dependents(name, Some(&column));
    if let Some(obstacle) = dependents.iter().find(|dependent| !cascade || dependent.rule.is_some()) {
        return Err(still_needed(&format!("column {}", quote_name(&column)), obstacle, context)?);
    }
    for view in &dependents {
        context.notice(format!("dropping a view or derived table that needs {} too", quote_name(&column)));
        if context.rules().relations.contains_key(&view.table) {
            drop_relations([view.table.clone()].into(), cascade, context)?;
        }
    }
    runtime::blocking(|| {
        context.catalog.storage.with(|store| {
            let mut indexes = table
                .indexes
                .iter()
                .filter(|index| table.columns_at(&index.columns).any(|other| other.name == column));
            indexes.try_for_each(|index| store.drop_index(&index.name))?;
            store.drop_column(&table, &column)
        })
    })?;
    context.edit_with_tables(|catalog| catalog.remove_column(name, &column))?;
    note_marker_change(name, Some(&column), None, context);
    Ok(())
}

pub(super) async fn set_default(
    name: &TableName,
    column: &str,
    default: Option<Fragment<Expr>>,
    context: &mut Context,
) -> Result<()> {
    let ((table, _), column) = (stored(&context.catalog.snapshot, name)?, context.column(name, column)?);
    let ty = table.columns.iter().find(|other| other.name == column).map(|column| &column.ty);
    let Some((default, ty)) = default.zip(ty) else {
        return edit_stored(context, name, |stored| drop(stored.defaults.remove(&column)));
    };
    let (bound, value) = bind_default(name, &column, ty, default, context).await?;
    // A setting that it reads will be the writer's.
    if let Some(error) = value.values(1).err().filter(|error| error.state() != SqlState::UnknownSetting) {
        return Err(error);
    }
    edit_stored(context, name, |stored| stored.defaults.extend([(column, bound)]))
}

async fn bind_default(
    name: &TableName,
    column: &str,
    ty: &ColumnType,
    sql: Fragment<Expr>,
    context: &Context,
) -> Result<(BoundSql, DefaultValue)> {
    let mut planner = context.catalog.planner();
    let bound = planner
        .bind_row_expression(&guard_name(name), Arc::new(Schema::empty()), &sql.text, sql.tree, false)
        .await?;
    let value = DefaultValue::compile(&mut planner, name, column, ty, &bound).await?;
    Ok((bound, value))
}

pub(super) fn require_usable_name(column: &str) -> Result<()> {
    if column.is_empty() || column.contains('\0') || column.eq_ignore_ascii_case("cordon_rowid") {
        return Err(Error::new(
            SqlState::ReservedName,
            format!("a column cannot be called {}", quote_name(column)),
        ));
    }
    Ok(())
}

fn require_free(name: &TableName, column: &str, context: &Context) -> Result<()> {
    require_usable_name(column)?;
    let table = context.catalog.snapshot.table(name)?;
    let is_row_id = table.origin == Origin::Cordon && column.eq_ignore_ascii_case("rowid");
    if is_row_id || table.columns.iter().any(|other| other.name.eq_ignore_ascii_case(column)) {
        return Err(Error::new(
            SqlState::DuplicateColumn,
            format!("column {} of {name} already exists", quote_name(column)),
        ));
    }
    Ok(())
}

fn note_marker_change(table: &TableName, old: Option<&str>, new: Option<&str>, context: &mut Context) {
    let (was, is) = (old.and_then(Marker::of), new.and_then(Marker::of));
    if let Some(column) = old.filter(|_| was.is_some() && was != is) {
        context.notice(format!("{} was a marker column, and no longer protects {table}", quote_name(column)));
    }
    if let Some(column) = new.filter(|_| is.is_some() && was != is) {
        context
            .notice(format!("{} is a marker column, and protects {table} from now on", quote_name(column)));
    }
}
