//! A session's connection to the file, shared with the scans of its running statement.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cordon_seal::Keyring;
use cordon_store::Store;
use parking_lot::Mutex;

use crate::failure::store_error;
use crate::{Error, FileKey, Result, SqlState};

#[derive(Clone, Debug)]
pub(crate) struct Storage(Arc<Mutex<Option<Store>>>, u64);

impl Storage {
    pub(crate) fn open(
        path: &Path,
        create: bool,
        lock_timeout: Duration,
        key: Option<&FileKey>,
        keyring: &Keyring,
    ) -> Result<Self> {
        let store = Store::open_with_key(path, create, lock_timeout, key.map(|key| &key.0))
            .map_err(store_error)
            .map_err(|cause| {
                let error =
                    Error::new(cause.state(), format!("cannot open {}: {}", path.display(), cause.message()));
                match (cause.hint(), cause.state()) {
                    (Some(hint), _) => error.with_hint(hint),
                    (None, SqlState::Io) => {
                        error.with_hint("check that its folder exists, and that you may write there")
                    }
                    (None, _) => error,
                }
            })?;
        store.set_keyring(keyring.clone());
        let number = store.number();
        Ok(Self(Arc::new(Mutex::new(Some(store))), number))
    }

    /// No other connection of this process has it.
    pub(crate) fn number(&self) -> u64 {
        self.1
    }

    pub(crate) fn with<T>(&self, work: impl FnOnce(&Store) -> cordon_store::Result<T>) -> Result<T> {
        self.with_own_errors(work).map_err(store_error)
    }

    /// For a caller that can explain a failure better than the store can.
    pub(crate) fn with_own_errors<T>(
        &self,
        work: impl FnOnce(&Store) -> cordon_store::Result<T>,
    ) -> cordon_store::Result<T> {
        // After a panic the statement is rolled back, which leaves the store sound.
        let store = self.0.lock();
        work(store.as_ref().ok_or(cordon_store::Error::Missing)?)
    }

    /// Closes the file now, although an abandoned scan may not yet have dropped its share.
    pub(crate) fn close(&self) {
        self.0.lock().take();
    }
}
