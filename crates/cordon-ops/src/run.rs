//! Running a call: its inputs and outputs, its limits, progress and cancellation.

use arrow::array::{ArrayRef, AsArray, RecordBatch};

use crate::report::{self, Cell};
use crate::threshold::Coverage;
use crate::{Call, Error, HostError, Model, Result, Threshold};

/// The rows of one input, in an order that is the same on every run.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch, HostError>> + 'a>;

/// Where a running call writes, and who watches it. It is called only on the thread that runs.
pub trait Host {
    /// Takes more rows of the table at this index of [`Call::outputs`]. An empty table gets none.
    /// The call may still fail afterwards, and then they must be discarded.
    fn write(&mut self, output: usize, batch: RecordBatch) -> Result<(), HostError>;

    /// Hears how far the call has come.
    fn progress(&mut self, _progress: Progress) {}

    /// Asked between batches, features, iterations and trees.
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// How far a call has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is counted: "rows", "features", "iterations" or "trees".
    pub unit: &'static str,
    /// How many are done.
    pub done: usize,
    /// How many there are, if that is known.
    pub total: Option<usize>,
}

/// What a call must stay within.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The bytes that it may hold, beyond its model and the batch at hand.
    pub memory: usize,
    /// For a role that may not read the input. A call without a report has no use for it.
    pub threshold: Option<Threshold>,
}

/// What a call returns, beside the tables that it wrote.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// Present if [`Call::report`] is.
    pub report: Option<RecordBatch>,
    /// What the user should know, such as that training was cut short.
    pub notices: Vec<String>,
}

impl Call {
    /// Runs the call, blocking this thread and computing on rayon's pool.
    ///
    /// Each input has the columns of its [`Read`](crate::Read), with the types that the call was
    /// checked against, and then the threshold's entity columns. `psi` reads all of its second
    /// input before any of the first.
    pub fn run(&self, inputs: Vec<Batches<'_>>, limits: Limits, host: &mut dyn Host) -> Result<Outcome> {
        if inputs.len() != self.inputs.len() {
            return Err(Error::Internal("the inputs are not those of the call"));
        }
        let mut context = Context {
            call: self,
            inputs: inputs.into_iter().map(|input| Box::new(input.fuse()) as Batches<'_>).collect(),
            host,
            limit: limits.memory,
            held: 0,
            rows_read: 0,
            coverage: Coverage::new(limits.threshold),
            notices: Vec::new(),
        };
        let report = (self.signature().run)(self, &mut context);
        // An error about the rows tells something of them too, so it waits for the threshold.
        if self.report.is_some() && matches!(report, Ok(_) | Err(Error::Data(_))) {
            while context.coverage.require_whole().is_err() && context.next(0)?.is_some() {}
            context.coverage.require_whole()?;
        }
        Ok(Outcome { report: report?, notices: context.notices })
    }
}

/// All that an operation reaches while it runs.
pub(crate) struct Context<'a> {
    call: &'a Call,
    inputs: Vec<Batches<'a>>,
    host: &'a mut dyn Host,
    limit: usize,
    held: usize,
    rows_read: usize,
    pub(crate) coverage: Coverage,
    pub(crate) notices: Vec<String>,
}

impl Context<'_> {
    /// The next batch that has rows, without the entity columns.
    pub(crate) fn next(&mut self, input: usize) -> Result<Option<RecordBatch>> {
        const MISMATCH: Error = Error::Internal("an input does not have the columns that the call reads");
        loop {
            self.advance("rows", self.rows_read, None)?;
            let batches = self.inputs.get_mut(input).ok_or(MISMATCH)?;
            let Some(batch) = batches.next().transpose().map_err(Error::Host)? else { return Ok(None) };
            let schema = self.call.input(input)?;
            let (read, entities) = batch.columns().split_at_checked(schema.fields().len()).ok_or(MISMATCH)?;
            if input == 0 {
                let grown = self.coverage.add(batch.num_rows(), entities)?;
                self.reserve(grown)?;
            }
            self.rows_read += batch.num_rows();
            if batch.num_rows() > 0 {
                return RecordBatch::try_new(schema.clone(), read.to_vec()).map(Some).map_err(|_| MISMATCH);
            }
        }
    }

    /// Counts memory that is about to be held until the call ends.
    pub(crate) fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.held = self.held.saturating_add(bytes);
        if self.held > self.limit {
            return Err(Error::MemoryLimit { operation: self.call.signature().name, limit: self.limit });
        }
        Ok(())
    }

    /// Counts a batch that is kept. Batches may be slices of one buffer, so only the slice counts.
    pub(crate) fn reserve_batch(&mut self, batch: &RecordBatch) -> Result<()> {
        let size = |column: &ArrayRef| {
            let data = column.to_data();
            // Arrow leaves out the long values to which views point.
            let texts = column.as_string_view_opt().map_or(0, |views| views.total_buffer_bytes_used());
            let bytes = column.as_binary_view_opt().map_or(0, |views| views.total_buffer_bytes_used());
            texts + bytes + data.get_slice_memory_size().unwrap_or_else(|_| data.get_buffer_memory_size())
        };
        self.reserve(batch.columns().iter().map(size).sum())
    }

    /// Reports progress, and stops if the host has asked to.
    pub(crate) fn advance(&mut self, unit: &'static str, done: usize, total: Option<usize>) -> Result<()> {
        self.host.progress(Progress { unit, done, total });
        if self.host.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub(crate) fn write(&mut self, output: usize, columns: Vec<ArrayRef>) -> Result<()> {
        let schema = &self.call.outputs.get(output).ok_or(Error::Internal("no such output"))?.schema;
        let batch = RecordBatch::try_new(schema.clone(), columns)?;
        if batch.num_rows() == 0 { Ok(()) } else { self.host.write(output, batch).map_err(Error::Host) }
    }

    pub(crate) fn write_model(&mut self, model: &Model) -> Result<()> {
        self.write(0, model.to_columns()?)
    }

    pub(crate) fn report(&self, rows: &[Vec<Cell<'_>>]) -> Result<Option<RecordBatch>> {
        self.call.report.as_ref().map(|schema| report::batch(schema, rows)).transpose()
    }
}

pub(crate) fn column<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    batch.column_by_name(name).ok_or(Error::Internal("a column is used that the call does not read"))
}
