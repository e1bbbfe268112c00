//! `CREATE INDEX` and `DROP INDEX`. A key is an index too.

use cordon_policy::{TableName, quote_name};
use cordon_store::{IndexKind, Origin, name_in_file};
use sqlparser::tokenizer::Token;

use super::{require_distinct, stored};
use crate::statements::tokens::Name;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState, runtime};

pub(crate) struct CreateIndex {
    name: Option<String>,
    if_not_exists: bool,
    table: Name,
    columns: Vec<String>,
    kind: IndexKind,
}

pub(crate) struct DropIndex {
    names: Vec<Name>,
    if_exists: bool,
}

impl CreateIndex {
    pub(super) fn parse(tokens: &mut Tokens, is_unique: bool) -> Result<Self> {
        let if_not_exists = tokens.eat("IF NOT EXISTS");
        let name = if tokens.sees("ON") { None } else { Some(tokens.name()?) };
        tokens.expect("ON")?;
        let table = tokens.table()?;
        tokens.eat("USING BTREE");
        let columns = tokens.list_in_brackets(|tokens| {
            if *tokens.peek(0) == Token::LParen || *tokens.peek(1) == Token::LParen {
                return Err(Error::new(SqlState::Unsupported, "an index is on columns, not on expressions")
                    .at(tokens.place()));
            }
            let column = tokens.name()?;
            // An index serves lookups, for which its order is of no account.
            tokens.eat_any(&["ASC", "DESC"]);
            tokens.eat_any(&["NULLS FIRST", "NULLS LAST"]);
            Ok(column)
        })?;
        tokens.refuse(&["WHERE", "INCLUDE"], "an index covers all rows, and holds its own columns")?;
        Ok(Self {
            name,
            if_not_exists,
            table,
            columns,
            kind: if is_unique { IndexKind::Unique } else { IndexKind::Plain },
        })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let table = context.controlled_in_full(&self.table).await?;
        let name = self.name.as_ref().map(|name| TableName::new(&table.schema, name));
        if name.map_or(Ok(true), |name| context.is_free(&name, self.if_not_exists))? {
            create(&table, self.name, &self.columns, self.kind, context)?;
        }
        Ok(Outcome::done("CREATE INDEX"))
    }
}

impl DropIndex {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let (if_exists, names) = (tokens.eat("IF EXISTS"), tokens.list(Tokens::table)?);
        tokens.cascade();
        Ok(Self { names, if_exists })
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        for Name { reference, place } in &self.names {
            let in_file =
                name_in_file(&TableName::new(context.catalog.schema(reference.schema())?, reference.table()));
            let (snapshot, reader) = (&context.catalog.snapshot, context.catalog.reader()?);
            let has_it = |name: &&TableName| {
                snapshot.table(name).is_ok_and(|table| {
                    table.indexes.iter().any(|index| index.name.eq_ignore_ascii_case(&in_file))
                })
            };
            let table = context.catalog.known(&reader).map(|(name, _)| name).find(has_it).cloned();
            match table {
                Some(table) => context.require_control(&table).and_then(|()| remove(&in_file, context))?,
                None => {
                    let unknown =
                        Error::new(SqlState::UnknownObject, format!("index {reference} does not exist"));
                    context.skip_or_fail(self.if_exists, unknown.at(*place))?;
                }
            }
        }
        Ok(Outcome::done("DROP INDEX"))
    }
}

pub(super) fn create(
    name: &TableName,
    index: Option<String>,
    columns: &[String],
    kind: IndexKind,
    context: &mut Context,
) -> Result<()> {
    let (table, _) = stored(&context.catalog.snapshot, name)?;
    let columns = columns.iter().map(|column| context.column(name, column)).collect::<Result<Vec<_>>>()?;
    require_distinct(&columns)?;
    let positions: Vec<_> = columns
        .iter()
        .filter_map(|name| table.columns.iter().position(|column| column.name == *name))
        .collect();
    if kind == IndexKind::Primary {
        let obstacle = match table.columns_at(&positions).find(|column| !column.not_null) {
            _ if table.indexes.iter().any(|index| index.kind == IndexKind::Primary) => {
                Some("it has one already".into())
            }
            _ if table.origin == Origin::Existing => Some("another program made it".into()),
            nullable => {
                nullable.map(|column| format!("{} was not declared NOT NULL", quote_name(&column.name)))
            }
        };
        if let Some(obstacle) = obstacle {
            return Err(Error::new(
                SqlState::InvalidTable,
                format!("{name} cannot get this primary key: {obstacle}"),
            )
            .with_hint("UNIQUE gives the same index, and works with ON CONFLICT too"));
        }
    }
    let in_schema = |index: &str| TableName::new(&name.schema, index);
    let is_free = |index: &str| !context.catalog.snapshot.is_taken_in_file(&name_in_file(&in_schema(index)));
    let index = in_schema(&index.unwrap_or_else(|| match kind {
        IndexKind::Primary => made_up_name(name, &[], "pkey", is_free),
        IndexKind::Unique => made_up_name(name, &columns, "key", is_free),
        IndexKind::Plain => made_up_name(name, &columns, "idx", is_free),
    }));
    context.require_unreserved(&index)?;
    context.is_free(&index, false)?;
    runtime::blocking(|| {
        context
            .catalog
            .storage
            .with(|store| store.create_index(&table, &name_in_file(&index), &positions, kind))
    })?;
    context.edit_with_tables(|_| {})
}

pub(super) fn remove(name_in_file: &str, context: &mut Context) -> Result<()> {
    context.catalog.storage.with(|store| store.drop_index(name_in_file))?;
    context.edit_with_tables(|_| {})
}

/// PostgreSQL's name for a constraint or index that was given none, such as `people_email_key`.
pub(super) fn made_up_name(
    table: &TableName,
    columns: &[String],
    suffix: &str,
    is_free: impl Fn(&str) -> bool,
) -> String {
    let parts: Vec<_> =
        [&table.name].into_iter().chain(columns).map(String::as_str).chain([suffix]).collect();
    let stem = parts.join("_");
    let numbered = (1..).map(|number| format!("{stem}{number}"));
    [stem.clone()].into_iter().chain(numbered).find(|name| is_free(name)).unwrap_or_default()
}
