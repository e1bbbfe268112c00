//! What the store asks of the file system itself, and not through SQLite.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use crate::{Result, SealingError};

/// Which file a path led to. A change of key puts another in its place, and in SQLite's rollback mode
/// an idle connection holds no lock that could prevent that.
#[derive(Debug)]
pub(crate) struct FileIdentity {
    path: PathBuf,
    number: Option<(u64, u64)>,
}

impl FileIdentity {
    pub(crate) fn new(path: &Path, found: &Metadata) -> Self {
        Self { path: path.into(), number: number_of(found) }
    }

    pub(crate) fn require_same(&self) -> Result<()> {
        match self.path.metadata() {
            Ok(found) if number_of(&found) != self.number => Err(SealingError::Replaced.into()),
            _ => Ok(()),
        }
    }
}

#[cfg(unix)]
fn number_of(file: &Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    Some((file.dev(), file.ino()))
}

/// Elsewhere a file that is open cannot be replaced.
#[cfg(not(unix))]
fn number_of(_: &Metadata) -> Option<(u64, u64)> {
    None
}

/// Makes an empty file that only its owner can read, and tells whether it did.
pub(crate) fn create_private(path: &Path) -> io::Result<bool> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.write(true).create_new(true).open(path) {
        Ok(_) => Ok(true),
        Err(_) if path.exists() => Ok(false),
        Err(cause) => Err(cause),
    }
}

/// Makes a renaming outlast a loss of power.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    path.parent().filter(|_| cfg!(unix)).map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

/// The file whose name is that of `path` with `suffix`.
pub(crate) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
