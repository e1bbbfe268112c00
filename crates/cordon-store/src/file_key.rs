//! The key under which a whole file is encrypted, in the format of SQLCipher 4.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::Connection;
use zeroize::Zeroizing;

use crate::store::connect;
use crate::{Error, Result, SealingError};

const KEY_DIGITS: usize = 64;
const SALT_DIGITS: usize = 32;

/// A passphrase or a raw key. Clones share the slow derivation, so only a first connection pays for it.
#[derive(Clone)]
pub struct FileKey(Arc<Secret>);

struct Secret {
    bytes: Zeroizing<Vec<u8>>,
    /// The last salt, in hex, with the raw key for it.
    derived: Mutex<Option<(String, Zeroizing<String>)>>,
}

impl FileKey {
    /// The key of `sqlite3_key`, or of `PRAGMA key` and `textkey` with their text as the bytes.
    ///
    /// They are a passphrase, unless they spell a raw key: `x'`, 64 hex digits or 96 with the salt, and
    /// `'`. No bytes mean no key.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let secret = Secret { bytes: Zeroizing::new(bytes.to_vec()), derived: Mutex::default() };
        (!bytes.is_empty()).then(|| Self(Arc::new(secret)))
    }

    /// The key of `PRAGMA hexkey`: the same bytes, in hex.
    pub fn from_hex(digits: &str) -> Result<Option<Self>> {
        Ok(Self::from_bytes(&Zeroizing::new(hex::decode(digits).map_err(|_| SealingError::NotHex)?)))
    }

    /// Keys a new connection to the file at `path`.
    pub(crate) fn apply(&self, connection: &Connection, path: &Path) -> Result<()> {
        set_key(connection, &self.raw(&salt_of(path)?))
    }

    /// The raw key for a file with `salt`, as SQLCipher takes one.
    pub(crate) fn raw(&self, salt: &str) -> Zeroizing<String> {
        let Secret { bytes, derived } = &*self.0;
        if let Some(text) = str::from_utf8(bytes).ok().filter(|text| is_raw(text)) {
            return Zeroizing::new(text.into());
        }
        let mut derived = derived.lock();
        derived.take_if(|(known, _)| known != salt);
        let (_, raw) = derived.get_or_insert_with(|| {
            let key = cordon_seal::file_key(bytes, &hex::decode(salt).unwrap_or_default());
            (
                salt.into(),
                Zeroizing::new(["x'", &Zeroizing::new(hex::encode(key.as_slice())), salt, "'"].concat()),
            )
        });
        raw.clone()
    }
}

fn is_raw(text: &str) -> bool {
    text.strip_prefix(['x', 'X']).and_then(|rest| rest.strip_prefix('\'')?.strip_suffix('\'')).is_some_and(
        |digits| {
            [KEY_DIGITS, KEY_DIGITS + SALT_DIGITS].contains(&digits.len())
                && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
        },
    )
}

fn set_key(connection: &Connection, raw: &str) -> Result<()> {
    // SQLite's own error could quote the statement.
    let pragma = Zeroizing::new(["PRAGMA key = \"", raw, "\""].concat());
    connection.query_row(&pragma, [], |_| Ok(())).map_err(|_| SealingError::WrongFileKey)?;
    // It would report a wrong key on standard error.
    Ok(connection.pragma_update(None, "cipher_log_level", "NONE")?)
}

/// The file's first 16 bytes, or new ones if it is empty. SQLite reads them, since closing a
/// descriptor of our own would drop every lock that this process has on the file.
fn salt_of(path: &Path) -> Result<String> {
    let connection = connect(path)?;
    set_key(&connection, &format!("x'{}'", "0".repeat(KEY_DIGITS)))?;
    let salt: String = connection.pragma_query_value(None, "cipher_salt", |row| row.get(0))?;
    if salt.len() == SALT_DIGITS { Ok(salt) } else { Err(Error::NotADatabase) }
}

impl fmt::Debug for FileKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("FileKey")
    }
}
