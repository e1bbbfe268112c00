//! From the errors of sqlparser, Arrow and DataFusion to SQLSTATEs.
//!
//! Most of theirs are plain strings, so the finer states go by phrase. A phrase that is not listed
//! costs only precision: the statement fails either way.

use std::any::Any;
use std::error::Error as StdError;

use cordon_policy::quote_name;
use datafusion::arrow::error::ArrowError;
use datafusion::common::utils::datafusion_strsim::normalized_levenshtein;
use datafusion::common::{Column, DataFusionError, SchemaError, Span};
use datafusion::parquet::errors::ParquetError;
use sqlparser::parser::ParserError;

use super::SqlState::{self, *};
use super::{Error, Place};

const PLANNING_PHRASES: &[(&str, SqlState)] = &[
    ("No function matches", UnknownFunction),
    ("does not support zero arguments", UnknownFunction),
    ("Function '", UnknownFunction),
    ("user-defined coercion failed", UnknownFunction),
    ("GROUP BY", Grouping),
    ("Aggregate function", Grouping),
    ("Invalid qualifier", UnknownTable),
    ("placeholder", UnknownParameter),
    ("orrelated", Unsupported),
    ("subquery can only be used", Unsupported),
    ("coerce", WrongType),
    ("coercion", WrongType),
    ("common argument type", WrongType),
    ("common type", WrongType),
    ("Cannot automatically convert", WrongType),
    ("non-boolean", WrongType),
    ("Incompatible inputs", WrongType),
    ("Inconsistent data type", WrongType),
    ("Cannot get result type", WrongType),
    ("only supports", WrongType),
];

const RUN_TIME_PHRASES: &[(&str, SqlState)] = &[
    ("more than one row", Cardinality),
    ("Error parsing", BadCast),
    ("Error casting", BadCast),
    ("Can't cast value", OutOfRange),
    ("too large to store", OutOfRange),
    ("too small to store", OutOfRange),
    ("verflow", OutOfRange),
    ("Cannot cast", BadCast),
];

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let place = error.diagnostic().and_then(|diagnostic| diagnostic.span).map(place_of);
        let error = from_datafusion(&error);
        let place = error.place().or(place.filter(|_| !error.is_screened()));
        error.at(place)
    }
}

/// So that `?` works inside DataFusion's traits. The way back recovers the same error.
impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        from_arrow(&error)
    }
}

impl From<ParserError> for Error {
    fn from(error: ParserError) -> Self {
        from_parser(&error)
    }
}

fn from_datafusion(error: &DataFusionError) -> Error {
    use DataFusionError as E;
    match error {
        E::Context(_, inner) | E::Diagnostic(_, inner) => from_datafusion(inner),
        E::Shared(inner) => from_datafusion(inner),
        E::Collection(errors) => errors.first().map_or_else(|| internal(error), from_datafusion),
        E::External(inner) => from_boxed(&**inner),
        E::ArrowError(inner, _) => from_arrow(inner),
        E::SQL(inner, _) => from_parser(inner),
        E::SchemaError(inner, _) => from_schema(inner),
        E::Plan(message) if let Some(call) = message.strip_prefix("Invalid function '") => {
            unknown_function(call)
        }
        E::Plan(message) => by_phrase(message, PLANNING_PHRASES, Syntax),
        E::Execution(message) => by_phrase(message, RUN_TIME_PHRASES, BadArgument),
        E::Configuration(message) => Error::new(BadArgument, message),
        E::NotImplemented(message) => unsupported(message),
        E::ResourcesExhausted(_) => Error::new(TooLarge, "the statement needs more memory than it may use")
            .with_hint("work on fewer rows at a time, or raise --max-memory"),
        E::ParquetError(inner) if matches!(**inner, ParquetError::NYI(_)) => unsupported(&inner.to_string()),
        E::ParquetError(inner) => Error::new(Damaged, inner),
        E::ObjectStore(inner) => Error::new(Io, inner),
        E::IoError(inner) => Error::new(Io, inner),
        E::Internal(message) => match by_phrase(message, PLANNING_PHRASES, Internal) {
            unknown if unknown.state() == Internal => internal(unknown.message()),
            known => known,
        },
        _ => internal(error),
    }
}

