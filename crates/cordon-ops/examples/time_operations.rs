//! Times one operation, for `bench/operations`.
//!
//! It reads a file of little-endian doubles, one column after another with the label last. Then
//! for each `CALL` name on its standard input it prints the seconds that the call took.

use std::sync::Arc;
use std::time::Instant;
use std::{env, fs, io};

use arrow::array::{ArrayRef, Float64Array, RecordBatch};
use cordon_ops::{Arguments, Call, Host, HostError, Limits};
use serde_json::json;

/// As the engine's batches have.
const BATCH_ROWS: usize = 8192;

struct Discard;

impl Host for Discard {
    fn write(&mut self, _: usize, _: RecordBatch) -> Result<(), HostError> {
        Ok(())
    }
}

fn main() -> Result<(), HostError> {
    let [_, file, features] = &env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: time_operations FILE FEATURES".into());
    };
    let features: Vec<_> = (0..features.parse()?).map(|index: usize| format!("f{index}")).collect();
    let table = read(file, &features)?;
    for operation in io::stdin().lines() {
        let operation = operation?;
        let mut arguments = vec![("input".into(), json!("table")), ("features".into(), json!(features))];
        if operation.ends_with("_train") {
            arguments.extend([("label".into(), json!("label")), ("output".into(), json!("model"))]);
        }
        let start = Instant::now();
        let call = Call::new(Arguments::new(&operation, arguments)?, &[table.schema()], None)?;
        let columns = call.reads().iter().flat_map(|read| &read.columns);
        let input = table
            .project(&columns.map(|name| table.schema().index_of(name)).collect::<Result<Vec<_>, _>>()?)?;
        let batch = |start| Ok(input.slice(start, BATCH_ROWS.min(input.num_rows() - start)));
        let batches = Box::new((0..input.num_rows()).step_by(BATCH_ROWS).map(batch));
        call.run(vec![batches], Limits { memory: usize::MAX, threshold: None }, &mut Discard)?;
        println!("{}", start.elapsed().as_secs_f64());
    }
    Ok(())
}

fn read(file: &str, features: &[String]) -> Result<RecordBatch, HostError> {
    let bytes = fs::read(file)?;
    let (values, _) = bytes.as_chunks::<8>();
    let columns = values.chunks((values.len() / (features.len() + 1)).max(1)).map(|column| {
        Arc::new(Float64Array::from_iter_values(column.iter().copied().map(f64::from_le_bytes))) as ArrayRef
    });
    Ok(RecordBatch::try_from_iter(features.iter().map(String::as_str).chain(["label"]).zip(columns))?)
}
