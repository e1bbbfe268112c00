//! The text format of `COPY`, which has backslash escapes and no quotes.

use crate::csv::MAX_FIELDS;
use crate::error::{Error, ErrorKind, Result};
use crate::record::{Record, Syntax};
use crate::text::Text;

/// The letters that follow a backslash, and what they stand for.
const ESCAPES: [(u8, u8); 6] =
    [(b'b', 8), (b'f', 12), (b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'v', 11)];

pub(super) fn escape_into(value: &str, delimiter: u8, null: &str, out: &mut String) {
    let start = out.len();
    for c in value.chars() {
        match ESCAPES.iter().find(|(_, byte)| char::from(*byte) == c) {
            Some(&(letter, _)) => out.extend(['\\', char::from(letter)]),
            None if c == '\\' || c == char::from(delimiter) => out.extend(['\\', c]),
            None => out.push(c),
        }
    }
    // In octal, a value cannot be taken for the null string, nor its start for a byte-order mark.
    if out.get(start..) == Some(null) || value.starts_with('\u{feff}') {
        out.truncate(start);
        out.extend(value.bytes().map(|byte| format!("\\{byte:03o}")));
    }
}

pub(super) struct TextSplitter {
    text: Text,
    delimiter: u8,
    null: String,
    unescaped: Vec<u8>,
}

impl TextSplitter {
    pub(super) fn new(text: Text, delimiter: u8, null: &str) -> Self {
        Self { text, delimiter, null: null.to_owned(), unescaped: Vec::new() }
    }

    pub(super) fn text(&self) -> &Text {
        &self.text
    }

    /// Replaces `record` with the next one. Returns false at the end.
    pub(super) fn read(&mut self, record: &mut Record) -> Result<bool> {
        if !self.text.start_line()? {
            return Ok(false);
        }
        let line = self.text.line();
        let malformed =
            |message, hint| Error::new(ErrorKind::Malformed, message).at_line(line).with_hint(hint);
        let length = loop {
            if let (row, Some(_)) = split_unescaped(self.text.rest(), b'\n') {
                break row.len();
            }
            if !self.text.extend_line()? {
                return Err(malformed("the data ends with a backslash", "write a backslash as \\\\"));
            }
        };
        let mut rest = match split_unescaped(self.text.rest().get(..length).unwrap_or_default(), b'\r') {
            ("\\.", None | Some("")) => return Ok(false),
            (row, None | Some("")) => Some(row),
            _ => return Err(malformed("there is a carriage return inside the row", "write it as \\r")),
        };
        record.restart(line);
        while let Some(fields) = rest.filter(|_| record.len() <= MAX_FIELDS) {
            let raw;
            (raw, rest) = split_unescaped(fields, self.delimiter);
            if raw == self.null {
                record.push(raw, Syntax::Null);
            } else {
                let value =
                    unescape(raw, &mut self.unescaped).map_err(|error| error.at_field(line, record.len()))?;
                record.push(value, Syntax::Bare);
            }
        }
        self.text.consume(length + 1);
        Ok(true)
    }
}

/// Splits at the first `separator` that no backslash escapes.
fn split_unescaped(text: &str, separator: u8) -> (&str, Option<&str>) {
    let mut escaped_at = None;
    for at in memchr::memchr2_iter(b'\\', separator, text.as_bytes()) {
        if escaped_at == Some(at) {
            continue;
        }
        if text.as_bytes().get(at) == Some(&separator) {
            return (text.get(..at).unwrap_or_default(), text.get(at + 1..));
        }
        escaped_at = Some(at + 1);
    }
    (text, None)
}

fn unescape<'a>(raw: &'a str, out: &'a mut Vec<u8>) -> Result<&'a str> {
    if !raw.contains('\\') {
        return Ok(raw);
    }
    out.clear();
    let mut rest = raw.as_bytes();
    loop {
        let (byte, tail) = match rest {
            [] => break,
            [b'\\', digits @ ..] if matches!(digits, [b'0'..=b'7', ..]) => byte_in_digits(digits, 8, 3),
            [b'\\', b'x', digits @ ..] if digits.first().is_some_and(u8::is_ascii_hexdigit) => {
                byte_in_digits(digits, 16, 2)
            }
            [b'\\', letter, tail @ ..] => {
                (ESCAPES.iter().find(|(known, _)| known == letter).map_or(*letter, |escape| escape.1), tail)
            }
            [byte, tail @ ..] => (*byte, tail),
        };
        out.push(byte);
        rest = tail;
    }
    str::from_utf8(out).map_err(|_| {
        Error::new(ErrorKind::Malformed, "the escaped bytes are not valid UTF-8")
            .with_hint("write a backslash that starts no escape as \\\\")
    })
}

/// The byte that up to `max_digits` leading digits spell, and what follows them.
fn byte_in_digits(text: &[u8], radix: u32, max_digits: usize) -> (u8, &[u8]) {
    let digits = text.iter().take(max_digits).map_while(|&digit| char::from(digit).to_digit(radix));
    let (value, length) = digits.fold((0, 0), |(value, length), digit| (value * radix + digit, length + 1));
    (value as u8, text.get(length..).unwrap_or_default())
}
