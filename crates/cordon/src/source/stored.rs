//! A table of the database file.

use std::sync::Arc;

use async_trait::async_trait;
use cordon_guard::engine::{HANDLE, MISFIT};
use cordon_store::{Hint, IndexKind, RowId, Scan, ScanField, Table};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraint, Constraints, Result as DataFusionResult, project_schema};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::cache::{ColumnCache, Question};
use super::hints::hint;
use super::pull::{Batches, PullExec};
use crate::storage::Storage;

/// The table's columns, then [`HANDLE`] and [`MISFIT`].
#[derive(Clone, Debug)]
pub(crate) struct StoredTable {
    storage: Storage,
    table: Arc<Table>,
    fields: Vec<ScanField>,
    schema: SchemaRef,
    keys: Constraints,
    /// If set, the table has only the rows with these handles.
    only: Option<ArrayRef>,
    cache: Option<Arc<ColumnCache>>,
}

impl StoredTable {
    pub(crate) fn new(storage: Storage, table: Arc<Table>) -> Self {
        let fields: Vec<_> = (0..table.columns.len())
            .map(ScanField::Column)
            .chain([ScanField::Handle, ScanField::Misfit])
            .collect();
        let schema = fields.iter().map(|field| match field {
            ScanField::Column(_) => table.field(*field),
            ScanField::Handle => table.field(*field).with_name(HANDLE),
            ScanField::Misfit => table.field(*field).with_name(MISFIT),
        });
        let schema = Arc::new(Schema::new(schema.collect::<Vec<_>>()));
        // Another program's primary key can hold NULLs, and values such as 1 and '1' that read alike.
        let keys = table.indexes.iter().filter(|index| {
            let is_exact =
                table.origin == cordon_store::Origin::Cordon || matches!(table.row_id, RowId::AliasOf(_));
            index.kind == IndexKind::Primary && is_exact
        });
        let keys = Constraints::new_unverified(
            keys.map(|key| Constraint::PrimaryKey(key.columns.clone())).collect(),
        );
        Self { storage, table, fields, schema, keys, only: None, cache: None }
    }

    pub(crate) fn cached_in(self, cache: Arc<ColumnCache>) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// The same table with only the rows that have `handles`, in that order.
    pub(crate) fn only(&self, handles: &ArrayRef) -> Self {
        Self { only: Some(handles.clone()), ..self.clone() }
    }

    fn hint(&self, predicate: &Expr) -> Option<Hint> {
        hint(predicate, &|name| self.fields.get(self.schema.index_of(name).ok()?).copied())
    }
}

#[async_trait]
impl TableProvider for StoredTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.keys)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Never exact: SQLite only narrows the rows down, and DataFusion decides.
    fn supports_filters_pushdown(
        &self,
        predicates: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Inexact, Unsupported};
        Ok(predicates.iter().map(|predicate| self.hint(predicate).map_or(Unsupported, |_| Inexact)).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let fields: Vec<_> = match projection {
            Some(indexes) => indexes.iter().filter_map(|index| self.fields.get(*index)).copied().collect(),
            None => self.fields.clone(),
        };
        let batch_rows = state.config().batch_size().min(limit.unwrap_or(usize::MAX));
        let hints = Hint::All(predicates.iter().filter_map(|predicate| self.hint(predicate)).collect());
        let question =
            Question { table: self.table.name.clone(), fields: fields.clone(), hint: hints.clone() };
        let scan = match &self.only {
            Some(handles) => Scan::of_rows(self.table.clone(), fields, handles, batch_rows),
            None => Scan::new(self.table.clone(), fields, &hints, batch_rows),
        };
        let description = match scan.index() {
            Some(index) => format!("IndexScan: table={}, index={index}", self.table.name),
            None => format!("TableScan: table={}", self.table.name),
        };
        let storage = self.storage.clone();
        let cache =
            self.cache.clone().filter(|_| self.only.is_none() && limit.is_none() && scan.index().is_none());
        Ok(Arc::new(PullExec::new(description, project_schema(&self.schema, projection)?, move || {
            let (storage, mut scan) = (storage.clone(), scan.clone());
            match &cache {
                Some(cache) => cache
                    .read(storage, scan, question.clone())
                    .unwrap_or_else(|error| Box::new([Err(error)].into_iter())),
                None => {
                    Box::new(std::iter::from_fn(move || storage.with(|store| scan.next(store)).transpose()))
                        as Batches
                }
            }
        })))
    }
}
