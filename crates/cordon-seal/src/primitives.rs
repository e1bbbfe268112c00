//! Randomness and key derivation.

use ring::hkdf::{HKDF_SHA256, Prk, Salt};
use ring::rand::{SecureRandom, SystemRandom};
use zeroize::Zeroizing;

use crate::Result;

/// `N` bytes from the operating system.
pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes)?;
    Ok(bytes)
}

/// HKDF-SHA-256 (RFC 5869), with `label` as the salt and `context` as the info.
pub(crate) fn derive(secret: &[u8], label: &str, context: &[u8]) -> Result<Zeroizing<[u8; 32]>> {
    let extracted: Prk = Salt::new(HKDF_SHA256, label.as_bytes()).extract(secret);
    let mut key = Zeroizing::new([0; 32]);
    extracted.expand(&[context], HKDF_SHA256)?.fill(&mut *key)?;
    Ok(key)
}
