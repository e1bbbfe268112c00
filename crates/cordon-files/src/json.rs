//! JSON objects as records: in an array, alone, or one to a line.
//!
//! `serde_json` parses one object at a time, so an array is never in memory whole. Values stay raw
//! text, which keeps every digit of a number.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::error::{Error, ErrorKind, Result, empty_file, excerpt};
use crate::header::Header;
use crate::object::{Object, Str};
use crate::record::{Record, Records, Syntax};
use crate::text::Text;

pub(crate) struct JsonRecords {
    text: Text,
    place: Place,
    keys: Keys,
    objects: u64,
    /// The key under which the first object holds what look like the real rows.
    wrapper: Option<String>,
}

/// Where the reader is, among the brackets and commas between objects.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    TopLevel,
    ArrayStart,
    AfterElement,
    AfterComma,
}

#[derive(Default)]
struct Keys {
    header: Header,
    columns: HashMap<String, usize>,
}

impl JsonRecords {
    pub(crate) fn start(text: Text) -> Result<Self> {
        let mut records =
            Self { text, place: Place::TopLevel, keys: Keys::default(), objects: 0, wrapper: None };
        match records.peek()? {
            Some(_) => Ok(records),
            None => Err(empty_file()),
        }
    }

    /// The next character that is not white space.
    fn peek(&mut self) -> Result<Option<char>> {
        loop {
            let rest = self.text.rest();
            self.text.consume(rest.len() - rest.trim_ascii_start().len());
            match self.text.rest().chars().next() {
                None if self.text.extend()? => {}
                next => return Ok(next),
            }
        }
    }

    fn read_object(&mut self, record: &mut Record) -> Result<()> {
        let mut last_failure = None;
        loop {
            record.restart(self.text.line());
            let mut objects = serde_json::Deserializer::from_str(self.text.rest()).into_iter::<Object<'_>>();
            let error = match objects.next().transpose() {
                Ok(object) => {
                    let length = objects.byte_offset();
                    self.keys.fill(record, object.unwrap_or_default())?;
                    self.text.consume(length);
                    return Ok(());
                }
                Err(error) => error,
            };
            // A window that ends inside a number looks like bad syntax, so only a repeated failure counts.
            let failure = Some((error.line(), error.column()));
            if (failure == last_failure && !error.is_eof()) || !self.text.extend()? {
                return Err(invalid(&error, record.line));
            }
            last_failure = failure;
        }
    }

    fn unexpected(&self, found: Option<char>) -> Error {
        let expected = match self.place {
            Place::TopLevel => "a JSON object or array",
            Place::ArrayStart | Place::AfterComma => "a JSON object",
            Place::AfterElement => "a comma or ]",
        };
        let found = match found {
            Some(_) => excerpt(self.text.rest().lines().next().unwrap_or_default()),
            None => "the end of the file".to_owned(),
        };
        Error::new(ErrorKind::Malformed, format!("expected {expected}, but found {found}"))
            .at_line(self.text.line())
            .with_hint("give an array of objects or one object to a line, without comments or a comma after the last")
    }
}

impl Records for JsonRecords {
    fn read(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            self.place = match (self.peek()?, self.place) {
                (None, Place::TopLevel) => return Ok(false),
                (Some('{'), Place::TopLevel) => break,
                (Some('{'), Place::ArrayStart | Place::AfterComma) => {
                    self.place = Place::AfterElement;
                    break;
                }
                (Some('['), Place::TopLevel) => Place::ArrayStart,
                (Some(','), Place::AfterElement) => Place::AfterComma,
                (Some(']'), Place::ArrayStart | Place::AfterElement) => Place::TopLevel,
                (found, _) => return Err(self.unexpected(found)),
            };
            self.text.consume(1);
        }
        self.read_object(record)?;
        self.objects += 1;
        if self.objects == 1 && self.place == Place::TopLevel {
            let mut members = record.cells().zip(self.keys.header.columns());
            self.wrapper =
                members.find(|(cell, _)| cell.text.starts_with("[{")).map(|(_, key)| excerpt(&key.written));
        }
        Ok(true)
    }

    fn header(&self) -> &Header {
        &self.keys.header
    }

    fn text(&self) -> &Text {
        &self.text
    }

    fn notices(&self) -> Vec<String> {
        let wrapper = self.wrapper.iter().filter(|_| self.objects == 1);
        wrapper.map(|key| format!("the file is one object, so it is one row; for the rows under {key}, save that array alone")).collect()
    }
}

impl Keys {
    fn fill(&mut self, record: &mut Record, object: Object<'_>) -> Result<()> {
        let line = record.line;
        for (Str(key), value) in object.0 {
            let index = self.column(&key).map_err(|error| error.at_line(line))?;
            let raw = value.get();
            let (text, syntax) = match raw.as_bytes().first() {
                Some(b'n') => (Cow::Borrowed(""), Syntax::Null),
                Some(b'"') => {
                    (serde_json::from_str::<Str<'_>>(raw).map_err(|e| invalid(&e, line))?.0, Syntax::String)
                }
                Some(b'{' | b'[') => (Cow::Owned(compact(raw)), Syntax::String),
                _ => (Cow::Borrowed(raw), Syntax::Literal),
            };
            if !record.place(index, &text, syntax) {
                let message = format!("the object has the key {} twice", excerpt(&key));
                return Err(Error::new(ErrorKind::Malformed, message)
                    .at_line(line)
                    .with_hint("remove one of them"));
            }
        }
        Ok(())
    }

    fn column(&mut self, key: &str) -> Result<usize> {
        if let Some(&index) = self.columns.get(key) {
            return Ok(index);
        }
        let index = self.header.add(key)?;
        self.columns.insert(key.to_owned(), index);
        Ok(index)
    }
}

/// Valid JSON without the space between its tokens, so that indentation does not change a value.
fn compact(json: &str) -> String {
    let (mut in_string, mut escaped) = (false, false);
    let is_kept = |&c: &char| {
        in_string ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        in_string || !c.is_ascii_whitespace()
    };
    json.chars().filter(is_kept).collect()
}

/// Restates an error whose position counts from an object that starts on `first_line`.
fn invalid(error: &serde_json::Error, first_line: u64) -> Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    Error::new(ErrorKind::Malformed, format!("invalid JSON: {cause}"))
        .at_line(first_line + (error.line() as u64).saturating_sub(1))
        .with_hint("JSON has no comments, trailing commas, single quotes, NaN or Infinity; check too that the file is complete")
}
