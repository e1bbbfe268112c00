//! `CREATE TABLE`, from a list of columns or from a query.

use std::sync::Arc;

use cordon_policy::{Relation, RelationKind, Stored, TableName};
use cordon_store::NewColumn;
use datafusion::arrow::datatypes::Schema;
use futures::TryStreamExt;
use sqlparser::ast::Query;

use super::definition::{ColumnDefinition, Constraint, column_type};
use super::{columns, constraints, renamed_columns, require_distinct};
use crate::snapshot::name_in_file;
use crate::statements::cursor::Name;
use crate::statements::write::{Incoming, load};
use crate::statements::{Context, Cursor, Outcome};
use crate::{Error, Result, SqlState};

/// SQLite's limit, less the column that numbers the rows and the key that each scan reads first.
const MAX_COLUMNS: usize = 1998;

pub(crate) struct CreateTable {
    name: Name,
    if_not_exists: bool,
    content: Content,
}

enum Content {
    Defined { columns: Vec<ColumnDefinition>, constraints: Vec<Constraint> },
    Query { names: Vec<String>, query: Box<Query>, with_data: bool },
}

impl CreateTable {
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Self> {
        let (if_not_exists, name, names) =
            (cursor.eat("IF NOT EXISTS"), cursor.table()?, cursor.column_names()?);
        if !names.is_empty() && !cursor.sees("AS") {
            return cursor.expected("a type for each column, or AS and a query");
        }
        if cursor.eat("AS") {
            let query = Box::new(cursor.query()?);
            let with_data = cursor.eat_any(&["WITH DATA", "WITH NO DATA"]) != Some("WITH NO DATA");
            return Ok(Self { name, if_not_exists, content: Content::Query { names, query, with_data } });
        }
        let (mut columns, mut constraints) = (Vec::new(), Vec::new());
        cursor.list_in_brackets(|cursor| {
            match Constraint::parse(cursor)? {
                Some(constraint) => constraints.push(constraint),
                None => {
                    let mut column = ColumnDefinition::parse(cursor)?;
                    constraints.append(&mut column.constraints);
                    columns.push(column);
                }
            }
            Ok(())
        })?;
        Ok(Self { name, if_not_exists, content: Content::Defined { columns, constraints } })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let name = context.place_for(&self.name)?;
        if !context.is_free(&name, self.if_not_exists)? {
            return Ok(Outcome::done("CREATE TABLE"));
        }
        match self.content {
            Content::Defined { columns, constraints } => {
                define(&name, columns, constraints, context).await?;
                Ok(Outcome::done("CREATE TABLE"))
            }
            Content::Query { names, query, with_data } => {
                let rows =
                    context.catalog.planner().query(*query, &context.parameters).await?.execute().await?;
                let columns = renamed_columns(&rows.schema(), &names)?;
                create_for(&name, &columns, context)?;
                let rows = futures::StreamExt::take(
                    rows.map_ok(Incoming::from),
                    if with_data { usize::MAX } else { 0 },
                );
                Ok(Outcome::counted("CREATE TABLE", load(context, &name, &columns, rows).await?))
            }
        }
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
