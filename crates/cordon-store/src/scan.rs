//! Reading rows, a batch at a time.
//!
//! No statement stays open between batches, so scans and writes can share one connection. Each
//! batch starts after the key at which the last one ended.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringArray};
use rusqlite::types::ValueRef;
use rusqlite::{Row, Statement};

use crate::handle::Handle;
use crate::hint::Condition;
use crate::sql::{list, quoted};
use crate::value::Decoder;
use crate::{Column, Error, Hint, Result, ScanField, Store, Table};

/// Past this many rows, fetching each through an index is slower than reading the table in order.
const MAX_LOOKUPS: usize = 1 << 15;
/// A batch ends early once its text and bytes reach this size.
const BATCH_BYTES: usize = 32 << 20;

/// A pass over the rows of a table, in the order of their `rowid` whichever way they are found.
#[derive(Clone, Debug)]
pub struct Scan {
    table: Arc<Table>,
    fields: Vec<ScanField>,
    condition: Option<Condition>,
    batch_rows: usize,
    position: Position,
}

#[derive(Clone, Debug)]
enum Position {
    Start,
    /// Reading in order, and this was the last row.
    After(Handle),
    /// These rows are left.
    Listed(VecDeque<Handle>),
}

impl Scan {
    /// A scan of `fields` that gives at least the rows that pass `hint`.
    pub fn new(table: Arc<Table>, fields: Vec<ScanField>, hint: &Hint, batch_rows: usize) -> Self {
        Self {
            condition: hint.condition(&table),
            table,
            fields,
            batch_rows: batch_rows.max(1),
            position: Position::Start,
        }
    }

    /// A scan of the rows with `handles`, in that order.
    pub fn of_rows(
        table: Arc<Table>,
        fields: Vec<ScanField>,
        handles: &dyn Array,
        batch_rows: usize,
    ) -> Self {
        let position = Position::Listed(Handle::from_array(handles).into());
        Self { table, fields, condition: None, batch_rows: batch_rows.max(1), position }
    }

    /// The index that finds the rows, if one does.
    pub fn index(&self) -> Option<&str> {
        self.condition.as_ref()?.index.as_deref()
    }

    /// The number of rows in the next batch with an array for each field, or `None` at the end.
    pub fn next(&mut self, store: &Store) -> Result<Option<(usize, Vec<ArrayRef>)>> {
        if matches!(self.position, Position::Start)
            && let Some(handles) = self.look_up(store)?
        {
            self.position = Position::Listed(handles.into());
        }
        let mut batch = Batch::new(&self.table, &self.fields, self.batch_rows);
        match &mut self.position {
            Position::Listed(handles) => batch.fetch(store, handles)?,
            Position::Start => self.position = batch.read_on(store, None, self.condition.as_ref())?,
            Position::After(last) => {
                self.position = batch.read_on(store, Some(last), self.condition.as_ref())?
            }
        }
        (!batch.handles.is_empty()).then(|| batch.finish()).transpose()
    }

    /// The rows that an index finds, unless they are too many.
    fn look_up(&self, store: &Store) -> Result<Option<Vec<Handle>>> {
        let Some(condition) = self.condition.as_ref().filter(|condition| condition.index.is_some()) else {
            return Ok(None);
        };
        let (table, key) = (quoted(&self.table.name), self.table.key_list());
        let sql =
            format!("SELECT {key} FROM {table} WHERE {} LIMIT {}", condition.searchable, MAX_LOOKUPS + 1);
        let mut select = store.connection.prepare_cached(&sql)?;
        bind_condition(&mut select, Some(condition))?;
        let mut handles =
            select.raw_query().and_then(|row| Handle::read(&self.table, row)).collect::<Result<Vec<_>>>()?;
        handles.sort_unstable();
        Ok(Some(handles).filter(|handles| handles.len() <= MAX_LOOKUPS))
    }
}

/// Binds the first parameters, and gives the number of the next.
fn bind_condition(statement: &mut Statement<'_>, condition: Option<&Condition>) -> Result<usize> {
    let values = condition.map_or([].as_slice(), |condition| &condition.values);
    (1..).zip(values).try_for_each(|(number, value)| statement.raw_bind_parameter(number, value))?;
    Ok(values.len() + 1)
}

