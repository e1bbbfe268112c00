//! Telling a file's format from its first bytes and its name.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8};

use crate::error::{Error, ErrorKind, Result};
use crate::options::{Choice, FileFormat};

/// The first bytes of files that people mistake for data files, what they are, and the remedy.
const NOT_TABLES: &[(&[u8], &str, &str)] = &[
    (b"PK\x03\x04", "a spreadsheet or a zip archive", "save the sheet as CSV, or unzip the archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel 97 workbook", "save the sheet as CSV"),
    (b"\x1F\x8B", "compressed with gzip", "decompress it with gunzip"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd", "decompress it with unzstd"),
    (b"\xFD7zXZ", "compressed with xz", "decompress it with unxz"),
    (b"BZh91AY", "compressed with bzip2", "decompress it with bunzip2"),
    (b"SQLite format 3\0", "a SQLite database", "open it as a database"),
    (b"ARROW1\0", "an Arrow file", "save it as Parquet"),
    (b"%PDF-", "a PDF document", "export the table as CSV"),
    (b"<?xml", "XML", "export the table as CSV or JSON"),
    (b"<!DOCTYPE", "a web page", "download the data itself"),
    (b"<!doctype", "a web page", "download the data itself"),
    (b"<html", "a web page", "download the data itself"),
    (b"\xFF\xFE\0\0", "UTF-32 text", "save it as UTF-8"),
    (b"\0\0\xFE\xFF", "UTF-32 text", "save it as UTF-8"),
];

/// The format of a file that starts with `head`. A `given` one is taken unless the file is no table.
pub(crate) fn format(
    head: &[u8],
    encoding: Option<&'static Encoding>,
    given: Option<FileFormat>,
    named: Option<FileFormat>,
) -> Result<FileFormat> {
    if head.starts_with(b"PAR1") && head.contains(&0) {
        return Ok(given.unwrap_or(FileFormat::Parquet));
    }
    refuse_other_files(head, encoding)?;
    Ok(given.unwrap_or_else(|| text_format(encoding.unwrap_or(UTF_8).decode(head).0.trim_start(), named)))
}

/// The format that the file's extension claims.
pub(crate) fn named_format(path: &Path) -> Option<FileFormat> {
    FileFormat::parse("file_format", path.extension()?.to_str()?).ok()
}

fn refuse_other_files(head: &[u8], encoding: Option<&'static Encoding>) -> Result<()> {
    if let Some((_, what, remedy)) = NOT_TABLES.iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Err(Error::new(ErrorKind::Unsupported, format!("the file is {what}")).with_hint(remedy));
    }
    let controls = head.iter().filter(|byte| matches!(byte, 0..=8 | 14..=26)).count();
    if encoding.is_none() && controls > 2 + head.len() / 20 {
        return Err(Error::new(ErrorKind::Unsupported, "the file is binary, not CSV, JSON or Parquet")
            .with_hint("if it is text after all, name its encoding with --encoding"));
    }
    Ok(())
}

/// Tells JSON from CSV, whose header may well be `[id],[name]`.
fn text_format(start: &str, named: Option<FileFormat>) -> FileFormat {
    let mut tokens = start.chars().filter(|c| !c.is_whitespace());
    let is_delimited = start.lines().next().is_some_and(|line| line.contains([',', ';', '\t', '|']));
    match (tokens.next(), tokens.next(), named) {
        (Some('['), Some('{' | '[' | ']') | None, _) | (Some('{'), Some('"' | '}') | None, _) => {
            FileFormat::Json
        }
        (Some(first), _, _) if is_delimited && (first.is_alphanumeric() || first == '"') => FileFormat::Csv,
        (_, _, Some(format @ (FileFormat::Json | FileFormat::JsonLines | FileFormat::Parquet))) => format,
        (Some('['), Some('"' | '0'..='9'), None) => FileFormat::Json,
        _ => FileFormat::Csv,
    }
}
