//! The statements that define tables and indexes.

mod alter;
mod columns;
mod constraints;
mod create;
mod definition;
mod external;
mod index;
mod sealing;

use std::collections::HashSet;
use std::sync::Arc;

use cordon_policy::{RelationKind, Stored, TableName, quote_name};
use cordon_store::Table;
use datafusion::arrow::datatypes::Schema;

pub(super) use self::create::create_for;
pub(super) use self::external::option_name;
pub(super) use self::sealing::{sealable, sealing_notices};

use self::alter::AlterTable;
use self::create::CreateTable;
use self::external::CreateExternal;
use self::index::{CreateIndex, DropIndex};
use super::{Context, Outcome, Tokens, Work};
use crate::snapshot::Snapshot;
use crate::{Error, Result, SqlState};

pub(crate) enum TableStatement {
    Create(Box<CreateTable>),
    CreateExternal(CreateExternal),
    Alter(AlterTable),
    CreateIndex(CreateIndex),
    DropIndex(DropIndex),
}

impl TableStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let phrases = [
            "CREATE TABLE",
            "CREATE EXTERNAL TABLE",
            "ALTER TABLE",
            "ALTER VIEW",
            "CREATE INDEX",
            "CREATE UNIQUE INDEX",
            "DROP INDEX",
        ];
        Ok(Some(Work::Table(match tokens.eat_any(&phrases) {
            None => return Ok(None),
            Some("CREATE TABLE") => Self::Create(Box::new(CreateTable::parse(tokens)?)),
            Some("CREATE EXTERNAL TABLE") => Self::CreateExternal(CreateExternal::parse(tokens)?),
            Some(command @ ("ALTER TABLE" | "ALTER VIEW")) => {
                Self::Alter(AlterTable::parse(tokens, command)?)
            }
            Some("DROP INDEX") => Self::DropIndex(DropIndex::parse(tokens)?),
            Some(phrase) => Self::CreateIndex(CreateIndex::parse(tokens, phrase == "CREATE UNIQUE INDEX")?),
        })))
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        match self {
            Self::Create(create) => create.run(context).await,
            Self::CreateExternal(create) => create.run(context).await,
            Self::Alter(alter) => alter.run(context).await,
            Self::CreateIndex(create) => create.run(context).await,
            Self::DropIndex(drop) => drop.run(context),
        }
    }
}

/// The definition of `name`, if it is a stored table.
pub(super) fn stored(snapshot: &Snapshot, name: &TableName) -> Result<(Arc<Table>, Stored)> {
    let (what, hint) = match &snapshot.relation(name)?.kind {
        RelationKind::Stored(stored) => return Ok((snapshot.table(name)?.clone(), stored.clone())),
        RelationKind::External(_) => {
            ("an external table", "copy it into the database with CREATE TABLE ... AS SELECT")
        }
        RelationKind::View(_) => ("a view", "change the tables that it reads"),
    };
    Err(Error::new(SqlState::Unsupported, format!("{name} is {what}, which is read-only")).with_hint(hint))
}

/// The columns of a query with `names` for the first of them, if no name is then repeated.
pub(super) fn renamed_columns(columns: &Schema, names: &[String]) -> Result<Schema> {
    if names.len() > columns.fields().len() {
        return Err(Error::new(SqlState::Syntax, "there are more column names than the query has columns"));
    }
    let fields = columns.fields().iter().enumerate();
    let fields: Vec<_> = fields
        .map(|(index, field)| (**field).clone().with_name(names.get(index).unwrap_or(field.name())))
        .collect();
    require_distinct(fields.iter().map(|field| field.name()))?;
    Ok(Schema::new(fields))
}

/// To SQLite, names that differ only in letter case are the same.
pub(super) fn require_distinct<'a>(columns: impl IntoIterator<Item = &'a String>) -> Result<()> {
    let mut seen = HashSet::new();
    match columns.into_iter().find(|name| !seen.insert(name.to_ascii_lowercase())) {
        Some(name) => Err(Error::new(
            SqlState::DuplicateColumn,
            format!("column {} is named more than once", quote_name(name)),
        )),
        None => Ok(()),
    }
}

fn edit_stored(context: &mut Context, name: &TableName, change: impl FnOnce(&mut Stored)) -> Result<()> {
    context.edit_relation(name, |relation| {
        if let RelationKind::Stored(stored) = &mut relation.kind {
            change(stored);
        }
    })
}
