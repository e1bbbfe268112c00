//! What can go wrong with a key. No message holds any part of one.

use std::io;
use std::path::PathBuf;

/// The result of anything done with a key.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The failures, divided by what the user has to do next.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The password does not open the key.
    #[error("the password is wrong")]
    WrongPassword,
    /// The text is no key of the expected kind, or has been altered.
    #[error("this is not a Cordon {0} key, or it is incomplete")]
    Malformed(&'static str),
    /// A later release made the key.
    #[error("this {0} key was made by a newer release of Cordon")]
    Newer(&'static str),
    /// A key file cannot be read or written.
    #[error("key file {}: {cause}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
    /// The operating system gave no randomness or memory.
    #[error("the system cannot make a key")]
    System,
}

impl From<ring::error::Unspecified> for Error {
    fn from(_: ring::error::Unspecified) -> Self {
        Self::System
    }
}
