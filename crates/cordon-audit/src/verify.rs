//! Checking a trail.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use serde::Deserialize;

use crate::head::Head;
use crate::line::{self, FORMAT};

/// A trail that is whole.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// How many lines it has.
    pub lines: u64,
    /// How many statements have a first line and no second: they still run, or their process died.
    pub unfinished: usize,
    /// The hash of its last line, which a copy kept elsewhere pins down everything before.
    pub last_hash: String,
    /// Without its head, whole statements could be missing from its end.
    pub has_head: bool,
}

/// Why a trail cannot be trusted. Lines count from 1.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// It could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The line does not match its own hash.
    #[error("line {0} was changed, or is no audit line")]
    Changed(u64),
    /// The line has what editors add when they save a file.
    #[error(
        "line {0} is blank, or has a byte-order mark or a carriage return: another program has saved the trail"
    )]
    Resaved(u64),
    /// The line does not follow the one before it.
    #[error("line {0} does not follow what comes before it: a line there was removed, added or changed")]
    Gap(u64),
    /// The head names a line that is not there.
    #[error("it ends at line {0}, but more was written: its last lines were removed or changed")]
    Cut(u64),
    /// With no head to say otherwise, a statement's second line may have been the last.
    #[error(
        "the statement of line {0} has no outcome, and there is no head file to show that the trail ends here"
    )]
    Unfinished(u64),
    /// The line is from a later release.
    #[error("line {0} has format {1}, and this release reads format {FORMAT}")]
    Newer(u64, u32),
}

#[derive(Deserialize)]
struct Version {
    format: u32,
}

#[derive(Deserialize)]
struct Link {
    event: String,
    id: String,
    previous: String,
}

/// Checks every line of the trail at `path`, which may be growing meanwhile.
pub fn verify(path: &Path) -> Result<Summary, Fault> {
    let file = File::open(path)?;
    file.lock_shared()?;
    let (head, found) = (Head::read(path)?, file.metadata()?);
    file.unlock()?;
    let length = if found.is_file() { found.len() } else { u64::MAX };

    let (mut lines, mut last_hash, mut reached_head) = (0, line::NO_LINE.to_owned(), false);
    let mut running = HashMap::new();
    for bytes in BufReader::new(file.take(length)).split(b'\n') {
        lines += 1;
        let bytes = bytes?;
        let link = read_line(&bytes, lines)?;
        if link.previous != last_hash {
            return Err(Fault::Gap(lines));
        }
        if link.event == "start" {
            running.insert(link.id, lines);
        } else {
            running.remove(&link.id);
        }
        last_hash = line::hash(&bytes);
        reached_head |= head.as_ref().is_some_and(|head| head.hash == last_hash);
    }
    match (&head, running.values().max()) {
        (Some(_), _) if !reached_head => Err(Fault::Cut(lines)),
        (None, Some(start)) if *start == lines => Err(Fault::Unfinished(lines)),
        _ => Ok(Summary { lines, unfinished: running.len(), last_hash, has_head: head.is_some() }),
    }
}

fn read_line(bytes: &[u8], number: u64) -> Result<Link, Fault> {
    if let [] | [.., b'\r'] | [0xef | 0xfe | 0xff, ..] = bytes {
        return Err(Fault::Resaved(number));
    }
    let text = str::from_utf8(bytes).map_err(|_| Fault::Changed(number))?;
    match serde_json::from_str(text) {
        Ok(Version { format }) if format > FORMAT => Err(Fault::Newer(number, format)),
        _ => serde_json::from_str(text)
            .ok()
            .filter(|_| line::matches_own_hash(text))
            .ok_or(Fault::Changed(number)),
    }
}
