//! Threads with stacks on which DataFusion can recurse as deep as a statement nests.

use std::io;
use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};

use crate::memory::address_space;

/// Address space only: a page is committed when a statement first reaches it.
const STACK_BYTES: usize = 128 << 20;
/// Threads are made as they are needed, and a session needs about one.
const MAX_THREADS: usize = 1 << 16;
/// Threads have four uses, so with a ration for each, more than half of the address space is left for data.
const RATIONS: usize = 10;

/// DataFusion's tasks seldom yield, even to be cancelled. With more threads than cores, the system shares the time out.
pub const WORKERS_PER_CORE: usize = 4;

/// How many threads this process can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// How many threads each use may have, if `ulimit -v` or the like makes their stacks count.
pub fn thread_ration() -> Option<usize> {
    static RATION: LazyLock<Option<usize>> =
        LazyLock::new(|| Some((address_space()? / STACK_BYTES / RATIONS).clamp(2, MAX_THREADS)));
    *RATION
}

/// Starts `workers` threads, or their ration. Each piece of blocking work gets one more.
pub fn start_threads(workers: usize) -> io::Result<Runtime> {
    builder(workers).max_blocking_threads(MAX_THREADS).build()
}

/// Likewise for blocking work that waits for no other, and so can itself wait for a thread.
pub fn start_brief_threads(workers: usize) -> io::Result<Runtime> {
    builder(workers).max_blocking_threads(thread_ration().unwrap_or(MAX_THREADS)).build()
}

fn builder(workers: usize) -> Builder {
    let mut builder = Builder::new_multi_thread();
    let workers = workers.min(thread_ration().unwrap_or(workers));
    builder.enable_all().worker_threads(workers).thread_name("cordon").thread_stack_size(STACK_BYTES);
    builder
}
