//! Files of rules that other systems wrote, and what the names in them mean here.

use std::fs::File;
use std::path::Path;

use cordon::Result;
use cordon::protocol::file_error;
use cordon_files::read_text;
use cordon_policy::{DEFAULT_SCHEMA, TableName, quote_always};

const MAX_BYTES: usize = 64 << 20;

/// The text of a file, or with `-` of standard input, in any form that editors save.
pub(crate) fn text_file(path: &Path) -> Result<String> {
    let text = if path == "-" {
        read_text(std::io::stdin(), MAX_BYTES)
    } else {
        File::open(path).map_err(Into::into).and_then(|file| read_text(file, MAX_BYTES))
    };
    text.map_err(file_error).map_err(|cause| {
        let hint = cause.hint().unwrap_or("check the path").to_owned();
        cause.within(format_args!("cannot load {}", path.display())).with_hint(hint)
    })
}

/// As SQL: exactly `written` if that is `known`, and else what it would mean without quotes.
pub(crate) fn meant<'a>(written: &str, known: impl IntoIterator<Item = &'a String>) -> String {
    let is_exact = known.into_iter().any(|name| name == written);
    quote_always(&if is_exact { written.into() } else { written.trim().to_ascii_lowercase() })
}

/// Likewise, and always with its schema, so that one table has one spelling.
pub(crate) fn table(written: &str, known: &[TableName]) -> String {
    let names = || known.iter().map(|table| &table.name);
    let dotted = written.split_once('.').filter(|_| !names().any(|name| name == written));
    let (schema, name) = dotted.unwrap_or((DEFAULT_SCHEMA, written));
    format!("{}.{}", meant(schema, known.iter().map(|table| &table.schema)), meant(name, names()))
}
