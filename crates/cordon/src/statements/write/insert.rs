//! `INSERT`, and every other way of adding rows.

use std::sync::Arc;

use cordon_guard::engine::Planner;
use cordon_policy::{Gate, Privilege, TableName};
use cordon_store::{Conflicts, RowId, Values};
use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{Int64Type, Schema};
use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use sqlparser::ast::Query;

use super::assign::{assign, require_assignable};
use super::rows::Rows;
use super::upsert::{OnConflict, Upsert};
use super::writer::Writer;
use super::{Head, values};
use crate::catalog::guard_name;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

pub(crate) struct Insert {
    pub(super) columns: Vec<String>,
    /// `None` for `DEFAULT VALUES`.
    pub(super) source: Option<Box<Query>>,
    pub(super) on_conflict: Option<OnConflict>,
}

/// Rows for some of a table's columns, in whatever types they come.
pub(in crate::statements) struct Incoming {
    pub(super) rows: usize,
    pub(super) columns: Vec<ArrayRef>,
    pub(super) lines: Vec<u64>,
}

impl From<RecordBatch> for Incoming {
    fn from(batch: RecordBatch) -> Self {
        let (_, columns, rows) = batch.into_parts();
        Self { rows, columns, lines: Vec::new() }
    }
}

impl From<cordon_files::Chunk> for Incoming {
    fn from(chunk: cordon_files::Chunk) -> Self {
        Self { lines: chunk.lines, ..chunk.rows.into() }
    }
}

/// Adds `rows`, which have `columns`, to `table` as `INSERT` would, and counts them.
pub(in crate::statements) async fn load(
    context: &Context,
    table: &TableName,
    columns: &Schema,
    rows: impl Stream<Item = Result<Incoming>> + Send,
) -> Result<usize> {
    let mut writer = Writer::open(context, table, &[Privilege::Insert]).await?;
    let columns = writer
        .target
        .columns(&columns.fields().iter().map(|field| field.name().clone()).collect::<Vec<_>>())?;
    add(&mut writer, &columns, rows, &[Gate::Inserted], None).await?;
    Ok(writer.count())
}

impl Insert {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let columns = tokens.column_names()?;
        let source = if tokens.eat("DEFAULT VALUES") { None } else { Some(Box::new(tokens.query()?)) };
        Ok(Self { columns, source, on_conflict: tokens.after("ON CONFLICT", OnConflict::parse)? })
    }

    pub(super) fn privileges(&self, head: &Head) -> Vec<Privilege> {
        let mut privileges = vec![Privilege::Insert];
        privileges.extend(self.on_conflict.iter().flat_map(OnConflict::privileges));
        privileges.extend((!head.returning.is_empty()).then_some(Privilege::Select));
        privileges
    }

    pub(super) async fn run(self, head: Head, context: &Context) -> Result<Outcome> {
        let privileges = self.privileges(&head);
        // A row that the statement reads back must be one that the role may see.
        let gates = if privileges.contains(&Privilege::Select) {
            &[Gate::Inserted, Gate::Select][..]
        } else {
            &[Gate::Inserted]
        };

        let mut writer = Writer::for_statement(context, &head, &privileges).await?;
        let mut columns = writer.target.columns(&self.columns)?;
        let upsert = match self.on_conflict {
            Some(clause) => Some(Upsert::plan(clause, &head, &mut writer).await?),
            None => None,
        };
        let mut fit = |width: usize| {
            if width > columns.len() || (width < columns.len() && !self.columns.is_empty()) {
                return Err(Error::new(
                    SqlState::Syntax,
                    format!("INSERT has {width} values for {} columns", columns.len()),
                ));
            }
            columns.truncate(width);
            Ok(columns.clone())
        };
        let one_batch = |rows| stream::iter([Ok(rows)]).boxed();
        let (columns, rows) = match self.source.map(|query| values::into_list(*query)) {
            None => (fit(0)?, one_batch(Incoming { rows: 1, columns: Vec::new(), lines: Vec::new() })),
            Some(Ok(list)) => {
                let columns = fit(list.first().map_or(0, Vec::len))?;
                let rows = values::evaluate(list, &columns, head.with.as_ref(), &mut writer).await?;
                (columns, one_batch(rows))
            }
            Some(Err(mut query)) => {
                Planner::inline_series_bounds(&mut query, &context.parameters);
                let rows = writer
                    .planner
                    .query(with_outer(*query, &head)?, &context.parameters)
                    .await?
                    .execute()
                    .await?;
                let columns = fit(rows.schema().fields().len())?;
                for (field, column) in
                    rows.schema().fields().iter().zip(writer.target.table.columns_at(&columns))
                {
                    require_assignable(field.data_type(), &column.name, &column.ty)?;
                }
                (columns, rows.map_ok(Incoming::from).boxed())
            }
        };
        add(&mut writer, &columns, rows, gates, upsert).await?;
        Ok(writer.finish("INSERT"))
    }
}

