//! One scan of a stored table, as a leaf of a plan.

use std::fmt;
use std::sync::Arc;

use cordon_guard::engine::{Batch, Batches, Leaf};
use cordon_store::{Hint, Scan, ScanField, Table};
use datafusion::common::ScalarValue;
use datafusion::execution::TaskContext;
use futures::{StreamExt, stream};

use super::cache::{ColumnCache, Question};
use super::hints::KeyValue;
use crate::Result;
use crate::storage::Storage;

/// A lookup cannot be stopped, so it gives up on more rows or bytes than these.
const LOOKUP_ROWS: usize = 64;
const LOOKUP_BYTES: usize = 64 << 10;

pub(super) struct StoredScan {
    pub(super) storage: Storage,
    pub(super) table: Arc<Table>,
    pub(super) scan: Scan,
    pub(super) question: Question,
    pub(super) cache: Option<Arc<ColumnCache>>,
    /// In a lookup, the columns of an index with what each equals.
    pub(super) key: Vec<(ScanField, KeyValue)>,
}

impl Leaf for StoredScan {
    fn start(&self, _: usize, _: Arc<TaskContext>) -> Result<Batches> {
        let (storage, mut scan) = (self.storage.clone(), self.scan.clone());
        Ok(match &self.cache {
            Some(cache) => stream::iter(cache.read(storage, scan, self.question.clone())?).boxed(),
            None => {
                stream::iter(std::iter::from_fn(move || storage.with(|store| scan.next(store)).transpose()))
                    .boxed()
            }
        })
    }

    /// Opening a sealed row can wait for a key manager.
    fn is_keyed(&self) -> bool {
        !self.key.is_empty() && !self.table.is_sealed
    }

    fn look_up(&self, slots: &[ScalarValue]) -> Option<Batch> {
        let hints = self
            .key
            .iter()
            .map(|(field, value)| Some(Hint::OneOf(*field, value.given(slots)?.to_array().ok()?)));
        let hint = Hint::All(hints.collect::<Option<_>>()?);
        let scan = Scan::new(self.table.clone(), self.question.fields.clone(), &hint, LOOKUP_ROWS);
        self.storage.with(|store| scan.at_once(store, LOOKUP_BYTES)).ok()?
    }
}

impl fmt::Display for StoredScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.scan.index() {
            Some(index) => write!(f, "IndexScan: table={}, index={index}", self.table.name),
            None => write!(f, "TableScan: table={}", self.table.name),
        }
    }
}