fn from_boxed(error: &(dyn StdError + 'static)) -> Error {
    if let Some(own) = error.downcast_ref::<Error>() {
        own.clone()
    } else if let Some(inner) = error.downcast_ref::<DataFusionError>() {
        from_datafusion(inner)
    } else if let Some(inner) = error.downcast_ref::<ArrowError>() {
        from_arrow(inner)
    } else {
        Error::new(BadArgument, error)
    }
}

fn from_arrow(error: &ArrowError) -> Error {
    use ArrowError as E;
    match error {
        E::ExternalError(inner) => from_boxed(&**inner),
        E::DivideByZero => Error::new(DivisionByZero, "division by zero"),
        E::CastError(message) | E::ParseError(message) => by_phrase(message, RUN_TIME_PHRASES, BadCast),
        E::ArithmeticOverflow(message) => Error::new(OutOfRange, message),
        E::ComputeError(message) | E::InvalidArgumentError(message) => {
            by_phrase(message, RUN_TIME_PHRASES, BadArgument)
        }
        E::NotYetImplemented(message) => unsupported(message),
        E::MemoryError(_) | E::OffsetOverflowError(_) => batch_too_large(),
        E::ParquetError(message) | E::CsvError(message) | E::JsonError(message) => {
            Error::new(Damaged, message)
        }
        E::IoError(message, _) => Error::new(Io, message),
        _ => internal(error),
    }
}

/// Arrow refuses some arrays of more than 2 GiB by a panic, which is then no bug.
///
/// A panic's message could quote any value, so none of it is passed on.
pub fn foreseen_panic(panic: &(dyn Any + Send)) -> Option<Error> {
    let message = panic.downcast_ref::<String>()?;
    message.contains("offset overflow").then(batch_too_large)
}

fn batch_too_large() -> Error {
    Error::new(TooLarge, "a batch of values is too large")
        .with_hint("work on fewer rows at a time, or shorten large values before a join repeats them")
}

fn from_parser(error: &ParserError) -> Error {
    let (ParserError::ParserError(text) | ParserError::TokenizerError(text)) = error else {
        return Error::new(TooComplex, "the statement is nested too deeply")
            .with_hint("flatten it, or raise --max-nesting-depth");
    };
    let located = text.rsplit_once(" at Line: ").and_then(|(message, location)| {
        let (line, column) = location.split_once(", Column: ")?;
        let length = message.rsplit_once("found: ").map_or(1, |(_, found)| found.chars().count().max(1));
        Some((message, Place { line: line.parse().ok()?, column: column.parse().ok()?, length }))
    });
    let message = located.map_or(text.as_str(), |(message, _)| message);
    let message = message.replacen("Expected: ", "expected ", 1).replacen("found: EOF", "found the end", 1);
    Error::new(Syntax, format!("syntax error: {}", sentence(&message.replacen("found: ", "found ", 1))))
        .at(located.map(|(_, place)| place))
}

fn from_schema(error: &SchemaError) -> Error {
    let name = |column: &Column| match &column.relation {
        Some(table) => format!("{}.{}", quote_name(table.table()), quote_name(&column.name)),
        None => quote_name(&column.name).into_owned(),
    };
    let place = |column: &Column| column.spans().first().map(place_of);
    match error {
        SchemaError::FieldNotFound { field, valid_fields } => {
            Error::new(UnknownColumn, format!("column {} does not exist", name(field)))
                .suggesting(&field.name, valid_fields.iter().map(Column::name))
                .at(place(field))
        }
        SchemaError::AmbiguousReference { field } => {
            Error::new(AmbiguousColumn, format!("column reference {} is ambiguous", name(field)))
                .with_hint("put the table's name or alias in front of it")
                .at(place(field))
        }
        SchemaError::DuplicateQualifiedField { qualifier, .. } => {
            Error::new(DuplicateAlias, format!("table name {qualifier} is used more than once"))
                .with_hint("give each use an alias of its own")
        }
        SchemaError::DuplicateUnqualifiedField { name } => {
            Error::new(DuplicateColumn, format!("column {} is named more than once", quote_name(name)))
        }
    }
}

impl Error {
    /// Adds a hint with the name in `known` that `typed` may be a slip for. Pass only names that
    /// the caller may see.
    #[doc(hidden)]
    #[must_use]
    pub fn suggesting<'a>(self, typed: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const LIKENESS: f64 = 0.6;
        const LONGEST_NAME: usize = 256;
        let nearest = known
            .into_iter()
            .filter(|name| {
                *name != typed && !name.contains('\0') && name.len().max(typed.len()) <= LONGEST_NAME
            })
            .map(|name| (normalized_levenshtein(&name.to_lowercase(), &typed.to_lowercase()), name))
            .filter(|(likeness, _)| *likeness >= LIKENESS)
            .max_by(|(left, _), (right, _)| left.total_cmp(right));
        match nearest {
            Some((_, name)) => self.with_hint(format!("did you mean {}?", quote_name(name))),
            None => self,
        }
    }
}

