//! Reading a sealed table on every core.
//!
//! The branches of the sets' trees give a list of leaves, each with its digest. The leaves are then
//! read in waves: the connection's thread fetches them, while all the cores check, open and decode
//! them. No row is opened before its leaf has passed.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, mpsc};
use std::thread;

use arrow::array::ArrayRef;
use cordon_policy::sealing::RowIds;
use cordon_seal::Nodes;
use cordon_seal::node::{self, Place};
use parking_lot::Mutex;

use super::layout::SealedTable;
use super::merge::{Decoded, Merge};
use super::nodes::first_fault;
use super::open::{KeyedSet, Plaintext};
use crate::batch::Batch;
use crate::{Error, Hint, Result, ScanField, Store, Table};

/// What one thread takes at a time.
const CHUNK_BYTES: usize = 512 << 10;
/// Enough that no core waits long at the end of a wave.
const CHUNKS_PER_CORE: usize = 16;
const MAX_WAVE_CHUNKS: usize = 256;
/// A first wave reads about this much for each row of a batch, so that `LIMIT 1` stays cheap.
const FIRST_BYTES_PER_ROW: usize = 64;

/// A pass over the rows of a sealed table, in the order of their rowids.
#[derive(Clone, Debug)]
pub(crate) struct SealedScan {
    source: Arc<Source>,
    sets: Vec<Arc<KeyedSet>>,
    /// The leaves that are left, by their lowest rowid, as they were in this generation of the nodes.
    leaves: VecDeque<Leaf>,
    generation: u64,
    /// By set, the key below which all has been read.
    read_to: HashMap<u32, u128>,
    wave_bytes: usize,
    batch_rows: usize,
    merge: Merge,
}

/// What the threads share.
#[derive(Debug)]
struct Source {
    sealed: Arc<SealedTable>,
    table: Arc<Table>,
    fields: Vec<ScanField>,
    wanted: RowIds,
}

#[derive(Clone, Debug)]
struct Leaf {
    set: Arc<KeyedSet>,
    place: Place,
    /// No lower rowid is wanted of it.
    first: i64,
}

type Chunk = Vec<(Leaf, Vec<u8>)>;

impl SealedScan {
    /// Fails at once unless the keyring opens every set that a wanted row may be in.
    pub(crate) fn new(
        store: &Store,
        sealed: Arc<SealedTable>,
        table: Arc<Table>,
        fields: Vec<ScanField>,
        hint: &Hint,
        batch_rows: usize,
    ) -> Result<Self> {
        store.require_no_plain_rows(&sealed)?;
        let wanted = store.edit(&sealed, |editor| editor.wanted(hint, &table))?;
        let sets = sealed.sets_of(&wanted).into_iter().map(|set| store.keyed(&sealed, set).map(Arc::new));
        let mut scan = Self {
            sets: sets.collect::<Result<_>>()?,
            source: Arc::new(Source { sealed, table, fields, wanted }),
            leaves: VecDeque::new(),
            generation: 0,
            read_to: HashMap::new(),
            wave_bytes: batch_rows.saturating_mul(FIRST_BYTES_PER_ROW).min(CHUNK_BYTES),
            batch_rows,
            merge: Merge::default(),
        };
        store.save_sets()?;
        scan.list_leaves(store).map(|()| scan)
    }

    pub(crate) fn next(&mut self, store: &Store) -> Result<Option<(usize, Vec<ArrayRef>)>> {
        loop {
            let unread_from = self.leaves.front().map(|leaf| leaf.first);
            let batch = self.merge.next(unread_from, self.batch_rows)?;
            if batch.is_some() || unread_from.is_none() {
                return Ok(batch);
            }
            // The statement that reads may also have written.
            store.save_sets()?;
            if self.generation != store.vault.generation.get() {
                self.list_leaves(store)?;
            }
            let decoded = self.read_wave(store)?;
            self.merge.extend(decoded);
        }
    }

