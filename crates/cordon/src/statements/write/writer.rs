//! One write in progress: judges rows, stores them, and gathers what `RETURNING` asks for.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use cordon_guard::RowStream;
use cordon_guard::engine::{Planner, RowExpression, Subject};
use cordon_policy::{Gate, Privilege, TableName, quote_name};
use cordon_store::{Conflicts, Inserted, Scan, ScanField, Store};
use datafusion::arrow::array::{Array, ArrayRef, Int64Array, RecordBatch, new_empty_array, new_null_array};
use datafusion::arrow::compute::{concat_batches, filter};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::TryStreamExt;
use sqlparser::ast::Query;

use super::Head;
use super::defaults::DefaultValue;
use super::rows::{Rows, first_false};
use super::target::Target;
use crate::catalog::guard_name;
use crate::source::StoredTable;
use crate::statements::{Arrivals, Context, Outcome};
use crate::{Error, Result, SqlState};

pub(super) struct Writer<'c> {
    pub(super) context: &'c Context,
    pub(super) planner: Planner,
    pub(super) target: Target,
    source: StoredTable,
    checks: Vec<(String, RowExpression)>,
    defaults: HashMap<usize, DefaultValue>,
    /// For each set of gates asked about, whether a rule judges rows there.
    is_ruled: HashMap<Vec<Gate>, bool>,
    returning: Option<Returning>,
    /// How many rows have been written.
    count: usize,
    /// Rows that are held back count towards the statement's memory.
    memory: MemoryReservation,
}

struct Returning {
    query: Query,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
}

impl<'c> Writer<'c> {
    pub(super) async fn open(
        context: &'c Context,
        table: &TableName,
        privileges: &[Privilege],
    ) -> Result<Self> {
        let mut planner = context.catalog.planner();
        let target = Target::open(context, &mut planner, table, privileges).await?;
        let mut checks = Vec::new();
        for (name, sql) in &target.definition.checks {
            let columns = context.catalog.snapshot.columns(table)?;
            checks.push((name.clone(), planner.row_expression(&guard_name(table), columns, sql).await?));
        }
        let source = StoredTable::new(context.catalog.storage.clone(), target.table.clone());
        let memory = MemoryConsumer::new("write").register(&context.catalog.engine.runtime_env().memory_pool);
        Ok(Self {
            context,
            planner,
            target,
            source,
            checks,
            defaults: HashMap::new(),
            is_ruled: HashMap::new(),
            returning: None,
            count: 0,
            memory,
        })
    }

    pub(super) async fn of_table(
        context: &'c Context,
        head: &Head,
        privileges: &[Privilege],
    ) -> Result<Self> {
        let open = async {
            Self::open(context, &context.catalog.existing(&head.table.reference)?, privileges).await
        };
        open.await.map_err(|error| error.at(head.table.place))
    }

    /// Opens the table that `head` names, and plans its `RETURNING` before anything is written.
    pub(super) async fn for_statement(
        context: &'c Context,
        head: &Head,
        privileges: &[Privilege],
    ) -> Result<Self> {
        let mut writer = Self::of_table(context, head, privileges).await?;
        let Some(query) = head.returning_query()? else { return Ok(writer) };
        let nothing = new_empty_array(writer.target.table.field(ScanField::Handle).data_type());
        let trial =
            writer.query(&writer.subject(&[], Some(&nothing)), query.clone()).await?.collect_all().await?;
        if trial.num_rows() > 0 {
            return Err(Error::new(SqlState::Grouping, "RETURNING cannot hold an aggregate"));
        }
        writer.returning = Some(Returning { query, schema: trial.schema(), batches: Vec::new() });
        Ok(writer)
    }

    /// The table as it is behind `gates`, with only the rows that have `handles` if those are given.
    pub(super) fn subject(&self, gates: &[Gate], handles: Option<&ArrayRef>) -> Subject {
        let rows = handles.map(|handles| Arc::new(self.source.only(handles)) as _);
        Subject { table: guard_name(&self.target.name), gates: gates.to_vec(), rows, excluded: None }
    }

    pub(super) fn no_rows(&self) -> Result<Arc<dyn TableProvider>> {
        in_memory(RecordBatch::new_empty(self.source.schema()))
    }

    pub(super) async fn query(&mut self, subject: &Subject, query: Query) -> Result<RowStream> {
        self.planner.query_on(Some(subject), query, &self.context.parameters).await?.execute().await
    }

    pub(super) fn hold(&self, bytes: usize) -> Result<()> {
        Ok(self.memory.try_grow(bytes)?)
    }

