//! What the user, or an earlier survey, says about a file.

use std::collections::{BTreeMap, BTreeSet};

use encoding_rs::Encoding;

use crate::encoding;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::names::fold;
use crate::value::{DateOrder, DecimalMark, Forms};

/// Overrides for what [`DataFile`](crate::DataFile) would otherwise detect.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub(crate) file_format: Option<FileFormat>,
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) header: Option<bool>,
    pub(crate) skip_lines: Option<u64>,
    pub(crate) date_order: PerColumn<DateOrder>,
    pub(crate) decimal_mark: PerColumn<DecimalMark>,
    pub(crate) null: Option<String>,
    pub(crate) text: BTreeSet<String>,
    pub(crate) max_row_mb: Option<usize>,
    /// The names that a table gives to the file's columns.
    pub(crate) renames: BTreeMap<String, String>,
}

impl ReadOptions {
    /// Sets one option. The keys are the flags of `cordon import`, with `_` for `-`.
    ///
    /// | Key | Value |
    /// |---|---|
    /// | `file_format` | `csv`, `tsv`, `json`, `jsonl` or `parquet` |
    /// | `encoding` | a name such as `utf-8`, `utf-16` or `windows-1251` |
    /// | `delimiter` | one ASCII character, or `tab` |
    /// | `header` | `true` or `false` |
    /// | `skip_lines` | how many lines lie above the table |
    /// | `date_order`, `date_order.COLUMN` | `dmy`, `mdy` or `ymd` |
    /// | `decimal_mark`, `decimal_mark.COLUMN` | `.` or `,` |
    /// | `null` | a word that means NULL in every column |
    /// | `text` | comma-separated columns to keep as text; repeating the key adds more |
    /// | `max_row_mb` | the size of the longest row, from 1 to 1024; 256 unless set |
    /// | `rename.COLUMN` | the name under which the column is read |
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let (name, column) = key.split_once('.').map_or((key, None), |(name, column)| (name, Some(column)));
        match (name.to_ascii_lowercase().as_str(), column) {
            ("file_format", None) => self.file_format = Some(Choice::parse(key, value)?),
            ("encoding", None) => self.encoding = Some(parse_encoding(value)?),
            ("delimiter", None) => self.delimiter = Some(parse_delimiter(value)?),
            ("header", None) => self.header = Some(Choice::parse(key, value)?),
            ("skip_lines", None) => {
                self.skip_lines =
                    Some(value.parse().map_err(|_| bad_value(key, value, "a number of lines"))?);
            }
            ("date_order", _) => self.date_order.set(column, Choice::parse(key, value)?),
            ("decimal_mark", _) => self.decimal_mark.set(column, Choice::parse(key, value)?),
            ("null", None) => self.null = Some(value.to_owned()),
            ("text", None) => self.text.extend(value.split(',').map(fold).filter(|name| !name.is_empty())),
            ("max_row_mb", None) => self.max_row_mb = Some(parse_row_limit(value)?),
            ("rename", Some(column)) => _ = self.renames.insert(fold(column), value.to_owned()),
            _ => {
                let known = "file_format, encoding, delimiter, header, skip_lines, date_order, \
                             decimal_mark, null, text, max_row_mb, rename.COLUMN";
                return Err(unknown_option(key, known));
            }
        }
        Ok(())
    }

    /// The options that are set, in the form that [`set`](Self::set) takes.
    pub fn pairs(&self) -> Vec<(String, String)> {
        let single = [
            ("file_format", self.file_format.map(Choice::name)),
            ("encoding", self.encoding.map(|encoding| encoding.name().to_ascii_lowercase())),
            ("delimiter", self.delimiter.map(|byte| char::from(byte).to_string())),
            ("header", self.header.map(Choice::name)),
            ("skip_lines", self.skip_lines.map(|lines| lines.to_string())),
            ("null", self.null.clone()),
            ("text", (!self.text.is_empty()).then(|| Vec::from_iter(self.text.clone()).join(","))),
            ("max_row_mb", self.max_row_mb.map(|size| size.to_string())),
        ];
        single
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?)))
            .chain(self.date_order.pairs("date_order"))
            .chain(self.decimal_mark.pairs("decimal_mark"))
            .chain(self.renames.iter().map(|(column, name)| (format!("rename.{column}"), name.clone())))
            .collect()
    }

    /// Each column that an option names, with the key of that option.
    pub(crate) fn named_columns(&self) -> impl Iterator<Item = (&'static str, &String)> {
        (self.text.iter().map(|column| ("text", column)))
            .chain(self.date_order.exceptions.keys().map(|column| ("date_order", column)))
            .chain(self.decimal_mark.exceptions.keys().map(|column| ("decimal_mark", column)))
            .chain(self.renames.keys().map(|column| ("rename", column)))
    }

    pub(crate) fn forms(&self, column: &str) -> Forms {
        Forms { date_order: self.date_order.get(column), decimal_mark: self.decimal_mark.get(column) }
    }

    /// The name under which the file's `column` is read.
    pub(crate) fn name_of<'a>(&'a self, column: &'a str) -> &'a str {
        self.renames.get(column).map_or(column, String::as_str)
    }

    /// The word that means NULL. An empty one only keeps blank rows: `""` is still the empty string.
    pub(crate) fn null_word(&self) -> Option<&str> {
        self.null.as_deref().filter(|word| !word.is_empty())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FileFormat {
    Csv,
    Tsv,
    Json,
    JsonLines,
    Parquet,
}

/// A setting for the whole file, with exceptions.
#[derive(Clone, Debug)]
pub(crate) struct PerColumn<T> {
    usual: Option<T>,
    exceptions: BTreeMap<String, T>,
}

impl<T> Default for PerColumn<T> {
    fn default() -> Self {
        Self { usual: None, exceptions: BTreeMap::new() }
    }
}

impl<T: Choice> PerColumn<T> {
    /// Records what a survey found, as an exception only if it has to be one.
    pub(crate) fn learn(&mut self, column: &str, value: T) {
        match self.get(column) {
            None => self.set(None, value),
            Some(known) if known != value => self.set(Some(column), value),
            Some(_) => {}
        }
    }

    fn get(&self, column: &str) -> Option<T> {
        self.exceptions.get(column).copied().or(self.usual)
    }

    fn set(&mut self, column: Option<&str>, value: T) {
        match column {
            Some(column) => _ = self.exceptions.insert(fold(column), value),
            None => self.usual = Some(value),
        }
    }

    fn pairs(&self, key: &str) -> impl Iterator<Item = (String, String)> {
        let exceptions =
            self.exceptions.iter().map(move |(column, value)| (format!("{key}.{column}"), value.name()));
        self.usual.map(|value| (key.to_owned(), value.name())).into_iter().chain(exceptions)
    }
}

/// An option's value that is one of a few words. The first word for a value is its name.
pub(crate) trait Choice: Copy + PartialEq + 'static {
    const WORDS: &[(&str, Self)];

    fn parse(key: &str, value: &str) -> Result<Self> {
        let found = Self::WORDS.iter().find(|(word, _)| word.eq_ignore_ascii_case(value.trim()));
        found.map(|&(_, choice)| choice).ok_or_else(|| {
            let words: Vec<_> = Self::WORDS.iter().map(|(word, _)| format!("\"{word}\"")).collect();
            bad_value(key, value, &format!("one of {}", words.join(", ")))
        })
    }

    fn name(self) -> String {
        Self::WORDS
            .iter()
            .find(|(_, choice)| *choice == self)
            .map(|(word, _)| word.to_string())
            .unwrap_or_default()
    }
}