    fn list_leaves(&mut self, store: &Store) -> Result<()> {
        let mut leaves = Vec::new();
        for set in &self.sets {
            let nodes = store.nodes(&self.source.sealed, &set.set);
            let Ok(read_to) = i64::try_from(self.read_to.get(&set.set.number).copied().unwrap_or(0)) else {
                continue;
            };
            let lowest = set.set.record.rows.first().map_or(0, |run| *run.start());
            let mut places = Vec::from_iter(nodes.head()?.rows);
            while let Some(place) = places.pop() {
                let (low, high) = place.row_ids();
                let Some(first) =
                    self.source.wanted.first_from(low.max(read_to)).filter(|first| *first <= high)
                else {
                    continue;
                };
                match place.height {
                    0 => leaves.push(Leaf { set: set.clone(), place, first: first.max(lowest) }),
                    _ => places.extend(nodes.children(&place)?.into_iter().rev()),
                }
            }
        }
        leaves.sort_by_key(|leaf| leaf.first);
        (self.leaves, self.generation) = (leaves.into(), store.vault.generation.get());
        Ok(())
    }

    fn read_wave(&mut self, store: &Store) -> Result<Vec<Decoded>> {
        let (source, mut bytes_left) = (self.source.clone(), self.wave_bytes);
        let first = self.fetch(store, &mut bytes_left)?;
        if bytes_left == 0 || self.leaves.is_empty() {
            self.wave_bytes = self.wave_bytes.saturating_mul(4).min(2 * CHUNK_BYTES);
            return Ok(vec![source.decode(&first)?]);
        }
        let cores = thread::available_parallelism().map_or(1, usize::from);
        self.wave_bytes =
            self.wave_bytes.saturating_mul(4).min(CHUNK_BYTES * MAX_WAVE_CHUNKS.min(cores * CHUNKS_PER_CORE));
        let (sender, receiver) = mpsc::channel();
        let receiver = Mutex::new(receiver);
        let work = || -> Result<Vec<Decoded>> {
            let next = || receiver.lock().recv().ok();
            std::iter::from_fn(next).map(|chunk: Chunk| source.decode(&chunk)).collect()
        };
        thread::scope(|scope| {
            // This thread does the work of any that the system refuses.
            let helpers = (1..cores.min(1 + bytes_left.div_ceil(CHUNK_BYTES)))
                .filter_map(|_| thread::Builder::new().spawn_scoped(scope, work).ok());
            let (helpers, mut chunk): (Vec<_>, _) = (helpers.collect(), first);
            while !chunk.is_empty() && sender.send(chunk).is_ok() {
                chunk = self.fetch(store, &mut bytes_left)?;
            }
            drop(sender);
            let mut decoded = work()?;
            for helper in helpers {
                decoded.extend(helper.join().map_err(|_| Error::Damaged)??);
            }
            Ok(decoded)
        })
    }

    /// The next leaves with their stored bytes, which count against `bytes_left`.
    fn fetch(&mut self, store: &Store, bytes_left: &mut usize) -> Result<Chunk> {
        let (mut chunk, mut bytes) = (Chunk::new(), 0);
        while bytes < CHUNK_BYTES.min(*bytes_left)
            && let Some(leaf) = self.leaves.pop_front()
        {
            let body = store.nodes(&self.source.sealed, &leaf.set.set).read(&leaf.place)?;
            self.read_to.insert(leaf.set.set.number, leaf.place.keys.end);
            bytes += body.len();
            chunk.push((leaf, body));
        }
        *bytes_left = bytes_left.saturating_sub(bytes);
        Ok(chunk)
    }
}

impl Source {
    fn decode(&self, chunk: &Chunk) -> Result<Decoded> {
        let (mut batch, mut row_ids) = (Batch::new(&self.table, &self.fields, usize::MAX), Vec::new());
        let mut buffer = Plaintext::default();
        for (Leaf { set, place, first }, body) in chunk {
            for (key, sealed) in
                place.entries(body).map_err(|_| first_fault(self.sealed.name(), place, body))?
            {
                let row_id = node::row_id(key)?;
                // A row that has no business in this set fails to open, wanted or not.
                if (row_id >= *first && self.wanted.contains(row_id)) || !set.set.record.admits(row_id) {
                    self.sealed.push_row(
                        row_id,
                        set.open(&self.sealed, row_id, sealed, &mut buffer)?,
                        &mut batch,
                    )?;
                    row_ids.push(row_id);
                }
            }
        }
        Ok(Decoded { row_ids, arrays: batch.finish()?.1 })
    }
}
