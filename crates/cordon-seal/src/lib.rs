//! Cordon's keys, and the byte formats of sealed rows.
//!
//! A role has one [`SecretKey`]. It is kept either in a file of the role's own, or in the database
//! as a [`LockedKey`] under the role's password. Logging in means producing that key, so the
//! database holds nothing that is cheaper to guess against than Argon2id.
//!
//! Follow one sealed row from what its reader trusts to what it reads:
//!
//! 1. The reader's password, or a note beside its key file, names the database's [`Root`].
//! 2. The root signs the [`Manifest`], which covers each [`TableRecord`] and [`SetRecord`].
//! 3. Those records list who may sign the set's [`Head`], and wrap its [`DataKey`] for each reader.
//! 4. The head holds the digest of a [`Tree`], in which the row is found or is proved missing.
//! 5. The [`RowCipher`] opens it.
//!
//! There is one suite: X25519, Ed25519, AES-256-GCM, HKDF-SHA-256 and Argon2id. Each derivation
//! has a label of its own. `docs/sealed-format.md` gives the byte formats.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod armor;
mod data_key;
mod error;
mod export;
mod hash;
mod head;
mod hpke;
mod key;
mod keyring;
mod locked;
pub mod node;
mod primitives;
mod provider;
mod record;
mod root;
mod row;
mod tree;
mod value;
mod wire;

pub use data_key::{DataKey, Holder, WrappedKey};
pub use error::{Error, Result};
pub use export::{ExportedRow, OpenedRow};
pub use hash::HashKey;
pub use head::Head;
pub use key::{PublicKey, SecretKey};
pub use keyring::Keyring;
pub use locked::LockedKey;
pub use primitives::{Digest, digest_of, file_key, random_bytes};
pub use provider::{KeyFile, KeyProvider, PasswordKey};
pub use record::{ColumnRecord, Manifest, SetRecord, TableRecord};
pub use root::{Root, RootKey};
pub use row::{RowCipher, TokenKey, row_checksum};
pub use tree::{Nodes, Tree};
pub use value::{Value, values_of};
