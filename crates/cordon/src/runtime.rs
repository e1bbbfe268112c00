//! The threads that statements run on.
//!
//! DataFusion recurses as deep as a statement nests, so those threads need a stack that a host
//! program's do not have.

use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

use crate::{Error, Result, SqlState};

/// Address space only: a page is committed when a statement first reaches it.
const STACK_BYTES: usize = 128 << 20;

static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread().enable_all().thread_name("cordon").thread_stack_size(STACK_BYTES).build()
});

pub(crate) fn spawn<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> Result<JoinHandle<T>> {
    let runtime = RUNTIME
        .as_ref()
        .map_err(|cause| Error::new(SqlState::Io, format!("cannot start threads: {cause}")))?;
    Ok(runtime.spawn(work))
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
