//! A role's key pair.

use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::path::Path;
use std::str::FromStr;

use ring::signature::{Ed25519KeyPair, KeyPair};
use x25519_dalek::StaticSecret;
use zeroize::Zeroizing;

use crate::primitives::derive;
use crate::{Error, Result, armor, random_bytes};

const MAX_FILE_BYTES: usize = 1024;

/// The seed of a key to receive with and a key to sign with. It is wiped when dropped.
pub struct SecretKey(pub(crate) Zeroizing<[u8; 32]>);

/// An X25519 public key followed by an Ed25519 one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PublicKey(pub(crate) [u8; 64]);

impl SecretKey {
    /// A new key.
    pub fn generate() -> Result<Self> {
        Ok(Self(Zeroizing::new(random_bytes()?)))
    }

    /// The half that may be shown.
    pub fn public_key(&self) -> Result<PublicKey> {
        let (receiving, signing) = (x25519_dalek::PublicKey::from(&self.receiving()?), self.signing()?);
        let both = [receiving.as_bytes(), signing.public_key().as_ref()].concat();
        both.try_into().map(PublicKey).map_err(|_| Error::System)
    }

    pub(crate) fn receiving(&self) -> Result<StaticSecret> {
        Ok(StaticSecret::from(*derive(&*self.0, "cordon 1 receiving key", &[])?))
    }

    pub(crate) fn signing(&self) -> Result<Ed25519KeyPair> {
        Ed25519KeyPair::from_seed_unchecked(&*derive(&*self.0, "cordon 1 signing key", &[])?)
            .map_err(|_| Error::System)
    }

    /// Writes the key to a new file that only its owner can read.
    pub fn write_file(&self, path: &Path) -> Result<()> {
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let written = options.write(true).create_new(true).open(path).and_then(|mut file| {
            writeln!(file, "{}", *armor::encode("secret", &*self.0))?;
            file.sync_all()
        });
        written.map_err(|cause| Error::File { path: path.into(), cause })
    }

    /// Reads what [`write_file`](Self::write_file) wrote.
    pub fn read_file(path: &Path) -> Result<Self> {
        // With all its room from the start, the buffer leaves no copy behind by growing.
        let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_FILE_BYTES));
        let read = File::open(path).and_then(|file| file.take(MAX_FILE_BYTES as u64).read_to_end(&mut bytes));
        read.map_err(|cause| Error::File { path: path.into(), cause })?;
        armor::decode("secret", str::from_utf8(&bytes).unwrap_or_default()).map(Self)
    }
}

impl PublicKey {
    /// The key with these two halves, for a key manager that makes its own.
    pub fn from_halves(x25519: [u8; 32], ed25519: [u8; 32]) -> Self {
        let mut both = [0; 64];
        both.iter_mut().zip(x25519.into_iter().chain(ed25519)).for_each(|(place, byte)| *place = byte);
        Self(both)
    }

    pub(crate) fn receiving(&self) -> [u8; 32] {
        self.0.first_chunk().copied().unwrap_or_default()
    }

    pub(crate) fn signing(&self) -> [u8; 32] {
        self.0.last_chunk().copied().unwrap_or_default()
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey")
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&armor::encode("public", &self.0))
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(*armor::decode("public", text)?))
    }
}
