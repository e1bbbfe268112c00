//! What can go wrong with a key or with sealed bytes. No message holds any part of either.

use std::io;
use std::path::PathBuf;

/// The result of anything done with a key.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The failures, divided by what the user has to do next.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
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
    /// Sealed bytes break their format, or fail a hash, a signature or a tag.
    #[error("the sealed data is damaged or forged")]
    Damaged,
    /// A later release wrote the sealed bytes.
    #[error("the sealed data has format {0}, which needs a newer release of Cordon")]
    NewerFormat(u8),
    /// The root is not the one that the password or key vouches for, or is gone.
    #[error("the data is not signed by the root that this password or key knows")]
    ForeignRoot,
    /// No key at hand is among those that may open the row.
    #[error("the row was not sealed for this role")]
    NotGranted,
    /// A [`KeyProvider`](crate::KeyProvider) failed, for this reason.
    #[error("the key manager failed: {0}")]
    Provider(String),
    /// The operating system gave no randomness or memory.
    #[error("the system cannot make a key")]
    System,
}

impl Error {
    /// PostgreSQL's code for it.
    #[doc(hidden)]
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Self::WrongPassword => "28P01",
            Self::Malformed(_) => "22023",
            Self::Newer(_) | Self::NewerFormat(_) => "0A000",
            Self::Damaged | Self::ForeignRoot => "XX001",
            Self::NotGranted => "42501",
            Self::File { .. } | Self::Provider(_) | Self::System => "58030",
        }
    }

    /// What the user can do about it.
    #[doc(hidden)]
    pub fn hint(&self) -> &'static str {
        match self {
            Self::WrongPassword => "check the role's name and its password",
            Self::Malformed(_) => "cordon keygen FILE writes a secret key, and prints the public one",
            Self::Newer(_) | Self::NewerFormat(_) => "upgrade Cordon",
            Self::File { cause, .. } if cause.kind() == io::ErrorKind::AlreadyExists => {
                "name a new file, since a key is never overwritten"
            }
            Self::Damaged => "get an intact copy",
            Self::ForeignRoot => {
                "restore the file from a backup; to use one key file with a second database, add the \
                 fingerprint that cordon verify prints to the .root file beside it"
            }
            Self::NotGranted => "grant the row to the role, and export it again",
            Self::File { .. } => "check the path, and the permissions of the file and its folder",
            Self::Provider(_) | Self::System => "try again when the cause is gone",
        }
    }
}

impl From<ring::error::Unspecified> for Error {
    fn from(_: ring::error::Unspecified) -> Self {
        Self::System
    }
}
