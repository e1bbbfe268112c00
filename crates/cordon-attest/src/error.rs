//! What can go wrong with a quote or a release. No message holds a key or a value of the data.

use std::io;
use std::path::PathBuf;

/// The result of anything done with a quote.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The failures, divided by what the user has to do next.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The collateral does not parse.
    #[error("the collateral cannot be read: {0}; give the JSON that holds Intel's lists for this platform")]
    Collateral(String),
    /// The quote is forged, damaged or of a debug enclave, or its collateral is not current.
    #[error("the quote does not verify: {0}; use a production enclave's quote, with collateral of that time")]
    Quote(String),
    /// The quote is real, but the platform lacks a fix.
    #[error("the platform's TCB status is {0}; update the platform, or accept that with --allow-status {0}")]
    Status(String),
    /// No status that can be allowed has this name.
    #[error("{name} is not a TCB status that can be allowed; use one of {known}")]
    UnknownStatus {
        /// As given.
        name: String,
        /// Those that can.
        known: String,
    },
    /// The nonce was not issued to this role, or is no longer good.
    #[error("the nonce is unknown, used or expired; ask for a new one")]
    Nonce,
    /// The server holds as many nonces as it will.
    #[error("too many attestations are under way; try again in a few minutes")]
    Busy,
    /// The quote was made for something else than what came with it.
    #[error("the quote does not bind this role, key, nonce, request and data; start the exchange again")]
    Binding,
    /// The results' quote has other measurements than the request's.
    #[error("the results come from another enclave than the one that was given the data")]
    OtherEnclave,
    /// Encrypted data is not what its sender wrote.
    #[error("the encrypted data is incomplete, altered, or meant for another key; start the exchange again")]
    Damaged,
    /// The other side has a later format.
    #[error("the encrypted data is from a newer release of Cordon; upgrade this side")]
    Newer,
    /// A batch does not fit its stream, or has a type that cannot be sent.
    #[error("the table's columns cannot be sent as Arrow data; cast them to plain types")]
    Unsendable,
    /// This process is in no enclave.
    #[error("this machine gives no quotes; run under Gramine with DCAP attestation, or in a TDX guest")]
    NoPlatform,
    /// The platform's attestation files failed.
    #[error("cannot get a quote from {}: {cause}", path.display())]
    Platform {
        /// The file.
        path: PathBuf,
        /// What went wrong there.
        cause: io::Error,
    },
    /// The caller's reader or writer failed.
    #[error(transparent)]
    Io(io::Error),
    /// The operating system gave no randomness, or a primitive failed.
    #[error("the system cannot make a key")]
    System,
}

impl Error {
    /// The SQLSTATE to report it with.
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Self::Quote(_) | Self::Status(_) | Self::Nonce | Self::Binding | Self::OtherEnclave => "42501",
            Self::Collateral(_) | Self::UnknownStatus { .. } => "22023",
            Self::Busy => "53400",
            Self::Damaged => "XX001",
            Self::Newer | Self::Unsendable | Self::NoPlatform => "0A000",
            Self::Platform { .. } | Self::Io(_) => "58030",
            Self::System => "58000",
        }
    }
}

impl From<ring::error::Unspecified> for Error {
    fn from(_: ring::error::Unspecified) -> Self {
        Self::System
    }
}

/// Our own errors travel through `Read` and `Write` inside an `io::Error`.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}
