//! `csv_core`, made to tell what it knows and to refuse what it would forgive.
//!
//! The parser never fails: it ends an unclosed quote at the end of the file, and joins text after
//! a closing quote to the value. Either way rows vanish into a cell. Comparing each value with the
//! raw text that it came from catches both, and also tells `""` from an empty field.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use crate::error::{Error, ErrorKind, Result};
use crate::record::{Record, Syntax};
use crate::text::Text;

/// A field takes many times more memory than its delimiter does, so the limit on bytes is not enough.
pub(crate) const MAX_FIELDS: usize = 20_000;

#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    pub(crate) delimiter: u8,
    pub(crate) quote: u8,
    pub(crate) escape: u8,
    /// Whether spaces beside a delimiter are layout, not data.
    pub(crate) padded: bool,
}

impl Dialect {
    pub(crate) const fn new(delimiter: u8) -> Self {
        Self { delimiter, quote: b'"', escape: b'"', padded: false }
    }

    /// A space cannot be both the delimiter and the padding beside it.
    pub(crate) fn with_padding(self, padded: bool) -> Self {
        Self { padded: padded && self.delimiter != b' ', ..self }
    }

    /// Appends `value` in quotes.
    pub(crate) fn quote_into(self, value: &str, out: &mut String) {
        let (quote, escape) = (char::from(self.quote), char::from(self.escape));
        out.push(quote);
        for c in value.chars() {
            if c == quote || c == escape {
                out.push(escape);
            }
            out.push(c);
        }
        out.push(quote);
    }

    /// Whether `value` would be read as something else without quotes. PostgreSQL takes `\.` for the
    /// end of the data, and a reader may drop a byte-order mark.
    pub(crate) fn needs_quotes(self, value: &str) -> bool {
        value.bytes().any(|byte| [self.delimiter, self.quote, b'\r', b'\n'].contains(&byte))
            || value == "\\."
            || value.starts_with('\u{feff}')
    }

    /// What the parser would say of a field without quotes, without its tables or its copy.
    fn bare_field(self, input: &[u8]) -> (ReadFieldResult, usize, usize) {
        let mut bytes = input.iter().enumerate();
        match bytes.find(|(_, byte)| **byte == self.delimiter || matches!(byte, b'\r' | b'\n')) {
            Some((end, byte)) => (ReadFieldResult::Field { record_end: *byte != self.delimiter }, end + 1, 0),
            None => (ReadFieldResult::InputEmpty, input.len(), 0),
        }
    }

    /// The value of a field that opens with a quote, if it also closes with one.
    fn unquoted<'a>(self, raw: &str, parsed: &'a [u8]) -> Option<&'a str> {
        let closed = raw.trim_end_matches(' ');
        let value = parsed.get(..parsed.len().checked_sub(raw.len() - closed.len())?)?;
        let escapes = memchr::memchr2_iter(self.quote, self.escape, value).count();
        let is_whole =
            closed.as_bytes().last() == Some(&self.quote) && closed.len() == value.len() + escapes + 2;
        str::from_utf8(value).ok().filter(|_| is_whole)
    }
}

/// Splits text into records. A blank line is a record of one empty field.
pub(crate) struct Splitter {
    text: Text,
    dialect: Dialect,
    parser: Reader,
    parsed: Vec<u8>,
    was_padded: Option<bool>,
}

enum Split {
    /// The record took this many bytes.
    Whole(usize),
    /// The window ends inside the field that starts at this offset.
    CutShort(usize),
}

impl Splitter {
    pub(crate) fn new(text: Text, dialect: Dialect) -> Self {
        let has_escape = dialect.escape != dialect.quote;
        let parser = ReaderBuilder::new()
            .delimiter(dialect.delimiter)
            .quote(dialect.quote)
            .escape(has_escape.then_some(dialect.escape))
            .double_quote(!has_escape)
            .build();
        Self { text, dialect, parser, parsed: Vec::new(), was_padded: None }
    }

    pub(crate) fn text(&self) -> &Text {
        &self.text
    }

