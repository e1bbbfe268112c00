//! Builds a call. Each operation declares through this what it reads and makes.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use crate::numbers::is_numeric;
use crate::report::{Heading, schema_of, type_name};
use crate::{Arguments, Call, Error, Lineage, Model, Output, OutputKind, Read, Result};

pub(crate) struct Planner<'a> {
    pub(crate) arguments: Arguments,
    model: Option<&'a Model>,
    inputs: Vec<Input<'a>>,
    /// False if the schemas may lack the columns that are not read.
    has_whole_schemas: bool,
    outputs: Vec<Output>,
    report: Option<SchemaRef>,
}

struct Input<'a> {
    table: String,
    schema: &'a Schema,
    read: Vec<Field>,
}

impl<'a> Planner<'a> {
    pub(crate) fn plan(
        arguments: Arguments,
        schemas: &[SchemaRef],
        model: Option<Model>,
        has_whole_schemas: bool,
    ) -> Result<Call> {
        if schemas.len() != arguments.inputs().len() || model.is_some() != arguments.model().is_some() {
            return Err(Error::Internal("the inputs or the model are not those that the arguments name"));
        }
        let tables = arguments.inputs().into_iter().map(String::from);
        let inputs =
            tables.zip(schemas).map(|(table, schema)| Input { table, schema, read: Vec::new() }).collect();
        let mut planner = Planner {
            arguments,
            model: model.as_ref(),
            inputs,
            has_whole_schemas,
            outputs: Vec::new(),
            report: None,
        };
        (planner.arguments.signature.plan)(&mut planner)?;

        let Planner { arguments, inputs, outputs, report, .. } = planner;
        let split = |Input { table, read, .. }| {
            let columns = read.iter().map(|field| field.name().clone()).collect();
            (Read { table, columns }, Arc::new(Schema::new(read)))
        };
        let (reads, inputs) = inputs.into_iter().map(split).unzip();
        Ok(Call { arguments, model, inputs, reads, outputs, report })
    }

    pub(crate) fn model(&self) -> Result<&'a Model> {
        self.model.ok_or(Error::Internal("the call has no model"))
    }

    /// The names of all of an input's columns.
    pub(crate) fn columns(&self, input: usize) -> Vec<String> {
        let fields = self.inputs.get(input).into_iter().flat_map(|input| input.schema.fields());
        fields.map(|field| field.name().clone()).collect()
    }

    /// A column that `parameter` names, without the table's constraints and metadata.
    pub(crate) fn field(&self, input: usize, parameter: &'static str, column: &str) -> Result<Field> {
        let Input { table, schema, .. } = self.inputs.get(input).ok_or(Error::Internal("no such input"))?;
        let unknown = |_| Error::UnknownColumn { parameter, column: column.into(), table: table.clone() };
        Ok(Field::new(column, schema.field_with_name(column).map_err(unknown)?.data_type().clone(), true))
    }

    /// Declares that a column is read.
    pub(crate) fn read(&mut self, input: usize, parameter: &'static str, column: &str) -> Result<Field> {
        let field = self.field(input, parameter, column)?;
        if let Some(input) = self.inputs.get_mut(input).filter(|input| !input.read.contains(&field)) {
            input.read.push(field.clone());
        }
        Ok(field)
    }

    /// Declares that columns of the first input are read and copied to an output.
    pub(crate) fn copy(
        &mut self,
        parameter: &'static str,
        columns: &[String],
    ) -> Result<Vec<(Field, Lineage)>> {
        columns
            .iter()
            .map(|column| Ok((self.read(0, parameter, column)?, Lineage::of(0, [column]))))
            .collect()
    }

    /// Declares that columns of the first input are read as numbers.
    pub(crate) fn read_numbers(&mut self, parameter: &'static str, columns: &[String]) -> Result<()> {
        for column in columns {
            let field = self.read(0, parameter, column)?;
            if !is_numeric(field.data_type()) {
                let found = type_name(field.data_type());
                let problem = format!("column {column:?} is {found}, not a number; cast it or leave it out");
                return Err(Error::argument(parameter, problem));
            }
        }
        Ok(())
    }

    /// The columns that a parameter names in order to leave them unread.
    pub(crate) fn left_out(&self, parameter: &'static str) -> Result<Vec<String>> {
        let columns = self.arguments.names(parameter);
        if self.has_whole_schemas {
            columns.iter().try_for_each(|column| self.field(0, parameter, column).map(drop))?;
        }
        Ok(columns)
    }

    /// Settles `features`, which defaults to the columns of a `suitable` type but `label` and `ids`.
    pub(crate) fn features(&mut self, suitable: fn(&DataType) -> bool) -> Result<Vec<String>> {
        let others = [self.left_out("label")?, self.left_out("ids")?].concat();
        if !self.arguments.values.contains_key("features") {
            let is_suitable =
                |column: &str| self.field(0, "features", column).is_ok_and(|f| suitable(f.data_type()));
            let mut columns = self.columns(0);
            columns.retain(|column| !others.contains(column) && is_suitable(column));
            self.arguments.values.insert("features".into(), columns.into());
        }
        let features = self.arguments.names("features");
        if features.is_empty() {
            return Err(Error::argument("features", "the operation needs at least one suitable column"));
        }
        if let Some(both) = features.iter().find(|feature| others.contains(feature)) {
            return Err(Error::argument(
                "features",
                format!("{both:?} is also the label or an id; leave it out"),
            ));
        }
        Ok(features)
    }

    /// Declares a model that is trained on `features` and `label`.
    pub(crate) fn train(&mut self) -> Result<()> {
        // A text column is an error here: leaving it out unasked would quietly change the model.
        let features = self.features(|_| true)?;
        self.read_numbers("features", &features)?;
        self.read_numbers("label", &self.arguments.names("label"))?;
        self.make_model(OutputKind::Model)
    }

    /// Declares that `output` is a model or a rule, and derives from all that has been read.
    pub(crate) fn make_model(&mut self, kind: OutputKind) -> Result<()> {
        let lineage = Lineage::of(0, self.inputs.iter().flat_map(|input| &input.read).map(Field::name));
        let columns = Model::fields().into_iter().map(|field| (field, lineage.clone())).collect();
        self.make("output", kind, columns)
    }

    pub(crate) fn make_table(
        &mut self,
        parameter: &'static str,
        columns: Vec<(Field, Lineage)>,
    ) -> Result<()> {
        self.make(parameter, OutputKind::Table, columns)
    }

    pub(crate) fn report(&mut self, headings: &[Heading]) {
        self.report = Some(schema_of(headings));
    }

    fn make(
        &mut self,
        parameter: &'static str,
        kind: OutputKind,
        columns: Vec<(Field, Lineage)>,
    ) -> Result<()> {
        let name = self.arguments.text(parameter)?.to_owned();
        let wrong = |problem: String| Err(Error::argument(parameter, problem));
        if self.outputs.iter().any(|output| output.name == name) {
            return wrong("each output needs a name of its own".into());
        }
        if columns.is_empty() {
            return wrong("the table would have no columns; keep at least one".into());
        }
        let mut names = BTreeSet::new();
        if let Some((field, _)) = columns.iter().find(|(field, _)| !names.insert(field.name())) {
            return wrong(format!(
                "the table would have two columns named {:?}; rename or drop one",
                field.name()
            ));
        }
        let (fields, lineage): (Vec<_>, _) = columns.into_iter().unzip();
        self.outputs.push(Output { name, kind, schema: Arc::new(Schema::new(fields)), lineage });
        Ok(())
    }
}