/// The rows read so far.
struct Batch<'a> {
    table: &'a Table,
    fields: &'a [ScanField],
    max_rows: usize,
    bytes: usize,
    handles: Vec<Handle>,
    /// For each field that is a column, that and its values.
    columns: Vec<(&'a Column, Decoder<'a>)>,
    /// For each row, its first column that does not fit, if that is among the fields.
    misfits: Option<Vec<Option<&'a str>>>,
}

impl<'a> Batch<'a> {
    fn new(table: &'a Table, fields: &'a [ScanField], max_rows: usize) -> Self {
        let columns = fields.iter().filter_map(|field| table.column(*field));
        let columns = columns.map(|column| (column, Decoder::new(&column.ty))).collect();
        let misfits = fields.contains(&ScanField::Misfit).then(Vec::new);
        Self { table, fields, max_rows, bytes: 0, handles: Vec::new(), columns, misfits }
    }

    fn select(&self) -> String {
        let columns = self.columns.iter().map(|(column, _)| quoted(&column.name));
        format!(
            "SELECT {} FROM {}",
            list([self.table.key_list()].into_iter().chain(columns)),
            quoted(&self.table.name)
        )
    }

    fn is_full(&self) -> bool {
        self.handles.len() >= self.max_rows || self.bytes >= BATCH_BYTES
    }

    fn fetch(&mut self, store: &Store, handles: &mut VecDeque<Handle>) -> Result<()> {
        if handles.is_empty() {
            return Ok(());
        }
        let mut select = store.connection.prepare_cached(&format!(
            "{} WHERE {}",
            self.select(),
            self.table.key_is("=")
        ))?;
        while !self.is_full()
            && let Some(handle) = handles.pop_front()
        {
            handle.bind(&mut select, 1)?;
            if let Some(row) = select.raw_query().next()? {
                self.push(row)?;
            }
        }
        Ok(())
    }

    fn read_on(
        &mut self,
        store: &Store,
        after: Option<&Handle>,
        condition: Option<&Condition>,
    ) -> Result<Position> {
        let passes = condition.map_or("1", |condition| &condition.row_by_row);
        let follows = after.map_or("1".into(), |_| self.table.key_is(">"));
        let sql =
            format!("{} WHERE {passes} AND {follows} ORDER BY {}", self.select(), self.table.key_list());
        let mut select = store.connection.prepare_cached(&sql)?;
        let next_parameter = bind_condition(&mut select, condition)?;
        after.map_or(Ok(()), |after| after.bind(&mut select, next_parameter))?;
        let mut rows = select.raw_query();
        while !self.is_full()
            && let Some(row) = rows.next()?
        {
            self.push(row)?;
        }
        let last = self.handles.last().filter(|_| self.is_full());
        Ok(last.cloned().map_or(Position::Listed(VecDeque::new()), Position::After))
    }

    fn push(&mut self, row: &Row<'_>) -> Result<()> {
        self.handles.push(Handle::read(self.table, row)?);
        let mut misfit = None;
        for (index, (column, values)) in (self.table.key.len()..).zip(&mut self.columns) {
            let value = row.get_ref(index)?;
            if let ValueRef::Text(bytes) | ValueRef::Blob(bytes) = value {
                self.bytes += bytes.len();
            }
            let fits = match value {
                // A column without a type reads as text, whatever it holds.
                ValueRef::Blob(bytes) if column.is_untyped() && str::from_utf8(bytes).is_err() => {
                    values.push(format!("\\x{}", hex::encode(bytes)).as_str().into())
                }
                _ => values.push(value),
            };
            if !fits {
                misfit.get_or_insert(column.name.as_str());
            }
        }
        match (&mut self.misfits, misfit) {
            (Some(misfits), _) => misfits.push(misfit),
            (None, Some(column)) => return Err(Error::Misfit(column.into())),
            (None, None) => {}
        }
        Ok(())
    }

    fn finish(self) -> Result<(usize, Vec<ArrayRef>)> {
        let mut columns = self.columns.into_iter();
        let arrays = self.fields.iter().map(|field| match field {
            ScanField::Column(_) => columns.next().ok_or(Error::Damaged)?.1.finish(),
            ScanField::Handle => Ok(Handle::to_array(self.table, self.handles.iter().map(Some))),
            ScanField::Misfit => {
                Ok(Arc::new(StringArray::from_iter(self.misfits.iter().flatten())) as ArrayRef)
            }
        });
        Ok((self.handles.len(), arrays.collect::<Result<_>>()?))
    }
}
