//! The errors of the crates that know nothing of SQL, each with its SQLSTATE and remedy, and
//! those that several modules raise.

pub use cordon_external::{file_error, io_error, unreadable};
use cordon_policy::quote_name;
use cordon_store::{SealingError, Violation};

use crate::{Error, SqlState};

pub(crate) fn store_error(error: cordon_store::Error) -> Error {
    use cordon_store::Error as E;
    let (state, hint) = match error {
        E::Missing => {
            (SqlState::UnknownDatabase, "check the path; cordon sql and cordon import make a new database")
        }
        E::NotADatabase => {
            (SqlState::Damaged, "check the path; to load a data file, use cordon import DB TABLE FILE")
        }
        E::NewerFormat(_) => (SqlState::Unsupported, "upgrade Cordon"),
        E::Damaged => (SqlState::Damaged, "restore it from a backup"),
        E::Locked => (SqlState::Locked, "try again when its transaction has ended, or raise --lock-timeout"),
        E::ReadOnly => (SqlState::ReadOnly, "check the permissions of the file and its folder"),
        E::Full => (SqlState::DiskFull, "free some space; nothing was changed"),
        E::Exhausted => {
            (SqlState::TooLarge, "give the row its rowid, or copy the table with CREATE TABLE AS")
        }
        E::Refused(_) => (SqlState::Unsupported, "for a table that another program made, use sqlite3"),
        E::Sealing(SealingError::Key(cause)) => return key_error(cause),
        E::Sealing(cause) => return coded(cause.sqlstate(), &cause).with_hint(cause.hint()),
        E::Io(cause) => return io_error(cause),
        E::Misfit(column) => return Error::misfit(&column),
        E::Arrow(cause) => return cause.into(),
        E::Row { violation, .. } => return violation_error(&violation),
    };
    Error::new(state, error).with_hint(hint)
}

/// What can be said without naming a column or a key, which may be hidden.
pub(crate) fn violation_error(violation: &Violation) -> Error {
    match violation {
        Violation::NotNull => Error::new(SqlState::NotNull, "a column that needs a value would be NULL"),
        Violation::Unique(_) => Error::new(SqlState::Unique, "two rows would have the same key"),
        Violation::Check => Error::new(SqlState::Check, "a row fails a CHECK constraint"),
        Violation::ForeignKey => {
            Error::new(SqlState::ForeignKey, "a foreign key would refer to a row that does not exist")
                .with_hint("add the row that is referred to first, and remove it last")
        }
        Violation::Trigger(message) => {
            Error::new(SqlState::Check, "a trigger refused the row").with_detail(message)
        }
        Violation::TooLong(_) => Error::new(SqlState::TextTooLong, "a value is too long for its column"),
        Violation::Inexact(_) => Error::new(SqlState::OutOfRange, "a value cannot be stored exactly"),
    }
}

pub(crate) fn key_error(error: cordon_seal::Error) -> Error {
    match &error {
        cordon_seal::Error::File { cause, .. } => Error::new(io_error(cause.kind().into()).state(), &error),
        _ => coded(error.sqlstate(), &error),
    }
    .with_hint(error.hint())
}

/// The error of an operation, with its SQLSTATE.
pub fn operation_error(error: cordon_ops::Error) -> Error {
    match error {
        cordon_ops::Error::Host(cause) => {
            cause.downcast().map_or_else(|other| Error::new(SqlState::Io, other), |own| *own)
        }
        cordon_ops::Error::MemoryLimit { .. } => {
            coded(error.sqlstate(), error).with_hint("the limit is --max-memory")
        }
        other => coded(other.sqlstate(), other),
    }
}

/// The error of a quote or a release, with its SQLSTATE.
pub fn attestation_error(error: cordon_attest::Error) -> Error {
    coded(error.sqlstate(), error)
}

pub(crate) fn coded(sqlstate: &str, error: impl std::fmt::Display) -> Error {
    Error::new(SqlState::of_code(sqlstate).unwrap_or(SqlState::Io), error)
}

pub(crate) fn unknown_role(role: &str) -> Error {
    Error::new(SqlState::UnknownObject, format!("role {} does not exist", quote_name(role)))
        .with_hint("SHOW ROLES lists the roles, and CREATE ROLE makes one")
}
