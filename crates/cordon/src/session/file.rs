//! A session's hold on the file: what it reads, and its turn to write.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use cordon_store::Store;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

use super::Connection;
use super::settings::known::LOCK_TIMEOUT;
use crate::failure::store_error;
use crate::snapshot::Snapshot;
use crate::storage::Storage;
use crate::{Result, runtime};

const SCRUB_DELAYED: &str = "a reader keeps earlier contents of a sealed table in the file or its log; \
                             a later commit, or the last connection to close, erases them";

/// The writers of this process, in the order in which they came. SQLite would have them poll, so that
/// a newcomer could pass those who wait, again and again.
#[derive(Debug, Default)]
pub(crate) struct WriteQueue {
    turn: Arc<Mutex<()>>,
    served: AtomicU64,
}

pub(super) type WriteTurn = OwnedMutexGuard<()>;

impl WriteQueue {
    /// Gives up only when nobody has been served for `patience`.
    async fn wait(&self, patience: Duration) -> Result<WriteTurn> {
        let mut turn = pin!(self.turn.clone().lock_owned());
        loop {
            let served = self.served.load(Ordering::Relaxed);
            match timeout(patience, &mut turn).await {
                Ok(turn) => return Ok(turn),
                Err(_) if self.served.load(Ordering::Relaxed) != served => {}
                Err(_) => return Err(store_error(cordon_store::Error::Locked)),
            }
        }
    }
}

impl Connection {
    /// Begins a transaction on the file, brings the snapshot up to date, and gives the earlier one.
    pub(super) async fn open_file(&mut self, writes: bool) -> Result<Arc<Snapshot>> {
        if writes {
            let ceiling = self.shared.options.lock_timeout;
            let patience = self.variables.settings.time_limit(LOCK_TIMEOUT, Some(ceiling)).unwrap_or(ceiling);
            self.write_turn = Some(self.shared.writers.wait(patience).await?);
            // Another process may have the lock, and a cancel should not wait for that one.
            let storage = self.storage.clone();
            self.apart(async move { storage.with(|store| store.begin_write()) }).await?;
            self.shared.writers.served.fetch_add(1, Ordering::Relaxed);
        } else {
            self.storage.with(|store| store.begin_read())?;
        }
        let current = runtime::blocking(|| self.snapshot.refreshed(&self.storage))?;
        Ok(std::mem::replace(&mut self.snapshot, current))
    }

    /// The rules as they are now, which the session's own view of the file may be too old to show.
    pub(super) fn latest_snapshot(&mut self) -> Result<Arc<Snapshot>> {
        let storage = self.another_storage()?;
        let latest = storage
            .with(|store| store.begin_read())
            .and_then(|()| runtime::blocking(|| self.snapshot.refreshed(&storage)));
        self.retire(storage);
        latest
    }

    pub(super) fn commit_file(&mut self) -> Result<()> {
        if self.write_turn.is_none() {
            return self.storage.with(|store| store.commit());
        }
        let commit = |store: &Store| store.commit().map(|()| store.is_scrub_delayed());
        self.commit_notice = runtime::blocking(|| self.storage.with(commit))?.then_some(SCRUB_DELAYED);
        self.write_turn = None;
        Ok(())
    }

    pub(super) fn rollback_file(&mut self) -> Result<()> {
        let _turn = self.write_turn.take();
        runtime::blocking(|| self.storage.with(|store| store.rollback()))
    }

    /// Goes on with another connection to the file, and gives the present one as it is.
    pub(super) fn swap_storage(&mut self) -> Result<Storage> {
        let next = self.another_storage()?;
        // They read through the present one.
        self.lookups = Default::default();
        Ok(std::mem::replace(&mut self.storage, next))
    }

    fn another_storage(&mut self) -> Result<Storage> {
        self.spare_storage
            .take()
            .map_or_else(|| runtime::blocking(|| self.shared.storage(&self.user.keyring)), Ok)
    }

    /// Keeps what [`swap_storage`](Self::swap_storage) gave for the next time.
    pub(super) fn retire(&mut self, storage: Storage) {
        if runtime::blocking(|| storage.with(|store| store.rollback())).is_ok() {
            self.spare_storage = Some(storage);
        }
    }

    pub(super) fn close(&mut self) {
        self.close_cursors(|_, _| true);
        runtime::blocking(|| self.spare_storage.iter().chain([&self.storage]).for_each(Storage::close));
    }

    /// Closes the connection that a stray thread is using, which rolls back all that was written on it.
    pub(super) fn give_up_storage(&mut self) {
        // One that only reads does no harm, and the transaction may yet go back to a savepoint.
        if self.holds_file() && !self.is_writing {
            return;
        }
        let (storage, turn) =
            (self.swap_storage().unwrap_or_else(|_| self.storage.clone()), self.write_turn.take());
        if turn.is_some() {
            self.lose_transaction();
        }
        tokio::task::spawn_blocking(move || {
            storage.close();
            drop(turn);
        });
    }
}
