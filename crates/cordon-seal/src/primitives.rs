//! Randomness, hashing, key derivation and the check of a signature.

use std::num::NonZeroU32;

use ring::digest::{Context, SHA256};
use ring::hkdf::{HKDF_SHA256, Prk, Salt};
use ring::pbkdf2::{self, PBKDF2_HMAC_SHA512};
use ring::signature::{ED25519, UnparsedPublicKey};
use zeroize::Zeroizing;

use crate::{Error, Result};

/// What SQLCipher 4 uses.
const FILE_KEY_ROUNDS: NonZeroU32 = NonZeroU32::MIN.saturating_add(256_000 - 1);

/// A SHA-256 hash.
pub type Digest = [u8; 32];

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

/// SHA-256 of `parts`, one after the other.
pub fn digest_of(parts: &[&[u8]]) -> Digest {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    context.finish().as_ref().first_chunk().copied().unwrap_or_default()
}

/// The key that SQLCipher 4 derives from a passphrase and a file's salt.
pub fn file_key(passphrase: &[u8], salt: &[u8]) -> Zeroizing<[u8; 32]> {
    let mut key = Zeroizing::new([0; 32]);
    pbkdf2::derive(PBKDF2_HMAC_SHA512, FILE_KEY_ROUNDS, salt, passphrase, &mut *key);
    key
}

pub(crate) fn verify(signer: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> Result<()> {
    UnparsedPublicKey::new(&ED25519, signer).verify(message, signature).map_err(|_| Error::Damaged)
}
