//! Errors as users meet them: a SQLSTATE, one line, and where it helps a detail, a hint and a place.

mod engine;
mod state;

use std::fmt;

pub use engine::foreseen_panic;
pub use state::SqlState;

/// The result of anything that Cordon can refuse.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a statement did not run. It never holds a value that the caller may not see.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Parts>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Parts {
    state: SqlState,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    place: Option<Place>,
    screened: bool,
}

/// A stretch of one line of a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The line, from 1.
    pub line: usize,
    /// The first character, from 1.
    pub column: usize,
    /// The number of characters, at least 1.
    pub length: usize,
}

impl Error {
    /// An error with a one-line message in lower case.
    pub fn new(state: SqlState, message: impl fmt::Display) -> Self {
        let message = readable(message);
        Self(Box::new(Parts { state, message, detail: None, hint: None, place: None, screened: false }))
    }

    /// Adds more about the cause.
    #[must_use]
    pub fn with_detail(mut self, detail: impl fmt::Display) -> Self {
        self.0.detail = Some(readable(detail));
        self
    }

    /// Adds the remedy.
    #[must_use]
    pub fn with_hint(mut self, hint: impl fmt::Display) -> Self {
        self.0.hint = Some(readable(hint));
        self
    }

    /// Sets or clears the place in the statement.
    #[must_use]
    pub fn at(mut self, place: Option<Place>) -> Self {
        self.0.place = place;
        self
    }

    /// The kind of error.
    pub fn state(&self) -> SqlState {
        self.0.state
    }

    /// What went wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// More about the cause.
    pub fn detail(&self) -> Option<&str> {
        self.0.detail.as_deref()
    }

    /// What to do about it.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// Where in the statement it went wrong.
    pub fn place(&self) -> Option<Place> {
        self.0.place
    }

    /// Puts `context`, such as a line or a file, before the message.
    #[doc(hidden)]
    #[must_use]
    pub fn within(mut self, context: impl fmt::Display) -> Self {
        self.0.message = readable(format_args!("{context}: {}", self.0.message));
        self
    }

    /// Marks the error as free of hidden things, so that barriers further out let it pass.
    #[doc(hidden)]
    #[must_use]
    pub fn screened(mut self) -> Self {
        self.0.screened = true;
        self
    }

    pub(crate) fn is_screened(&self) -> bool {
        self.0.screened
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ERROR {}: {}", self.state().code(), self.message())
    }
}

impl std::error::Error for Error {}

/// Internal names hold a NUL, which no SQL text can, and DataFusion may quote whole expressions.
fn readable(text: impl fmt::Display) -> String {
    const MAX_CHARS: usize = 2000;
    let mut text = text.to_string().replace('\0', "#");
    if let Some((end, _)) = text.char_indices().nth(MAX_CHARS) {
        text.replace_range(end.., "...");
    }
    text
}
