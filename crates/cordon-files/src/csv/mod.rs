//! Delimited text as spreadsheets and people write it.

mod layout;
mod sample;
mod splitter;

pub(crate) use layout::Layout;
pub(crate) use splitter::{Dialect, MAX_FIELDS, Splitter};

use crate::error::{Error, ErrorKind, Result, count, empty_file};
use crate::header::Header;
use crate::record::{Cell, Record, Records, Syntax};
use crate::text::Text;

pub(crate) struct CsvRecords {
    splitter: Splitter,
    layout: Layout,
    header: Header,
    /// The fewest fields that a row may have: all but the unnamed ones that end the header.
    min_fields: usize,
    /// The first row of a file without a header, which was read to count its fields.
    pending: Option<Record>,
    /// Skipped rows that could also have meant a row of NULLs.
    blank_rows: u64,
    /// The line of the latest row, if that row looks like a sum of the others.
    totals_line: Option<u64>,
}

impl CsvRecords {
    /// Reads the header from `text`, which is past any title.
    pub(crate) fn start(text: Text, layout: Layout) -> Result<Self> {
        // Spaces around a name never count, whatever the rows below do.
        let mut splitter =
            Splitter::new(text, layout.dialect.with_padding(layout.has_header || layout.dialect.padded));
        let mut first = Record::default();
        while first.cells().all(Cell::is_blank) {
            if !splitter.read(&mut first)? {
                return Err(empty_file());
            }
        }
        splitter.set_padding(layout.dialect.padded);
        let header = Header::new(first.cells().map(|cell| if layout.has_header { cell.text } else { "" }))?;
        let last_named = header.columns().iter().rposition(|column| !column.is_unnamed());
        Ok(Self {
            splitter,
            header,
            min_fields: last_named.map_or(first.len(), |index| index + 1),
            pending: (!layout.has_header).then_some(first),
            layout,
            blank_rows: 0,
            totals_line: None,
        })
    }

    fn check_width(&self, record: &Record) -> Result<()> {
        let expected = self.header.columns().len();
        // An empty field too many can be a stray delimiter that shifted the rest, so it passes
        // only in a file whose rows all have it.
        let is_padded =
            || record.len() == self.layout.row_width && record.cells().skip(expected).all(Cell::is_blank);
        if (self.min_fields..=expected).contains(&record.len()) || (record.len() > expected && is_padded()) {
            return Ok(());
        }
        let error = wrong_width(record, &self.header);
        if record.len() == self.layout.row_width {
            return Err(error.with_hint(
                "no row is as wide as the header; check it, or pass --skip-lines or --delimiter",
            ));
        }
        Err(error)
    }
}

impl Records for CsvRecords {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        let quotes_everything = self.layout.quotes_everything;
        let is_null =
            |cell: Cell<'_>| cell.text.is_empty() && (quotes_everything || cell.syntax == Syntax::Bare);
        loop {
            if let Some(first) = self.pending.take() {
                *record = first;
            } else if !self.splitter.read(record)? {
                return Ok(false);
            }
            record.set_nulls(is_null);
            if record.cells().any(|cell| !cell.is_blank() || cell.syntax == Syntax::Quoted) {
                break;
            }
            if record.len() == self.header.columns().len() {
                if self.layout.keeps_blank_rows {
                    break;
                }
                self.blank_rows += 1;
            }
        }
        self.check_width(record)?;
        let label = record.cell(0).text;
        let is_total = ["total", "totals", "grand total"].iter().any(|word| label.eq_ignore_ascii_case(word));
        self.totals_line = is_total.then_some(record.line);
        Ok(true)
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn text(&self) -> &Text {
        self.splitter.text()
    }

    fn notices(&self) -> Vec<String> {
        let blank = (self.blank_rows > 0).then(|| {
            format!("skipped {}; --null '' keeps such rows, as NULLs", count(self.blank_rows, "blank row"))
        });
        let totals =
            self.totals_line.map(|line| format!("line {line} looks like totals, and was read as a row"));
        self.layout.notices.iter().cloned().chain(blank).chain(totals).collect()
    }
}

/// The error for a record with more or fewer fields than `header` has columns.
pub(crate) fn wrong_width(record: &Record, header: &Header) -> Error {
    let expected = header.columns().len();
    let message = format!("expected {}, but the row has {}", count(expected, "field"), record.len());
    let error = Error::new(ErrorKind::Malformed, message);
    match header.columns().get(record.len()) {
        Some(missing) => error
            .at_cell(record.line, record.len(), &missing.name)
            .with_hint("give the row a field for each column, or remove the line if it is not data"),
        None => error.at_field(record.line, expected).with_hint(
            "quote a value that contains the delimiter, and check that the delimiter is the right one",
        ),
    }
}
