//! What went wrong, where, and what to do about it.

use std::{fmt, io};

use arrow::error::ArrowError;

use crate::printable;

/// The result of reading or writing a file.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to read or write. It displays as one line that is safe for a terminal.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    hint: Option<String>,
}

/// The classes of [`Error`], divided by what the user has to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The file does not exist.
    NotFound,
    /// The operating system refused a read or a write.
    Io(io::ErrorKind),
    /// An option is unknown, or its value is not allowed.
    BadOption,
    /// The bytes are not text in the expected encoding.
    Encoding,
    /// The structure is broken, as by an unclosed quote or a row with too few fields.
    Malformed,
    /// A value does not fit the type of its column.
    BadValue,
    /// The file and the table do not have the same columns.
    UnknownColumn,
    /// A value has two readings, and an option must choose one.
    Ambiguous,
    /// A limit was passed.
    TooLarge,
    /// The kind of file or the type of column is not handled.
    Unsupported,
}

impl Error {
    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The remedy, where one is known.
    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl AsRef<str>) -> Self {
        Self { kind, message: printable(message.as_ref()).into_owned(), hint: None }
    }

    pub(crate) fn with_hint(self, hint: impl AsRef<str>) -> Self {
        Self { hint: Some(printable(hint.as_ref()).into_owned()), ..self }
    }

    pub(crate) fn at_line(self, line: u64) -> Self {
        self.at(format_args!("line {line}"))
    }

    pub(crate) fn at_field(self, line: u64, index: usize) -> Self {
        self.at(format_args!("line {line}, column {}", index + 1))
    }

    pub(crate) fn at_cell(self, line: u64, index: usize, name: &str) -> Self {
        self.at(format_args!("line {line}, column {} ({name})", index + 1))
    }

    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{}: {}", printable(&place.to_string()), self.message), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let mut message = error.to_string();
        if let Some(initial) = message.get_mut(..1) {
            initial.make_ascii_lowercase();
        }
        Self::new(ErrorKind::Io(error.kind()), message)
    }
}

/// Arrow fails here only on a type or a layout that this crate did not foresee.
pub(crate) fn unsupported(error: ArrowError) -> Error {
    Error::new(ErrorKind::Unsupported, format!("cannot convert a column: {error}"))
}

pub(crate) fn empty_file() -> Error {
    Error::new(ErrorKind::Malformed, "the file is empty")
        .with_hint("check that it was saved in full, and that --skip-lines does not skip it all")
}

/// Quotes the start of a user's text for a message.
pub(crate) fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 60;
    let start: String = text.chars().take(MAX_CHARS).collect();
    let more = if start.len() < text.len() { "..." } else { "" };
    format!("\"{}{more}\"", printable(&start))
}

/// The first few of `names`, quoted.
pub(crate) fn list<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    const MAX_LISTED: usize = 30;
    let more = (names.len() > MAX_LISTED).then(|| "...".to_owned());
    names.take(MAX_LISTED).map(|name| excerpt(name)).chain(more).collect::<Vec<_>>().join(", ")
}

/// `1 row`, `2 rows`.
pub(crate) fn count<N: fmt::Display + PartialEq + From<u8>>(number: N, noun: &str) -> String {
    format!("{number} {noun}{}", if number == N::from(1) { "" } else { "s" })
}
