//! A checked call: all that an operation will read and make, known before it reads a row.

use std::collections::{BTreeMap, BTreeSet};

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::planner::Planner;
use crate::{Arguments, Error, Model, Result, Signature};

/// An operation that is ready to be judged, and then [run](Self::run).
#[derive(Debug)]
pub struct Call {
    pub(crate) arguments: Arguments,
    pub(crate) model: Option<Model>,
    pub(crate) inputs: Vec<SchemaRef>,
    pub(crate) reads: Vec<Read>,
    pub(crate) outputs: Vec<Output>,
    pub(crate) report: Option<SchemaRef>,
}

/// The columns that a call reads of one input.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Read {
    /// As the call names it.
    pub table: String,
    /// Each once, in the order in which the input's batches must have them.
    pub columns: Vec<String>,
}

/// A table that a call makes.
#[derive(Clone, Debug)]
pub struct Output {
    /// As the call names it.
    pub name: String,
    /// What it holds.
    pub kind: OutputKind,
    /// Its columns.
    pub schema: SchemaRef,
    /// One for each column.
    pub lineage: Vec<Lineage>,
}

/// What an output holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputKind {
    /// Rows of data.
    Table,
    /// A trained [`Model`].
    Model,
    /// A WOE rule, which is also read back as a [`Model`].
    Rule,
}

/// What one column of an output derives from, counting what chose its rows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lineage {
    /// Each an index into [`Call::reads`], and a column of that input.
    pub columns: BTreeSet<(usize, String)>,
    /// Whether it also derives from the call's model or rule.
    pub from_model: bool,
}

/// A call as data, for an enclave to ask for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    /// The `CALL` name.
    pub operation: String,
    /// Every parameter.
    pub parameters: BTreeMap<String, Value>,
    /// The tables and columns.
    pub reads: Vec<Read>,
}

impl Request {
    /// Its arguments, checked. They name the tables and the model that it needs.
    pub fn arguments(&self) -> Result<Arguments> {
        Arguments::new(&self.operation, self.parameters.clone())
    }
}

impl Call {
    /// Checks `arguments` against a schema for each of [`Arguments::inputs`], which should hold
    /// just the columns that the role can see, and against [`Arguments::model`].
    pub fn new(arguments: Arguments, inputs: &[SchemaRef], model: Option<Model>) -> Result<Self> {
        // `with_names` may have made two names into one.
        let arguments = Arguments::new(arguments.signature.name, arguments.values)?;
        Planner::plan(arguments, inputs, model, true)
    }

    /// Builds the call that `request` describes, and refuses unless it is exactly that. The schemas
    /// may be whole, as a server has them, or hold just the columns read, as an enclave does.
    pub fn from_request(request: &Request, inputs: &[SchemaRef], model: Option<Model>) -> Result<Self> {
        let call = Planner::plan(request.arguments()?, inputs, model, false)?;
        if call.request() == *request { Ok(call) } else { Err(Error::RequestMismatch) }
    }

    /// The call as data.
    pub fn request(&self) -> Request {
        let operation = self.signature().name.into();
        Request { operation, parameters: self.parameters().clone(), reads: self.reads.clone() }
    }

    /// The operation.
    pub fn signature(&self) -> &'static Signature {
        self.arguments.signature
    }

    /// The value of every parameter, defaults included.
    pub fn parameters(&self) -> &BTreeMap<String, Value> {
        &self.arguments.values
    }

    /// What it reads of each of [`Arguments::inputs`].
    pub fn reads(&self) -> &[Read] {
        &self.reads
    }

    /// The tables that it makes.
    pub fn outputs(&self) -> &[Output] {
        &self.outputs
    }

    /// The columns of the report that it returns, if it returns one.
    pub fn report(&self) -> Option<&SchemaRef> {
        self.report.as_ref()
    }

    pub(crate) fn model(&self) -> Result<&Model> {
        self.model.as_ref().ok_or(Error::Internal("the call has no model"))
    }

    pub(crate) fn input(&self, input: usize) -> Result<&SchemaRef> {
        self.inputs.get(input).ok_or(Error::Internal("the call has no such input"))
    }
}

impl Lineage {
    pub(crate) fn of<'a>(input: usize, columns: impl IntoIterator<Item = &'a String>) -> Self {
        Self {
            columns: columns.into_iter().map(|column| (input, column.clone())).collect(),
            from_model: false,
        }
    }
}
