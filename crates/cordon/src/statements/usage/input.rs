//! A table that an operation reads, as the caller has it.

use std::sync::Arc;

use cordon_guard::SecuredPlan;
use cordon_guard::engine::{plain_type, record_batch};
use cordon_policy::usage::Ancestor;
use cordon_policy::{Relation, TableName, quote_always, quote_name};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use crate::catalog::{RoleCatalog, require, require_maker};
use crate::statements::tokens::Name;
use crate::{Error, Result, SqlState};

pub(super) type Batches = BoxStream<'static, Result<RecordBatch>>;

pub(super) struct Input {
    pub(super) name: TableName,
    relation: Arc<Relation>,
    /// The columns that exist for the caller.
    pub(super) schema: SchemaRef,
    /// Whether policies decide on its use, in place of privileges.
    pub(super) is_restricted: bool,
    pub(super) ancestors: Vec<Ancestor>,
}

impl Input {
    /// Refuses a role that has no business with the table, before any error can tell of its columns.
    pub(super) fn open(written: &str, is_model: bool, catalog: &RoleCatalog) -> Result<Self> {
        let name = Name::from_text(written)?.existing(catalog)?;
        let (reader, relation) = (catalog.reader()?, catalog.snapshot.relation(&name)?.clone());
        let is_restricted = RoleCatalog::restricts(&reader, &relation);
        match (&relation.derivation, relation.usage.as_ref().filter(|_| is_restricted)) {
            (Some(derivation), _) => {
                require_maker(&name, derivation, &reader)?;
                if derivation.is_model != is_model {
                    let wanted = if is_model { "model or rule" } else { "table of data" };
                    return Err(Error::new(SqlState::BadArgument, format!("{name} is no {wanted}")));
                }
            }
            (None, Some(policy)) if policy.roles().iter().any(|role| reader.role().belongs_to(role)) => {}
            (None, Some(_)) => {
                let message =
                    format!("no usage rule of {name} names role {}", quote_name(reader.role().name()));
                return Err(Error::new(SqlState::Refused, message)
                    .with_hint("its owner can add one with CREATE OR REPLACE USAGE POLICY"));
            }
            (None, None) => require(&reader, cordon_policy::Privilege::Select, &name, &relation)?,
        }
        let (all, mut fields) = (catalog.snapshot.columns(&name)?, Vec::new());
        for column in catalog.visible_columns(&reader, &name)? {
            fields.push(Field::new(
                column.name,
                plain_type(all.field_with_name(&column.raw)?.data_type()),
                true,
            ));
        }
        let ancestors = if relation.derivation.is_some() {
            relation.ancestors().to_vec()
        } else {
            let columns: Vec<_> = fields.iter().map(|field| field.name().clone()).collect();
            let entity =
                relation.disclosure.entity.as_ref().map(|raw| catalog.name_in_policy(&name, &relation, raw));
            vec![Ancestor::itself(name.clone(), &columns, is_restricted, entity)]
        };
        Ok(Self { name, relation, schema: Arc::new(Schema::new(fields)), is_restricted, ancestors })
    }

    pub(super) fn is_derived(&self) -> bool {
        self.relation.derivation.is_some()
    }

    pub(super) fn all_columns(&self) -> Vec<String> {
        self.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    /// Whether the caller could `SELECT` these columns.
    pub(super) async fn may_read(&self, columns: &[String], catalog: &RoleCatalog) -> bool {
        let catalog = RoleCatalog { planning: Arc::default(), ..catalog.unaudited() };
        !self.is_restricted || self.plan(columns, &catalog).await.is_ok()
    }

    /// Call only once the policies have allowed it. Nothing is read until the batches are asked for.
    pub(super) async fn read(&self, columns: &[String], catalog: &RoleCatalog) -> Result<Batches> {
        let mut catalog = if self.is_restricted { catalog.with_permit(&self.name) } else { catalog.clone() };
        // So that the rows come in one order, and a split or a model can be made again.
        Arc::make_mut(&mut catalog.engine).config_mut().options_mut().execution.target_partitions = 1;
        let (plan, wanted) = (self.plan(columns, &catalog).await?, self.schema.clone());
        let columns: Arc<[String]> = columns.into();
        let rows = futures::stream::once(async move { plan.execute().await }).try_flatten();
        Ok(rows.map(move |batch| as_planned(&batch?, &columns, &wanted)).boxed())
    }

    async fn plan(&self, columns: &[String], catalog: &RoleCatalog) -> Result<SecuredPlan> {
        let list: Vec<_> = columns.iter().map(|column| quote_always(column)).chain(["1".into()]).collect();
        let sql = format!("SELECT {} FROM {}", list.join(", "), self.name.to_sql());
        catalog.plan(&sql, &[]).await.map_err(|error| error.at(None))
    }
}

/// A file or a mask can give a column in another layout than its table declares.
fn as_planned(batch: &RecordBatch, columns: &[String], wanted: &Schema) -> Result<RecordBatch> {
    let (mut fields, mut arrays) = (Vec::new(), Vec::new());
    for (name, values) in columns.iter().zip(batch.columns()) {
        let ty = wanted.field_with_name(name).map_or(values.data_type(), Field::data_type);
        fields.push(Field::new(name, ty.clone(), true));
        arrays.push(cast(values, ty)?);
    }
    record_batch(&Arc::new(Schema::new(fields)), (batch.num_rows(), arrays))
}
