//! One message of HPKE (RFC 9180) in base mode: DHKEM(X25519, HKDF-SHA256), HKDF-SHA256, AES-256-GCM.
//!
//! The recipient's one secret step goes through [`KeyProvider::agree`], so that its key can stay in a
//! key manager. The tests open these messages with an independent implementation.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::hmac::{self, HMAC_SHA256};
use x25519_dalek::StaticSecret;
use zeroize::Zeroizing;

use crate::{Error, KeyProvider, PublicKey, Result, random_bytes};

const KEM: &[u8] = b"KEM\x00\x20";
const SUITE: &[u8] = b"HPKE\x00\x20\x00\x01\x00\x02";

/// The sender's ephemeral key, then 32 bytes of ciphertext and their tag.
pub(crate) type Message = [u8; 80];
type Secret = Zeroizing<[u8; 32]>;

pub(crate) fn seal(secret: &[u8; 32], to: &PublicKey, info: &[u8]) -> Result<Message> {
    let ephemeral = StaticSecret::from(random_bytes::<32>()?);
    let sender = x25519_dalek::PublicKey::from(&ephemeral).to_bytes();
    let shared = ephemeral.diffie_hellman(&to.receiving().into());
    let (cipher, nonce) = schedule(shared.as_bytes(), &sender, to, info).ok_or(Error::Malformed("public"))?;
    let mut sealed = Zeroizing::new(*secret);
    let tag = cipher.seal_in_place_separate_tag(nonce, Aad::empty(), &mut *sealed)?;
    [&sender, &*sealed, tag.as_ref()].concat().try_into().map_err(|_| Error::System)
}

pub(crate) fn open(message: &Message, to: &PublicKey, key: &dyn KeyProvider, info: &[u8]) -> Result<Secret> {
    let (sender, sealed) = message.split_first_chunk().ok_or(Error::Damaged)?;
    let (cipher, nonce) = schedule(&*key.agree(sender)?, sender, to, info).ok_or(Error::Damaged)?;
    let mut sealed = Zeroizing::new(sealed.to_vec());
    let secret = cipher.open_in_place(nonce, Aad::empty(), &mut sealed).map_err(|_| Error::Damaged)?;
    secret.first_chunk().copied().map(Zeroizing::new).ok_or(Error::Damaged)
}

/// Sections 4.1 and 5.1. `None` for a point of low order, with which anyone knows the shared secret.
fn schedule(
    agreed: &[u8; 32],
    sender: &[u8; 32],
    to: &PublicKey,
    info: &[u8],
) -> Option<(LessSafeKey, Nonce)> {
    if agreed.iter().fold(0, |any, byte| any | byte) == 0 {
        return None;
    }
    let parties = [*sender, to.receiving()].concat();
    let shared = expand(KEM, &extract(KEM, &[], b"eae_prk", agreed), b"shared_secret", &parties, 32);
    let hashes = [extract(SUITE, &[], b"psk_id_hash", &[]), extract(SUITE, &[], b"info_hash", info)];
    let [psk_id, info] = &hashes;
    let context = [[0].as_slice(), &**psk_id, &**info].concat();
    let secret = extract(SUITE, &*shared, b"secret", &[]);
    let key = UnboundKey::new(&AES_256_GCM, &*expand(SUITE, &secret, b"key", &context, 32)).ok()?;
    let nonce = *expand(SUITE, &secret, b"base_nonce", &context, 12).first_chunk()?;
    Some((LessSafeKey::new(key), Nonce::assume_unique_for_key(nonce)))
}

fn extract(suite: &[u8], salt: &[u8], label: &[u8], input: &[u8]) -> Secret {
    mac(salt, &[b"HPKE-v1", suite, label, input])
}

/// The first block of HKDF-Expand, of which the caller takes `length` bytes.
fn expand(suite: &[u8], secret: &Secret, label: &[u8], info: &[u8], length: u8) -> Secret {
    mac(&**secret, &[&[0, length], b"HPKE-v1", suite, label, info, &[1]])
}

fn mac(key: &[u8], parts: &[&[u8]]) -> Secret {
    let mut context = hmac::Context::with_key(&hmac::Key::new(HMAC_SHA256, key));
    parts.iter().for_each(|part| context.update(part));
    Zeroizing::new(context.sign().as_ref().first_chunk().copied().unwrap_or_default())
}
