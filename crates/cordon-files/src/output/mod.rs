//! Results as text, for a terminal, a program or a spreadsheet.

mod csv;
mod json;
mod markdown;
mod printer;
mod scalar;
mod table;

use std::borrow::Cow;
use std::io::Write;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

pub(crate) use self::printer::Printer;
use crate::error::Result;
use crate::text::BLOCK_BYTES;

/// How a [`ResultWriter`] lays out a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    /// Aligned columns and a count of rows, with control characters escaped.
    Table,
    /// RFC 4180 with LF line ends. NULL is an empty field, and the empty string is `""`.
    Csv,
    /// One array of objects.
    Json,
    /// A GitHub table in which no value is taken for markup.
    Markdown,
    /// CSV with a byte-order mark, in which no value is taken for a formula.
    ExcelCsv,
}

/// Streams one result. Nothing is written before the first [`write`](Self::write) or
/// [`finish`](Self::finish), so a query that fails at once prints nothing.
pub struct ResultWriter<W: Write> {
    out: W,
    layout: Box<dyn Layout>,
    /// Laid out, but not yet written.
    pending: String,
}

/// One [`OutputFormat`].
trait Layout: Send {
    fn start(&mut self, _out: &mut String) {}
    fn row(&mut self, columns: &[Printer], row: usize, out: &mut String);
    fn end(&mut self, _out: &mut String) {}
}

impl<W: Write> ResultWriter<W> {
    /// A writer for rows that have the columns of `schema`.
    pub fn new(out: W, format: OutputFormat, schema: SchemaRef) -> Self {
        let mut layout: Box<dyn Layout> = match format {
            OutputFormat::Table => Box::new(table::Table::new(&schema)),
            OutputFormat::Csv => Box::new(csv::Csv::plain(schema)),
            OutputFormat::ExcelCsv => Box::new(csv::Csv::for_spreadsheets(schema)),
            OutputFormat::Json => Box::new(json::Json::new(&schema)),
            OutputFormat::Markdown => Box::new(markdown::Markdown::new(schema)),
        };
        let mut pending = String::new();
        layout.start(&mut pending);
        Self { out, layout, pending }
    }

    /// Writes more rows. A table holds back its first rows, to size its columns by them.
    pub fn write(&mut self, rows: &RecordBatch) -> Result<()> {
        let columns = Printer::for_batch(rows)?;
        for row in 0..rows.num_rows() {
            self.layout.row(&columns, row, &mut self.pending);
            if self.pending.len() >= BLOCK_BYTES {
                self.send()?;
            }
        }
        self.send()
    }

    /// Ends the result and flushes the output. A result without rows still has its header.
    pub fn finish(mut self) -> Result<()> {
        self.layout.end(&mut self.pending);
        self.send()?;
        Ok(self.out.flush()?)
    }

    fn send(&mut self) -> Result<()> {
        self.out.write_all(self.pending.as_bytes())?;
        self.pending.clear();
        Ok(())
    }
}

/// Escapes the characters with which text could steer a terminal or reorder what it shows:
/// C0 and C1 controls, DEL, line separators and bidirectional overrides.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\t' | '\n' | '\r' => safe.extend(c.escape_default()),
            _ if !is_unsafe(c) => safe.push(c),
            _ if c.is_ascii() => safe.push_str(&format!("\\x{:02x}", u32::from(c))),
            _ => safe.push_str(&format!("\\u{:04x}", u32::from(c))),
        }
    }
    Cow::Owned(safe)
}
