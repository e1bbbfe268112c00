//! The keys that one session holds.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::{
    DataKey, Digest, Error, Holder, KeyProvider, Manifest, PublicKey, Result, Root, RootKey, SetRecord,
    TableRecord, WrappedKey,
};

/// The keys of the roles that have logged in, and what has been unwrapped with them. Clones share it all.
#[derive(Clone, Default)]
pub struct Keyring(Arc<Mutex<Held>>);

#[derive(Default)]
struct Held {
    providers: Vec<Provider>,
    /// By commitment.
    keys: HashMap<Digest, DataKey>,
    /// The root that the file has had so far, which it must keep.
    root: Option<Root>,
    /// The seed of a root that this session has drawn for a file that had none.
    drawn_seed: Option<DataKey>,
}

struct Provider {
    public: PublicKey,
    key: Arc<dyn KeyProvider>,
    known_roots: Vec<Root>,
}

impl Keyring {
    /// Adds a role's key: the session's own, or that of the superuser who unlocked the server.
    pub fn add(&self, key: Arc<dyn KeyProvider>) -> Result<()> {
        let provider = Provider { public: key.public_key()?, known_roots: key.known_roots()?, key };
        self.0.lock().providers.push(provider);
        Ok(())
    }

    /// Fails if a key knows of a root, and the file's is another or is missing.
    pub fn check_root(&self, root: Option<Root>) -> Result<()> {
        let held = self.0.lock();
        let allows = |known: &[Root]| known.is_empty() || root.is_some_and(|root| known.contains(&root));
        let is_trusted =
            allows(held.root.as_slice()) && held.providers.iter().all(|key| allows(&key.known_roots));
        if is_trusted { Ok(()) } else { Err(Error::ForeignRoot) }
    }

    /// Accepts no other root from now on, and tells each key that knows of none yet.
    pub fn pin_root(&self, root: Root) -> Result<()> {
        self.check_root(Some(root))?;
        let mut held = self.0.lock();
        held.root = Some(root);
        for provider in held.providers.iter_mut().filter(|provider| provider.known_roots.is_empty()) {
            provider.key.remember_root(root)?;
            provider.known_roots.push(root);
        }
        Ok(())
    }

    /// The seed for a file that has no root yet. It is the same at each call.
    pub fn draw_root_seed(&self) -> Result<DataKey> {
        let seed = DataKey::generate()?;
        let seed = self.0.lock().drawn_seed.get_or_insert(seed).clone();
        self.keep(&seed).map(|()| seed)
    }

    /// Keeps a key that this session has made, which it may not be able to unwrap.
    pub fn keep(&self, key: &DataKey) -> Result<()> {
        self.0.lock().keys.insert(key.commitment()?, key.clone());
        Ok(())
    }

    /// The key, if it was wrapped for one of these roles.
    pub fn open(&self, root: Root, wrapped: &WrappedKey) -> Result<Option<DataKey>> {
        let mut held = self.0.lock();
        if let Some(key) = held.keys.get(&wrapped.commitment) {
            return Ok(Some(key.clone()));
        }
        let mut attempts = held.providers.iter().map(|own| wrapped.open(root, &own.public, &*own.key));
        let opened = attempts.find_map(Result::transpose).transpose()?;
        held.keys.extend(opened.clone().map(|key| (wrapped.commitment, key)));
        Ok(opened)
    }

    /// The key of `set`, if one of these roles may read it or its whole table.
    pub fn open_set(&self, root: Root, table: &TableRecord, set: &SetRecord) -> Result<Option<DataKey>> {
        match self.open(root, &table.key)? {
            Some(key) => set.key.confirm(key.of_set(&set.salt)?).map(Some),
            None => self.open(root, &set.key),
        }
    }

    /// The root's key, if one of these roles is a superuser.
    pub fn open_root(&self, manifest: &Manifest) -> Result<Option<RootKey>> {
        self.open(manifest.root, &manifest.seed)?.as_ref().map(RootKey::new).transpose()
    }

    /// The first of `holders` whose key is here.
    pub fn find<'a>(
        &self,
        holders: impl IntoIterator<Item = &'a Holder>,
    ) -> Option<(&'a Holder, Arc<dyn KeyProvider>)> {
        let held = self.0.lock();
        holders.into_iter().find_map(|holder| {
            Some((holder, held.providers.iter().find(|own| own.public == holder.key)?.key.clone()))
        })
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Keyring")
    }
}
