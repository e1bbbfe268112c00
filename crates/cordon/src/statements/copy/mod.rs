//! `COPY`. A path is for superusers. `STDIN` and `STDOUT` are for anyone, under the rules.

mod export;
mod peer;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cordon_files::CopyFormat;
use cordon_guard::engine::exact;
use cordon_policy::TableName;
use datafusion::arrow::datatypes::SchemaRef;
use futures::stream;
use sqlparser::ast::{Expr, Query, SelectItem, WildcardAdditionalOptions};
use sqlparser::tokenizer::Token;
use tokio::sync::mpsc;

use super::import::{load_file, open_file};
use super::query::{Select, named};
use super::tokens::Name;
use super::write::{Incoming, load, writable_columns};
use super::{Context, Outcome, Tokens, Work};
use crate::failure::{file_error, unreadable};
use crate::protocol::CopyIn;
use crate::{CopyChannel, Error, Result, SqlState};

pub(crate) struct CopyStatement {
    direction: Direction,
    /// `None` for `STDIN` or `STDOUT`.
    path: Option<PathBuf>,
    options: Vec<(String, String)>,
    /// The protocol's client, which `STDIN` and `STDOUT` then mean.
    pub(super) peer: Option<mpsc::Sender<CopyIn>>,
}

enum Direction {
    From { table: Name, columns: Vec<String> },
    To(Box<Query>),
}

/// How the rows are laid out.
enum Layout {
    /// One of PostgreSQL's formats, in which nothing is guessed.
    Postgres(CopyFormat),
    /// A format that a file's extension or `FORMAT` names.
    File(String),
}

impl CopyStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        if !tokens.eat("COPY") {
            return Ok(None);
        }
        let direction = if *tokens.peek(0) == Token::LParen {
            let query = tokens.in_brackets(Tokens::query)?;
            tokens.expect("TO")?;
            Direction::To(Box::new(query))
        } else {
            let (table, columns) = (tokens.table()?, tokens.column_names()?);
            match tokens.expect_any(&["FROM", "TO"])? {
                "FROM" => Direction::From { table, columns },
                _ => Direction::To(Box::new(select(&table, columns)?)),
            }
        };
        tokens.refuse(&["PROGRAM"], "pipe the data through STDIN or STDOUT")?;
        let stream = if matches!(direction, Direction::To(_)) { "STDOUT" } else { "STDIN" };
        let path = if tokens.eat(stream) { None } else { Some(tokens.text()?.into()) };
        Ok(Some(Work::Copy(Box::new(Self { direction, path, options: parse_options(tokens)?, peer: None }))))
    }

    pub(super) fn writes(&self) -> bool {
        matches!(self.direction, Direction::From { .. })
    }

    pub(super) async fn run(mut self, context: &mut Context) -> Result<Outcome> {
        if let Some(peer) = self.peer.take().filter(|_| self.path.is_none()) {
            return self.run_with_peer(&peer, context).await;
        }
        if self.path.is_some() {
            let refusal = context.require_superuser("COPY to or from a file");
            refusal.map_err(|error| error.with_hint("anyone may COPY FROM STDIN and TO STDOUT"))?;
        }
        let layout = self.layout()?;
        let count = match (self.direction, self.path) {
            (Direction::From { table, columns }, path) => {
                copy_from(&table, &columns, path, layout, context).await?
            }
            (Direction::To(query), path) => {
                let rows = context.rows(*query).await?;
                match path {
                    Some(path) => export::to_file(rows, &layout, &path, &context.catalog.shared.path).await?,
                    None => export::write(rows, &layout, &mut channel(context)?.output()).await?,
                }
            }
        };
        Ok(Outcome::counted("COPY", count))
    }

    /// Without `FORMAT`, a file's extension chooses.
    fn layout(&self) -> Result<Layout> {
        let (formats, others): (Vec<_>, Vec<_>) = self.options.iter().partition(|(name, _)| name == "format");
        let named = formats.last().map(|(_, format)| format.to_lowercase());
        let extension = self
            .path
            .as_deref()
            .and_then(Path::extension)
            .map(|extension| extension.to_string_lossy().to_lowercase());
        let format = match (named.as_deref(), extension.as_deref()) {
            (Some(format @ ("parquet" | "json" | "jsonl")), _)
            | (None, Some(format @ ("parquet" | "json" | "jsonl" | "csv")))
                if others.is_empty() =>
            {
                return Ok(Layout::File(format.into()));
            }
            (Some(format), _) | (None, Some(format @ "csv")) => format,
            (None, _) => "text",
        };
        let mut layout = CopyFormat::default();
        let mut options =
            [("format", format)].into_iter().chain(others.iter().map(|(name, value)| (&**name, &**value)));
        options.try_for_each(|(name, value)| layout.set(name, value)).map_err(file_error)?;
        Ok(Layout::Postgres(layout))
    }
}

