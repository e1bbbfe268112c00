//! Where a role's key comes from: a password, a key file, or any key manager.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zeroize::Zeroizing;

use crate::primitives::verify;
use crate::{Error, LockedKey, PublicKey, Result, Root, SecretKey, random_bytes};

/// A role's key pair, whose secret half need never leave the place where it is kept.
///
/// Report a failure as [`Error::Provider`].
pub trait KeyProvider: Send + Sync {
    /// The key that `CREATE ROLE ... KEY` was given.
    fn public_key(&self) -> Result<PublicKey>;

    /// X25519 of the secret key with `point`.
    fn agree(&self, point: &[u8; 32]) -> Result<Zeroizing<[u8; 32]>>;

    /// The Ed25519 signature of `message`.
    fn sign(&self, message: &[u8]) -> Result<[u8; 64]>;

    /// The roots that a database may have. With none, the first that is met is trusted.
    fn known_roots(&self) -> Result<Vec<Root>>;

    /// Keeps `root` for [`known_roots`](Self::known_roots), somewhere outside the database.
    fn remember_root(&self, root: Root) -> Result<()>;
}

impl PublicKey {
    /// Whether `provider` has the secret half of this key, and does not just claim to.
    #[doc(hidden)]
    pub fn is_held_by(&self, provider: &dyn KeyProvider) -> Result<bool> {
        let challenge = [b"cordon 1 login".as_slice(), &random_bytes::<32>()?].concat();
        Ok(provider.public_key()? == *self
            && verify(&self.signing(), &challenge, &provider.sign(&challenge)?).is_ok())
    }
}

impl SecretKey {
    fn agree(&self, point: &[u8; 32]) -> Result<Zeroizing<[u8; 32]>> {
        Ok(Zeroizing::new(self.receiving()?.diffie_hellman(&(*point).into()).to_bytes()))
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Result<[u8; 64]> {
        self.signing()?.sign(message).as_ref().try_into().map_err(|_| Error::System)
    }
}

/// A key that a password has unlocked, with the root that the password vouches for.
#[derive(Debug)]
pub struct PasswordKey {
    key: Arc<SecretKey>,
    root: Option<Root>,
}

impl PasswordKey {
    /// `key` must be what [`LockedKey::unlock`] gave for `locked`.
    pub fn new(key: Arc<SecretKey>, locked: &LockedKey) -> Self {
        Self { key, root: locked.root() }
    }

    /// A key that vouches for no root.
    pub fn unbound(key: Arc<SecretKey>) -> Self {
        Self { key, root: None }
    }
}

impl KeyProvider for PasswordKey {
    fn public_key(&self) -> Result<PublicKey> {
        self.key.public_key()
    }

    fn agree(&self, point: &[u8; 32]) -> Result<Zeroizing<[u8; 32]>> {
        self.key.agree(point)
    }

    fn sign(&self, message: &[u8]) -> Result<[u8; 64]> {
        self.key.sign(message)
    }

    fn known_roots(&self) -> Result<Vec<Root>> {
        Ok(self.root.into_iter().collect())
    }

    /// Only locking the key anew can do that, and it takes the password.
    fn remember_root(&self, _: Root) -> Result<()> {
        Ok(())
    }
}

/// A key in a file of its own. The roots that it knows are listed in `FILE.root`, one on each line.
#[derive(Debug)]
pub struct KeyFile {
    key: SecretKey,
    roots: PathBuf,
}

impl KeyFile {
    /// Reads what [`SecretKey::write_file`] wrote.
    pub fn open(path: &Path) -> Result<Self> {
        let absolute = std::path::absolute(path).map_err(|cause| Error::File { path: path.into(), cause })?;
        Ok(Self { key: SecretKey::read_file(path)?, roots: absolute.with_added_extension("root") })
    }

    fn failure(&self, cause: io::Error) -> Error {
        Error::File { path: self.roots.clone(), cause }
    }
}

impl KeyProvider for KeyFile {
    fn public_key(&self) -> Result<PublicKey> {
        self.key.public_key()
    }

    fn agree(&self, point: &[u8; 32]) -> Result<Zeroizing<[u8; 32]>> {
        self.key.agree(point)
    }

    fn sign(&self, message: &[u8]) -> Result<[u8; 64]> {
        self.key.sign(message)
    }

    fn known_roots(&self) -> Result<Vec<Root>> {
        let text = match std::fs::read_to_string(&self.roots) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            read => read.map_err(|cause| self.failure(cause))?,
        };
        let roots = text.trim_start_matches('\u{feff}').split_whitespace().map(str::parse);
        roots.collect::<Result<Vec<_>>>().ok().filter(|roots| !roots.is_empty()).ok_or_else(|| {
            self.failure(io::Error::other("each of its lines must be the fingerprint of a root"))
        })
    }

    fn remember_root(&self, root: Root) -> Result<()> {
        // Whole or not at all, since an empty list is refused.
        let draft = self.roots.with_added_extension(hex::encode(random_bytes::<8>()?));
        let lines: String =
            self.known_roots()?.iter().chain([&root]).map(|root| format!("{root}\n")).collect();
        let written = File::create_new(&draft).and_then(|mut file| {
            file.write_all(lines.as_bytes())?;
            file.sync_all()?;
            std::fs::rename(&draft, &self.roots)
        });
        written.inspect_err(|_| drop(std::fs::remove_file(&draft))).map_err(|cause| self.failure(cause))
    }
}
