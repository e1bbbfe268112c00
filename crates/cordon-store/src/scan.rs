//! Reading rows, a batch at a time.
//!
//! No statement stays open between batches, so scans and writes can share one connection. Each
//! batch starts after the key at which the last one ended.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use rusqlite::{Row, Statement};

use crate::batch::{BATCH_BYTES, Batch};
use crate::handle::Handle;
use crate::hint::Condition;
use crate::sealed::{self, SealedScan};
use crate::sql::{list, quoted};
use crate::{Hint, Result, ScanField, Store, Table};

/// Past this many rows, fetching each through an index is slower than reading the table in order.
const MAX_LOOKUPS: usize = 1 << 15;

/// A pass over the rows of a table, in the order of their `rowid` whichever way they are found.
#[derive(Clone, Debug)]
pub struct Scan {
    table: Arc<Table>,
    fields: Vec<ScanField>,
    hint: Hint,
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
    /// The table has turned out to be sealed.
    Sealed(Box<SealedScan>),
}

impl Scan {
    /// A scan of `fields` that gives at least the rows that pass `hint`.
    pub fn new(table: Arc<Table>, fields: Vec<ScanField>, hint: &Hint, batch_rows: usize) -> Self {
        Self {
            hint: hint.clone(),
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
        Self {
            table,
            fields,
            hint: Hint::All(Vec::new()),
            condition: None,
            batch_rows: batch_rows.max(1),
            position,
        }
    }

    /// The index that finds the rows, if one does.
    pub fn index(&self) -> Option<&str> {
        if self.table.is_sealed {
            return sealed::index_for(&self.hint, &self.table);
        }
        self.condition.as_ref()?.index.as_deref()
    }

    /// The number of rows in the next batch with an array for each field, or `None` at the end.
    pub fn next(&mut self, store: &Store) -> Result<Option<(usize, Vec<ArrayRef>)>> {
        if matches!(self.position, Position::Start) {
            if let Some(sealed) = store.sealed(&self.table)? {
                let (table, fields) = (self.table.clone(), self.fields.clone());
                let scan = SealedScan::new(store, sealed, table, fields, &self.hint, self.batch_rows)?;
                self.position = Position::Sealed(scan.into());
            } else if let Some(handles) = self.look_up(store, MAX_LOOKUPS)? {
                self.position = Position::Listed(handles.into());
            }
        }
        // SQLite would pass over a row whose damage makes it fail the condition.
        let condition = self.condition.as_ref().filter(|_| !self.table.has_checksums);
        let mut reader =
            Reader { table: &self.table, batch: Batch::new(&self.table, &self.fields, self.batch_rows) };
        match &mut self.position {
            Position::Sealed(scan) => return scan.next(store),
            Position::Listed(handles) if handles.is_empty() => {}
            Position::Listed(handles) => match store.sealed(&self.table)? {
                Some(sealed) => store.fetch_sealed(&sealed, handles, &mut reader.batch)?,
                None => reader.fetch(store, handles)?,
            },
            Position::Start => self.position = reader.read_on(store, None, condition)?,
            Position::After(last) => self.position = reader.read_on(store, Some(last), condition)?,
        }
        (!reader.batch.is_empty()).then(|| reader.batch.finish()).transpose()
    }

    /// All the rows at once, if the table is plain, an index finds them, they make one batch, and their text
    /// and bytes are within `max_bytes`. The work is then bounded too.
    pub fn at_once(&self, store: &Store, max_bytes: usize) -> Result<Option<(usize, Vec<ArrayRef>)>> {
        let (Some(condition), None) = (self.indexed(), store.sealed(&self.table)?) else { return Ok(None) };
        let new_reader =
            || Reader { table: &self.table, batch: Batch::new(&self.table, &self.fields, usize::MAX) };
        let mut reader = new_reader();
        if !reader.read_only_match(store, condition)? {
            let Some(handles) = self.look_up(store, self.batch_rows)? else { return Ok(None) };
            reader = new_reader();
            reader.fetch(store, &mut handles.into())?;
        }
        (reader.batch.bytes() <= max_bytes.min(BATCH_BYTES - 1)).then(|| reader.batch.finish()).transpose()
    }

    fn indexed(&self) -> Option<&Condition> {
        self.condition.as_ref().filter(|condition| condition.index.is_some())
    }

    /// The rows that an index finds, unless they are more than `most`.
    fn look_up(&self, store: &Store, most: usize) -> Result<Option<Vec<Handle>>> {
        let Some(condition) = self.indexed() else { return Ok(None) };
        let (table, key) = (quoted(&self.table.name), self.table.key_list());
        let sql = format!("SELECT {key} FROM {table} WHERE {} LIMIT {}", condition.searchable, most + 1);
        let mut select = store.connection.prepare_cached(&sql)?;
        bind_condition(&mut select, Some(condition))?;
        let mut handles =
            select.raw_query().and_then(|row| Handle::read(&self.table, row)).collect::<Result<Vec<_>>>()?;
        handles.sort_unstable();
        Ok(Some(handles).filter(|handles| handles.len() <= most))
    }
}

/// Binds the first parameters, and gives the number of the next.
fn bind_condition(statement: &mut Statement<'_>, condition: Option<&Condition>) -> Result<usize> {
    let values = condition.map_or([].as_slice(), |condition| &condition.values);
    (1..).zip(values).try_for_each(|(number, value)| statement.raw_bind_parameter(number, value))?;
    Ok(values.len() + 1)
}

/// Fills a batch from a plain table.
struct Reader<'a> {
    table: &'a Table,
    batch: Batch<'a>,
}

