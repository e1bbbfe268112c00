//! The patterns of `SIMILAR TO` and `LIKE`, in the forms that DataFusion matches as SQL does.

use sqlparser::ast::{Expr, ValueWithSpan};

use super::build::{call, literal_text, take, text};
use super::unsupported;
use crate::{Error, Result, SqlState};

/// Rewrites `expr` itself, and not its parts.
pub(super) fn translate(expr: &mut Expr) -> Result<()> {
    match expr {
        Expr::SimilarTo { pattern, escape_char, .. } => {
            let literal = literal_text(pattern)
                .filter(|_| escape_char.is_none())
                .ok_or_else(|| unsupported("SIMILAR TO needs a literal pattern and no ESCAPE", "use ~"))?;
            **pattern = text(similar_as_regex(&literal));
        }
        Expr::Like { pattern, escape_char, .. } | Expr::ILike { pattern, escape_char, .. } => {
            if let Some(escape) = escape_char.take() {
                **pattern = escaped_by_backslash(take(pattern), escape)?;
            }
        }
        _ => {}
    }
    Ok(())
}

/// DataFusion takes the pattern for a regular expression as it stands.
fn similar_as_regex(pattern: &str) -> String {
    let (mut regex, mut chars, mut in_class) = (String::new(), pattern.chars(), false);
    while let Some(c) = chars.next() {
        match c {
            '\\' => regex.extend([c].into_iter().chain(chars.next())),
            '%' if !in_class => regex += ".*",
            '_' if !in_class => regex += ".",
            '.' | '^' | '$' if !in_class => regex.extend(['\\', c]),
            _ => regex.push(c),
        }
        in_class = c == '[' || (in_class && c != ']');
    }
    format!("(?s)^(?:{regex})$")
}

/// DataFusion's `LIKE` knows no other escape character.
fn escaped_by_backslash(pattern: Expr, escape: ValueWithSpan) -> Result<Expr> {
    let escape = escape.into_string().unwrap_or_default();
    let needs_backslash = match *escape.chars().collect::<Vec<_>>() {
        ['\\'] => return Ok(pattern),
        [] => r"(\\)".into(),
        [escape] => format!(r"(?s)(\\)|\x{{{:x}}}(.)", u32::from(escape)),
        _ => return Err(Error::new(SqlState::BadArgument, "ESCAPE takes at most one character")),
    };
    let arguments = [pattern, text(needs_backslash), text(r"\${1}${2}"), text("g")];
    Ok(call("regexp_replace", arguments))
}