/// `query` inside the `WITH` clause that stands before `INSERT`.
pub(super) fn with_outer(query: Query, head: &Head) -> Result<Query> {
    match (&head.with, &query.with) {
        (Some(_), Some(_)) => {
            Err(Error::new(SqlState::Unsupported, "INSERT has two WITH clauses").with_hint("merge them"))
        }
        (outer, inner) => Ok(Query { with: outer.clone().or_else(|| inner.clone()), ..query }),
    }
}

/// Streams, unless the source or a rule reads the table: those must see it as it was before.
async fn add(
    writer: &mut Writer<'_>,
    columns: &[usize],
    incoming: impl Stream<Item = Result<Incoming>> + Send,
    gates: &[Gate],
    mut upsert: Option<Upsert>,
) -> Result<()> {
    writer.target.require_insertable()?;
    writer.proceed(gates, columns).await?;
    let must_wait = writer.planner.reads(&guard_name(&writer.target.name));
    let (mut incoming, mut waiting, mut last_row_id) = (std::pin::pin!(incoming), Vec::new(), 0);
    while let Some(batch) = incoming.try_next().await? {
        let rows = complete(writer, columns, batch, &mut last_row_id).await?;
        writer.judge(&rows, gates).await?;
        if must_wait {
            writer.hold(rows.memory_size())?;
            waiting.push(rows);
        } else {
            store(writer, &rows, upsert.as_mut()).await?;
        }
    }
    for rows in waiting {
        store(writer, &rows, upsert.as_mut()).await?;
    }
    Ok(())
}

/// Gives every column its value, so that the rules judge just what will be stored.
async fn complete(
    writer: &mut Writer<'_>,
    given: &[usize],
    batch: Incoming,
    last_row_id: &mut i64,
) -> Result<Rows> {
    let table = writer.target.table.clone();
    let mut columns = Vec::new();
    for (index, column) in table.columns.iter().enumerate() {
        let mut values = match given.iter().zip(&batch.columns).find(|(given, _)| **given == index) {
            Some((_, values)) => {
                writer.target.require_unhashed(index, values)?;
                assign(values, &column.name, &column.ty)?
            }
            None if writer.target.markers.sole_tenant() == Some(&column.name) => {
                let tenant: ArrayRef = Arc::new(StringArray::new_repeated(writer.context.role(), batch.rows));
                assign(&tenant, "tenant", &column.ty)?
            }
            None => writer.defaults(index, batch.rows).await?,
        };
        if table.row_id == RowId::AliasOf(index) {
            *last_row_id =
                writer.context.catalog.storage.with(|store| store.last_row_id(&table))?.max(*last_row_id);
            values = numbered(&values, last_row_id);
        }
        columns.push((index, values));
    }
    Ok(Rows { values: Values { rows: batch.rows, columns }, handles: None, lines: batch.lines })
}

/// An `INTEGER PRIMARY KEY` with the number that SQLite would choose in place of each NULL.
fn numbered(keys: &ArrayRef, last: &mut i64) -> ArrayRef {
    let keys = keys.as_primitive_opt::<Int64Type>().into_iter().flatten().map(|key| {
        let key = key.unwrap_or(last.saturating_add(1));
        *last = key.max(*last);
        key
    });
    Arc::new(Int64Array::from_iter_values(keys))
}

async fn store(writer: &mut Writer<'_>, rows: &Rows, upsert: Option<&mut Upsert>) -> Result<()> {
    let handles = match upsert {
        Some(upsert) => upsert.store(rows, writer).await?,
        None => writer.insert(rows, Conflicts::Fail).await?.handles,
    };
    writer.report(&handles).await
}
