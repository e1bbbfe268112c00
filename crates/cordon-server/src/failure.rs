//! What can go wrong on a connection, and how the client is told.

use std::fmt::Display;
use std::io;

use cordon::{Error, Place, SqlState};
use pgwire::messages::response::{ErrorResponse, NoticeResponse};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

/// Divided by what becomes of the connection.
#[derive(Debug)]
pub(crate) enum Failure {
    /// It goes on. The position counts the characters of the client's query from 1.
    Statement { error: Error, position: Option<usize> },
    /// It ends, and the client is told why.
    Fatal(Error),
    /// It has ended.
    Gone,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Statement { error, position: None }
    }
}

impl From<io::Error> for Failure {
    fn from(_: io::Error) -> Self {
        Self::Gone
    }
}

impl Failure {
    /// Points into `statement`, which follows `preceding` in the client's query.
    ///
    /// Clients print the line that a position is on, so a query that may hold a password gets none.
    pub(crate) fn located(self, preceding: &str, statement: &str, query: &str) -> Self {
        let Self::Statement { error, .. } = self else { return self };
        let position = |place: Place| {
            let lines = statement.split_inclusive('\n').take(place.line.saturating_sub(1));
            lines.chain([preceding]).map(|text| text.chars().count()).sum::<usize>() + place.column
        };
        let position = error.place().filter(|_| !holds_secret(query)).map(position);
        Self::Statement { error, position }
    }
}

fn holds_secret(query: &str) -> bool {
    statements(query).any(|(_, statement)| cordon::protocol::holds_secret(statement))
}

/// Each statement of `query`, after the text that precedes it.
pub(crate) fn statements(query: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let (preceding, rest) = query.split_at_checked(start).filter(|(_, rest)| !rest.trim().is_empty())?;
        let statement = cordon::split_statement(rest).map_or(rest, |(statement, _)| statement);
        start += statement.len();
        Some((preceding, statement))
    })
}

pub(crate) fn violation(message: impl Display) -> Error {
    Error::new(SqlState::Protocol, message)
}

pub(crate) fn error_response(severity: &str, error: &Error, position: Option<usize>) -> ErrorResponse {
    let position = position.map(|position| position.to_string());
    // By this name drivers know that they need only prepare the statement again.
    let routine = (error.state() == SqlState::ResultChanged).then_some("RevalidateCachedQuery");
    let more = [(b'D', error.detail()), (b'H', error.hint()), (b'P', position.as_deref()), (b'R', routine)];
    ErrorResponse::new(fields(severity, error.state().code(), error.message(), &more))
}

pub(crate) fn notice(text: &str) -> NoticeResponse {
    NoticeResponse::new(fields("NOTICE", "00000", text, &[]))
}

fn fields(severity: &str, code: &str, message: &str, more: &[(u8, Option<&str>)]) -> Vec<(u8, String)> {
    let always = [(b'S', severity), (b'V', severity), (b'C', code), (b'M', message)];
    let more = more.iter().filter_map(|(kind, text)| Some((*kind, (*text)?)));
    always.into_iter().chain(more).map(|(kind, text)| (kind, without_nul(text))).collect()
}

/// A NUL would end a string of the protocol early, and the client would misread all that follows.
pub(crate) fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}
