//! Whether the caller may make a call: the present policy of each table that its inputs come from decides.

use std::collections::{BTreeMap, BTreeSet};

use cordon_ops::{Arguments, Call, Kind, Model, Threshold};
use cordon_policy::disclosure::{DEFAULT_THRESHOLD, Label};
use cordon_policy::usage::Tee;
use cordon_policy::{TableName, quote_name};
use datafusion::arrow::array::RecordBatch;
use datafusion::execution::memory_pool::MemoryConsumer;
use futures::TryStreamExt;

use super::input::{Batches, Input};
use super::policy::name_of;
use crate::catalog::{Intent, RoleCatalog};
use crate::failure::operation_error;
use crate::statements::Context;
use crate::statements::tokens::Name;
use crate::{Error, Result, SqlState};

/// A call with its tables, on which no policy has decided yet.
pub(super) struct Draft {
    pub(super) call: Call,
    pub(super) inputs: Vec<Input>,
    /// With its rows.
    pub(super) model: Option<(Input, Vec<RecordBatch>)>,
}

/// Proof that the policies allow a call. Only this can read its inputs.
pub(super) struct Judged(Draft);

/// What a report must cover, for a role that may not read the input.
pub(super) struct Coverage {
    pub(super) threshold: Threshold,
    /// The input's columns that hold entities.
    pub(super) entities: Vec<String>,
}

impl Draft {
    /// The model is read here, since it names the features. Nothing else of it comes out.
    pub(super) async fn of(arguments: Arguments, context: &Context) -> Result<Self> {
        let catalog = &*context.catalog;
        let inputs = arguments
            .inputs()
            .into_iter()
            .map(|name| Input::open(name, false, catalog))
            .collect::<Result<Vec<_>>>()?;
        let model = match arguments.model() {
            Some(name) => Some(with_rows(Input::open(name, true, catalog)?, catalog).await?),
            None => None,
        };
        let parsed =
            model.as_ref().map(|(_, rows)| Model::from_batches(rows)).transpose().map_err(operation_error)?;
        let schemas: Vec<_> = inputs.iter().map(|input| input.schema.clone()).collect();
        let has = |column: &str| schemas.iter().any(|schema| schema.index_of(column).is_ok());
        // A constraint on a name must not be escaped by spelling that in another way.
        let arguments = arguments.with_names(|kind, name| match kind {
            Kind::Column | Kind::Columns => Ok(Some(name.to_ascii_lowercase())
                .filter(|folded| !has(name) && has(folded))
                .unwrap_or(name.into())),
            Kind::Output => Ok(context.placed(&Name::from_text(name)?)?.to_string()),
            _ => Ok::<_, Error>(Name::from_text(name)?.existing(catalog)?.to_string()),
        })?;
        Ok(Self { call: Call::new(arguments, &schemas, parsed).map_err(operation_error)?, inputs, model })
    }

    /// Each table that is read, the model last, with the columns.
    pub(super) fn reads(&self) -> impl Iterator<Item = (&Input, Vec<String>)> {
        let inputs =
            self.inputs.iter().zip(self.call.reads()).map(|(input, read)| (input, read.columns.clone()));
        inputs.chain(self.model.iter().map(|(model, _)| (model, model.all_columns())))
    }

    pub(super) async fn coverage(&self, catalog: &RoleCatalog) -> Result<Option<Coverage>> {
        let Some((input, columns)) = self.reads().next().filter(|_| self.call.report().is_some()) else {
            return Ok(None);
        };
        if input.may_read(&columns, catalog).await {
            return Ok(None);
        }
        let (reader, mut minimum, mut entities) = (catalog.reader()?, 0, Vec::new());
        for ancestor in &input.ancestors {
            let relation = catalog.snapshot.relation(&ancestor.table)?;
            minimum = relation.disclosure.group_threshold.unwrap_or(DEFAULT_THRESHOLD).max(minimum);
            let Some(entity) =
                relation.disclosure.entity.as_ref().filter(|_| reader.users(relation).next().is_some())
            else {
                continue;
            };
            let entity = catalog.name_in_policy(&ancestor.table, relation, entity);
            let (_, column) =
                ancestor.entity.as_ref().filter(|(carried, _)| *carried == entity).ok_or_else(|| {
                    let message = format!(
                        "a report must count the entities of {}, and {} does not have them",
                        ancestor.table, input.name
                    );
                    Error::new(SqlState::Refused, message)
                        .with_hint("make it again, and keep the column that identifies them")
                })?;
            entities.push(column.clone());
        }
        Ok(Some(Coverage {
            threshold: Threshold { minimum: minimum as usize, entity_columns: entities.len() },
            entities,
        }))
    }

