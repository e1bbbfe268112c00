//! What a statement gives back, and how that crosses from the engine's threads to the caller's.

use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use futures::{Stream, TryStreamExt};
use tokio::sync::{mpsc, oneshot};

use crate::protocol::CopyLayout;
use crate::statements::Outcome;
use crate::{Error, Result, Session, runtime};

/// The outcome of a statement, and a stream of its rows as Arrow batches, if it has any.
#[derive(Debug)]
pub struct Reply<'s> {
    head: Head,
    rows: mpsc::Receiver<Result<Option<RecordBatch>>>,
    has_ended: bool,
    session: PhantomData<&'s mut Session>,
}

#[derive(Debug)]
pub(crate) struct Head {
    pub(crate) command: &'static str,
    pub(crate) rows_affected: Option<u64>,
    pub(crate) schema: Option<SchemaRef>,
    pub(crate) notices: Vec<String>,
    pub(crate) copy_layout: Option<CopyLayout>,
}

impl Reply<'_> {
    pub(super) fn of_query(rows: RecordBatch) -> Self {
        let head = Outcome::done("SELECT").into_head(Some(rows.schema()));
        let (sender, receiver) = mpsc::channel(2);
        let messages = Some(rows).filter(|rows| rows.num_rows() > 0).map(Some).into_iter().chain([None]);
        messages.for_each(|message| drop(sender.try_send(Ok(message))));
        Self { head, rows: receiver, has_ended: false, session: PhantomData }
    }

    /// The kind of statement, such as `SELECT` or `CREATE TABLE`. Empty for one that held only comments.
    pub fn command(&self) -> &str {
        self.head.command
    }

    /// How many rows a write or `COPY` handled.
    pub fn rows_affected(&self) -> Option<u64> {
        self.head.rows_affected
    }

    /// The columns of the result, or `None` if the statement has none.
    pub fn schema(&self) -> Option<SchemaRef> {
        self.head.schema.clone()
    }

    /// What the user should know, although the statement succeeded.
    pub fn notices(&self) -> &[String] {
        &self.head.notices
    }

    /// How its rows are to be sent, if it is a `COPY TO STDOUT` over the protocol.
    #[doc(hidden)]
    pub fn copy_layout(&self) -> Option<&CopyLayout> {
        self.head.copy_layout.as_ref()
    }

    /// Reads all the remaining rows into one batch.
    pub async fn collect_all(self) -> Result<RecordBatch> {
        let schema = self.schema().unwrap_or_else(|| Arc::new(Schema::empty()));
        Ok(concat_batches(&schema, &self.try_collect::<Vec<_>>().await?)?)
    }
}

impl Stream for Reply<'_> {
    type Item = Result<RecordBatch>;

    /// The end is a message of its own, so that a statement that died never looks complete.
    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let next =
            std::task::ready!(self.rows.poll_recv(context)).unwrap_or_else(|| Err(runtime::panicked()));
        self.has_ended = !matches!(next, Ok(Some(_)));
        Poll::Ready(next.transpose())
    }
}

/// The engine's end of a [`Reply`].
pub(crate) struct Responder {
    head: Option<oneshot::Sender<Result<Head>>>,
    rows: mpsc::Sender<Result<Option<RecordBatch>>>,
}

pub(super) fn channel<'s>() -> (Responder, impl Future<Output = Result<Reply<'s>>>) {
    let (head_sender, head) = oneshot::channel();
    // Room for one batch: a slow reader holds the query back.
    let (row_sender, rows) = mpsc::channel(1);
    let reply = async move {
        let head: Head = head.await.map_err(|_| runtime::panicked())??;
        Ok(Reply { has_ended: head.schema.is_none(), head, rows, session: PhantomData })
    };
    (Responder { head: Some(head_sender), rows: row_sender }, reply)
}

// Sending fails only when the caller has gone, which `abandoned` reports.
impl Responder {
    pub(crate) fn has_started(&self) -> bool {
        self.head.is_none()
    }

    pub(crate) fn start(&mut self, head: Head) {
        let _ = self.head.take().map(|sender| sender.send(Ok(head)));
    }

    pub(crate) async fn send(&self, rows: RecordBatch) {
        let _ = self.rows.send(Ok(Some(rows))).await;
    }

    pub(crate) async fn finish(self) {
        let _ = self.rows.send(Ok(None)).await;
    }

    pub(crate) async fn fail(mut self, error: Error) {
        match self.head.take() {
            Some(head) => drop(head.send(Err(error))),
            None => drop(self.rows.send(Err(error)).await),
        }
    }

    /// Completes when nobody waits for the reply any more.
    pub(crate) fn abandoned(&self) -> impl Future<Output = ()> + use<> {
        let rows = self.rows.clone();
        async move { rows.closed().await }
    }
}
