//! The file beside a trail that names its last line.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::line::FORMAT;

pub(crate) struct Head {
    /// Of the trail, in bytes, once that line was written.
    pub(crate) length: u64,
    pub(crate) hash: String,
}

impl Head {
    pub(crate) fn path(trail: &Path) -> PathBuf {
        trail.with_added_extension("head")
    }

    /// `None` if there is none, or a crash left it empty.
    pub(crate) fn read(trail: &Path) -> io::Result<Option<Self>> {
        let bytes = match std::fs::read(Self::path(trail)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other?,
        };
        let head = match String::from_utf8_lossy(&bytes).split_whitespace().collect::<Vec<_>>()[..] {
            [] => return Ok(None),
            [format, length, hash] if format.parse() == Ok(FORMAT) => {
                length.parse().ok().map(|length| Self { length, hash: hash.into() })
            }
            _ => None,
        };
        let unreadable = || {
            let remedy = "upgrade Cordon, or move it aside and lose the proof of where the trail ends";
            format!("{} is damaged, or from a later release: {remedy}", Self::path(trail).display())
        };
        head.map(Some).ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, unreadable()))
    }

    /// It always has the same size, so one write in place replaces it.
    pub(crate) fn write(&self, trail: &Path) -> io::Result<()> {
        let text = format!("{FORMAT} {:020} {}\n", self.length, self.hash);
        private().write(true).create(true).truncate(false).open(Self::path(trail))?.write_all(text.as_bytes())
    }
}

/// For a file that only its owner may read.
pub(crate) fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}