    /// `enclave` has the measurements of the enclave that asks for the inputs, if one does.
    pub(super) fn judge(self, enclave: Option<&Tee>, catalog: &RoleCatalog) -> Result<Judged> {
        let (reader, mut used) = (catalog.reader()?, BTreeMap::<_, BTreeSet<_>>::new());
        for (input, columns) in self.reads().filter(|(input, _)| input.is_restricted) {
            catalog.audit.note_table(&input.name, &columns);
            for ancestor in &input.ancestors {
                if catalog.has_a_say(ancestor, &reader)? {
                    used.entry(&ancestor.table).or_default().extend(ancestor.behind(&columns));
                }
            }
        }
        let intent =
            Intent { operation: name_of(self.call.signature()), parameters: self.call.parameters(), enclave };
        for (table, columns) in used {
            catalog.audit.note_table(table, &columns);
            require_computable(table, &columns, catalog)?;
            catalog.require_rule(table, &reader, intent, &columns)?;
        }
        Ok(Judged(self))
    }
}

impl Judged {
    pub(super) async fn of(arguments: Arguments, enclave: Option<&Tee>, context: &Context) -> Result<Self> {
        Draft::of(arguments, context).await?.judge(enclave, &context.catalog)
    }

    pub(super) fn draft(&self) -> &Draft {
        &self.0
    }

    /// The rows of each input. The first has `entities` after its own columns.
    pub(super) async fn read(&self, mut entities: &[String], catalog: &RoleCatalog) -> Result<Vec<Batches>> {
        let mut batches = Vec::new();
        for (input, read) in self.0.inputs.iter().zip(self.0.call.reads()) {
            batches.push(
                input
                    .read(&[read.columns.as_slice(), std::mem::take(&mut entities)].concat(), catalog)
                    .await?,
            );
        }
        Ok(batches)
    }
}

/// A usage rule does not open a column that grants or disclosure constraints keep shut.
fn require_computable(table: &TableName, columns: &BTreeSet<String>, catalog: &RoleCatalog) -> Result<()> {
    let (reader, relation) = (catalog.reader()?, catalog.snapshot.relation(table)?);
    let visible = catalog.visible_columns(&reader, table)?;
    for name in columns {
        let label = visible
            .iter()
            .find(|column| column.name == *name)
            .map(|column| reader.label(relation, &column.raw));
        let message = match label {
            None => format!("a column of {table} that went into the input is now hidden from this role"),
            Some(label) if [Label::UNKNOWN, Label::ENCRYPTED_ONLY].contains(&label) => {
                format!("column {} of {table} is {label} for this role", quote_name(name))
            }
            Some(_) => continue,
        };
        return Err(Error::new(SqlState::Refused, message)
            .with_hint("leave it out, or ask its owner for another grant"));
    }
    Ok(())
}

async fn with_rows(model: Input, catalog: &RoleCatalog) -> Result<(Input, Vec<RecordBatch>)> {
    if model.is_restricted && !model.is_derived() {
        let message = format!("{} has a usage policy, and so cannot serve as a model or rule", model.name);
        return Err(Error::new(SqlState::Refused, message).with_hint(format!(
            "its owner can drop that, and GRANT SELECT to {}",
            quote_name(catalog.identity.user())
        )));
    }
    let memory = MemoryConsumer::new("model").register(&catalog.engine.runtime_env().memory_pool);
    let batches = model.read(&model.all_columns(), catalog).await?;
    let counted = batches.and_then(|batch| {
        std::future::ready(
            memory.try_grow(batch.get_array_memory_size()).map(|()| batch).map_err(Error::from),
        )
    });
    let rows = counted.try_collect().await?;
    Ok((model, rows))
}
