//! `INSERT`, `UPDATE`, `DELETE` and `TRUNCATE`.
//!
//! Follow `UPDATE tasks SET hours = hours + 1 WHERE id < 9`, sent by a role under rules:
//!
//! 1. `target` finds the table, and refuses an assignment that could unmask a value.
//! 2. `change` has the guard run `SELECT handle, hours + 1 FROM tasks WHERE id < 9`. So the
//!    statement's own expressions meet only visible rows and masked values, as in any query.
//! 3. `assign` converts the results to the types of their columns.
//! 4. `writer` lays them over the raw rows, and has those judged by the rules, then by the constraints.
//! 5. The store changes just the assigned columns of the rows with those handles.
//!
//! `COPY FROM`, `CREATE TABLE AS` and imports join at step 3, through [`load`].

mod assign;
mod change;
mod defaults;
mod describe;
mod insert;
mod rows;
mod target;
mod upsert;
mod values;
mod writer;

use cordon_guard::engine::SUBJECT;
use sqlparser::ast::{Query, SelectItem, With};

pub(super) use self::change::handle_of;
pub(super) use self::defaults::DefaultValue;
pub(super) use self::insert::{Incoming, load};
pub(super) use self::rows::first_false;
pub(super) use self::target::writable_columns;

use self::change::Change;
use self::insert::Insert;
use super::query::{Select, aliased};
use super::table::stored;
use super::tokens::Name;
use super::{Context, Outcome, Tokens};
use crate::{Result, runtime};

pub(crate) enum Write {
    Insert(Head, Insert),
    Change(Head, Change),
    Truncate(Vec<Name>),
}

/// The clauses that `INSERT`, `UPDATE` and `DELETE` share.
#[derive(Clone)]
pub(crate) struct Head {
    with: Option<With>,
    table: Name,
    /// What the statement's expressions call the table.
    alias: String,
    returning: Vec<SelectItem>,
}

impl Head {
    fn returning_query(&self) -> Result<Option<Query>> {
        if self.returning.is_empty() {
            return Ok(None);
        }
        let (items, from) = (self.returning.clone(), vec![aliased(SUBJECT, &self.alias)?]);
        Select { with: self.with.clone(), items, from, ..Select::default() }.into_query().map(Some)
    }
}

impl Write {
    pub(super) fn parse(tokens: &mut Tokens, with: &Option<With>) -> Result<Option<Self>> {
        if with.is_none() && tokens.eat("TRUNCATE") {
            tokens.eat("TABLE");
            let tables = tokens.list(Tokens::table)?;
            tokens.refuse(&["RESTART IDENTITY"], "a rowid is never used again")?;
            return Ok(Some(Self::Truncate(tables)));
        }
        tokens.refuse(&["INSERT OR"], "use ON CONFLICT")?;
        let Some(verb) = tokens.eat_any(&["INSERT", "UPDATE", "DELETE"]) else { return Ok(None) };
        if verb != "UPDATE" {
            tokens.expect(if verb == "INSERT" { "INTO" } else { "FROM" })?;
        }
        let table = tokens.table()?;
        let clause_follows =
            ["SET", "USING", "WHERE", "LIMIT", "RETURNING"].iter().any(|word| tokens.sees(word));
        let has_alias = tokens.eat("AS") || !(verb == "INSERT" || clause_follows || tokens.is_at_end());
        let alias = if has_alias { tokens.name()? } else { table.reference.table().into() };
        let head = |tokens: &mut Tokens| -> Result<Head> {
            let returning = tokens.after("RETURNING", |tokens| Ok(tokens.parser.parse_projection()?))?;
            Ok(Head { with: with.clone(), table, alias, returning: returning.unwrap_or_default() })
        };
        Ok(Some(if verb == "INSERT" {
            let insert = Insert::parse(tokens)?;
            Self::Insert(head(tokens)?, insert)
        } else {
            let change = Change::parse(tokens, verb == "UPDATE")?;
            Self::Change(head(tokens)?, change)
        }))
    }

    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Insert(head, insert) => insert.run(head, context).await,
            Self::Change(head, change) => change.run(head, context).await,
            Self::Truncate(tables) => {
                for table in &tables {
                    truncate(table, context).await?;
                }
                Ok(Outcome::done("TRUNCATE TABLE"))
            }
        }
    }
}

/// It passes over the rules, so it is the owner's.
async fn truncate(name: &Name, context: &Context) -> Result<()> {
    let name = context.controlled_in_full(name).await.map_err(|error| match error.state() {
        crate::SqlState::Refused => error.with_hint("DELETE removes the rows that a role can see"),
        _ => error,
    })?;
    let (table, _) = stored(&context.catalog.snapshot, &name)?;
    target::require_predictable(&name, &table, context)?;
    runtime::blocking(|| context.catalog.storage.with(|store| store.truncate(&table)))
}
