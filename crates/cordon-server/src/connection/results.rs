//! From a statement's reply to the messages that carry it.

use std::pin::pin;

use cordon::Reply;
use cordon::arrow::array::RecordBatch;
use futures::TryStreamExt;
use pgwire::messages::data::DataRow;
use pgwire::messages::extendedquery::PortalSuspended;
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::Client;
use crate::failure::{Result, notice};
use crate::values::{Fields, Formats};
use crate::wire::Wire;

/// About how much of a batch is encoded at a time.
const PIECE_BYTES: usize = 256 << 10;

/// How a statement ended.
pub(super) struct Completion {
    pub(super) command: String,
    rows: Option<u64>,
    pub(super) is_suspended: bool,
}

impl Client {
    /// Waits for a statement's reply, and meanwhile gives it the data of a `COPY` if it asks.
    pub(super) async fn wait_for<'s>(
        &mut self,
        reply: impl Future<Output = cordon::Result<Reply<'s>>>,
    ) -> Result<Reply<'s>> {
        let mut reply = pin!(reply);
        loop {
            let request = tokio::select! {
                reply = self.wire.while_connected(&mut reply) => return Ok(reply??),
                Some(request) = self.copy_requests.recv() => request,
            };
            // One whose statement was stopped as it asked.
            if request.rows.is_closed() {
                continue;
            }
            tokio::select! {
                biased;
                fed = self.copy_in(request) => fed?,
                reply = &mut reply => return Ok(reply?),
            }
        }
    }

    pub(super) fn tell(&mut self, notices: &[String]) -> Result<()> {
        notices.iter().filter(|_| self.shows_notices).try_for_each(|text| self.wire.send(notice(text)))
    }

    /// Sends the notices and the rows of `reply`, which was asked for no more than `limit`.
    pub(super) async fn deliver(
        &mut self,
        mut reply: Reply<'_>,
        formats: &Formats,
        limit: Option<usize>,
    ) -> Result<Completion> {
        self.tell(reply.notices())?;
        if reply.rows_affected().is_some() {
            self.wire.patience = self.wire.patience.min(self.shared.config.stall_timeout);
        }
        let sent = match (reply.copy_layout().cloned(), reply.schema()) {
            (Some(layout), Some(columns)) => self.copy_out(&mut reply, &layout, &columns).await?,
            _ => self.stream(&mut reply, |rows, wire| send_rows(rows, formats, wire)).await?,
        };
        let is_counted = matches!(reply.command(), "SELECT" | "FETCH" | "COPY");
        Ok(Completion {
            command: reply.command().into(),
            rows: reply.rows_affected().or(is_counted.then_some(sent)),
            is_suspended: reply.copy_layout().is_none() && limit.is_some_and(|limit| limit as u64 == sent),
        })
    }

    /// Hands the rows to `send` in pieces, each only when the client has taken the last, and counts them.
    pub(super) async fn stream(
        &mut self,
        reply: &mut Reply<'_>,
        mut send: impl FnMut(&RecordBatch, &mut Wire) -> Result<()>,
    ) -> Result<u64> {
        let mut count = 0;
        while let Some(batch) = self.wire.while_connected(reply.try_next()).await?? {
            let (rows, bytes) = (batch.num_rows(), batch.get_array_memory_size().max(1));
            let step = (rows.saturating_mul(PIECE_BYTES) / bytes).max(1);
            for start in (0..rows).step_by(step) {
                send(&batch.slice(start, step.min(rows - start)), &mut self.wire)?;
                if self.wire.is_full() {
                    self.wire.flush().await?;
                    // A client that reads as fast as this encodes would otherwise keep the thread.
                    tokio::task::yield_now().await;
                }
            }
            count += rows as u64;
        }
        Ok(count)
    }
}

fn send_rows(rows: &RecordBatch, formats: &Formats, wire: &mut Wire) -> Result<()> {
    let fields = Fields::new(rows, formats)?;
    (0..rows.num_rows()).try_for_each(|row| wire.send(DataRow::new(fields.of_row(row)?, fields.width())))
}

impl Completion {
    pub(super) fn of_no_rows() -> Self {
        Self { command: "SELECT".into(), rows: Some(0), is_suspended: false }
    }

    pub(super) fn send(self, wire: &mut Wire) -> Result<()> {
        let tag = match (self.command.as_str(), self.rows) {
            _ if self.is_suspended => return wire.send(PortalSuspended::new()),
            ("", _) => return wire.send(EmptyQueryResponse::new()),
            // The zero once was the new row's oid.
            ("INSERT", Some(rows)) => format!("INSERT 0 {rows}"),
            ("CREATE TABLE", Some(rows)) => format!("SELECT {rows}"),
            (command, Some(rows)) => format!("{command} {rows}"),
            (_, None) => self.command,
        };
        wire.send(CommandComplete::new(tag))
    }
}
