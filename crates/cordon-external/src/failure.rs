//! What a caller is told when a table's data cannot be read.

use std::io;
use std::path::Path;

use cordon_guard::{Error, Result, SqlState};
use datafusion::arrow::array::{ArrayRef, AsArray};
use serde::{Deserialize, Serialize};

/// Who hears of a table's errors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Audience {
    /// The table, as they know it.
    pub table: String,
    /// Whether they may be told where its data is, and what is wrong in it.
    pub may_see_cause: bool,
}

impl Audience {
    /// The cause can quote an address, or a column that is hidden from the caller.
    pub(crate) fn tell(&self, cause: impl Into<Error>) -> Error {
        let cause = cause.into();
        let verb = if cause.state() == SqlState::Unreachable { "reached" } else { "read" };
        let error = Error::new(cause.state(), format!("the data behind {} cannot be {verb}", self.table));
        if self.may_see_cause {
            cause.hint().into_iter().fold(error.with_detail(cause.message()), Error::with_hint)
        } else {
            error.with_hint("its owner sees the cause when reading it")
        }
    }
}

/// Fails for the first of `misfits`, in a scan whose caller has not asked to judge them.
pub(crate) fn raise(misfits: &ArrayRef) -> Result<()> {
    misfits.as_string::<i32>().iter().flatten().try_for_each(|column| Err(Error::misfit(column)))
}

/// The error of a data file, with its SQLSTATE.
pub fn file_error(error: cordon_files::Error) -> Error {
    use cordon_files::ErrorKind as K;
    let state = match error.kind() {
        K::NotFound => SqlState::UnknownFile,
        K::Io(kind) => io_error(kind.into()).state(),
        K::BadOption | K::Ambiguous => SqlState::BadArgument,
        K::Encoding => SqlState::BadEncoding,
        K::Malformed => SqlState::BadFile,
        K::BadValue => SqlState::BadCast,
        K::UnknownColumn => SqlState::UnknownColumn,
        K::TooLarge => SqlState::TooLarge,
        K::Unsupported => SqlState::Unsupported,
    };
    error.hint().into_iter().fold(Error::new(state, &error), Error::with_hint)
}

/// The error of the system, with its SQLSTATE.
pub fn io_error(error: io::Error) -> Error {
    let state = match error.kind() {
        io::ErrorKind::NotFound => SqlState::UnknownFile,
        io::ErrorKind::StorageFull => SqlState::DiskFull,
        _ => SqlState::Io,
    };
    Error::new(state, error)
}

/// Likewise, for a file that was to be read.
pub fn unreadable(path: &Path, cause: io::Error) -> Error {
    io_error(cause).within(format_args!("cannot read {}", path.display()))
}

pub(crate) fn bad_argument(message: impl std::fmt::Display, hint: &str) -> Error {
    Error::new(SqlState::BadArgument, message).with_hint(hint)
}

/// The last of the chain of causes, which is the one that says what happened.
pub fn root_cause<'a>(error: &'a (dyn std::error::Error + 'static)) -> &'a (dyn std::error::Error + 'static) {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error)
}

/// Whether `host` can only be this machine.
pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.to_canonical().is_loopback())
}
