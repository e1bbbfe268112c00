//! What a statement has to show.

use std::collections::VecDeque;
use std::sync::Arc;

use cordon_guard::RowStream;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::Witness;
use crate::Result;
use crate::protocol::CopyLayout;
use crate::session::Head;

pub(crate) struct Outcome {
    pub(crate) command: &'static str,
    pub(crate) rows_affected: Option<u64>,
    pub(crate) rows: Option<Rows>,
    pub(crate) notices: Vec<String>,
    /// If the rows are those of a `COPY` over the protocol.
    pub(crate) copy_layout: Option<CopyLayout>,
    /// If they may be read after other statements have run.
    pub(crate) witness: Option<Arc<Witness>>,
}

impl Outcome {
    pub(crate) fn done(command: &'static str) -> Self {
        Self {
            command,
            rows_affected: None,
            rows: None,
            notices: Vec::new(),
            copy_layout: None,
            witness: None,
        }
    }

    pub(crate) fn counted(command: &'static str, rows: usize) -> Self {
        Self { rows_affected: Some(rows as u64), ..Self::done(command) }
    }

    pub(crate) fn listing(command: &'static str, rows: RecordBatch) -> Self {
        Self::done(command).with_rows(rows.schema(), vec![rows])
    }

    pub(crate) fn streaming(command: &'static str, rest: RowStream) -> Self {
        Self::done(command).with_stream(rest.schema(), rest.boxed())
    }

    pub(crate) fn with_stream(
        self,
        schema: SchemaRef,
        rest: BoxStream<'static, Result<RecordBatch>>,
    ) -> Self {
        Self { rows: Some(Rows { rest: Some(rest), ..Rows::new(schema, []) }), ..self }
    }

    pub(crate) fn with_rows(self, schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self { rows: Some(Rows::new(schema, batches)), ..self }
    }

    pub(crate) fn noting(mut self, notice: impl Into<String>) -> Self {
        self.notices.push(notice.into());
        self
    }

    pub(crate) fn into_head(self, schema: Option<SchemaRef>) -> Head {
        let Self { command, rows_affected, notices, copy_layout, .. } = self;
        Head { command, rows_affected, schema, notices, copy_layout }
    }
}

/// A result: the rows that are computed and not yet taken, and the query that gives the rest.
pub(crate) struct Rows {
    schema: SchemaRef,
    batches: VecDeque<RecordBatch>,
    ready: usize,
    bytes: usize,
    rest: Option<BoxStream<'static, Result<RecordBatch>>>,
}

impl Rows {
    fn new(schema: SchemaRef, batches: impl IntoIterator<Item = RecordBatch>) -> Self {
        let mut rows = Self { schema, batches: VecDeque::new(), ready: 0, bytes: 0, rest: None };
        batches.into_iter().for_each(|batch| rows.push(batch));
        rows
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Whether nothing is left to compute.
    pub(crate) fn is_complete(&self) -> bool {
        self.rest.is_none()
    }

    /// How many rows can be taken.
    pub(crate) fn ready(&self) -> usize {
        self.ready
    }

    /// The size of all the rows that were ever ready.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) async fn compute_more(&mut self) -> Result<()> {
        let Some(rest) = &mut self.rest else { return Ok(()) };
        match rest.try_next().await? {
            Some(batch) => self.push(batch),
            None => self.rest = None,
        }
        Ok(())
    }

    fn push(&mut self, batch: RecordBatch) {
        self.ready += batch.num_rows();
        self.bytes += batch.get_array_memory_size();
        self.batches.push_back(batch);
    }

    /// The next of the rows that are ready, and no more than `limit`.
    pub(crate) fn take(&mut self, limit: usize) -> Option<RecordBatch> {
        let mut batch = self.batches.pop_front()?;
        if batch.num_rows() > limit {
            self.batches.push_front(batch.slice(limit, batch.num_rows() - limit));
            batch = batch.slice(0, limit);
        }
        self.ready -= batch.num_rows();
        Some(batch)
    }

    /// Up to `count` of those that are ready, as a result of their own.
    pub(crate) fn split_off(&mut self, count: usize) -> Self {
        let mut taken = Self::new(self.schema(), []);
        while taken.ready < count
            && let Some(batch) = self.take(count - taken.ready)
        {
            taken.push(batch);
        }
        taken
    }
}
