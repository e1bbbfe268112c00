//! `CREATE EXTERNAL TABLE`.

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_policy::{External, FileFormat, Relation, RelationKind};
use datafusion::arrow::datatypes::{Field, Schema};
use sqlparser::tokenizer::Token;

use super::definition::ColumnDefinition;
use super::{columns, require_distinct};
use crate::snapshot::encode_columns;
use crate::source::ExternalFiles;
use crate::statements::cursor::Name;
use crate::statements::{Context, Cursor, Outcome};
use crate::{Error, Result, SqlState};

const COMMAND: &str = "CREATE EXTERNAL TABLE";

pub(crate) struct CreateExternal {
    name: Name,
    if_not_exists: bool,
    columns: Vec<ColumnDefinition>,
    /// Without its columns so far.
    files: External,
}

impl CreateExternal {
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Self> {
        let (if_not_exists, name) = (cursor.eat("IF NOT EXISTS"), cursor.table()?);
        let columns = if *cursor.peek(0) == Token::LParen {
            cursor.list_in_brackets(ColumnDefinition::parse)?
        } else {
            Vec::new()
        };
        let (mut format, mut location, mut options) = (None, None, BTreeMap::new());
        while !cursor.is_at_end() {
            cursor.refuse(
                &["PARTITIONED BY"],
                "folders named like year=2024 give Parquet tables their columns without it",
            )?;
            match cursor.expect_any(&["STORED AS", "LOCATION", "OPTIONS", "WITH HEADER ROW"])? {
                "STORED AS" => format = Some(parse_format(cursor)?),
                "LOCATION" => location = Some(cursor.text()?),
                "OPTIONS" => options
                    .extend(cursor.options()?.into_iter().map(|(name, value)| (option_name(&name), value))),
                _ => options.extend([("header".into(), "true".into())]),
            }
        }
        let Some((format, location)) = format.zip(location) else {
            return cursor.expected("both STORED AS and LOCATION");
        };
        Ok(Self {
            name,
            if_not_exists,
            columns,
            files: External { format, location, options, columns: String::new() },
        })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        context.require_superuser("create an external table, which reads the machine's files")?;
        let name = context.place_for(&self.name)?;
        if !context.is_free(&name, self.if_not_exists)? {
            return Ok(Outcome::done(COMMAND));
        }
        if self.files.location.contains("://") {
            return Err(Error::new(
                SqlState::Unsupported,
                "LOCATION must be a file or folder on this machine",
            ));
        }
        let declared = self.declared_columns(context).await?;
        let files = ExternalFiles::find(&name, &self.files, &context.catalog.shared.path, true)?;
        let found = files.inspect(declared.as_ref(), &context.catalog.engine).await?;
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

fn parse_format(cursor: &mut Cursor) -> Result<FileFormat> {
    Ok(match cursor.expect_any(&["PARQUET", "CSV", "JSON", "NDJSON"])? {
        "PARQUET" => FileFormat::Parquet,
        "CSV" => FileFormat::Csv,
        _ => FileFormat::Json,
    })
}

/// DataFusion's names for the options are taken too.
pub(in crate::statements) fn option_name(written: &str) -> String {
    match written.strip_prefix("format.").unwrap_or(written) {
        "has_header" => "header",
        "null_value" => "null",
        other => other,
    }
    .into()
}
