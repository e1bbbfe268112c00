//! One row: its encryption, the tokens of its keys, and the checksum that it has in a plain table.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hmac::{self, HMAC_SHA256};

use crate::primitives::derive;
use crate::wire::Output;
use crate::{DataKey, Digest, Error, Result, Value, digest_of, random_bytes};

/// Enough to tell which row of a leaf was damaged. It proves nothing, since anyone can compute it.
const SUM_BYTES: usize = 4;
const TOKEN_BITS: u32 = 96;

/// Seals and opens the rows of one set.
#[derive(Debug)]
pub struct RowCipher(LessSafeKey);

impl RowCipher {
    /// The cipher of the set that has `key`.
    pub fn new(key: &DataKey) -> Result<Self> {
        Ok(Self(LessSafeKey::new(UnboundKey::new(
            &AES_256_GCM,
            &*derive(&*key.0, "cordon 1 row key", &[])?,
        )?)))
    }

    /// The sealed row. Its nonce is random, since a counter would repeat in a restored copy of the file.
    pub fn seal(&self, row_id: i64, plaintext: &[u8]) -> Result<Vec<u8>> {
        let nonce = random_bytes()?;
        let mut sealed = Vec::with_capacity(NONCE_LEN + plaintext.len() + AES_256_GCM.tag_len() + SUM_BYTES);
        sealed.raw(&nonce);
        sealed.raw(plaintext);
        let tag = self.0.seal_in_place_separate_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(row_id.to_be_bytes()),
            sealed.get_mut(NONCE_LEN..).ok_or(Error::System)?,
        )?;
        sealed.raw(tag.as_ref());
        let digest = digest_unsummed(row_id, &sealed);
        sealed.extend(digest.iter().take(SUM_BYTES));
        Ok(sealed)
    }

    /// The plaintext, which is left in `buffer`. Any reader could have made a row that opens.
    pub fn open<'a>(&self, row_id: i64, sealed: &[u8], buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        let parts = sealed.split_last_chunk::<SUM_BYTES>().and_then(|(rest, _)| rest.split_first_chunk());
        let Some((nonce, ciphertext)) = parts else { return Err(Error::Damaged) };
        buffer.clear();
        buffer.raw(ciphertext);
        let nonce = Nonce::assume_unique_for_key(*nonce);
        match self.0.open_in_place(nonce, Aad::from(row_id.to_be_bytes()), buffer) {
            Ok(plaintext) => Ok(plaintext),
            Err(_) => Err(Error::Damaged),
        }
    }
}

/// The digest of a sealed row, unless it fails its own sum.
pub(crate) fn digest(row_id: i64, sealed: &[u8]) -> Option<Digest> {
    let (unsummed, sum) = sealed.split_last_chunk::<SUM_BYTES>()?;
    Some(digest_unsummed(row_id, unsummed)).filter(|digest| digest.first_chunk() == Some(sum))
}

fn digest_unsummed(row_id: i64, unsummed: &[u8]) -> Digest {
    let [a, b, c, d, e, f, g, h] = row_id.to_be_bytes();
    digest_of(&[&[3, a, b, c, d, e, f, g, h], unsummed])
}

/// Turns the values of a unique key into a token that shows nothing of them.
#[derive(Debug)]
pub struct TokenKey(hmac::Key);

impl TokenKey {
    /// The token key of the table that has `key`.
    pub fn new(key: &DataKey) -> Result<Self> {
        Ok(Self(hmac::Key::new(HMAC_SHA256, &*derive(&*key.0, "cordon 1 token key", &[])?)))
    }

    /// The token of these values, each with its column's position. There is none if one is NULL.
    pub fn token<'a>(&self, values: impl IntoIterator<Item = (usize, Value<'a>)>) -> Option<u128> {
        let mut message = Vec::new();
        for (column, value) in values {
            message.number(column as u64);
            match value {
                Value::Null => return None,
                // SQLite holds 2.0 and 2 to be one key.
                Value::Real(real) if real as i64 as f64 == real && real < i64::MAX as f64 => {
                    Value::Integer(real as i64).write(&mut message);
                }
                _ => value.write(&mut message),
            }
        }
        let tag = hmac::sign(&self.0, &message);
        Some(u128::from_be_bytes(*tag.as_ref().first_chunk()?) >> (u128::BITS - TOKEN_BITS))
    }
}

/// The checksum of a row of a plain table.
pub fn row_checksum<'a>(values: impl IntoIterator<Item = Value<'a>>) -> [u8; 16] {
    let mut message = b"cordon 1 checksum".to_vec();
    values.into_iter().for_each(|value| value.write(&mut message));
    digest_of(&[&message]).first_chunk().copied().unwrap_or_default()
}
