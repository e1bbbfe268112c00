//! Adding, changing and removing rows.
//!
//! Each statement says `OR ABORT`. A table that another program made may ask for `REPLACE`, which
//! would silently remove a row that the writer cannot see.

use arrow::array::{Array, ArrayRef, BooleanArray};
use rusqlite::{OptionalExtension, Statement, ffi};

use crate::handle::Handle;
use crate::sql::{list, placeholders, quoted};
use crate::value::{Cell, Decoder, Encoder};
use crate::{Column, Error, Index, Origin, Result, Store, Table, Violation};

/// How many values one statement adds, where it adds several rows.
const GROUP_VALUES: usize = 1024;

/// New values for some rows.
#[derive(Clone, Debug)]
pub struct Values {
    /// How many rows.
    pub rows: usize,
    /// The index of each column that is given, with an array of its type.
    pub columns: Vec<(usize, ArrayRef)>,
}

/// What to do with a new row whose key another row has.
#[derive(Clone, Copy, Debug)]
pub enum Conflicts<'a> {
    /// Fail.
    Fail,
    /// Leave it out.
    Skip,
    /// Leave it out if the key is this one, and find the other row.
    SkipOn(&'a Index),
}

/// What became of each row given to [`Store::insert`].
#[derive(Debug)]
pub struct Inserted {
    /// Its handle, or that of the row in its way if that is known.
    pub handles: ArrayRef,
    /// Whether it was stored.
    pub stored: BooleanArray,
}

impl Store {
    /// Adds rows. After a failure the caller must roll back.
    pub fn insert(&self, table: &Table, values: &Values, conflicts: Conflicts<'_>) -> Result<Inserted> {
        let encoded = Encoded::new(table, values)?;
        if let Some(sealed) = self.sealed(table)? {
            return self.edit(&sealed, |editor| editor.insert(table, &encoded, values.rows, conflicts));
        }
        let rows = match encoded.0.len() {
            0 => "DEFAULT VALUES".into(),
            count => format!("({}) VALUES ({})", list(encoded.names()), placeholders(count)),
        };
        let on_conflict = match conflicts {
            Conflicts::Fail => String::new(),
            Conflicts::Skip => "ON CONFLICT DO NOTHING".into(),
            Conflicts::SkipOn(key) => format!("ON CONFLICT ({}) DO NOTHING", list(key.terms(&table.columns))),
        };
        let sql =
            format!("INSERT OR ABORT INTO {} {rows} {on_conflict}{}", quoted(&table.name), returning(table));
        let mut insert = self.connection.prepare_cached(&sql)?;
        let mut handles = match conflicts {
            Conflicts::Fail => self.insert_groups(table, &encoded, values.rows)?,
            Conflicts::Skip | Conflicts::SkipOn(_) => Vec::new(),
        };
        let mut stored = vec![true; handles.len()];
        for row in handles.len()..values.rows {
            encoded.bind(&mut insert, row)?;
            let handle =
                step(&mut insert, table, row, || Handle::RowId(self.connection.last_insert_rowid()))?;
            self.renew_checksum(table, handle.as_ref())?;
            stored.push(handle.is_some());
            handles.push(match (handle, conflicts) {
                (None, Conflicts::SkipOn(key)) => self.holder(table, key, &encoded, row)?,
                (handle, _) => handle,
            });
        }
        Ok(Inserted {
            handles: Handle::to_array(table, handles.iter().map(Option::as_ref)),
            stored: stored.into(),
        })
    }

    /// Adds the first of `rows` many at a time, where that is quicker, and gives the handles of those.
    fn insert_groups(
        &self,
        table: &Table,
        encoded: &Encoded<'_>,
        rows: usize,
    ) -> Result<Vec<Option<Handle>>> {
        let (width, mut handles) = (encoded.0.len(), Vec::new());
        let size = GROUP_VALUES.checked_div(width).unwrap_or(0);
        // With a key, SQLite would copy each page that a group changes, in case a later row fails.
        let is_simple = table.origin == Origin::Cordon
            && !(table.has_checksums || table.has_side_effects)
            && table.indexes.is_empty();
        if !is_simple || !(2..=rows).contains(&size) {
            return Ok(handles);
        }
        let groups = list(std::iter::repeat_n(format!("({})", placeholders(width)), size));
        let sql = format!(
            "INSERT OR ABORT INTO {} ({}) VALUES {groups}",
            quoted(&table.name),
            list(encoded.names())
        );
        let mut insert = self.connection.prepare_cached(&sql)?;
        while handles.len() + size <= rows {
            let cells = (handles.len()..)
                .take(size)
                .flat_map(|row| encoded.0.iter().map(move |column| (column, row)));
            (1..).zip(cells).try_for_each(|(number, (column, row))| column.bind(&mut insert, number, row))?;
            match insert.raw_execute().map_err(|error| refusal(error, table, 0)) {
                // Adding them one by one finds the row at fault.
                Err(Error::Row { .. }) => break,
                other => other?,
            };
            let last = self.connection.last_insert_rowid();
            handles.extend((last - (size as i64 - 1)..=last).map(|row_id| Some(Handle::RowId(row_id))));
        }
        Ok(handles)
    }

