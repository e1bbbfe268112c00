//! A rule file that each statement looks at, so that a change binds the very next one.

use std::fs::{File, Metadata};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use cordon_policy::rule_file::RuleFile;
use parking_lot::Mutex;

use crate::failure::file_error;
use crate::{Error, Result, SqlState};

const MAX_BYTES: usize = 64 << 20;
/// File times can be this coarse, so a file that is younger may change again and keep its time.
const SETTLING: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(super) struct WatchedFile {
    path: PathBuf,
    /// A pipe can be read only once.
    is_pipe: bool,
    loaded: Mutex<Loaded>,
}

#[derive(Debug)]
struct Loaded {
    /// `None` unless any later change is sure to show in it.
    stamp: Option<Stamp>,
    text: Option<String>,
    rules: Result<Arc<RuleFile>>,
}

#[derive(Debug, PartialEq, Eq)]
struct Stamp {
    length: u64,
    changed: SystemTime,
    inode: u64,
}

impl WatchedFile {
    /// Fails if the file is broken from the start.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let loaded = Loaded::from(&path, None);
        loaded.rules.clone()?;
        let is_pipe = path.metadata().is_ok_and(|found| !found.is_file());
        Ok(Self { path, is_pipe, loaded: Mutex::new(loaded) })
    }

    pub(super) fn current(&self) -> Result<Arc<RuleFile>> {
        let mut loaded = self.loaded.lock();
        if !self.is_pipe && (loaded.stamp.is_none() || loaded.stamp != Stamp::of(&self.path)) {
            *loaded = Loaded::from(&self.path, Some(&loaded));
        }
        loaded.rules.clone()
    }
}

impl Loaded {
    fn from(path: &Path, earlier: Option<&Self>) -> Self {
        let stamp = Stamp::of(path).filter(|stamp| stamp.changed.elapsed().is_ok_and(|age| age > SETTLING));
        let named = |state, cause: &dyn std::fmt::Display| {
            Error::new(state, format!("cannot load the rule file {}: {cause}", path.display()))
        };
        let text =
            File::open(path).map_err(Into::into).and_then(|file| cordon_files::read_text(file, MAX_BYTES));
        let text = match text.map_err(file_error) {
            Ok(text) => text,
            Err(cause) => {
                let error = named(cause.state(), &cause.message())
                    .with_hint(cause.hint().unwrap_or("check the path"));
                return Self { stamp: None, text: None, rules: Err(error) };
            }
        };
        let rules = match earlier.filter(|earlier| earlier.text.as_ref() == Some(&text)) {
            Some(unchanged) => unchanged.rules.clone(),
            None => RuleFile::parse(&text).map(Arc::new).map_err(|cause| {
                named(SqlState::InvalidRule, &cause)
                    .with_hint("correct it; the format is Trino's, as in docs/outside-rules.md")
            }),
        };
        Self { stamp, text: Some(text), rules }
    }
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok()?;
        let (changed, inode) = identity(&found)?;
        Some(Self { length: found.len(), changed, inode })
    }
}

/// Unlike the time of modification, the time of change cannot be set back, as `cp -p` would.
#[cfg(unix)]
fn identity(file: &Metadata) -> Option<(SystemTime, u64)> {
    use std::os::unix::fs::MetadataExt;
    let since_epoch = Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?);
    Some((SystemTime::UNIX_EPOCH.checked_add(since_epoch)?, file.ino()))
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> Option<(SystemTime, u64)> {
    Some((file.modified().ok()?, 0))
}
