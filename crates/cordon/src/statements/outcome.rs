//! What a statement has to show.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use crate::Result;

pub(crate) struct Outcome {
    pub(crate) command: &'static str,
    pub(crate) rows_affected: Option<u64>,
    pub(crate) rows: Option<(SchemaRef, BoxStream<'static, Result<RecordBatch>>)>,
    pub(crate) notices: Vec<String>,
}

impl Outcome {
    pub(crate) fn done(command: &'static str) -> Self {
        Self { command, rows_affected: None, rows: None, notices: Vec::new() }
    }

    pub(crate) fn counted(command: &'static str, rows: usize) -> Self {
        Self { rows_affected: Some(rows as u64), ..Self::done(command) }
    }

    pub(crate) fn listing(command: &'static str, rows: RecordBatch) -> Self {
        Self::done(command).with_rows(rows.schema(), vec![rows])
    }

    pub(crate) fn with_rows(self, schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self { rows: Some((schema, stream::iter(batches).map(Ok).boxed())), ..self }
    }

    pub(crate) fn noting(mut self, notice: impl Into<String>) -> Self {
        self.notices.push(notice.into());
        self
    }

    /// Computes the first batch, so that a query that fails at once fails before it has a reply.
    pub(crate) async fn prefetch(&mut self) -> Result<()> {
        if let Some((schema, batches)) = self.rows.take() {
            let mut rest = batches.fuse();
            let first = rest.try_next().await?;
            self.rows = Some((schema, stream::iter(first).map(Ok).chain(rest).boxed()));
        }
        Ok(())
    }
}
