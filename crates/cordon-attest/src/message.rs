//! What the two sides send each other, beside encrypted tables. Each is JSON through serde.

use serde::{Deserialize, Serialize};

use crate::{Collateral, hex_bytes};

/// A server's challenge, good for one application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Nonce(#[serde(with = "hex_bytes")] pub(crate) [u8; 32]);

/// One side's X25519 key for one exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PublicKey(#[serde(with = "hex_bytes")] pub(crate) [u8; 32]);

/// The SHA-256 of one encrypted table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest(#[serde(with = "hex_bytes")] pub(crate) [u8; 32]);

/// A worker's request for data. Nothing in it can be read until it has been admitted.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Application {
    pub(crate) request: String,
    pub(crate) nonce: Nonce,
    pub(crate) public_key: PublicKey,
    #[serde(with = "hex_bytes")]
    pub(crate) quote: Vec<u8>,
    pub(crate) collateral: Collateral,
}

/// A worker's attestation of the tables that it returns.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receipt {
    pub(crate) tables: Vec<Digest>,
    #[serde(with = "hex_bytes")]
    pub(crate) quote: Vec<u8>,
}
