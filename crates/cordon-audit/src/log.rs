//! Appending to a trail, which other processes may share.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use crate::head::{Head, private};
use crate::{Event, line};

/// A trail that is being written.
#[derive(Debug)]
pub struct Log {
    path: PathBuf,
    /// The hash of the last line written here, for a pipe or a device, which cannot be read back.
    last: Mutex<String>,
}

impl Log {
    /// The trail at `path`, which its first line creates.
    pub fn new(path: PathBuf) -> Self {
        Self { path, last: Mutex::new(line::NO_LINE.into()) }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the file is there, and does not start as a trail does.
    pub fn is_other_file(&self) -> bool {
        let start = || bytes_at(&mut File::open(&self.path)?, 0, line::START.len() as u64);
        self.path.is_file() && start().is_ok_and(|start| !line::START.starts_with(&start))
    }

    /// Adds a line, whole or not at all. With `must_sync` it is on the disk when this returns.
    ///
    /// The file is opened each time, so that renaming it starts a new trail.
    pub fn append(&self, event: &Event, must_sync: bool) -> io::Result<()> {
        let mut last = self.last.lock();
        if self.path.metadata().is_ok_and(|found| !found.is_file()) {
            let line = line::compose(event, &last)?;
            private().append(true).open(&self.path)?.write_all(format!("{line}\n").as_bytes())?;
            *last = line::hash(line.as_bytes());
            return Ok(());
        }
        let mut file = private().read(true).append(true).create(true).open(&self.path)?;
        file.lock()?;
        let length = file.metadata()?.len();
        let appended = self.append_to(&mut file, length, event, must_sync);
        if appended.is_err() {
            file.set_len(length)?;
        }
        appended
    }

    fn append_to(&self, file: &mut File, length: u64, event: &Event, must_sync: bool) -> io::Result<()> {
        let mut text = String::new();
        if length > 0 && bytes_at(file, length - 1, 1)? != b"\n" {
            text.push('\n');
        }
        let previous = match Head::read(&self.path)? {
            _ if length == 0 => line::NO_LINE.into(),
            // If the trail has lost its end, the new line still follows the lost one, and so shows the gap.
            Some(head) if head.length >= length => head.hash,
            _ => line::hash(&last_line(file, length)?),
        };
        let line = line::compose(event, &previous)?;
        text.extend([&line, "\n"]);
        file.write_all(text.as_bytes())?;
        if must_sync {
            file.sync_data()?;
        }
        Head { length: length + text.len() as u64, hash: line::hash(line.as_bytes()) }.write(&self.path)
    }
}

fn last_line(file: &mut File, length: u64) -> io::Result<Vec<u8>> {
    let mut window = 4096;
    loop {
        let tail = bytes_at(file, length.saturating_sub(window), window)?;
        let mut lines = tail.strip_suffix(b"\n").unwrap_or(&tail).rsplit(|byte| *byte == b'\n');
        let last = lines.next().unwrap_or_default();
        if lines.next().is_some() || window >= length {
            return Ok(last.to_vec());
        }
        window *= 4;
    }
}

fn bytes_at(file: &mut File, start: u64, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.take(count).read_to_end(&mut bytes)?;
    Ok(bytes)
}
