//! The operation itself, from encrypted tables to encrypted tables.

use std::fs::File;
use std::io::BufReader;

use cordon::arrow::array::RecordBatch;
use cordon::protocol::{ReleaseRequest, attestation_error, operation_error};
use cordon_attest::{Digest, Encryptor, Worker};
use cordon_ops::{Call, Host, HostError, Limits, Model, Progress, Threshold};
use indicatif::ProgressBar;

use crate::console::{Failed, notice};
use crate::progress;

pub(super) struct Computed {
    /// The outputs, and then the report.
    pub(super) tables: Vec<(File, Digest)>,
    pub(super) report: Option<RecordBatch>,
}

struct Outputs {
    tables: Vec<Encryptor<File>>,
    bar: ProgressBar,
}

/// `parts` are the inputs, and then the model if there is one.
pub(super) fn run(
    asked: &ReleaseRequest,
    worker: &Worker,
    parts: Vec<File>,
    memory: usize,
) -> Result<Computed, Failed> {
    let received =
        parts.into_iter().enumerate().map(|(part, file)| worker.receive(part, BufReader::new(file)));
    let mut inputs = received.collect::<Result<Vec<_>, _>>().map_err(attestation_error)?;
    let has_model = inputs.len() > asked.call.reads.len();
    let model = inputs
        .pop_if(|_| has_model)
        .map(Iterator::collect::<Result<Vec<_>, _>>)
        .transpose()
        .map_err(attestation_error)?;
    let model = model.as_deref().map(Model::from_batches).transpose().map_err(operation_error)?;
    let schemas: Vec<_> = inputs.iter().map(|input| input.schema()).collect();
    let call = Call::from_request(&asked.call, &schemas, model).map_err(operation_error)?;

    let mut outputs = Outputs { tables: Vec::new(), bar: progress::spinner() };
    for (part, schema) in call.outputs().iter().map(|output| &output.schema).chain(call.report()).enumerate()
    {
        outputs
            .tables
            .push(worker.send(part, schema.clone(), tempfile::tempfile()?).map_err(attestation_error)?);
    }
    let inputs = inputs
        .into_iter()
        .map(|input| Box::new(input.map(|batch| Ok(batch.map_err(attestation_error)?))) as _);
    let threshold = asked.threshold.map(|minimum| Threshold { minimum, entity_columns: 0 });
    let outcome = call.run(inputs.collect(), Limits { memory, threshold }, &mut outputs);
    outputs.bar.finish_and_clear();
    let outcome = outcome.map_err(operation_error)?;
    outcome.notices.iter().for_each(|text| notice(text));
    if let Some((report, table)) = outcome.report.as_ref().zip(outputs.tables.last_mut()) {
        table.write(report).map_err(attestation_error)?;
    }
    let tables = outputs
        .tables
        .into_iter()
        .map(Encryptor::finish)
        .collect::<Result<_, _>>()
        .map_err(attestation_error)?;
    Ok(Computed { tables, report: outcome.report })
}

impl Host for Outputs {
    fn write(&mut self, output: usize, batch: RecordBatch) -> Result<(), HostError> {
        Ok(self
            .tables
            .get_mut(output)
            .ok_or("there is no such output")?
            .write(&batch)
            .map_err(attestation_error)?)
    }

    fn progress(&mut self, progress: Progress) {
        // How many rows there are is not the host's to know.
        if progress.unit != "rows" {
            progress::show(&self.bar, progress);
        }
    }
}
