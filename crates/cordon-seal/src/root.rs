//! The key that superusers hold, and that signs whatever decides who gets the other keys.

use std::fmt;
use std::str::FromStr;

use crate::primitives::verify;
use crate::wire::{Input, Output, VERSION};
use crate::{DataKey, Error, Result, SecretKey};

const LABEL: &[u8] = b"cordon 1 record";

/// The public half: an Ed25519 key, which identifies a database. As text it is the root's fingerprint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root(pub(crate) [u8; 32]);

/// The secret half.
#[derive(Debug)]
pub struct RootKey {
    key: SecretKey,
    root: Root,
}

/// What a signed record describes. It is signed too, so that one cannot pass for another.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Manifest = 1,
    Table = 2,
    Set = 3,
}

impl RootKey {
    /// The root whose seed is `seed`.
    pub fn new(seed: &DataKey) -> Result<Self> {
        let key = SecretKey(seed.0.clone());
        Ok(Self { root: Root(key.public_key()?.signing()), key })
    }

    /// The half that may be shown.
    pub fn root(&self) -> Root {
        self.root
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Result<[u8; 64]> {
        self.key.sign(message)
    }

    pub(crate) fn sign_record(&self, kind: Kind, write: impl FnOnce(&mut Vec<u8>)) -> Result<Vec<u8>> {
        let mut record = vec![VERSION, kind as u8];
        write(&mut record);
        let signature = self.sign(&[LABEL, &record].concat())?;
        record.raw(&signature);
        Ok(record)
    }
}

impl Root {
    /// Fails unless this root signed `record`.
    pub(crate) fn verify(&self, record: &[u8]) -> Result<()> {
        let (signed, signature) = record.split_last_chunk().ok_or(Error::Damaged)?;
        verify(&self.0, &[LABEL, signed].concat(), signature)
    }
}

impl Kind {
    /// The fields of `record`, whose signature is not checked here.
    pub(crate) fn fields(self, record: &[u8]) -> Result<Input<'_>> {
        let mut input = Input::new(record.split_last_chunk::<64>().ok_or(Error::Damaged)?.0);
        input.version()?;
        if input.array()? == [self as u8] { Ok(input) } else { Err(Error::Damaged) }
    }
}

impl fmt::Display for Root {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for Root {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut key = [0; 32];
        hex::decode_to_slice(text.trim(), &mut key).map_err(|_| Error::Malformed("root"))?;
        Ok(Self(key))
    }
}