fn select(table: &Name, columns: Vec<String>) -> Result<Query> {
    let mut items: Vec<_> =
        columns.into_iter().map(|name| SelectItem::UnnamedExpr(Expr::Identifier(exact(name)))).collect();
    if items.is_empty() {
        items.push(SelectItem::Wildcard(WildcardAdditionalOptions::default()));
    }
    Select { items, from: vec![named(table.reference.to_vec(), None)?], ..Select::default() }.into_query()
}

/// PostgreSQL's options, in brackets or in their older form without, and DataFusion's.
fn parse_options(tokens: &mut Tokens) -> Result<Vec<(String, String)>> {
    let mut options = Vec::new();
    while !tokens.is_at_end() {
        tokens.eat_any(&["WITH", "OPTIONS"]);
        let is_force = |token: &Token| matches!(token, Token::Word(word) if word.value.to_lowercase().starts_with("force"));
        if (0..).map(|ahead| tokens.peek(ahead)).take_while(|token| **token != Token::EOF).any(is_force) {
            return Err(Error::new(SqlState::Unsupported, "COPY has no FORCE options").with_hint(
                "values are quoted where that is needed; NULL 'text' chooses what stands for NULL",
            ));
        }
        if *tokens.peek(0) == Token::LParen {
            options.extend(
                tokens.options()?.into_iter().map(|(name, value)| (super::table::option_name(&name), value)),
            );
            continue;
        }
        options.push(
            match tokens.expect_any(&[
                "CSV",
                "BINARY",
                "HEADER",
                "STORED AS",
                "DELIMITER",
                "NULL",
                "QUOTE",
                "ESCAPE",
            ])? {
                "CSV" => ("format".into(), "csv".into()),
                "BINARY" => ("format".into(), "binary".into()),
                "HEADER" => ("header".into(), "true".into()),
                "STORED AS" => ("format".into(), tokens.name()?),
                name => {
                    tokens.eat("AS");
                    (name.to_lowercase(), tokens.text()?)
                }
            },
        );
    }
    Ok(options)
}

async fn copy_from(
    table: &Name,
    columns: &[String],
    path: Option<PathBuf>,
    layout: Layout,
    context: &mut Context,
) -> Result<usize> {
    let (table, columns) = target(table, columns, context).await?;
    let (format, input): (_, Box<dyn BufRead + Send>) = match (layout, path) {
        (Layout::File(_), Some(path)) => {
            return load_file(open_file(path, [])?, &table, Some(&columns), context).await;
        }
        (Layout::File(format), None) => {
            return Err(Error::new(SqlState::Unsupported, format!("STDIN cannot be read as {format}"))
                .with_hint("use cordon import"));
        }
        (Layout::Postgres(format), Some(path)) => {
            (format, Box::new(BufReader::new(File::open(&path).map_err(|cause| unreadable(&path, cause))?)))
        }
        (Layout::Postgres(format), None) => (format, channel(context)?.input()),
    };
    let chunks = format.read(input, columns.clone()).map_err(file_error)?;
    load(
        context,
        &table,
        &columns,
        stream::iter(chunks.map(|chunk| chunk.map(Incoming::from).map_err(file_error))),
    )
    .await
}

async fn target(table: &Name, columns: &[String], context: &Context) -> Result<(TableName, SchemaRef)> {
    let found = table.existing(&context.catalog)?;
    let columns = writable_columns(context, &found, columns).await?;
    Ok((found, Arc::new(columns)))
}

fn channel(context: &Context) -> Result<&dyn CopyChannel> {
    context.copy_channel.as_deref().ok_or_else(|| {
        Error::new(SqlState::Unsupported, "this session has no STDIN or STDOUT")
            .with_hint("give it some with Session::set_copy_channel")
    })
}
