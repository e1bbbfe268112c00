//! The keyed hash behind `mask_hash`.

use ring::hmac::{self, HMAC_SHA256};

use crate::Result;
use crate::primitives::derive;

/// One table owner's key for hashing values.
#[derive(Debug)]
pub struct HashKey(hmac::Key);

impl HashKey {
    /// The key of `owner` in the database that has `secret`.
    pub fn derive(secret: &[u8], owner: &str) -> Result<Self> {
        Ok(Self(hmac::Key::new(HMAC_SHA256, &*derive(secret, "cordon 1 mask hash", owner.as_bytes())?)))
    }

    /// HMAC-SHA-256 of `value`, in hex.
    pub fn hash_hex(&self, value: &[u8]) -> String {
        hex::encode(hmac::sign(&self.0, value))
    }
}
