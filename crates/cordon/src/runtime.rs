//! The threads that statements run on.
//!
//! A session is steered from one set of threads, and all that can take long runs on others. So it can
//! keep a time limit, or hear a cancel, however busy its statement is.
//!
//! DataFusion recurses as deep as a statement nests, so all of them need a stack that a host
//! program's do not have.

use std::panic::AssertUnwindSafe;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use cordon_guard::engine::foreseen_panic;
pub(crate) use cordon_process::cores;
use cordon_process::{WORKERS_PER_CORE, start_brief_threads, start_threads, thread_ration};
use futures::{FutureExt, Stream, stream};
use tokio::runtime::Runtime;
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};
use tokio::task::JoinHandle;

use crate::{Error, Result, SqlState};

const ITEMS_AHEAD: usize = 2;

static SESSIONS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| start_brief_threads(cores()));
/// One thread for each core is a fifth faster, so a statement has these to itself if they are free.
static SOLO: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| start_threads(cores()));
static IS_SOLO_TAKEN: AtomicBool = AtomicBool::new(false);
static WORK: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| start_threads(cores() * WORKERS_PER_CORE));
static TURNS: LazyLock<Option<Semaphore>> = LazyLock::new(|| thread_ration().map(Semaphore::new));

fn started(runtime: &'static std::io::Result<Runtime>) -> Result<&'static Runtime> {
    runtime.as_ref().map_err(|cause| Error::new(SqlState::Io, format!("cannot start threads: {cause}")))
}

/// Runs a task that steers a session, and so must never compute for long.
pub(crate) fn spawn<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> Result<JoinHandle<T>> {
    Ok(started(&SESSIONS)?.spawn(task))
}

/// Where threads are rationed, waits until a statement may have one.
pub(crate) async fn turn() -> Option<SemaphorePermit<'static>> {
    TURNS.as_ref()?.acquire().await.ok()
}

/// Runs `work` on a thread of its own, and `then` hands on its result.
pub(crate) fn spawn_thread<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
    then: impl FnOnce(T) + Send + 'static,
) -> Result<JoinHandle<()>> {
    let solo = if thread_ration().is_none() { Solo::take()? } else { None };
    let runtime = started(if solo.is_some() { &SOLO } else { &WORK })?;
    Ok(runtime.spawn_blocking(move || {
        let done = runtime.handle().block_on(work);
        // Before anyone hears of the end, so that a statement's next step finds the threads free.
        drop(solo);
        then(done);
    }))
}

/// The right to use [`SOLO`].
struct Solo;

impl Solo {
    /// A task that is left there, of a cursor or of a statement that was given up, could take all its threads.
    fn take() -> Result<Option<Self>> {
        let solo = (!IS_SOLO_TAKEN.swap(true, Ordering::Acquire)).then(|| Self);
        let is_idle = started(&SOLO)?.metrics().num_alive_tasks() == 0;
        Ok(solo.filter(|_| is_idle))
    }
}

impl Drop for Solo {
    fn drop(&mut self) {
        IS_SOLO_TAKEN.store(false, Ordering::Release);
    }
}

/// The `items`, computed a few ahead on a thread of their own, which stops when the stream is dropped.
pub(crate) fn ahead<T: Send + 'static>(
    items: impl Iterator<Item = Result<T>> + Send + 'static,
) -> impl Stream<Item = Result<T>> + Send {
    let (sender, receiver) = mpsc::channel(ITEMS_AHEAD);
    // The end is a message of its own, so that a thread that died never looks finished.
    let mut messages = items.map(|item| item.map(Some)).chain([Ok(None)]);
    tokio::task::spawn_blocking(move || messages.all(|message| sender.blocking_send(message).is_ok()));
    stream::try_unfold(receiver, async |mut receiver| {
        Ok(receiver.recv().await.ok_or_else(panicked)??.map(|item| (item, receiver)))
    })
}

/// Runs work that waits for a file or takes long, without holding up other statements.
pub(crate) fn blocking<T>(work: impl FnOnce() -> T) -> T {
    tokio::task::block_in_place(work)
}

/// `work`, with a panic as its error.
pub(crate) fn caught<T>(work: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
    let ended = AssertUnwindSafe(work).catch_unwind();
    ended.map(|ended| ended.map_err(|panic| foreseen_panic(&*panic).unwrap_or_else(panicked))?)
}

/// A panic's own message could quote any value, so none of it is passed on.
pub(crate) fn panicked() -> Error {
    Error::new(SqlState::Internal, "internal error; the statement was rolled back")
        .with_hint("this is a bug; please report it")
}