    pub(crate) fn set_padding(&mut self, padded: bool) {
        self.dialect = self.dialect.with_padding(padded);
    }

    /// Whether a space followed each delimiter of the last record. Empty and quoted values say nothing
    /// against it, since writers that pad leave it out there.
    pub(crate) fn was_padded(&self) -> Option<bool> {
        self.was_padded
    }

    /// Replaces `record` with the next one. Returns false at the end.
    pub(crate) fn read(&mut self, record: &mut Record) -> Result<bool> {
        if !self.text.start_line()? {
            return Ok(false);
        }
        loop {
            record.restart(self.text.line());
            match self.split(record)? {
                Split::Whole(bytes) => {
                    self.text.consume(bytes);
                    return Ok(true);
                }
                Split::CutShort(_) if self.text.extend_line()? => {}
                Split::CutShort(offset) => {
                    return Err(self.bad_quote("a quote opens here and never closes", offset, record));
                }
            }
        }
    }

    fn split(&mut self, record: &mut Record) -> Result<Split> {
        let (rest, dialect) = (self.text.rest(), self.dialect);
        self.was_padded = None;
        let line = if dialect.padded { rest.trim_start_matches(' ') } else { rest };
        if line.starts_with(['\r', '\n']) {
            record.push("", Syntax::Bare);
            return Ok(Split::Whole(rest.len() - line.len() + 1));
        }
        if self.parsed.len() < rest.len() {
            self.parsed.resize(rest.len(), 0);
        }
        // A fresh parser would strip U+FEFF from the first value. It skips a blank line instead.
        self.parser.reset();
        self.parser.read_field(b"\n", &mut self.parsed);

        let mut offset = 0;
        loop {
            let mut input = rest.get(offset..).unwrap_or_default();
            let is_spaced = input.as_bytes().first() == Some(&b' ');
            if dialect.padded {
                input = input.trim_start_matches(' ');
                offset = rest.len() - input.len();
            }
            if input.is_empty() {
                return Ok(Split::CutShort(offset));
            }
            let is_bare = input.as_bytes().first() != Some(&dialect.quote);
            let (result, read, written) = match is_bare {
                true => dialect.bare_field(input.as_bytes()),
                false => self.parser.read_field(input.as_bytes(), &mut self.parsed),
            };
            let ReadFieldResult::Field { record_end } = result else {
                return Ok(Split::CutShort(offset));
            };
            let raw = input.get(..read - 1).unwrap_or_default();
            if record.len() > 0 && (is_spaced || (is_bare && !raw.is_empty())) {
                self.was_padded = Some(is_spaced && self.was_padded != Some(false));
            }

            if is_bare {
                record.push(if dialect.padded { raw.trim_matches(' ') } else { raw }, Syntax::Bare);
            } else if let Some(value) = dialect.unquoted(raw, self.parsed.get(..written).unwrap_or_default())
            {
                record.push(value, Syntax::Quoted);
            } else if dialect.delimiter == b'\t' && !raw.contains(['\t', '\r', '\n']) {
                // Many writers of TSV know no quoting, so `"Best" of all` means just that.
                record.push(raw, Syntax::Bare);
            } else {
                let message = "a quote opens here and does not close at the end of the field";
                return Err(self.bad_quote(message, offset, record));
            }
            offset += read;
            if record_end {
                return Ok(Split::Whole(offset));
            }
            if record.len() > MAX_FIELDS {
                let message = format!("the row has more than {MAX_FIELDS} fields");
                return Err(Error::new(ErrorKind::TooLarge, message)
                    .at_line(record.line)
                    .with_hint("check the delimiter, and that each row ends with a line break"));
            }
        }
    }

    fn bad_quote(&self, message: &str, offset: usize, record: &Record) -> Error {
        let (quote, escape) = (char::from(self.dialect.quote), char::from(self.dialect.escape));
        Error::new(ErrorKind::Malformed, message)
            .at_field(self.text.line_at(offset), record.len())
            .with_hint(format!("close the quote, and write a quote inside a quoted value as {escape}{quote}"))
    }
}
