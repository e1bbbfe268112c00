//! `feature_filter`: a table without some of its columns, which are never read.

use arrow::array::RecordBatch;

use crate::planner::Planner;
use crate::run::Context;
use crate::{Call, Error, Result};

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    let dropped = planner.left_out("drop_features")?;
    if dropped.is_empty() {
        return Err(Error::argument("drop_features", "name at least one column"));
    }
    let mut kept = planner.columns(0);
    kept.retain(|column| !dropped.contains(column));
    let columns = planner.copy("input", &kept)?;
    planner.make_table("output", columns)
}

pub(crate) fn run(_: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    while let Some(batch) = context.next(0)? {
        context.write(0, batch.columns().to_vec())?;
    }
    Ok(None)
}
