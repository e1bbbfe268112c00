//! Running an operation on a thread of its own, between streams that read and write its tables.

use std::sync::Arc;

use cordon_ops::{Host, HostError, Limits, Progress};
use datafusion::arrow::array::RecordBatch;
use futures::{StreamExt, stream};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use super::judge::Judged;
use crate::failure::operation_error;
use crate::statements::{Context, Outcome};
use crate::{Result, runtime};

pub(super) const COMMAND: &str = "CALL";

/// Hears how far an operation has come.
pub(crate) type Watcher = Arc<dyn Fn(Progress) + Send + Sync>;

struct Surroundings {
    outputs: Vec<mpsc::Sender<RecordBatch>>,
    watcher: Option<Watcher>,
    /// Closed once the statement has been stopped.
    statement: oneshot::Sender<()>,
}

impl Judged {
    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let (judged, catalog) = (Arc::new(self), context.catalog.clone());
        let coverage = judged.draft().coverage(&catalog).await?;
        let inputs =
            judged.read(coverage.as_ref().map_or(&[], |coverage| &coverage.entities), &catalog).await?;
        let outputs = judged.draft().create_outputs(context)?;
        catalog.audit.proceed()?;

        let (senders, receivers): (_, Vec<_>) =
            judged.draft().call.outputs().iter().map(|_| mpsc::channel(1)).unzip();
        let (statement, _is_running) = oneshot::channel();
        let mut host = Surroundings { outputs: senders, watcher: context.watcher.clone(), statement };
        let limits = Limits {
            memory: catalog.shared.options.limits.memory_bytes,
            threshold: coverage.map(|coverage| coverage.threshold),
        };
        let (running, runtime) = (judged.clone(), Handle::current());
        let operation = tokio::task::spawn_blocking(move || {
            let inputs = inputs.into_iter().map(|mut rows| {
                let runtime = runtime.clone();
                Box::new(std::iter::from_fn(move || {
                    Some(runtime.block_on(rows.next())?.map_err(HostError::from))
                })) as _
            });
            running.draft().call.run(inputs.collect(), limits, &mut host)
        });
        let rows = receivers
            .into_iter()
            .map(|mut rows| stream::poll_fn(move |task| rows.poll_recv(task)).map(Ok).boxed());
        outputs.fill(rows.collect()).await?;
        let outcome = operation.await.map_err(|_| runtime::panicked())?.map_err(operation_error)?;
        context.notices.extend(outcome.notices);
        Ok(outcome.report.map_or(Outcome::done(COMMAND), |report| Outcome::listing(COMMAND, report)))
    }
}

impl Host for Surroundings {
    fn write(&mut self, output: usize, batch: RecordBatch) -> Result<(), HostError> {
        let sent = self.outputs.get(output).and_then(|table| table.blocking_send(batch).ok());
        sent.ok_or_else(|| "the statement was stopped".into())
    }

    fn progress(&mut self, progress: Progress) {
        self.watcher.iter().for_each(|watcher| watcher(progress));
    }

    fn is_cancelled(&self) -> bool {
        self.statement.is_closed()
    }
}
