//! A table as one piece of SQL can name it. Every table in a secured plan is one of these.
//!
//! A hidden column is simply not in the schema, so no error or hint can tell it from an unknown one.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{
    Column, Constraint, Constraints, Result as DataFusionResult, internal_datafusion_err,
};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableScan, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column as PhysicalColumn;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::Result;
use crate::catalog::HANDLE;
use crate::disclosure::Nature;
use crate::planner::{Read, Report};

#[derive(Debug)]
pub(crate) struct Exposed {
    inner: Arc<dyn TableProvider>,
    schema: SchemaRef,
    /// For each column of `schema`, its index in `inner` and its field there.
    origins: Vec<(usize, FieldRef)>,
    keys: Constraints,
    report: Option<Arc<Report>>,
    nature: Nature,
    /// The columns whose predicates stay above it, since an index or a skipped row would tell of them.
    protected: BTreeSet<String>,
}

impl Exposed {
    /// Shows `columns` of `inner`, each given as its new name and its name there.
    pub(crate) fn new(
        inner: Arc<dyn TableProvider>,
        columns: &[(String, String)],
        report: Option<Arc<Report>>,
    ) -> Result<Self> {
        let inner_schema = inner.schema();
        let origin =
            |name| Ok((inner_schema.index_of(name)?, Arc::new(inner_schema.field_with_name(name)?.clone())));
        let origins = columns.iter().map(|(_, name)| origin(name)).collect::<Result<Vec<_>>>()?;
        let fields =
            columns.iter().zip(&origins).map(|((name, _), (_, field))| (**field).clone().with_name(name));
        let schema =
            Arc::new(Schema::new_with_metadata(fields.collect::<Vec<_>>(), inner_schema.metadata().clone()));
        let keys = project_keys(inner.constraints(), |index| {
            origins.iter().position(|(origin, _)| *origin == index)
        });
        Ok(Self {
            inner,
            schema,
            origins,
            keys,
            report,
            nature: Nature::Generated,
            protected: BTreeSet::new(),
        })
    }

    pub(crate) fn of_nature(self, nature: Nature) -> Self {
        Self { nature, ..self }
    }

    /// The same columns and `more`, of `inner`, for a plan that has passed the disclosure check.
    pub(crate) fn cleared(
        &self,
        inner: Arc<dyn TableProvider>,
        more: impl Iterator<Item = (String, String)>,
        protected: BTreeSet<String>,
    ) -> Result<Self> {
        let columns: Vec<_> =
            self.origins().map(|(_, name, raw)| (name.into(), raw.into())).chain(more).collect();
        Ok(Self { protected, ..Self::new(inner, &columns, self.report.clone())? })
    }

    /// Shows all of `inner`, which holds nothing but what the caller supplied.
    pub(crate) fn whole(inner: Arc<dyn TableProvider>) -> Result<Self> {
        let schema = inner.schema();
        let columns: Vec<_> =
            schema.fields().iter().map(|field| (field.name().clone(), field.name().clone())).collect();
        Self::new(inner, &columns, None)
    }

    /// The table that `scan` reads, if it is one of these.
    pub(crate) fn of(scan: &TableScan) -> Option<Arc<Self>> {
        let provider: Arc<dyn std::any::Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
        provider.downcast().ok()
    }

    /// What governs it, unless its rows are the caller's own.
    pub(crate) fn report(&self) -> Option<&Arc<Report>> {
        self.report.as_ref()
    }

    pub(crate) fn nature(&self) -> &Nature {
        &self.nature
    }

    pub(crate) fn inner(&self) -> &Arc<dyn TableProvider> {
        &self.inner
    }

    /// For each column its index in [`inner`](Self::inner), its name here, and its name there.
    pub(crate) fn origins(&self) -> impl Iterator<Item = (usize, &str, &str)> {
        self.origins
            .iter()
            .zip(self.schema.fields())
            .map(|((index, raw), field)| (*index, &**field.name(), &**raw.name()))
    }

