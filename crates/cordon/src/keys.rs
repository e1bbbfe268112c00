//! Keys that are kept outside the database.
//!
//! Implement [`KeyProvider`] to keep a role's key in a key manager, and log in with
//! [`Credential::Key`](crate::Credential::Key).

use std::path::Path;

use cordon_seal::SecretKey;
pub use cordon_seal::{Error as KeyError, KeyFile, KeyProvider, PublicKey, Root};
pub use zeroize::Zeroizing;

use crate::failure::{key_error, store_error};
use crate::statements::{KeyPragma, Statement};
use crate::{Limits, Result};

/// The key of a file that is encrypted as a whole, as SQLCipher 4 does it.
#[derive(Clone, Debug)]
pub struct FileKey(pub(crate) cordon_store::FileKey);

impl FileKey {
    /// A passphrase, or a raw key that is spelt `x'...'`. As in SQLite, no bytes mean no key.
    pub fn new(bytes: impl AsRef<[u8]>) -> Option<Self> {
        cordon_store::FileKey::from_bytes(bytes.as_ref()).map(Self)
    }

    pub(crate) fn from_hex(digits: &str) -> Result<Option<Self>> {
        Ok(cordon_store::FileKey::from_hex(digits).map_err(store_error)?.map(Self))
    }

    /// The key that `sql` gives, if it is `PRAGMA key` or one of its kind.
    #[doc(hidden)]
    pub fn from_pragma(sql: &str) -> Result<Option<Self>> {
        match crate::holds_secret(sql).then(|| Statement::parse(sql, &Limits::default())).transpose()? {
            Some(Statement::Key(KeyPragma::Key(key))) => Ok(key),
            _ => Ok(None),
        }
    }
}

/// Writes a new secret key to `path`, which must not exist, and gives the public key for
/// `CREATE ROLE ... KEY '...'`.
pub fn generate_key(path: impl AsRef<Path>) -> Result<String> {
    let key = SecretKey::generate().map_err(key_error)?;
    key.write_file(path.as_ref()).map_err(key_error)?;
    Ok(key.public_key().map_err(key_error)?.to_string())
}
