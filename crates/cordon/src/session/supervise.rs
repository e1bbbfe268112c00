//! Stopping a statement on time, whatever it is doing.
//!
//! Parsing, planning and computing cannot be interrupted from inside, so they run [`apart`] on a thread
//! that can be left behind. Only the session's own task commits, and only it reports a cancel. So no
//! statement is both.
//!
//! [`apart`]: Connection::apart

use std::collections::HashMap;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use super::reply::Responder;
use super::settings::known::STATEMENT_TIMEOUT;
use super::{Connection, Job};
use crate::{Error, Result, SqlState, runtime};

/// How long a thread has to notice that its statement was stopped.
const GRACE: Duration = Duration::from_millis(250);
/// A role's next statement waits while it has this many threads that have not noticed.
const MAX_STRAYS: usize = 4;

/// Stops a session's statement from outside, with error 57014. One that has begun to commit is not stopped.
#[derive(Clone, Debug, Default)]
pub struct Canceller(watch::Sender<bool>);

impl Canceller {
    /// Cancels the statement that is running, or else the next.
    pub fn cancel(&self) {
        self.0.send_replace(true);
    }

    /// Takes back a cancel that has not met a statement.
    pub fn withdraw(&self) {
        self.0.send_replace(false);
    }

    pub(super) fn is_pending(&self) -> bool {
        *self.0.borrow()
    }

    async fn cancelled(&self) {
        let _ = self.0.subscribe().wait_for(|is_cancelled| *is_cancelled).await;
        self.withdraw();
    }
}

/// By the id of a role, how many threads still work on statements that were stopped.
#[derive(Debug, Default)]
pub(crate) struct Strays(watch::Sender<HashMap<u32, usize>>);

impl Connection {
    /// Runs `job` to its end, or until it fails, panics, is cancelled, runs out of time or loses its caller.
    pub(super) async fn serve(&mut self, job: Job, mut responder: Responder) {
        let (canceller, abandoned) = (self.canceller.clone(), responder.abandoned());
        let ceiling = self.shared.options.statement_timeout;
        let limit = self.variables.settings.time_limit(STATEMENT_TIMEOUT, ceiling);
        let failure = tokio::select! {
            biased;
            result = runtime::caught(self.run(job, &mut responder)) => match result {
                Ok(None) => return responder.finish().await,
                // It has taken effect, so neither a cancel nor the time limit applies to its reply.
                Ok(Some(outcome)) => return self.deliver(outcome, responder).await,
                Err(error) => Some(error),
            },
            () = canceller.cancelled() => Some(Error::new(SqlState::Cancelled, "the statement was cancelled")),
            () = sleep(limit.unwrap_or(Duration::MAX)) => Some(
                Error::new(SqlState::Cancelled, "the statement ran out of time")
                    .with_hint(if limit == ceiling { "raise --timeout" } else { "raise statement_timeout" })
            ),
            () = abandoned => None,
        };
        self.leave_thread().await;
        // Not reading a result to its end is no failure, but leaving a statement half done is.
        self.abandon_statement(failure.is_some() || !responder.has_started());
        self.audit.fail(failure.as_ref());
        if let Some(error) = failure {
            responder.fail(error).await;
        }
    }

    /// Runs `work` on a thread of its own. Dropping this future stops it where it next waits.
    pub(super) async fn apart<T: Send + 'static>(
        &mut self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let has_room =
            |strays: &HashMap<_, _>| strays.get(&self.user.id).is_none_or(|count| *count < MAX_STRAYS);
        let _ = self.shared.strays.0.subscribe().wait_for(has_room).await;
        let (turn, (mut sender, result)) = (runtime::turn().await, oneshot::channel());
        let while_wanted = async move {
            let _turn = turn;
            let done = tokio::select! {
                biased;
                () = sender.closed() => return None,
                done = runtime::caught(work) => done,
            };
            Some((sender, done))
        };
        let report =
            |ended: Option<(oneshot::Sender<_>, _)>| drop(ended.map(|(sender, done)| sender.send(done)));
        self.thread = Some(runtime::spawn_thread(while_wanted, report)?);
        let done = result.await.map_err(|_| runtime::panicked());
        self.thread = None;
        done?
    }

    /// Makes sure that the thread of a statement that was stopped can change nothing any more.
    async fn leave_thread(&mut self) {
        let Some(mut thread) = self.thread.take() else { return };
        if timeout(GRACE, &mut thread).await.is_ok() {
            return;
        }
        self.give_up_storage();
        let (strays, role) = (self.shared.strays.0.clone(), self.user.id);
        strays.send_modify(|strays| *strays.entry(role).or_default() += 1);
        tokio::spawn(async move {
            let _ = thread.await;
            strays.send_modify(|strays| *strays.entry(role).or_insert(1) -= 1);
        });
    }
}
