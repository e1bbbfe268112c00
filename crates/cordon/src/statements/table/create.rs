//! `CREATE TABLE`, from a list of columns or from a query.

use std::sync::Arc;

use cordon_policy::{Relation, RelationKind, Stored, TableName};
use cordon_store::{NewColumn, name_in_file};
use datafusion::arrow::datatypes::Schema;
use futures::{StreamExt, TryStreamExt};
use sqlparser::ast::Query;

use super::definition::{ColumnDefinition, Constraint, column_type};
use super::{columns, constraints, renamed_columns, require_distinct};
use crate::statements::tokens::Name;
use crate::statements::write::{Incoming, load};
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

const COMMAND: &str = "CREATE TABLE";
/// SQLite's limit, less the column that numbers the rows and the key that each scan reads first.
const MAX_COLUMNS: usize = 1998;

pub(crate) struct CreateTable {
    name: Name,
    if_not_exists: bool,
    /// Its columns with their types, or none if they are to be the query's.
    columns: Vec<ColumnDefinition>,
    constraints: Vec<Constraint>,
    /// What to call the query's first columns.
    names: Vec<String>,
    query: Option<Query>,
    with_data: bool,
}

impl CreateTable {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let (if_not_exists, name, names) =
            (tokens.eat("IF NOT EXISTS"), tokens.table()?, tokens.column_names()?);
        let (mut columns, mut constraints) = (Vec::new(), Vec::new());
        if !tokens.sees("AS") {
            if !names.is_empty() {
                return tokens.expected("a type for each column, or AS and a query");
            }
            tokens.list_in_brackets(|tokens| {
                if let Some(constraint) = Constraint::parse(tokens)? {
                    constraints.push(constraint);
                } else {
                    let mut column = ColumnDefinition::parse(tokens)?;
                    constraints.append(&mut column.constraints);
                    columns.push(column);
                }
                Ok(())
            })?;
        }
        let query = tokens.after("AS", Tokens::query)?;
        let with_data = tokens.eat_any(&["WITH DATA", "WITH NO DATA"]) != Some("WITH NO DATA");
        Ok(Self { name, if_not_exists, columns, constraints, names, query, with_data })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let name = context.place_for(&self.name)?;
        if !context.is_free(&name, self.if_not_exists)? {
            return Ok(Outcome::done(COMMAND));
        }
        let Some(query) = self.query else {
            return define(&name, self.columns, self.constraints, context)
                .await
                .map(|()| Outcome::done(COMMAND));
        };
        let rows = context.rows(query).await?;
        let names = self.names.into_iter().chain(self.columns.iter().map(|column| column.name.clone()));
        let columns = renamed_columns(&rows.schema(), &names.collect::<Vec<_>>())?;
        if self.columns.is_empty() && self.constraints.is_empty() {
            create_for(&name, &columns, context)?;
        } else {
            define(&name, self.columns, self.constraints, context).await?;
        }
        let rows = rows.map_ok(Incoming::from).take(if self.with_data { usize::MAX } else { 0 });
        Ok(Outcome::counted(COMMAND, load(context, &name, &columns, rows).await?))
    }
}

async fn define(
    name: &TableName,
    definitions: Vec<ColumnDefinition>,
    constraints: Vec<Constraint>,
    context: &mut Context,
) -> Result<()> {
    let primary_key: Vec<_> =
        constraints.iter().filter(|key| key.is_primary_key()).flat_map(|key| &key.columns).collect();
    let mut columns = Vec::new();
    for definition in &definitions {
        let column = definition.resolve(context).await?;
        columns
            .push(NewColumn { not_null: column.not_null || primary_key.contains(&&column.name), ..column });
    }
    create(name, &columns, context)?;
    for (column, definition) in columns.iter().zip(definitions) {
        if let Some(default) = definition.default {
            columns::set_default(name, &column.name, Some(default), context).await?;
        }
    }
    for constraint in constraints {
        constraints::add(name, constraint, context).await?;
    }
    Ok(())
}

/// Makes an empty table for rows that have `columns`.
pub(in crate::statements) fn create_for(
    name: &TableName,
    columns: &Schema,
    context: &mut Context,
) -> Result<()> {
    let columns = columns.fields().iter().map(|field| {
        Ok(NewColumn { name: field.name().clone(), ty: column_type(field.data_type())?, not_null: false })
    });
    create(name, &columns.collect::<Result<Vec<_>>>()?, context)
}

fn create(name: &TableName, columns: &[NewColumn], context: &mut Context) -> Result<()> {
    if !(1..=MAX_COLUMNS).contains(&columns.len()) {
        let state = if columns.is_empty() { SqlState::InvalidTable } else { SqlState::TooLarge };
        return Err(Error::new(state, format!("a table has 1 to {MAX_COLUMNS} columns")));
    }
    require_distinct(columns.iter().map(|column| &column.name))?;
    columns.iter().try_for_each(|column| columns::require_usable_name(&column.name))?;
    context.catalog.storage.with(|store| store.create_table(&name_in_file(name), columns))?;
    let table = Arc::new(Relation::new(context.role(), RelationKind::Stored(Stored::default())));
    context.edit_with_tables(|catalog| catalog.relations.extend([(name.clone(), table)]))
}
