//! Leaving nothing of what was erased in free pages or in the log.
//!
//! SQLite zeroes each page as it frees it. In WAL mode the earlier content stays in the file, or in
//! the log, until a checkpoint, which has to wait for every reader that may still need it.

use std::time::Duration;

use crate::{Result, Store};

/// How long a commit waits for readers before it leaves the scrubbing to a later one.
const PATIENCE: Duration = Duration::from_millis(250);
/// So that a filler never makes the file grow, whatever its size of page.
const MIN_PAGE_BYTES: i64 = 512;
const MAX_FILLER_BYTES: i64 = 16 << 20;

/// Whether the log has to be emptied.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scrub {
    /// Once this transaction commits.
    is_due: bool,
    /// For an earlier transaction.
    is_delayed: bool,
    /// Once this transaction is undone, in whole or in part. The log may have the rows that it
    /// unsealed, or keys that it wrapped for a new reader.
    is_due_if_undone: bool,
}

impl Scrub {
    pub(super) fn after_rollback(self) -> Self {
        Self { is_due: self.is_due_if_undone, is_due_if_undone: false, ..self }
    }

    pub(super) fn after_partial_rollback(self) -> Self {
        Self { is_due: self.is_due || self.is_due_if_undone, ..self }
    }
}

impl Store {
    /// Whether a reader has kept a commit of this connection from wiping what it erased. Each later
    /// commit tries again, and so does the last connection when it closes.
    pub fn is_scrub_delayed(&self) -> bool {
        self.vault.scrub.get().is_delayed
    }

    pub(super) fn note_erasure(&self) {
        self.vault.scrub.update(|scrub| Scrub { is_due: true, ..scrub });
    }

    pub(super) fn note_change_of_keys(&self) {
        self.vault.scrub.update(|scrub| Scrub { is_due_if_undone: true, ..scrub });
    }

    /// Runs after a rollback. What an earlier commit has left waits for the next one.
    pub(crate) fn scrub_undone(&self) {
        if self.vault.scrub.get().is_due {
            self.scrub_log();
        }
    }

    /// Runs after a commit, which stands whatever happens here.
    pub(crate) fn scrub_log(&self) {
        let Scrub { is_due, is_delayed, .. } = self.vault.scrub.take();
        if !is_due && !is_delayed {
            return;
        }
        // A reader that has outlasted one wait would make every commit wait.
        let patience = if is_delayed { Duration::ZERO } else { PATIENCE.min(self.lock_timeout) };
        let is_done = self.connection.busy_timeout(patience).is_ok() && self.empty_log().unwrap_or(false);
        let _ = self.connection.busy_timeout(self.lock_timeout);
        self.vault.scrub.set(Scrub { is_delayed: !is_done, ..Scrub::default() });
    }

    /// Tells whether it could.
    pub(crate) fn empty_log(&self) -> Result<bool> {
        Ok(!self
            .connection
            .query_row("PRAGMA main.wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0))?)
    }

    /// Overwrites the pages that another program freed without zeroing them. `VACUUM` would too, but
    /// not within a transaction, and it may renumber rows.
    pub(super) fn zero_free_pages(&self) -> Result<()> {
        let free_pages =
            || self.connection.pragma_query_value(None, "freelist_count", |row| row.get::<_, i64>(0));
        if free_pages()? == 0 {
            return Ok(());
        }
        self.connection.execute_batch("CREATE TABLE cordon_filler (zeros BLOB)")?;
        while let free @ 1.. = free_pages()? {
            let bytes = free.saturating_mul(MIN_PAGE_BYTES).min(MAX_FILLER_BYTES);
            self.connection.execute("INSERT INTO cordon_filler VALUES (zeroblob(?))", [bytes])?;
        }
        Ok(self.connection.execute_batch("DROP TABLE cordon_filler")?)
    }
}
