//! Randomness and key derivation.

use ring::hkdf::{HKDF_SHA256, Prk, Salt};
use zeroize::Zeroizing;

use crate::{Error, Result};

/// `N` bytes from the operating system.
pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::getrandom(&mut bytes).map_err(|_| Error::System)?;
    Ok(bytes)
}

/// HKDF-SHA-256 (RFC 5869), with `label` as the salt and `context` as the info.
pub(crate) fn derive(secret: &[u8], label: &str, context: &[u8]) -> Result<Zeroizing<[u8; 32]>> {
    let extracted: Prk = Salt::new(HKDF_SHA256, label.as_bytes()).extract(secret);
    let mut key = Zeroizing::new([0; 32]);
    extracted.expand(&[context], HKDF_SHA256)?.fill(&mut *key)?;
    Ok(key)
}
