//! The records of `COPY FROM`.

use std::mem;

use arrow::datatypes::Schema;

use super::text::TextSplitter;
use super::{Format, HeaderLine, Settings};
use crate::csv::{self, Splitter};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::header::Header;
use crate::record::{Cell, Record, Records, Syntax};
use crate::text::Text;

pub(super) struct CopyRecords {
    lines: Lines,
    settings: Settings,
    header: Header,
    unread_header: HeaderLine,
}

enum Lines {
    Text(TextSplitter),
    Csv(Box<Splitter>),
}

impl CopyRecords {
    pub(super) fn new(text: Text, settings: Settings, header_line: HeaderLine, schema: &Schema) -> Self {
        let lines = match settings.format {
            Format::Text => Lines::Text(TextSplitter::new(text, settings.dialect.delimiter, &settings.null)),
            Format::Csv => Lines::Csv(Box::new(Splitter::new(text, settings.dialect))),
        };
        Self { lines, settings, header: Header::of_schema(schema), unread_header: header_line }
    }

    fn read_line(&mut self, record: &mut Record) -> Result<bool> {
        let has_line = match &mut self.lines {
            Lines::Text(splitter) => splitter.read(record),
            Lines::Csv(splitter) => splitter.read(record).map(|has_line| has_line && !is_end_marker(record)),
        };
        has_line.map_err(|error| match error.kind() {
            ErrorKind::Encoding => error.with_hint("name the encoding, as in ENCODING 'WIN1252'"),
            _ => error,
        })
    }

    fn check_width(&self, record: &Record) -> Result<()> {
        if record.len() == self.header.columns().len() {
            Ok(())
        } else {
            Err(csv::wrong_width(record, &self.header))
        }
    }

    fn check_names(&self, record: &Record) -> Result<()> {
        self.check_width(record)?;
        for (index, (cell, column)) in record.cells().zip(self.header.columns()).enumerate() {
            if cell.text != column.name {
                return Err(Error::new(
                    ErrorKind::Malformed,
                    format!("the header says {}", excerpt(cell.text)),
                )
                .at_cell(record.line, index, &column.name)
                .with_hint("list the columns in the order of the data, or use HEADER true"));
            }
        }
        Ok(())
    }

    /// PostgreSQL opens a quote even in the middle of a field and drops it. To keep it would be a
    /// silent difference.
    fn check_quotes(&self, record: &Record) -> Result<()> {
        let quote = char::from(self.settings.dialect.quote);
        let stray = record.cells().position(|cell| cell.syntax == Syntax::Bare && cell.text.contains(quote));
        stray.map_or(Ok(()), |index| {
            Err(Error::new(ErrorKind::Malformed, "there is a quote inside an unquoted value")
                .at_field(record.line, index)
                .with_hint("quote the whole value, with no space before it, and escape the quotes inside it"))
        })
    }
}

impl Records for CopyRecords {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        let header_line = mem::take(&mut self.unread_header);
        if header_line != HeaderLine::Absent && !self.read_line(record)? {
            return Ok(false);
        }
        if header_line == HeaderLine::Matching {
            self.check_names(record)?;
        }
        if !self.read_line(record)? {
            return Ok(false);
        }
        if self.settings.format == Format::Csv {
            self.check_quotes(record)?;
            record.set_nulls(|cell| cell.syntax == Syntax::Bare && cell.text == self.settings.null);
        }
        self.check_width(record)?;
        Ok(true)
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn text(&self) -> &Text {
        match &self.lines {
            Lines::Text(splitter) => splitter.text(),
            Lines::Csv(splitter) => splitter.text(),
        }
    }
}

fn is_end_marker(record: &Record) -> bool {
    record.len() == 1 && matches!(record.cell(0), Cell { text: "\\.", syntax: Syntax::Bare })
}