fn by_phrase(message: &str, phrases: &[(&str, SqlState)], otherwise: SqlState) -> Error {
    let state =
        phrases.iter().find(|(phrase, _)| message.contains(phrase)).map_or(otherwise, |(_, state)| *state);
    let (first, rest) = message.split_once('\n').unwrap_or((message, ""));
    let error = Error::new(state, sentence(first));
    let rest = rest.split_whitespace().collect::<Vec<_>>().join(" ");
    if rest.is_empty() || rest.contains("bug in DataFusion") { error } else { error.with_detail(rest) }
}

/// From `foo'.\nDid you mean 'cos'?`, which offers the nearest name however far that is.
fn unknown_function(message: &str) -> Error {
    let mut names = message.split('\'').step_by(2);
    let name = names.next().unwrap_or_default();
    Error::new(UnknownFunction, format!("function {name} does not exist")).suggesting(name, names.take(1))
}

/// DataFusion follows some of these with a dump of the whole syntax tree or plan.
fn unsupported(message: &str) -> Error {
    if message.contains("does not support logical expression") {
        return Error::new(Unsupported, "a subquery cannot run in this place")
            .with_hint("correlate it one level deep and by equality, or rewrite it as a join");
    }
    let brief = message.split_once(" { ").map_or(message, |(brief, _)| brief);
    Error::new(Unsupported, sentence(brief))
}

fn internal(cause: impl std::fmt::Display) -> Error {
    Error::new(Internal, "internal error").with_detail(cause).with_hint("this is a bug; please report it")
}

/// Lowers a leading capital, unless it starts a word in capitals such as `LIMIT`.
fn sentence(text: &str) -> String {
    let mut chars = text.chars();
    match (chars.next(), chars.clone().next()) {
        (Some(first), Some(second)) if !second.is_uppercase() => first.to_lowercase().chain(chars).collect(),
        _ => text.to_owned(),
    }
}

fn place_of(span: Span) -> Place {
    Place::between((span.start.line, span.start.column), (span.end.line, span.end.column))
}

impl Place {
    /// From one line and column up to another, cut to one character if that is on a later line.
    pub(crate) fn between(start: (u64, u64), end: (u64, u64)) -> Self {
        let length = if start.0 == end.0 { end.1.saturating_sub(start.1).max(1) } else { 1 };
        Self { line: start.0 as usize, column: start.1 as usize, length: length as usize }
    }
}
