//! A table of the database file.

use std::sync::Arc;

use async_trait::async_trait;
use cordon_guard::engine::{HANDLE, LeafExec, MISFIT, Travelling, record_batch};
use cordon_store::{Hint, IndexKind, RowId, Scan, ScanField, Table};
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraint, Constraints, Result as DataFusionResult, project_schema};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::cache::{ColumnCache, Question};
use super::hints::{KeyValue, equality, hint};
use super::scan::StoredScan;
use crate::storage::Storage;

/// The most that a plan takes along of one table.
const TRAVELLING_ROWS: usize = 100_000;
const TRAVELLING_BYTES: usize = 8 << 20;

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

    fn field(&self, name: &str) -> Option<ScanField> {
        self.fields.get(self.schema.index_of(name).ok()?).copied()
    }

    fn hint(&self, predicate: &Expr) -> Option<Hint> {
        hint(predicate, &|name| self.field(name))
    }

    /// The equalities among `predicates` by which an index finds rows, if a slot is among them.
    fn key(&self, predicates: &[Expr]) -> Vec<(ScanField, KeyValue)> {
        let equalities = predicates.iter().filter_map(equality);
        let mut key: Vec<_> =
            equalities.filter_map(|(name, value)| Some((self.field(name)?, value))).collect();
        let indexed = self.table.key_among(&key.iter().map(|(field, _)| *field).collect::<Vec<_>>());
        key.retain(|(field, _)| indexed.contains(field));
        if key.iter().any(|(_, value)| matches!(value, KeyValue::Slot(_))) { key } else { Vec::new() }
    }

    /// Every row, for a plan that takes them along to a cluster.
    ///
    /// No predicate has a say, or where a query runs would tell how many hidden rows pass it.
    fn whole_if_small(
        &self,
        fields: &[ScanField],
        columns: &SchemaRef,
        batch_rows: usize,
    ) -> Option<Vec<RecordBatch>> {
        let mut scan = Scan::new(self.table.clone(), fields.into(), &Hint::All(Vec::new()), batch_rows);
        let (mut batches, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while let Some(batch) = self.storage.with(|store| scan.next(store)).ok()? {
            let batch = record_batch(columns, batch).ok()?;
            (rows, bytes) = (rows + batch.num_rows(), bytes + batch.get_array_memory_size());
            (rows <= TRAVELLING_ROWS && bytes <= TRAVELLING_BYTES).then(|| batches.push(batch))?;
        }
        Some(batches)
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
        let is_useful = |predicate: &Expr| self.hint(predicate).is_some() || equality(predicate).is_some();
        Ok(predicates
            .iter()
            .map(|predicate| if is_useful(predicate) { Inexact } else { Unsupported })
            .collect())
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
        let columns = project_schema(&self.schema, projection)?;
        if state.config().get_extension::<Travelling>().is_some()
            && self.only.is_none()
            && let Some(rows) = self.whole_if_small(&fields, &columns, state.config().batch_size())
        {
            return Ok(MemorySourceConfig::try_new_exec(&[rows], columns, None)?);
        }
        let batch_rows = state.config().batch_size().min(limit.unwrap_or(usize::MAX));
        let hint = Hint::All(predicates.iter().filter_map(|predicate| self.hint(predicate)).collect());
        let scan = match &self.only {
            Some(handles) => Scan::of_rows(self.table.clone(), fields.clone(), handles, batch_rows),
            None => Scan::new(self.table.clone(), fields.clone(), &hint, batch_rows),
        };
        let leaf = StoredScan {
            storage: self.storage.clone(),
            table: self.table.clone(),
            question: Question { table: self.table.name.clone(), fields, hint },
            cache: self
                .cache
                .clone()
                .filter(|_| self.only.is_none() && limit.is_none() && scan.index().is_none()),
            key: self.key(predicates),
            scan,
        };
        Ok(LeafExec::plan(Arc::new(leaf), columns))
    }
}
