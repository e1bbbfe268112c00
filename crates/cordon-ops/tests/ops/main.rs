//! The operations, tested without an engine.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic, reason = "a test fails by panicking")]

mod agreement;
mod calls;
mod edges;
mod limits;
mod models;

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Float64Type};
use cordon_ops::*;
use serde_json::{Value, json};

const UNLIMITED: Limits = Limits { memory: usize::MAX, threshold: None };

/// A table from columns in JSON: text if any value is a string, and otherwise doubles.
fn table(columns: &Value) -> RecordBatch {
    let columns = columns.as_object().unwrap().iter().map(|(name, values)| {
        let values = values.as_array().unwrap().iter();
        let column: ArrayRef = if values.clone().any(Value::is_string) {
            Arc::new(StringArray::from_iter(values.map(Value::as_str)))
        } else {
            Arc::new(Float64Array::from_iter(values.map(Value::as_f64)))
        };
        (name, column)
    });
    RecordBatch::try_from_iter(columns).unwrap()
}

/// The table with one column replaced.
fn with_column(batch: &RecordBatch, name: &str, new: ArrayRef) -> RecordBatch {
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    let replaced = columns
        .map(|(field, old)| (field.name(), if field.name() == name { new.clone() } else { old.clone() }));
    RecordBatch::try_from_iter(replaced).unwrap()
}

fn retyped(batch: &RecordBatch, name: &str, data_type: &DataType) -> RecordBatch {
    with_column(batch, name, cast(&batch[name], data_type).unwrap())
}

fn figures(batch: &RecordBatch, name: &str) -> Vec<Option<f64>> {
    cast(&batch[name], &DataType::Float64).unwrap().as_primitive::<Float64Type>().iter().collect()
}

fn names(batch: &RecordBatch) -> Vec<&str> {
    batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
}

/// Compares a column with JSON. The tolerance is relative for figures above 1.
#[track_caller]
fn assert_column(batch: &RecordBatch, name: &str, expected: &Value, tolerance: f64) {
    let expected = expected.as_array().unwrap();
    if let Some(texts) = batch[name].as_string_opt::<i32>() {
        return assert_eq!(
            Vec::from_iter(texts),
            Vec::from_iter(expected.iter().map(Value::as_str)),
            "{name}"
        );
    }
    assert_eq!(batch.num_rows(), expected.len(), "{name}");
    for (row, (found, expected)) in figures(batch, name).into_iter().zip(expected).enumerate() {
        let agrees = match (found, expected.as_f64()) {
            (Some(found), Some(expected)) => (found - expected).abs() <= tolerance * expected.abs().max(1.0),
            (found, expected) => found == expected,
        };
        assert!(agrees, "{name} in row {row} is {found:?}, not {expected}");
    }
}

#[track_caller]
fn assert_columns(batch: &RecordBatch, expected: &Value) {
    expected.as_object().unwrap().iter().for_each(|(name, values)| assert_column(batch, name, values, 1e-6));
}

#[track_caller]
fn assert_fails<T>(result: Result<T>, sqlstate: &str, says: &str) {
    let Err(error) = result else { panic!("no error that says {says}") };
    assert!(
        error.sqlstate() == sqlstate && error.to_string().contains(says),
        "{}: {error}",
        error.sqlstate()
    );
}

/// A call under test. Tables, models and outputs are named after their parameters.
#[derive(Clone)]
struct Trial {
    operation: &'static str,
    arguments: Value,
    tables: Vec<RecordBatch>,
    model: Option<Model>,
    limits: Limits,
    entities: Vec<&'static str>,
    batch_rows: usize,
}

fn trial(operation: &'static str, input: &RecordBatch, arguments: Value) -> Trial {
    let tables = vec![input.clone()];
    Trial { operation, arguments, tables, model: None, limits: UNLIMITED, entities: vec![], batch_rows: 100 }
}

#[derive(Default)]
struct Recorder {
    written: Vec<(usize, RecordBatch)>,
    progress: Vec<Progress>,
    cancel_at: Option<&'static str>,
}