    /// The default of `column` for each of `rows` rows.
    pub(super) async fn defaults(&mut self, column: usize, rows: usize) -> Result<ArrayRef> {
        self.compute_defaults(column, rows).await.map_err(|error| self.target.screen(error, &[column]))
    }

    async fn compute_defaults(&mut self, column: usize, rows: usize) -> Result<ArrayRef> {
        let (definition, table) = (self.target.column(column)?, &self.target.name);
        let Some(sql) = self.target.definition.defaults.get(&definition.name) else {
            return self.context.catalog.storage.with(|store| store.defaults(definition, rows));
        };
        match self.defaults.entry(column) {
            Entry::Occupied(default) => default.get().values(rows),
            Entry::Vacant(slot) => slot
                .insert(
                    DefaultValue::compile(&mut self.planner, table, &definition.name, &definition.ty, sql)
                        .await?,
                )
                .values(rows),
        }
    }

    /// Plans the rules at `gates`, and tells the audit trail that `columns` are about to be written.
    pub(super) async fn proceed(&mut self, gates: &[Gate], columns: &[usize]) -> Result<()> {
        if !gates.is_empty() {
            self.has_rules(gates).await?;
        }
        let (audit, Target { name, table, .. }) = (&self.context.catalog.audit, &self.target);
        audit.note_table(name, table.columns_at(columns).map(|column| &column.name));
        audit.proceed()
    }

    /// Whether any rule judges rows at `gates`. The first asking plans those rules.
    async fn has_rules(&mut self, gates: &[Gate]) -> Result<bool> {
        if let Some(known) = self.is_ruled.get(gates) {
            return Ok(*known);
        }
        let check = self.planner.row_check(&self.subject(gates, None), command_of(gates)).await?;
        self.is_ruled.insert(gates.to_vec(), !check.is_empty());
        Ok(!check.is_empty())
    }

    /// Refuses `rows` unless they pass the rules at `gates`, and then the constraints.
    pub(super) async fn judge(&mut self, rows: &Rows, gates: &[Gate]) -> Result<()> {
        let has_rules = self.has_rules(gates).await?;
        if !has_rules && self.checks_on(rows).next().is_none() {
            return self.require_values(rows);
        }
        let whole = self.whole(rows)?;
        if has_rules {
            self.require_rules(&whole, gates).await?;
        }
        self.require_values(rows)?;
        self.require_checks(rows, &whole)
    }

    async fn require_rules(&mut self, whole: &RecordBatch, gates: &[Gate]) -> Result<()> {
        let subject = Subject { rows: Some(in_memory(whole.clone())?), ..self.subject(gates, None) };
        let check = self.planner.row_check(&subject, command_of(gates)).await?;
        let Some(rule) = check.first_failure(whole.num_rows()).await? else { return Ok(()) };
        let message = format!("a new row of {} does not pass {rule}", self.target.name);
        Err(Error::new(SqlState::Refused, message)
            .with_hint("a role may write only rows that its rules allow; ask whoever set that one"))
    }

    /// `NOT NULL`.
    fn require_values(&self, rows: &Rows) -> Result<()> {
        for (index, values) in &rows.values.columns {
            let column = self.target.column(*index)?;
            if column.not_null
                && !column.generated
                && let Some(row) = (0..values.len()).find(|row| values.is_null(*row))
            {
                let message = format!("{} cannot be NULL", self.target.describe(*index));
                return Err(rows.blame(row, Error::new(SqlState::NotNull, message)));
            }
        }
        Ok(())
    }

    fn require_checks(&self, rows: &Rows, whole: &RecordBatch) -> Result<()> {
        for (name, check) in self.checks_on(rows) {
            let results = check.evaluate(&whole.project(check.columns())?);
            let results = results.map_err(|error| self.target.screen(error, check.columns()))?;
            let Some(row) = first_false(&results) else { continue };
            let name = if self.target.hides_any(check.columns()) {
                "a CHECK".into()
            } else {
                format!("constraint {}", quote_name(name))
            };
            let message = format!("a row fails {name} of {}", self.target.name);
            return Err(rows.blame(row, Error::new(SqlState::Check, message)));
        }
        Ok(())
    }

    /// All the checks for new rows, and for others those that read an assigned column.
    fn checks_on(&self, rows: &Rows) -> impl Iterator<Item = &(String, RowExpression)> {
        self.checks.iter().filter(|(_, check)| {
            rows.handles.is_none() || check.columns().iter().any(|column| rows.column(*column).is_some())
        })
    }