    /// Changes the rows with `handles`, and gives the handles that they have afterwards.
    pub fn update(&self, table: &Table, handles: &dyn Array, values: &Values) -> Result<ArrayRef> {
        let encoded = Encoded::new(table, values)?;
        if let Some(sealed) = self.sealed(table)? {
            return self.edit(&sealed, |editor| editor.update(table, &Handle::from_array(handles), &encoded));
        }
        let assignments = list(encoded.names().map(|name| format!("{name} = ?")));
        let sql = format!(
            "UPDATE OR ABORT {} SET {assignments} WHERE {}{}",
            quoted(&table.name),
            table.key_is("="),
            returning(table)
        );
        let mut update = self.connection.prepare_cached(&sql)?;
        let mut moved = Vec::new();
        for (row, handle) in Handle::from_array(handles).into_iter().enumerate() {
            encoded.bind(&mut update, row)?;
            handle.bind(&mut update, encoded.0.len() + 1)?;
            self.require_checksums(table, Some(&handle))?;
            let handle = step(&mut update, table, row, || handle)?;
            self.renew_checksum(table, handle.as_ref())?;
            moved.push(handle);
        }
        Ok(Handle::to_array(table, moved.iter().map(Option::as_ref)))
    }

    /// Removes the rows with `handles`.
    pub fn delete(&self, table: &Table, handles: &dyn Array) -> Result<()> {
        if let Some(sealed) = self.sealed(table)? {
            return self.edit(&sealed, |editor| editor.delete(&Handle::from_array(handles)));
        }
        let sql = format!("DELETE FROM {} WHERE {}", quoted(&table.name), table.key_is("="));
        let mut delete = self.connection.prepare_cached(&sql)?;
        for (row, handle) in Handle::from_array(handles).into_iter().enumerate() {
            handle.bind(&mut delete, 1)?;
            delete.raw_execute().map_err(|error| refusal(error, table, row))?;
        }
        Ok(())
    }

    /// Removes every row. Their numbers are not used again.
    pub fn truncate(&self, table: &Table) -> Result<()> {
        if let Some(sealed) = self.sealed(table)? {
            self.edit(&sealed, |editor| editor.truncate())?;
        }
        let deleted = self.connection.execute(&format!("DELETE FROM {}", quoted(&table.name)), []);
        deleted.map(drop).map_err(|error| refusal(error, table, 0))
    }

    /// For each of `rows` new rows, the default that another program gave `column`, or NULL.
    pub fn defaults(&self, column: &Column, rows: usize) -> Result<ArrayRef> {
        let mut select = self
            .connection
            .prepare_cached(&format!("SELECT {}", column.default.as_deref().unwrap_or("NULL")))?;
        let mut values = Decoder::new(&column.ty);
        for _ in 0..rows {
            if !select.query_row([], |row| Ok(values.push(row.get_ref(0)?)))? {
                return Err(Error::Misfit(column.name.clone()));
            }
        }
        values.finish()
    }

    /// The highest `rowid` that the table has, or remembers having had.
    pub fn last_row_id(&self, table: &Table) -> Result<i64> {
        if let Some(sealed) = self.sealed(table)? {
            return self.edit(&sealed, |editor| editor.last_row_id());
        }
        let sql = format!("SELECT coalesce(max({}), 0) FROM {}", table.key_list(), quoted(&table.name));
        let highest: i64 = self.connection.prepare_cached(&sql)?.query_row([], |row| row.get(0))?;
        // The table of sequences exists only once some table has AUTOINCREMENT.
        let Ok(mut select) = self.connection.prepare_cached("SELECT seq FROM sqlite_sequence WHERE name = ?")
        else {
            return Ok(highest);
        };
        Ok(select.query_row([&table.name], |row| row.get(0)).optional()?.unwrap_or(0).max(highest))
    }

