//! A session's say over keys: that of the whole file, and lending its own to the other sessions.

use cordon_store::{SealingError, Store};

use super::Connection;
use crate::failure::store_error;
use crate::snapshot::Snapshot;
use crate::statements::{KeyPragma, Outcome};
use crate::storage::Storage;
use crate::{Error, FileKey, Result, SqlState, runtime};

impl Connection {
    pub(super) fn unlock(&self) -> Result<()> {
        self.context(Vec::new())?.require_superuser("unlock the database")?;
        *self.shared.unlocked.lock() = self.user.keys.clone();
        Ok(())
    }

    pub(super) async fn key_file(&mut self, pragma: KeyPragma) -> Result<Outcome> {
        if self.copy_peer.is_some() {
            return Err(Error::new(
                SqlState::Refused,
                "a client of the server has no say over the file's key",
            )
            .with_hint("stop the server, and use cordon sql"));
        }
        if self.transaction.is_some() {
            return Err(Error::new(
                SqlState::InTransaction,
                "the file's key cannot be set inside a transaction",
            )
            .with_hint("COMMIT first"));
        }
        self.start_statement(false).await?;
        self.context(Vec::new())?.require_superuser("set the file's key").or_else(
            |refusal| match pragma {
                KeyPragma::Key(_) if !self.snapshot.is_blank() => Ok(()),
                _ => Err(refusal),
            },
        )?;
        self.audit.proceed()?;
        self.finish_statement()?;
        runtime::blocking(|| match pragma {
            // As in SQLCipher, it is how a new file gets its key.
            KeyPragma::Key(key) if self.snapshot.is_blank() && self.shared.file_key().is_none() => {
                self.rekey(key)
            }
            KeyPragma::Key(key) => {
                let (path, patience) = (&self.shared.path, self.shared.options.lock_timeout);
                Storage::open(path, false, patience, key.as_ref(), &self.user.keyring).map(drop)
            }
            KeyPragma::Rekey(key) => self.rekey(key),
        })?;
        Ok(Outcome::done("PRAGMA"))
    }

    fn rekey(&mut self, new: Option<FileKey>) -> Result<()> {
        if !self.cursors.is_empty() {
            return Err(store_error(SealingError::InUse.into()).with_hint("CLOSE ALL first"));
        }
        self.spare_storage.take().iter().chain([&self.storage]).for_each(Storage::close);
        let (shared, mut key) = (&self.shared, self.shared.file_key());
        let [old_key, new_key] = [&*key, &new].map(|key| key.as_ref().map(|key| &key.0));
        let changed = Store::rekey(&shared.path, old_key, new_key, shared.options.lock_timeout);
        if changed.is_ok() {
            *key = new;
        }
        drop(key);
        self.storage = shared.storage(&self.user.keyring)?;
        self.storage.with(|store| store.begin_read())?;
        self.snapshot = Snapshot::load(&self.storage)?;
        self.rollback_file().and(changed.map_err(store_error))
    }
}
