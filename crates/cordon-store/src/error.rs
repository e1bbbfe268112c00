//! What can go wrong with the file. No message holds a stored value.

use std::io;

use arrow::error::ArrowError;
use rusqlite::ErrorCode;

use crate::records::FORMAT_VERSION;
use crate::{Index, SealingError};

/// The result of anything done with the file.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The failures, divided by what the user has to do next.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file does not exist.
    #[error("the database file does not exist")]
    Missing,
    /// The file is something else.
    #[error("the file is not a SQLite database")]
    NotADatabase,
    /// A later release wrote the file.
    #[error("the file has format {0}, and this release of Cordon reads up to format {FORMAT_VERSION}")]
    NewerFormat(u32),
    /// The file breaks its own format.
    #[error("the database file is damaged")]
    Damaged,
    /// Another writer did not finish in time.
    #[error("another writer holds the database")]
    Locked,
    /// The file or its folder cannot be written.
    #[error("the database file is read-only")]
    ReadOnly,
    /// The disk is full.
    #[error("the disk is full")]
    Full,
    /// No number is left for another row, node or set.
    #[error("a sealed table has used up its numbers")]
    Exhausted,
    /// The operating system refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A stored value of this column does not fit its type.
    #[error("column {0} holds a value that does not fit its type")]
    Misfit(String),
    /// One of the rows given cannot be stored.
    #[error("a row breaks a constraint")]
    Row {
        /// Its position among the rows given.
        row: usize,
        /// Why not.
        violation: Violation,
    },
    /// SQLite refused for a reason of its own.
    #[error("SQLite refused: {0}")]
    Refused(String),
    /// It is a matter of keys, signatures or checksums.
    #[error(transparent)]
    Sealing(#[from] SealingError),
    /// The caller gave arrays of the wrong type.
    #[error(transparent)]
    Arrow(#[from] ArrowError),
}

/// Why a row cannot be stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Violation {
    /// It has NULL in a column that cannot hold one.
    NotNull,
    /// Another row has the same key in this index.
    Unique(Option<Index>),
    /// It fails a CHECK that another program made.
    Check,
    /// It refers to no row, or another row refers to it.
    ForeignKey,
    /// A trigger that another program made turned it away, with this message.
    Trigger(String),
    /// Its text in this column is longer than the type allows.
    TooLong(usize),
    /// Its value in this column would not come back as it is.
    Inexact(usize),
}

impl From<cordon_seal::Error> for Error {
    fn from(error: cordon_seal::Error) -> Self {
        Self::Sealing(error.into())
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        let rusqlite::Error::SqliteFailure(failure, _) = &error else {
            return match error {
                // Its own text would quote the whole statement.
                rusqlite::Error::SqlInputError { msg, .. } => Self::Refused(msg),
                _ => Self::Damaged,
            };
        };
        match failure.code {
            ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => Self::Locked,
            ErrorCode::NotADatabase => Self::NotADatabase,
            ErrorCode::DatabaseCorrupt => Self::Damaged,
            ErrorCode::ReadOnly => Self::ReadOnly,
            ErrorCode::DiskFull => Self::Full,
            ErrorCode::CannotOpen => Self::Io(io::Error::other("it cannot be opened")),
            ErrorCode::SystemIoFailure | ErrorCode::PermissionDenied => Self::Io(io::Error::other(*failure)),
            // A deferred key is checked at the commit, where no one row is to blame.
            _ if failure.extended_code == rusqlite::ffi::SQLITE_CONSTRAINT_FOREIGNKEY => {
                Self::Row { row: 0, violation: Violation::ForeignKey }
            }
            _ => Self::Refused(error.to_string()),
        }
    }
}