impl Choice for bool {
    const WORDS: &[(&str, Self)] =
        &[("true", true), ("false", false), ("on", true), ("off", false), ("1", true), ("0", false)];
}

impl Choice for FileFormat {
    const WORDS: &[(&str, Self)] = &[
        ("csv", Self::Csv),
        ("tsv", Self::Tsv),
        ("json", Self::Json),
        ("jsonl", Self::JsonLines),
        ("ndjson", Self::JsonLines),
        ("parquet", Self::Parquet),
    ];
}

impl Choice for DateOrder {
    const WORDS: &[(&str, Self)] = &[("dmy", Self::Dmy), ("mdy", Self::Mdy), ("ymd", Self::Ymd)];
}

impl Choice for DecimalMark {
    const WORDS: &[(&str, Self)] = &[(".", Self::Point), (",", Self::Comma)];
}

pub(crate) fn parse_encoding(value: &str) -> Result<&'static Encoding> {
    encoding::by_name(value)
        .ok_or_else(|| bad_value("encoding", value, "a name such as utf-8 or windows-1252"))
}

pub(crate) fn parse_character(key: &str, value: &str) -> Result<u8> {
    match value.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\r\n\0".contains(&byte) => Ok(byte),
        _ => Err(bad_value(key, value, "one ASCII character that does not end a line, or tab")),
    }
}

fn parse_delimiter(value: &str) -> Result<u8> {
    match parse_character("delimiter", value)? {
        b'"' => Err(bad_value("delimiter", value, "a character other than the quote")),
        delimiter => Ok(delimiter),
    }
}

/// Arrow's strings end at 2 GB, and a batch holds a little more than its longest row.
fn parse_row_limit(value: &str) -> Result<usize> {
    let size = value.parse().ok().filter(|size| (1..=1024).contains(size));
    size.ok_or_else(|| bad_value("max_row_mb", value, "a number of megabytes from 1 to 1024"))
}

fn bad_value(key: &str, value: &str, expected: &str) -> Error {
    Error::new(ErrorKind::BadOption, format!("option {key} cannot be {}", excerpt(value)))
        .with_hint(format!("give {expected}"))
}

pub(crate) fn unknown_option(key: &str, known: &str) -> Error {
    Error::new(ErrorKind::BadOption, format!("there is no option {}", excerpt(key)))
        .with_hint(format!("the options are {known}"))
}
