//! Schemas, virtual schemas, and the options of the database.

use std::collections::BTreeSet;

use cordon_policy::{DEFAULT_SCHEMA, quote_name};
use sqlparser::tokenizer::Token;

use super::context::require_database;
use super::drop::drop_relations;
use super::{Context, Outcome, Tokens, Work};
use crate::catalog::INFORMATION_SCHEMA;
use crate::{Error, Result, SqlState};

pub(crate) enum SchemaStatement {
    /// A virtual schema is another name for its `source`.
    Create {
        name: String,
        if_not_exists: bool,
        source: Option<String>,
    },
    Drop {
        names: Vec<String>,
        if_exists: bool,
        cascade: bool,
    },
    RowSecurityDefault {
        deny: bool,
    },
}

impl SchemaStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let statement = if let Some(phrase) = tokens.eat_any(&["CREATE SCHEMA", "CREATE VIRTUAL SCHEMA"]) {
            let (if_not_exists, name) = (tokens.eat("IF NOT EXISTS"), tokens.name()?);
            let source = (phrase != "CREATE SCHEMA").then(|| parse_source(tokens)).transpose()?;
            Self::Create { name, if_not_exists, source }
        } else if tokens.eat_any(&["DROP SCHEMA", "DROP VIRTUAL SCHEMA"]).is_some() {
            let (if_exists, names) = (tokens.eat("IF EXISTS"), tokens.list(Tokens::name)?);
            Self::Drop { names, if_exists, cascade: tokens.cascade() }
        } else if tokens.eat("ALTER DATABASE") {
            require_database(&tokens.name()?)?;
            Self::RowSecurityDefault { deny: parse_row_security_default(tokens)? }
        } else {
            return Ok(None);
        };
        Ok(Some(Work::Schema(statement)))
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        let (command, result) = match self {
            Self::Create { name, if_not_exists, source } => {
                ("CREATE SCHEMA", create(name, if_not_exists, source, context))
            }
            Self::Drop { names, if_exists, cascade } => (
                "DROP SCHEMA",
                names.iter().try_for_each(|name| drop_schema(name, if_exists, cascade, context)),
            ),
            Self::RowSecurityDefault { deny } => {
                context.require_superuser("alter the database")?;
                ("ALTER DATABASE", context.edit(|catalog| catalog.database_mut().deny_without_policy = deny))
            }
        };
        result.map(|()| Outcome::done(command))
    }
}

/// `[USING adapter] WITH SCHEMA_NAME = 's'`. There is one adapter, whatever it is called.
fn parse_source(tokens: &mut Tokens) -> Result<String> {
    tokens.after("USING", Tokens::table)?;
    tokens.expect("WITH SCHEMA_NAME")?;
    tokens.expect_token(&Token::Eq)?;
    tokens.text()
}

fn parse_row_security_default(tokens: &mut Tokens) -> Result<bool> {
    let is_reset = tokens.expect_any(&["SET", "RESET"])? == "RESET";
    tokens.options()?.iter().try_fold(false, |_, (option, value)| {
        match (option.as_str(), value.to_lowercase().as_str()) {
            ("row_security_default", _) if is_reset => Ok(false),
            ("row_security_default", value @ ("deny" | "allow")) => Ok(value == "deny"),
            _ => Err(Error::new(
                SqlState::BadArgument,
                "the database's one option is row_security_default = 'deny' or 'allow'",
            )),
        }
    })
}

fn create(name: String, if_not_exists: bool, source: Option<String>, context: &mut Context) -> Result<()> {
    context.require_create()?;
    if !context.catalog.reader()?.file_allows_schema(&name) {
        return Err(Error::new(
            SqlState::Refused,
            format!("the rule file does not make this role an owner of schema {}", quote_name(&name)),
        )
        .with_hint("ask whoever keeps the file for a rule under schemas"));
    }
    if name == INFORMATION_SCHEMA || name.starts_with("pg_") {
        return Err(Error::new(SqlState::ReservedName, format!("the schema name {name} is reserved")));
    }
    if context.rules().schema(&name).is_some() {
        let taken =
            Error::new(SqlState::DuplicateSchema, format!("schema {} already exists", quote_name(&name)));
        return context.skip_or_fail(if_not_exists, taken);
    }
    let Some(source) = source else {
        return context.edit(|catalog| catalog.database_mut().schemas.extend([name]));
    };
    context.require_superuser("create a virtual schema")?;
    // Exasol's scripts write the name in capitals.
    let schema = |name: &str| context.catalog.schema(Some(name)).map(String::from);
    let source = schema(&source).or_else(|unknown| schema(&source.to_lowercase()).or(Err(unknown)))?;
    context.edit(|catalog| catalog.database_mut().virtual_schemas.extend([(name, source)]))
}

fn drop_schema(name: &str, if_exists: bool, cascade: bool, context: &mut Context) -> Result<()> {
    context.require_superuser("drop a schema")?;
    if let Err(unknown) = context.catalog.schema(Some(name)) {
        return context.skip_or_fail(if_exists, unknown);
    }
    if name == DEFAULT_SCHEMA {
        return Err(Error::new(SqlState::StillNeeded, "every database has the schema public")
            .with_hint("drop its tables"));
    }
    let relations: BTreeSet<_> =
        context.rules().relations.keys().filter(|relation| relation.schema == name).cloned().collect();
    let has_aliases = context.rules().database.virtual_schemas.values().any(|source| source == name);
    if !cascade && (has_aliases || !relations.is_empty()) {
        return Err(Error::new(
            SqlState::StillNeeded,
            format!("schema {} has tables, views or virtual schemas", quote_name(name)),
        )
        .with_hint("drop them first, or add CASCADE"));
    }
    drop_relations(relations, cascade, context)?;
    context.edit(|catalog| {
        let database = catalog.database_mut();
        database.schemas.remove(name);
        database.retired_marker_ids.remove(name);
        database.virtual_schemas.retain(|alias, source| alias != name && source != name);
    })
}
