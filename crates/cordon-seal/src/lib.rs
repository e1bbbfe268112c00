//! Cordon's keys.
//!
//! A role has one [`SecretKey`]. It is kept either in a file of the role's own, or in the database
//! as a [`LockedKey`] under the role's password. Logging in means producing that key, so the
//! database holds nothing that is cheaper to guess against than Argon2id.
//!
//! There is one suite: X25519, Ed25519, AES-256-GCM, HKDF-SHA-256 and Argon2id. Each derivation
//! has a label of its own. `docs/file-format.md` gives the byte formats.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod armor;
mod error;
mod hash;
mod key;
mod locked;
mod primitives;

pub use error::{Error, Result};
pub use hash::HashKey;
pub use key::{PublicKey, SecretKey};
pub use locked::LockedKey;
pub use primitives::random_bytes;