    /// The stored row that has the same `key` as the new `row`.
    fn holder(&self, table: &Table, key: &Index, values: &Encoded<'_>, row: usize) -> Result<Option<Handle>> {
        let tests: Vec<_> = key.terms(&table.columns).map(|term| format!("{term} = ?")).collect();
        let sql =
            format!("SELECT {} FROM {} WHERE {}", table.key_list(), quoted(&table.name), tests.join(" AND "));
        let mut select = self.connection.prepare_cached(&sql)?;
        let parts =
            key.columns.iter().filter_map(|wanted| values.0.iter().find(|column| column.index == *wanted));
        (1..).zip(parts).try_for_each(|(number, column)| column.bind(&mut select, number, row))?;
        select.raw_query().next()?.map(|found| Handle::read(table, found)).transpose()
    }
}

/// The columns of [`Values`] that SQLite does not compute itself.
pub(crate) struct Encoded<'a>(Vec<EncodedColumn<'a>>);

struct EncodedColumn<'a> {
    index: usize,
    name: &'a str,
    values: Encoder<'a>,
}

impl<'a> Encoded<'a> {
    pub(crate) fn new(table: &'a Table, values: &Values) -> Result<Self> {
        let columns = values.columns.iter().filter_map(|(index, values)| {
            let column = table.columns.get(*index).filter(|column| !column.generated)?;
            let values = Encoder::new(&column.ty, column.affinity, values);
            Some(values.map(|values| EncodedColumn { index: *index, name: &column.name, values }))
        });
        columns.collect::<Result<_>>().map(Self)
    }

    /// The values of `row`, each with the index of its column.
    pub(crate) fn cells(&self, row: usize) -> Result<Vec<(usize, Cell<'_>)>> {
        self.0.iter().map(|column| Ok((column.index, column.cell(row)?))).collect()
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|column| quoted(column.name))
    }

    fn bind(&self, statement: &mut Statement<'_>, row: usize) -> Result<()> {
        (1..).zip(&self.0).try_for_each(|(number, column)| column.bind(statement, number, row))
    }
}

impl EncodedColumn<'_> {
    fn bind(&self, statement: &mut Statement<'_>, number: usize, row: usize) -> Result<()> {
        Ok(statement.raw_bind_parameter(number, self.cell(row)?)?)
    }

    fn cell(&self, row: usize) -> Result<Cell<'_>> {
        self.values.cell(row).map_err(|cause| cause.at(row, self.index))
    }
}

/// Only in another program's table can a write choose or change a row's handle.
fn returning(table: &Table) -> String {
    if table.origin == Origin::Existing { format!(" RETURNING {}", table.key_list()) } else { String::new() }
}

/// Writes one row, and gives its handle unless it was left out.
fn step(
    write: &mut Statement<'_>,
    table: &Table,
    row: usize,
    known: impl FnOnce() -> Handle,
) -> Result<Option<Handle>> {
    if table.origin == Origin::Cordon {
        return Ok((write.raw_execute().map_err(|error| refusal(error, table, row))? > 0).then(known));
    }
    let (mut returned, mut handle) = (write.raw_query(), None);
    // Foreign keys are checked only when the statement has run to its end.
    while let Some(key) = returned.next().map_err(|error| refusal(error, table, row))? {
        handle = Some(Handle::read(table, key)?);
    }
    Ok(handle)
}

pub(crate) fn refusal(error: rusqlite::Error, table: &Table, row: usize) -> Error {
    let rusqlite::Error::SqliteFailure(failure, Some(message)) = &error else { return error.into() };
    let violation = match failure.extended_code {
        ffi::SQLITE_CONSTRAINT_NOTNULL => Violation::NotNull,
        ffi::SQLITE_CONSTRAINT_CHECK | ffi::SQLITE_CONSTRAINT_DATATYPE => Violation::Check,
        ffi::SQLITE_CONSTRAINT_FOREIGNKEY => Violation::ForeignKey,
        // `ON DELETE RESTRICT` is a trigger inside SQLite.
        ffi::SQLITE_CONSTRAINT_TRIGGER if message.starts_with("FOREIGN KEY") => Violation::ForeignKey,
        ffi::SQLITE_CONSTRAINT_TRIGGER => Violation::Trigger(message.clone()),
        ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_PRIMARYKEY | ffi::SQLITE_CONSTRAINT_ROWID => {
            let is_named = |index: &&Index| {
                let columns =
                    table.columns_at(&index.columns).map(|column| format!("{}.{}", table.name, column.name));
                message.ends_with(&format!(": {}", list(columns)))
                    || message.ends_with(&format!("index '{}'", index.name))
            };
            Violation::Unique(table.indexes.iter().filter(|index| index.is_key()).find(is_named).cloned())
        }
        _ => return error.into(),
    };
    Error::Row { row, violation }
}
