//! PostgreSQL's `COPY` formats.

mod iso;
mod literal;
mod parse;
mod reader;
mod spell;
mod text;

use std::io::{BufRead, Write};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use encoding_rs::{Encoding, UTF_8};

use self::reader::CopyRecords;
use crate::chunks::{Chunk, Chunks, Misfits, RecordChunks};
use crate::csv::Dialect;
use crate::error::{Error, ErrorKind, Result, unsupported};
use crate::options::{self, Choice, ReadOptions};
use crate::text::{BLOCK_BYTES, Text};
use crate::value::Origin;

/// The options of a `COPY` statement. The default is PostgreSQL's text format. Nothing is detected.
#[derive(Clone, Debug, Default)]
pub struct CopyFormat {
    format: Format,
    header: HeaderLine,
    delimiter: Option<u8>,
    null: Option<String>,
    quote: Option<u8>,
    escape: Option<u8>,
    encoding: Option<&'static Encoding>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Format {
    #[default]
    Text,
    Csv,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum HeaderLine {
    #[default]
    Absent,
    Present,
    /// On input, it must name the columns in their order.
    Matching,
}

impl Choice for Format {
    const WORDS: &[(&str, Self)] = &[("text", Self::Text), ("csv", Self::Csv)];
}

impl Choice for HeaderLine {
    const WORDS: &[(&str, Self)] = &[
        ("true", Self::Present),
        ("false", Self::Absent),
        ("match", Self::Matching),
        ("on", Self::Present),
        ("off", Self::Absent),
        ("1", Self::Present),
        ("0", Self::Absent),
    ];
}

/// Options that agree with each other, with the defaults of their format filled in.
struct Settings {
    format: Format,
    dialect: Dialect,
    null: String,
    encoding: &'static Encoding,
}

impl CopyFormat {
    /// Sets `format` (`text` or `csv`), `header` (a boolean, empty for true, or `match`), `delimiter`,
    /// `null`, `quote`, `escape` or `encoding`.
    ///
    /// They may come in any order, so a clash between two is reported when the format is used.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        match key.to_ascii_lowercase().as_str() {
            "format" if value.eq_ignore_ascii_case("binary") => {
                return Err(Error::new(ErrorKind::Unsupported, "the binary format of COPY is not supported")
                    .with_hint("use the format text or csv"));
            }
            "format" => self.format = Choice::parse(key, value)?,
            "header" if value.is_empty() => self.header = HeaderLine::Present,
            "header" => self.header = Choice::parse(key, value)?,
            "delimiter" => self.delimiter = Some(options::parse_character(key, value)?),
            "null" => self.null = Some(value.to_owned()),
            "quote" => self.quote = Some(options::parse_character(key, value)?),
            "escape" => self.escape = Some(options::parse_character(key, value)?),
            "encoding" => self.encoding = Some(options::parse_encoding(value)?),
            _ => {
                return Err(options::unknown_option(
                    key,
                    "format, header, delimiter, null, quote, escape, encoding",
                ));
            }
        }
        Ok(())
    }

    /// Refuses options that clash.
    pub fn check(&self) -> Result<()> {
        self.settings().map(drop)
    }

    /// Reads rows whose fields are the columns of `schema` in order, up to a line `\.` or the end.
    /// Every column of a batch is nullable.
    pub fn read(&self, input: Box<dyn BufRead + Send>, schema: SchemaRef) -> Result<Chunks> {
        let settings = self.settings()?;
        let text = Text::new(input, Some(settings.encoding));
        let records = Box::new(CopyRecords::new(text, settings, self.header, &schema));
        let as_read = schema.fields().iter().map(|field| match field.data_type() {
            ty if parse::has_own_forms(ty) => Field::new(field.name(), DataType::Utf8, true),
            _ => field.as_ref().clone(),
        });
        let as_read = Arc::new(Schema::new(as_read.collect::<Vec<_>>()));
        let mut chunks =
            RecordChunks::start(records, as_read, ReadOptions::default(), Origin::Copy, Misfits::Fail)?;
        Ok(Chunks::new(move || chunks.next().map(|chunk| typed(chunk?, &schema)).transpose()))
    }

    /// Writes the names of the columns, if the `header` option is on.
    pub fn write_header(&self, schema: &Schema, out: &mut dyn Write) -> Result<()> {
        let settings = self.settings()?;
        if self.header == HeaderLine::Absent {
            return Ok(());
        }
        let mut line = String::new();
        for (index, field) in schema.fields().iter().enumerate() {
            settings.push_field(index, Some(field.name()), &mut line);
        }
        line.push('\n');
        settings.send(&mut line, out)
    }

    /// Writes rows in the form that [`read`](Self::read) takes.
    pub fn write(&self, rows: &RecordBatch, out: &mut dyn Write) -> Result<()> {
        self.write_lines(rows, BLOCK_BYTES, out)
    }

    /// Likewise, with one call of `write_all` for each row.
    pub fn write_each(&self, rows: &RecordBatch, out: &mut dyn Write) -> Result<()> {
        self.write_lines(rows, 0, out)
    }

    /// Each value as a field has it before quoting, which is also how PostgreSQL's protocol sends text.
    pub fn spell(values: &ArrayRef) -> Result<LargeStringArray> {
        spell::texts(values)
    }

    /// The inverse of [`spell`](Self::spell), for a type that a table can store.
    pub fn parse<'a>(texts: impl IntoIterator<Item = Option<&'a str>>, ty: &DataType) -> Result<ArrayRef> {
        let texts: Vec<_> = texts.into_iter().map(|text| text.map(Into::into)).collect();
        parse::values(&texts, ty).map_err(|misfit| misfit.error)
    }

    /// The item of `ty`, if that is spelt as an array. Other nested types are spelt as JSON.
    pub fn array_item(ty: &DataType) -> Option<&FieldRef> {
        spell::array_item(ty)
    }

    fn write_lines(&self, rows: &RecordBatch, block_bytes: usize, out: &mut dyn Write) -> Result<()> {
        let (settings, mut lines) = (self.settings()?, String::new());
        let columns = rows.columns().iter().map(spell::texts).collect::<Result<Vec<_>>>()?;
        for row in 0..rows.num_rows() {
            for (index, texts) in columns.iter().enumerate() {
                settings.push_field(index, texts.is_valid(row).then(|| texts.value(row)), &mut lines);
            }
            lines.push('\n');
            if lines.len() >= block_bytes {
                settings.send(&mut lines, out)?;
            }
        }
        settings.send(&mut lines, out)
    }

    fn settings(&self) -> Result<Settings> {
        let is_csv = self.format == Format::Csv;
        let delimiter = self.delimiter.unwrap_or(if is_csv { b',' } else { b'\t' });
        let quote = self.quote.unwrap_or(b'"');
        let null = self.null.as_deref().unwrap_or(if is_csv { "" } else { "\\N" });
        let starts_escape = matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9');
        let clashes = [
            (
                !is_csv && self.quote.or(self.escape).is_some(),
                "the options quote and escape need the format csv",
            ),
            (
                !is_csv && starts_escape,
                "the delimiter cannot be a backslash, a point, a digit or a small letter",
            ),
            (is_csv && delimiter == quote, "the delimiter and the quote must differ"),
            (is_csv && null.as_bytes().contains(&quote), "the null string cannot contain the quote"),
            (null.as_bytes().contains(&delimiter), "the null string cannot contain the delimiter"),
            (null.contains(['\r', '\n']), "the null string cannot contain a line end"),
        ];
        if let Some((_, message)) = clashes.iter().find(|(clashes, _)| *clashes) {
            return Err(Error::new(ErrorKind::BadOption, message));
        }
        Ok(Settings {
            format: self.format,
            dialect: Dialect { quote, escape: self.escape.unwrap_or(quote), ..Dialect::new(delimiter) },
            null: null.to_owned(),
            encoding: self.encoding.unwrap_or(UTF_8),
        })
    }
}

