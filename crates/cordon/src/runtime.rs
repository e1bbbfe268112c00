//! The threads that statements run on.
//!
//! A session is steered from one set of threads, and all that can take long runs on others. So it can
//! keep a time limit, or hear a cancel, however busy its statement is.
//!
//! DataFusion recurses as deep as a statement nests, so all of them need a stack that a host
//! program's do not have.

use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

use crate::{Error, Result, SqlState};

/// Address space only: a page is committed when a statement first reaches it.
const STACK_BYTES: usize = 128 << 20;
/// DataFusion's tasks seldom yield. With more threads than cores, the system shares the time out.
const WORKERS_PER_CORE: usize = 4;
/// Threads are made as they are needed, and a session needs about one.
const MAX_THREADS: usize = 1 << 16;

static SESSIONS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| start(cores()));
static WORK: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| start(cores() * WORKERS_PER_CORE));

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn start(workers: usize) -> std::io::Result<Runtime> {
    Builder::new_multi_thread()
        .enable_all()
        .worker_threads(workers)
        .max_blocking_threads(MAX_THREADS)
        .thread_name("cordon")
        .thread_stack_size(STACK_BYTES)
        .build()
}

fn started(runtime: &'static std::io::Result<Runtime>) -> Result<&'static Runtime> {
    runtime.as_ref().map_err(|cause| Error::new(SqlState::Io, format!("cannot start threads: {cause}")))
}

/// Runs a task that steers a session, and so must never compute for long.
pub(crate) fn spawn<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> Result<JoinHandle<T>> {
    Ok(started(&SESSIONS)?.spawn(task))
}

/// Runs `work` on a thread of its own.
pub(crate) fn spawn_thread<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> Result<JoinHandle<T>> {
    let runtime = started(&WORK)?;
    Ok(runtime.spawn_blocking(|| runtime.handle().block_on(work)))
}

/// Runs work that waits for a file or takes long, without holding up other statements.
pub(crate) fn blocking<T>(work: impl FnOnce() -> T) -> T {
    tokio::task::block_in_place(work)
}

/// A panic's own message could quote any value, so none of it is passed on.
pub(crate) fn panicked() -> Error {
    Error::new(SqlState::Internal, "internal error; the statement was rolled back")
        .with_hint("this is a bug; please report it")
}
