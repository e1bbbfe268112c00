//! What Cordon's processes have in common: threads, signals, and the units in their flags.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod units;

use std::io;

use tokio::runtime::{Builder, Runtime};
pub use units::{duration, size};

/// Address space only: a page is committed when a statement first reaches it.
const STACK_BYTES: usize = 128 << 20;
/// Threads are made as they are needed, and a session needs about one.
const MAX_THREADS: usize = 1 << 16;

/// DataFusion's tasks seldom yield, even to be cancelled. With more threads than cores, the system shares the time out.
pub const WORKERS_PER_CORE: usize = 4;

/// How many threads this process can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Threads with stacks on which DataFusion can recurse as deep as a statement nests.
pub fn start_threads(workers: usize) -> io::Result<Runtime> {
    Builder::new_multi_thread()
        .enable_all()
        .worker_threads(workers)
        .max_blocking_threads(MAX_THREADS)
        .thread_name("cordon")
        .thread_stack_size(STACK_BYTES)
        .build()
}

/// Listens for SIGTERM and SIGINT from now on, so that one right after `listening on` is not fatal.
#[cfg(unix)]
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Listens for Ctrl-C.
#[cfg(not(unix))]
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