impl Host for Recorder {
    fn write(&mut self, output: usize, batch: RecordBatch) -> Result<(), HostError> {
        self.written.push((output, batch));
        Ok(())
    }

    fn progress(&mut self, progress: Progress) {
        self.progress.push(progress);
    }

    fn is_cancelled(&self) -> bool {
        self.progress.last().map(|progress| progress.unit) == self.cancel_at
    }
}

impl Trial {
    fn and(mut self, other: &RecordBatch) -> Self {
        self.tables.push(other.clone());
        self
    }

    fn using(self, model: &Model) -> Self {
        Self { model: Some(model.clone()), ..self }
    }

    fn call(&self) -> Result<Call> {
        let mut given = self.arguments.as_object().unwrap().clone();
        let signature = SIGNATURES.iter().find(|signature| signature.name == self.operation).unwrap();
        for table in signature
            .parameters
            .iter()
            .filter(|it| matches!(it.kind, Kind::Input | Kind::Model | Kind::Output))
        {
            given.entry(table.name).or_insert(table.name.into());
        }
        let schemas: Vec<_> = self.tables.iter().map(RecordBatch::schema).collect();
        Call::new(Arguments::new(self.operation, given)?, &schemas, self.model.clone())
    }

    fn run_on(&self, call: &Call, host: &mut Recorder) -> Result<Outcome> {
        let inputs = call.reads().iter().zip(&self.tables).map(|(read, table)| {
            let columns = read.columns.iter().map(String::as_str).chain(self.entities.iter().copied());
            let indices: Vec<_> = columns.map(|name| table.schema().index_of(name).unwrap()).collect();
            let (table, size) = (table.project(&indices).unwrap(), self.batch_rows);
            let starts = (0..=table.num_rows()).step_by(size);
            Box::new(starts.map(move |start| Ok(table.slice(start, size.min(table.num_rows() - start)))))
                as Batches<'_>
        });
        call.run(inputs.collect(), self.limits, host)
    }

    /// The tables that it writes, and then its report.
    fn run(&self) -> Result<Vec<RecordBatch>> {
        let (call, mut host) = (self.call()?, Recorder::default());
        let outcome = self.run_on(&call, &mut host)?;
        assert_eq!(outcome.report.as_ref().map(RecordBatch::schema).as_ref(), call.report());
        let outputs = call.outputs().iter().enumerate().map(|(index, output)| {
            let batches = host.written.iter().filter(|(to, _)| *to == index).map(|(_, batch)| batch);
            concat_batches(&output.schema, batches).unwrap()
        });
        Ok(outputs.chain(outcome.report).collect())
    }

    #[track_caller]
    fn result(&self) -> RecordBatch {
        self.run().unwrap().pop().unwrap()
    }

    #[track_caller]
    fn model(&self) -> Model {
        Model::from_batches(&self.run().unwrap()[..1]).unwrap()
    }
}

fn small() -> RecordBatch {
    table(&json!({
        "x": [1, 2, 3, 4, 5, 6, 7, 8],
        "z": [7, 5, 8, 4, 6, 2, 3, 9],
        "y": [0, 0, 1, 0, 1, 0, 1, 1],
        "who": ["a", "a", "b", "b", "c", "c", "d", "d"],
    }))
}

/// Every operation that reads `x` of [`small`] as a number, and needs no model.
fn numeric_trials(input: &RecordBatch) -> Vec<Trial> {
    let training = json!({"features": ["x", "z"], "label": "y"});
    vec![
        trial("table_statistics", input, json!({"features": "x"})),
        trial("pearsonr", input, json!({"features": ["x", "z"]})),
        trial("vif", input, json!({"features": ["x", "z"]})),
        trial("woe_binning", input, json!({"features": "x", "label": "y", "bin_num": 2})),
        trial("lr_train", input, training.clone()),
        trial("lr_train", input, json!({"features": "x", "label": "y", "reg_type": "linear"})),
        trial("xgb_train", input, training),
        trial("biclassification_eval", input, json!({"score": "x", "label": "y"})),
        trial("prediction_bias_eval", input, json!({"score": "x", "label": "y", "bucket_num": 2})),
    ]
}
