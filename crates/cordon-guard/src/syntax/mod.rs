//! From text to a syntax tree that DataFusion plans correctly.

mod arrays;
pub mod build;
mod calls;
mod dialect;
mod habits;
mod names;
mod operators;
mod patterns;
mod qualify;
mod spelling;
mod survey;
mod template;
mod times;
mod tokens;
mod trino;
mod wildcard;

use sqlparser::ast::{Ident, ObjectName};
use sqlparser::tokenizer::{Location, Span, Token};

pub(crate) use habits::translate_habits;
pub(crate) use names::{display_name, name_outputs};
pub use qualify::qualify_columns;
pub(crate) use spelling::fold_spellings;
pub(crate) use survey::{Survey, hashed_names};
pub use times::time_for_arrow;
pub use tokens::parser;
pub(crate) use trino::translate_trino;
pub(crate) use wildcard::expand_wildcards;

use crate::{Error, Limits, Place, Result, SqlState};

/// The schema of everything that is built in. Before a function, type or operator, it changes nothing.
const PG_CATALOG: &str = "pg_catalog";

/// What an identifier means: unquoted ones fold to lower case.
pub fn fold(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_ascii_lowercase() }
}

/// The folded parts of a dotted name.
pub fn fold_parts(name: &ObjectName) -> Result<Vec<String>> {
    let parts = name.0.iter().map(|part| part.as_ident().map(fold)).collect::<Option<_>>();
    parts.ok_or_else(|| Error::new(SqlState::Syntax, "a name cannot be computed"))
}

/// Likewise for a name that is given as text, such as an option's value.
pub fn name_parts(text: &str) -> Result<Vec<String>> {
    let mut parser = parser(text, &Limits::default())?;
    let name = parser.parse_object_name(false)?;
    parser.expect_token(&Token::EOF)?;
    fold_parts(&name)
}

/// The place to underline for a span, unless the span is of generated syntax.
pub fn place(span: Span) -> Option<Place> {
    (span.start.line > 0)
        .then(|| Place::between((span.start.line, span.start.column), (span.end.line, span.end.column)))
}

/// Where in `text` a token's location is.
pub fn byte_offset(text: &str, location: Location) -> usize {
    let lines = text.split_inclusive('\n').take(location.line.saturating_sub(1) as usize);
    let line_start: usize = lines.map(str::len).sum();
    let line = text.get(line_start..).unwrap_or_default();
    let column = line.char_indices().nth(location.column.saturating_sub(1) as usize);
    line_start + column.map_or(line.len(), |(offset, _)| offset)
}

/// An identifier that means exactly `name`.
pub fn exact(name: impl Into<String>) -> Ident {
    Ident::with_quote('"', name)
}

fn unsupported(message: &str, hint: &str) -> Error {
    Error::new(SqlState::Unsupported, message).with_hint(hint)
}
