//! Names and values as SQLite's SQL.

use rusqlite::types::ValueRef;

pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    items.into_iter().map(|item| item.as_ref().to_owned()).collect::<Vec<_>>().join(", ")
}

pub(crate) fn placeholders(count: usize) -> String {
    list(std::iter::repeat_n("?", count))
}

/// A literal that means exactly `value`, for the two places where nothing can be bound.
pub(crate) fn literal(value: ValueRef<'_>) -> String {
    match value {
        ValueRef::Null => "NULL".into(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) if number.is_infinite() => format!("{}e999", number.signum()),
        ValueRef::Real(number) if format!("{number:.14e}").parse() == Ok(number) => format!("{number:?}"),
        // With digits to spare, a reader that rounds badly still arrives at the same number.
        ValueRef::Real(number) => format!("{number:.19e}"),
        ValueRef::Blob(bytes) => format!("X'{}'", hex::encode(bytes)),
        ValueRef::Text(bytes) => match str::from_utf8(bytes) {
            // A shell drops carriage returns, and a terminal obeys escapes.
            Ok(text) if !text.contains(char::is_control) => format!("'{}'", text.replace('\'', "''")),
            _ => format!("CAST(X'{}' AS TEXT)", hex::encode(bytes)),
        },
    }
}