/// Parses the columns of `chunk` that were read as text although `schema` has another type for them.
fn typed(chunk: Chunk, schema: &Schema) -> Result<Chunk> {
    if !schema.fields().iter().any(|field| parse::has_own_forms(field.data_type())) {
        return Ok(chunk);
    }
    let mut columns = Vec::new();
    for (index, (field, column)) in schema.fields().iter().zip(chunk.rows.columns()).enumerate() {
        let mut column = column.clone();
        if parse::has_own_forms(field.data_type()) {
            let texts: Vec<_> = column.as_string::<i32>().iter().map(|text| text.map(Into::into)).collect();
            column = parse::values(&texts, field.data_type()).map_err(|misfit| {
                let line = chunk.lines.get(misfit.row).copied().unwrap_or_default();
                misfit.error.at_cell(line, index, field.name())
            })?;
        }
        columns.push((field.name(), column, true));
    }
    Ok(Chunk { rows: RecordBatch::try_from_iter_with_nullable(columns).map_err(unsupported)?, ..chunk })
}

impl Settings {
    fn push_field(&self, index: usize, value: Option<&str>, line: &mut String) {
        if index > 0 {
            line.push(char::from(self.dialect.delimiter));
        }
        match (value, self.format) {
            (None, _) => line.push_str(&self.null),
            (Some(value), Format::Text) => text::escape_into(value, self.dialect.delimiter, &self.null, line),
            (Some(value), Format::Csv) if value == self.null || self.dialect.needs_quotes(value) => {
                self.dialect.quote_into(value, line);
            }
            (Some(value), Format::Csv) => line.push_str(value),
        }
    }

    /// Encodes and writes `lines`, and empties it.
    fn send(&self, lines: &mut String, out: &mut dyn Write) -> Result<()> {
        let (bytes, used, is_lossy) = self.encoding.encode(lines);
        if is_lossy || used != self.encoding {
            let message = format!("the text cannot be written as {}", self.encoding.name());
            return Err(Error::new(ErrorKind::Encoding, message).with_hint("use the encoding UTF8"));
        }
        out.write_all(&bytes)?;
        lines.clear();
        Ok(())
    }
}
