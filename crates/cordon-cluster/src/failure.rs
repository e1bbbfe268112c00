//! Errors on their way through Ballista, which keeps nothing of one but its text.

use ballista_core::error::BallistaError;
use cordon_guard::engine::{pack_error, unpack_error};
use cordon_guard::{Error, SqlState};
use datafusion::common::DataFusionError;

const MARK: &str = "cordon-error:";

/// `error` as text from which [`of_job`] recovers it whole.
pub(crate) fn for_client(error: Error) -> DataFusionError {
    DataFusionError::Execution(format!("{MARK}{}.", hex::encode(pack_error(&error).unwrap_or_default())))
}

/// Ballista's own errors stay as they are, since it answers a lost input by computing it again.
pub(crate) fn of_task(error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::External(cause) if cause.is::<BallistaError>() => error,
        _ => for_client(error.into()),
    }
}

/// What to tell the caller of a job that has failed with `report`.
pub(crate) fn of_job(report: &str) -> Error {
    let own = || unpack_error(&hex::decode(report.split_once(MARK)?.1.split_once('.')?.0).ok()?).ok();
    own().unwrap_or_else(|| lost(report))
}

pub(crate) fn lost(cause: impl std::fmt::Display) -> Error {
    Error::new(SqlState::Unreachable, "the cluster could not finish the query")
        .with_detail(cause)
        .with_hint("check that its executors are running, and run the query again")
}

/// The reason why a query stays on this machine, as `EXPLAIN` gives it.
pub(crate) fn cannot_travel(part: &str) -> Error {
    let reason = match part {
        "LeafExec" => "it reads a table that is not in files, and is too large or cannot be sent".into(),
        _ => format!("its {part} cannot be sent"),
    };
    Error::new(SqlState::Unsupported, reason)
}
