//! A copy of the file as it is at one moment, taken while others go on writing.

use std::fs::File;
use std::io;
use std::path::Path;

use rusqlite::backup::{Backup, StepResult};
use tempfile::NamedTempFile;

use crate::disk::{beside, sync_folder_of};
use crate::store::connect;
use crate::{Error, FileKey, Result, Store};

impl Store {
    /// Copies every page to the new file `target`, which appears whole or not at all.
    ///
    /// `key` must be the file's own, and the copy has it too.
    pub fn back_up(&self, target: &Path, key: Option<&FileKey>) -> Result<()> {
        let target = std::path::absolute(target)?;
        // A log that an older file of that name has left would be replayed over the copy.
        let is_taken =
            ["", "-wal", "-journal"].iter().any(|suffix| beside(&target, suffix).symlink_metadata().is_ok());
        let taken = || io::Error::new(io::ErrorKind::AlreadyExists, "it exists already, or its log does");
        let folder = target.parent().filter(|_| !is_taken).ok_or_else(taken)?;
        let partial = NamedTempFile::with_prefix_in("cordon-partial-", folder);
        let partial = partial.map_err(|cause| io::Error::from(cause.kind()))?.into_temp_path();
        self.copy_pages(&partial, key)?;
        Self::open_with_key(&partial, false, self.lock_timeout, key)?.require_sound_pages()?;
        File::options().write(true).open(&partial)?.sync_all()?;
        // Another program may have taken the name meanwhile.
        partial.persist_noclobber(&target).map_err(io::Error::from)?;
        Ok(sync_folder_of(&target)?)
    }

    fn copy_pages(&self, path: &Path, key: Option<&FileKey>) -> Result<()> {
        let mut copy = connect(path)?;
        key.map_or(Ok(()), |key| key.apply(&copy, path))?;
        // All in one step, which is one transaction.
        let outcome = Backup::new(&self.connection, &mut copy)?.step(-1)?;
        (outcome == StepResult::Done).then_some(()).ok_or(Error::Locked)
    }
}
