//! The decoded columns of recent scans, for a connection that repeats one.
//!
//! A scan is kept for the connection that made it, and so for its keys alone. It is found only while SQLite says that
//! the file has not changed since. The rows are raw, and every rule applies to them anew.

use std::collections::VecDeque;
use std::sync::Arc;

use cordon_guard::engine::Batch;
use cordon_store::{DataVersion, Hint, Scan, ScanField};
use parking_lot::Mutex;

use crate::Result;
use crate::storage::Storage;

/// So that looking for one takes no time to speak of.
const MAX_SCANS: usize = 256;
/// A shorter scan is about as quick as planning it, and would push out one that is worth keeping.
const FEWEST_ROWS: usize = 1000;

pub(super) type Batches = Box<dyn Iterator<Item = Result<Batch>> + Send>;

/// One for each database, so that its bound holds however many sessions there are.
#[derive(Debug)]
pub(crate) struct ColumnCache {
    max_bytes: usize,
    contents: Mutex<Contents>,
}

#[derive(Debug, Default)]
struct Contents {
    /// The one that was used last is at the back.
    scans: VecDeque<Kept>,
    /// Of those, and of the ones that are being recorded.
    bytes: usize,
}

#[derive(Debug)]
struct Kept {
    version: DataVersion,
    question: Question,
    batches: Arc<[Batch]>,
    bytes: usize,
}

/// What a scan reads.
#[derive(Clone, Debug)]
pub(super) struct Question {
    pub(super) table: String,
    pub(super) fields: Vec<ScanField>,
    pub(super) hint: Hint,
}

/// The batches of a scan that has not ended. They count towards the bound until this is dropped.
struct Recording {
    cache: Arc<ColumnCache>,
    version: DataVersion,
    question: Question,
    batches: Vec<Batch>,
    bytes: usize,
}

impl ColumnCache {
    pub(crate) fn new(max_bytes: usize) -> Self {
        Self { max_bytes, contents: Mutex::default() }
    }

    /// The batches of `scan`, from memory if they are there.
    pub(super) fn read(
        self: &Arc<Self>,
        storage: Storage,
        mut scan: Scan,
        question: Question,
    ) -> Result<Batches> {
        let version = storage.with(|store| store.data_version())?;
        if let Some(batches) = version.and_then(|version| self.find(version, &question)) {
            return Ok(batches);
        }
        let mut recording = version.map(|version| Recording {
            cache: self.clone(),
            version,
            question,
            batches: Vec::new(),
            bytes: 0,
        });
        Ok(Box::new(std::iter::from_fn(move || {
            let next = storage.with(|store| scan.next(store));
            recording = match (recording.take(), &next) {
                (Some(recording), Ok(Some(batch))) => recording.with(batch),
                (Some(recording), Ok(None)) => {
                    // A cursor's scan can outlast its transaction's view of the file.
                    if storage.with(|store| store.data_version()).ok() == Some(version) {
                        recording.keep();
                    }
                    None
                }
                _ => None,
            };
            next.transpose()
        })))
    }

    /// Drops what was kept for a connection that is closing.
    pub(crate) fn forget(&self, connection: u64) {
        self.contents.lock().retain(|kept| kept.version.connection != connection);
    }

    fn find(&self, version: DataVersion, question: &Question) -> Option<Batches> {
        let mut contents = self.contents.lock();
        contents.retain(|kept| kept.version.connection != version.connection || kept.version == version);
        let (index, columns) = contents.scans.iter().enumerate().find_map(|(index, kept)| {
            (kept.version == version)
                .then(|| kept.question.answers(question))?
                .map(|columns| (index, columns))
        })?;
        let kept = contents.scans.remove(index)?;
        let batches = kept.batches.clone();
        contents.scans.push_back(kept);
        Some(Box::new((0..).map_while(move |next| {
            let (rows, arrays) = batches.get(next)?;
            Some(Ok((*rows, columns.iter().filter_map(|column| arrays.get(*column)).cloned().collect())))
        })))
    }
}

impl Contents {
    fn retain(&mut self, is_wanted: impl Fn(&Kept) -> bool) {
        self.bytes -= self.scans.iter().filter(|kept| !is_wanted(kept)).map(|kept| kept.bytes).sum::<usize>();
        self.scans.retain(is_wanted);
    }

    fn drop_oldest(&mut self) -> Option<()> {
        self.bytes -= self.scans.pop_front()?.bytes;
        Some(())
    }
}

impl Question {
    /// If this one's batches answer `other`, where they have each of its fields.
    fn answers(&self, other: &Self) -> Option<Vec<usize>> {
        // Without that field a misfit is an error, and with it a NULL.
        let has_misfits = |question: &Self| question.fields.contains(&ScanField::Misfit);
        let is_alike = !has_misfits(self) || self.fields == other.fields;
        let position = |wanted| self.fields.iter().position(|field| field == wanted);
        (is_alike && self.table == other.table && self.hint == other.hint)
            .then(|| other.fields.iter().map(position).collect())?
    }
}

impl Recording {
    /// Gives up if there is no room.
    fn with(mut self, batch: &Batch) -> Option<Self> {
        let bytes =
            size_of::<Batch>() + batch.1.iter().map(|array| array.get_array_memory_size()).sum::<usize>();
        let cache = self.cache.clone();
        let mut contents = cache.contents.lock();
        while contents.bytes + bytes > cache.max_bytes {
            if contents.drop_oldest().is_none() {
                drop(contents);
                return None;
            }
        }
        contents.bytes += bytes;
        self.bytes += bytes;
        self.batches.push(batch.clone());
        Some(self)
    }

    fn keep(mut self) {
        if self.batches.iter().map(|(rows, _)| rows).sum::<usize>() < FEWEST_ROWS {
            return;
        }
        let (batches, bytes) = (std::mem::take(&mut self.batches).into(), std::mem::take(&mut self.bytes));
        let mut contents = self.cache.contents.lock();
        contents.scans.push_back(Kept {
            version: self.version,
            question: self.question.clone(),
            batches,
            bytes,
        });
        if contents.scans.len() > MAX_SCANS {
            contents.drop_oldest();
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        self.cache.contents.lock().bytes -= self.bytes;
    }
}