impl Reader<'_> {
    fn select(&self) -> String {
        let columns = self.batch.columns().map(|column| quoted(&column.name));
        let is_intact = self.table.has_checksums.then(|| self.table.is_intact());
        format!(
            "SELECT {} FROM {}",
            list([self.table.key_list()].into_iter().chain(columns).chain(is_intact)),
            quoted(&self.table.name)
        )
    }

    fn fetch(&mut self, store: &Store, handles: &mut VecDeque<Handle>) -> Result<()> {
        let mut select = store.connection.prepare_cached(&format!(
            "{} WHERE {}",
            self.select(),
            self.table.key_is("=")
        ))?;
        while !self.batch.is_full()
            && let Some(handle) = handles.pop_front()
        {
            handle.bind(&mut select, 1)?;
            if let Some(row) = select.raw_query().next()? {
                self.push(row)?;
            }
        }
        Ok(())
    }

    /// Takes one statement where [`fetch`](Self::fetch) takes two. False if more than one row passes.
    fn read_only_match(&mut self, store: &Store, condition: &Condition) -> Result<bool> {
        let sql = [&self.select(), " WHERE ", &condition.searchable].concat();
        let mut select = store.connection.prepare_cached(&sql)?;
        bind_condition(&mut select, Some(condition))?;
        let mut rows = select.raw_query();
        rows.next()?.map_or(Ok(()), |row| self.push(row))?;
        Ok(rows.next()?.is_none())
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
        while let Some(row) = rows.next()? {
            self.push(row)?;
            if self.batch.is_full() {
                return Ok(Position::After(Handle::read(self.table, row)?));
            }
        }
        Ok(Position::Listed(VecDeque::new()))
    }

    #[inline]
    fn push(&mut self, row: &Row<'_>) -> Result<()> {
        let (handle, first) = (|| Handle::read(self.table, row), self.table.key.len());
        if self.table.has_checksums && !row.get::<_, bool>(first + self.batch.columns().count())? {
            return Err(self.table.checksum_fault(&handle()?).into());
        }
        self.batch.push(handle, |position, _| row.get_ref(first + position))
    }
}
