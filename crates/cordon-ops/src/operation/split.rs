//! `train_test_split`. It holds its input, since the size of each part depends on the number of rows.

use arrow::array::{BooleanArray, RecordBatch};
use arrow::compute::{filter_record_batch, not};

use crate::planner::Planner;
use crate::random::Random;
use crate::run::Context;
use crate::{Call, Error, Result};

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    let columns = planner.copy("input", &planner.columns(0))?;
    planner.make_table("train", columns.clone())?;
    planner.make_table("test", columns)
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let mut batches = Vec::new();
    while let Some(batch) = context.next(0)? {
        context.reserve_batch(&batch)?;
        batches.push(batch);
    }
    let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
    if rows == 0 {
        return Err(Error::no_rows());
    }
    let training = ((rows as f64 * call.arguments.number("train_size")?) as usize).max(1);
    let mut random = Random::new(call.arguments.integer("random_state")?);
    let mut trains: Box<dyn Iterator<Item = bool>> = if call.arguments.flag("shuffle")? {
        Box::new(random.choose(training, rows))
    } else {
        Box::new((0..rows).map(|row| row < training))
    };
    let mut done = 0;
    for batch in batches {
        context.advance("rows", done, Some(rows))?;
        let chosen = BooleanArray::from(Vec::from_iter(trains.by_ref().take(batch.num_rows())));
        context.write(0, filter_record_batch(&batch, &chosen)?.columns().to_vec())?;
        context.write(1, filter_record_batch(&batch, &not(&chosen)?)?.columns().to_vec())?;
        done += batch.num_rows();
    }
    Ok(None)
}
