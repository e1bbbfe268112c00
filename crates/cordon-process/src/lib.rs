//! What Cordon's processes have in common: threads, memory, signals, and the units in their flags.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod memory;
mod threads;
mod units;

use std::io;

pub use memory::memory_ration;
pub use threads::{WORKERS_PER_CORE, cores, start_brief_threads, start_threads, thread_ration};
pub use units::{duration, size};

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
