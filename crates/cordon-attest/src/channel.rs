//! The secret that the two sides of one exchange share, and the key of each table sent under it.

use ring::aead::{AES_256_GCM, LessSafeKey, UnboundKey};
use ring::hkdf::{HKDF_SHA256, Salt};
use x25519_dalek::{SharedSecret, StaticSecret};
use zeroize::Zeroizing;

use crate::binding::ReportData;
use crate::{Error, PublicKey, Result};

pub(crate) fn random_bytes() -> Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::getrandom(&mut bytes).map_err(|_| Error::System)?;
    Ok(bytes)
}

/// A secret for one exchange, wiped when dropped.
pub(crate) struct FreshKey(StaticSecret);

impl FreshKey {
    pub(crate) fn generate() -> Result<Self> {
        Ok(Self(StaticSecret::from(*Zeroizing::new(random_bytes()?))))
    }

    pub(crate) fn public(&self) -> PublicKey {
        PublicKey(x25519_dalek::PublicKey::from(&self.0).to_bytes())
    }

    /// `request` covers the worker's key, so with `server` the channel is bound to both.
    pub(crate) fn agree(self, peer: &PublicKey, request: ReportData, server: PublicKey) -> Result<Channel> {
        let secret = self.0.diffie_hellman(&peer.0.into());
        // A point of low order would give a secret that everyone knows.
        if secret.was_contributory() { Ok(Channel { secret, request, server }) } else { Err(Error::Binding) }
    }
}

pub(crate) struct Channel {
    secret: SharedSecret,
    pub(crate) request: ReportData,
    pub(crate) server: PublicKey,
}

/// One table of an exchange, by direction and number. None can be passed off as another.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    Released(usize),
    Returned(usize),
}

impl Channel {
    /// The sender picks `salt` at random, so that sending a table twice reuses no key.
    pub(crate) fn key(&self, table: Table, salt: &[u8; 32]) -> Result<LessSafeKey> {
        let (label, number) = match table {
            Table::Released(number) => ("cordon 1 released table", number),
            Table::Returned(number) => ("cordon 1 returned table", number),
        };
        let context = [label.as_bytes(), &(number as u64).to_be_bytes(), &self.request, &self.server.0];
        let extracted = Salt::new(HKDF_SHA256, salt).extract(self.secret.as_bytes());
        Ok(LessSafeKey::new(UnboundKey::from(extracted.expand(&context, &AES_256_GCM)?)))
    }
}