    /// `rows` with every raw column, as they would be once stored.
    pub(super) fn whole(&self, rows: &Rows) -> Result<RecordBatch> {
        let (table, schema, count) = (&self.target.table, self.source.schema(), rows.values.rows);
        let mut columns: Vec<_> =
            schema.fields().iter().map(|field| new_null_array(field.data_type(), count)).collect();
        let is_complete = rows.values.columns.len() == table.columns.len();
        if let Some(handles) = rows.handles.as_ref().filter(|_| !is_complete) {
            let fields = (0..table.columns.len())
                .map(ScanField::Column)
                .chain([ScanField::Handle, ScanField::Misfit])
                .collect();
            let mut scan = Scan::of_rows(table.clone(), fields, handles, count);
            let mut batches = Vec::new();
            while let Some((_, stored)) = self.context.catalog.storage.with(|store| scan.next(store))? {
                batches.push(RecordBatch::try_new(schema.clone(), stored)?);
            }
            let stored = concat_batches(&schema, &batches)?;
            columns
                .iter_mut()
                .zip(stored.columns())
                .take(table.columns.len())
                .for_each(|(column, stored)| *column = stored.clone());
        }
        let handles = match &rows.handles {
            Some(handles) => Some(handles.clone()),
            None => self.next_row_ids(count)?,
        };
        let given =
            rows.values.columns.iter().cloned().chain(handles.map(|handles| (table.columns.len(), handles)));
        given.for_each(|(index, values)| columns.get_mut(index).map_or((), |column| *column = values));
        Ok(RecordBatch::try_new(schema, columns)?)
    }

    fn next_row_ids(&self, count: usize) -> Result<Option<ArrayRef>> {
        if self.target.table.row_id == cordon_store::RowId::Absent {
            return Ok(None);
        }
        let last = self.context.catalog.storage.with(|store| store.last_row_id(&self.target.table))?;
        Ok(Some(Arc::new(Int64Array::from_iter_values(
            (1..=count as i64).map(|step| last.saturating_add(step)),
        ))))
    }

    /// Adds `rows`, which have been judged.
    pub(super) async fn insert(&self, rows: &Rows, conflicts: Conflicts<'_>) -> Result<Inserted> {
        let inserted =
            self.store(rows, |store| store.insert(&self.target.table, &rows.values, conflicts)).await?;
        Arrivals::note(self.context, &self.target.name, &filter(&inserted.handles, &inserted.stored)?, None)?;
        Ok(inserted)
    }

    /// Likewise changes the rows with `handles`, and gives the handles that they have now.
    pub(super) async fn update(&self, rows: &Rows, handles: &ArrayRef) -> Result<ArrayRef> {
        let moved = self.store(rows, |store| store.update(&self.target.table, handles, &rows.values)).await?;
        Arrivals::note(self.context, &self.target.name, &moved, Some(handles)).map(|()| moved)
    }

    /// Runs `write` on `rows`, which have been judged.
    pub(super) async fn store<T>(
        &self,
        rows: &Rows,
        write: impl FnOnce(&Store) -> cordon_store::Result<T>,
    ) -> Result<T> {
        // A long write can be cancelled between batches.
        tokio::task::yield_now().await;
        self.context.catalog.storage.with_own_errors(write).map_err(|error| self.target.explain(error, rows))
    }

    /// Counts the rows with `handles` as written, and computes `RETURNING` on them as they are now.
    pub(super) async fn report(&mut self, handles: &ArrayRef) -> Result<()> {
        self.count += handles.len() - handles.null_count();
        let Some(query) = self.returning.as_ref().map(|returning| returning.query.clone()) else {
            return Ok(());
        };
        // These rows have passed the gates already.
        let batches: Vec<_> =
            self.query(&self.subject(&[], Some(handles)), query).await?.try_collect().await?;
        self.hold(batches.iter().map(RecordBatch::get_array_memory_size).sum())?;
        if let Some(returning) = &mut self.returning {
            returning.batches.extend(batches);
        }
        Ok(())
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn finish(self, command: &'static str) -> Outcome {
        let outcome = Outcome::counted(command, self.count);
        match self.returning {
            Some(Returning { schema, batches, .. }) => outcome.with_rows(schema, batches),
            None => outcome,
        }
    }
}

fn command_of(gates: &[Gate]) -> Privilege {
    gates.first().map_or(Privilege::Select, |gate| gate.command())
}

pub(super) fn in_memory(rows: RecordBatch) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?))
}