    /// The governed table with its columns at `projection`, or with all that it shows.
    pub(crate) fn read(&self, projection: Option<&[usize]>) -> Option<Read> {
        let wanted = self
            .origins()
            .enumerate()
            .filter(|(index, _)| projection.is_none_or(|wanted| wanted.contains(index)));
        let columns = wanted.map(|(_, (_, name, raw))| if raw == HANDLE { name } else { raw });
        Some(Read {
            table: self.report.clone()?,
            columns: columns.filter(|name| *name != HANDLE).map(Into::into).collect(),
        })
    }

    fn origin(&self, index: usize) -> DataFusionResult<&(usize, FieldRef)> {
        self.origins.get(index).ok_or_else(|| internal_datafusion_err!("no column {index}"))
    }

    fn in_inner_names(&self, predicate: &Expr) -> DataFusionResult<Expr> {
        let renamed = predicate.clone().transform_up(|expr| match expr {
            Expr::Column(column) => {
                let (_, field) = self.origin(self.schema.index_of(&column.name)?)?;
                Ok(Transformed::yes(Expr::Column(Column::new_unqualified(field.name()))))
            }
            other => Ok(Transformed::no(other)),
        });
        renamed.data()
    }
}

/// The primary keys among `keys` for all of whose columns `position` knows a new index.
pub(super) fn project_keys(
    keys: Option<&Constraints>,
    position: impl Fn(usize) -> Option<usize>,
) -> Constraints {
    let projected = keys.into_iter().flat_map(|keys| keys.iter()).filter_map(|key| match key {
        Constraint::PrimaryKey(columns) => {
            columns.iter().map(|index| position(*index)).collect::<Option<_>>().map(Constraint::PrimaryKey)
        }
        Constraint::Unique(_) => None,
    });
    Constraints::new_unverified(projected.collect())
}

#[async_trait]
impl TableProvider for Exposed {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.keys)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        predicates: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        let renamed = predicates.iter().map(|predicate| self.in_inner_names(predicate));
        let renamed = renamed.collect::<DataFusionResult<Vec<_>>>()?;
        let offers = self.inner.supports_filters_pushdown(&renamed.iter().collect::<Vec<_>>())?;
        let is_protected = |predicate: &Expr| {
            predicate.column_refs().iter().any(|column| self.protected.contains(&column.name))
        };
        let offers = offers.into_iter().zip(predicates);
        Ok(offers
            .map(
                |(offer, predicate)| {
                    if is_protected(predicate) { TableProviderFilterPushDown::Unsupported } else { offer }
                },
            )
            .collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        if self.nature.is_constrained() {
            return Err(internal_datafusion_err!("a constrained table was read without its check"));
        }
        let wanted = projection.cloned().unwrap_or_else(|| (0..self.origins.len()).collect());
        let origins = wanted.iter().map(|index| self.origin(*index)).collect::<DataFusionResult<Vec<_>>>()?;
        // `rowid` and the column that it stands for are read once.
        let mut read: Vec<_> = origins.iter().map(|(index, _)| *index).collect();
        read.sort_unstable();
        read.dedup();
        let predicates = predicates.iter().map(|predicate| self.in_inner_names(predicate));
        let predicates = predicates.collect::<DataFusionResult<Vec<_>>>()?;
        let scan = self.inner.scan(state, Some(&read), &predicates, limit).await?;

        let schema = self.schema.project(&wanted)?;
        let is_in_order = origins.iter().map(|(index, _)| index).eq(&read);
        if is_in_order
            && origins.iter().zip(schema.fields()).all(|((_, origin), field)| origin.name() == field.name())
        {
            return Ok(scan);
        }
        let columns = origins.iter().zip(schema.fields()).map(|((_, origin), field)| {
            let column: Arc<dyn PhysicalExpr> =
                Arc::new(PhysicalColumn::new_with_schema(origin.name(), &scan.schema())?);
            Ok((column, field.name().clone()))
        });
        Ok(Arc::new(ProjectionExec::try_new(columns.collect::<DataFusionResult<Vec<_>>>()?, scan)?))
    }
}
