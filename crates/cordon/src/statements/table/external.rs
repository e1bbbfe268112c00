//! `CREATE EXTERNAL TABLE`.

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_external::Declared;
use cordon_policy::{External, FileFormat, Relation, RelationKind};
use datafusion::arrow::datatypes::{Field, Schema};
use sqlparser::tokenizer::Token;

use super::definition::ColumnDefinition;
use super::{columns, require_distinct};
use crate::script::is_about_a_key;
use crate::snapshot::encode_columns;
use crate::statements::tokens::Name;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

const COMMAND: &str = "CREATE EXTERNAL TABLE";

pub(crate) struct CreateExternal {
    name: Name,
    if_not_exists: bool,
    columns: Vec<ColumnDefinition>,
    partitions: Vec<(String, Option<ColumnDefinition>)>,
    /// Without its columns so far.
    files: External,
}

impl CreateExternal {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let (if_not_exists, name) = (tokens.eat("IF NOT EXISTS"), tokens.table()?);
        let columns = if *tokens.peek(0) == Token::LParen {
            tokens.list_in_brackets(ColumnDefinition::parse)?
        } else {
            Vec::new()
        };
        let (mut format, mut location, mut options, mut partitions) =
            (None, None, BTreeMap::new(), Vec::new());
        while !tokens.is_at_end() {
            match tokens.expect_any(&[
                "STORED AS",
                "LOCATION",
                "OPTIONS",
                "PARTITIONED BY",
                "WITH HEADER ROW",
            ])? {
                "STORED AS" => format = Some(parse_format(tokens)?),
                "LOCATION" => location = Some(tokens.text()?),
                "PARTITIONED BY" => partitions = tokens.list_in_brackets(parse_partition)?,
                "OPTIONS" => options
                    .extend(tokens.options()?.into_iter().map(|(name, value)| (option_name(&name), value))),
                _ => options.extend([("header".into(), "true".into())]),
            }
        }
        let Some((format, location)) = format.zip(location) else {
            return tokens.expected("both STORED AS and LOCATION");
        };
        if options.keys().any(|name| is_about_a_key(name)) {
            return Err(Error::new(
                SqlState::BadArgument,
                "OPTIONS cannot hold credentials, since the catalog keeps them",
            )
            .with_hint(
                "give Cordon PGPASSWORD or ~/.pgpass, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            ));
        }
        Ok(Self {
            name,
            if_not_exists,
            columns,
            partitions,
            files: External { format, location, options, columns: String::new() },
        })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        context.require_superuser("create an external table, which reads with this machine's rights")?;
        let name = context.place_for(&self.name)?;
        if !context.is_free(&name, self.if_not_exists)? {
            return Ok(Outcome::done(COMMAND));
        }
        let mut declared =
            Declared { columns: self.declared_columns(context).await?, partitions: Vec::new() };
        for (column, typed) in &self.partitions {
            let ty = match typed {
                Some(typed) => Some(typed.resolve(context).await?.ty.data_type()),
                None => None,
            };
            declared.partitions.push((column.clone(), ty));
        }
        let catalog = &context.catalog;
        let site = catalog.site(&name, &self.files, true);
        let found = catalog.shared.sources.inspect(site, &declared, &*catalog.engine).await?;
        found.columns.fields().iter().try_for_each(|field| columns::require_usable_name(field.name()))?;
        context.notices.extend(found.notices);

        let files =
            External { options: found.options, columns: encode_columns(&found.columns)?, ..self.files };
        let table = Arc::new(Relation::new(context.role(), RelationKind::External(files)));
        context.edit(|catalog| catalog.relations.extend([(name, table)]))?;
        Ok(Outcome::done(COMMAND))
    }

    async fn declared_columns(&self, context: &mut Context) -> Result<Option<Schema>> {
        require_distinct(self.columns.iter().map(|column| &column.name))?;
        let mut fields = Vec::new();
        for column in &self.columns {
            if column.default.is_some() || !column.constraints.is_empty() {
                return Err(Error::new(
                    SqlState::Unsupported,
                    "an external table has no defaults or constraints",
                ));
            }
            fields.push(Field::new(&column.name, column.resolve(context).await?.ty.data_type(), true));
        }
        Ok((!fields.is_empty()).then(|| Schema::new(fields)))
    }
}

fn parse_format(tokens: &mut Tokens) -> Result<FileFormat> {
    Ok(match tokens.expect_any(&["PARQUET", "CSV", "JSON", "NDJSON", "POSTGRES", "POSTGRESQL"])? {
        "PARQUET" => FileFormat::Parquet,
        "CSV" => FileFormat::Csv,
        "JSON" | "NDJSON" => FileFormat::Json,
        _ => FileFormat::Postgres,
    })
}

/// A name, with or without a type.
fn parse_partition(tokens: &mut Tokens) -> Result<(String, Option<ColumnDefinition>)> {
    if matches!(tokens.peek(1), Token::Comma | Token::RParen) {
        return Ok((tokens.name()?, None));
    }
    ColumnDefinition::parse(tokens).map(|column| (column.name.clone(), Some(column)))
}

/// DataFusion's names for the options are taken too.
pub(in crate::statements) fn option_name(written: &str) -> String {
    match ["format.", "aws.", "aws_"]
        .iter()
        .find_map(|prefix| written.strip_prefix(prefix))
        .unwrap_or(written)
    {
        "endpoint_url" => "endpoint",
        "has_header" => "header",
        "null_value" => "null",
        other => other,
    }
    .into()
}
