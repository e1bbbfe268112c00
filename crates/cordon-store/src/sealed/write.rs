//! Adding, changing and removing sealed rows, with the constraints that SQLite keeps for plain ones.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use cordon_seal::{Head, Value};

use super::editor::Editor;
use super::layout::SealedTable;
use super::open::plaintext_of;
use crate::batch::Batch;
use crate::handle::Handle;
use crate::value::{Cell, to_sealed};
use crate::write::Encoded;
use crate::{Conflicts, Error, Inserted, Result, Store, Table, Violation};

/// A row that is in another's way, with the columns of the key that they share.
type Obstacle = (i64, Vec<usize>);

impl Store {
    /// Adds the rows with the first of `handles` to `batch`, until that is full.
    pub(crate) fn fetch_sealed(
        &self,
        table: &Arc<SealedTable>,
        handles: &mut VecDeque<Handle>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        self.edit(table, |editor| {
            while !batch.is_full()
                && let Some(row_id) = handles.pop_front().as_ref().and_then(Handle::row_id)
            {
                editor.get(row_id)?.map_or(Ok(()), |plaintext| table.push_row(row_id, &plaintext, batch))?;
            }
            Ok(())
        })
    }
}

impl Editor<'_> {
    pub(crate) fn insert(
        &mut self,
        table: &Table,
        given: &Encoded<'_>,
        rows: usize,
        conflicts: Conflicts<'_>,
    ) -> Result<Inserted> {
        self.change(&self.table.main)?;
        let (mut handles, mut stored) = (Vec::new(), Vec::new());
        for row in 0..rows {
            let (cells, mut values) = (given.cells(row)?, vec![Value::Null; table.columns.len()]);
            assign(&cells, &mut values);
            let next = self.last_row_id()?.checked_add(1);
            if let Some(alias @ Value::Null) = table.alias().and_then(|alias| values.get_mut(alias)) {
                *alias = Value::Integer(next.ok_or(Error::Exhausted)?);
            }
            let row_id = admit(table, &values, row)?.or(next).ok_or(Error::Exhausted)?;
            let tokens = self.tokens(&values)?;
            let obstacles = self.obstacles(table, table.alias().map(|_| row_id), &tokens)?;
            let skipped = match conflicts {
                Conflicts::Fail => None,
                Conflicts::Skip => obstacles.first().map(|_| None),
                Conflicts::SkipOn(key) => obstacles
                    .iter()
                    .find(|(_, columns)| *columns == key.columns)
                    .map(|(holder, _)| Some(*holder)),
            };
            if skipped.is_none() {
                refuse(table, &obstacles, row)?;
                self.add(row_id, &values, &tokens)?;
            }
            stored.push(skipped.is_none());
            handles.push(skipped.unwrap_or(Some(row_id)));
        }
        Ok(Inserted { handles: Arc::new(Int64Array::from(handles)), stored: stored.into() })
    }

    pub(crate) fn update(
        &mut self,
        table: &Table,
        handles: &[Handle],
        given: &Encoded<'_>,
    ) -> Result<ArrayRef> {
        let row_ids = handles.iter().filter_map(Handle::row_id).enumerate();
        let moved = row_ids.map(|(row, row_id)| self.update_row(table, row, row_id, &given.cells(row)?));
        Ok(Arc::new(moved.collect::<Result<Int64Array>>()?))
    }

    pub(crate) fn delete(&mut self, handles: &[Handle]) -> Result<()> {
        let (table, has_tokens) = (self.table, self.can_change_tokens()?);
        for row_id in handles.iter().filter_map(Handle::row_id) {
            let Some(plaintext) = self.get(row_id)? else { continue };
            self.remove(table.set_of(row_id), row_id)?;
            if has_tokens {
                self.unlist(row_id, &self.tokens(&table.values(row_id, &plaintext)?)?)?;
            }
        }
        Ok(())
    }

    pub(crate) fn truncate(&mut self) -> Result<()> {
        for set in self.table.sets() {
            let head = Head { rows: None, tokens: None, ..self.change(set)?.head };
            self.store.nodes(self.table, set).erase_all()?;
            self.start(set, head)?;
        }
        Ok(())
    }

    /// Seals a row that has its rowid already, unless it breaks a constraint of `table`.
    pub(super) fn add_checked(&mut self, table: &Table, row_id: i64, values: &[Value<'_>]) -> Result<()> {
        admit(table, values, 0)?;
        let tokens = self.tokens(values)?;
        refuse(table, &self.obstacles(table, None, &tokens)?, 0)?;
        self.add(row_id, values, &tokens)
    }

    fn update_row(
        &mut self,
        table: &Table,
        row: usize,
        row_id: i64,
        cells: &[(usize, Cell<'_>)],
    ) -> Result<Option<i64>> {
        let Some(plaintext) = self.get(row_id)? else { return Ok(None) };
        let old = self.table.values(row_id, &plaintext)?;
        let mut new = old.clone();
        assign(cells, &mut new);
        let moved = admit(table, &new, row)?.filter(|moved| *moved != row_id);
        let mut key_columns = self.table.own.record.unique_keys.iter().flatten();
        if moved.is_none() && key_columns.all(|column| old.get(*column) == new.get(*column)) {
            return self.put(row_id, &plaintext_of(&new)).map(|()| Some(row_id));
        }
        let (tokens, new_id) = (self.tokens(&new)?, moved.unwrap_or(row_id));
        self.unlist(row_id, &self.tokens(&old)?)?;
        refuse(table, &self.obstacles(table, moved, &tokens)?, row)?;
        if moved.is_some() {
            self.remove(self.table.set_of(row_id), row_id)?;
        }
        self.add(new_id, &new, &tokens).map(|()| Some(new_id))
    }

    /// The rows that have one of `tokens`, or the rowid that the writer has `chosen`.
    fn obstacles(
        &mut self,
        table: &Table,
        chosen: Option<i64>,
        tokens: &[Option<u128>],
    ) -> Result<Vec<Obstacle>> {
        let (sealed, mut found) = (self.table, Vec::new());
        if let Some(row_id) = chosen
            && self.get(row_id)?.is_some()
        {
            found.push((row_id, table.alias().into_iter().collect()));
        }
        for (columns, token) in sealed.own.record.unique_keys.iter().zip(tokens) {
            let Some(row_id) = token.map_or(Ok(None), |token| self.listed(token))? else { continue };
            let Some(plaintext) = self.get(row_id)? else { continue };
            if self.tokens(&sealed.values(row_id, &plaintext)?)?.contains(token) {
                found.push((row_id, columns.clone()));
            }
        }
        Ok(found)
    }

    fn unlist(&mut self, row_id: i64, tokens: &[Option<u128>]) -> Result<()> {
        for token in tokens.iter().flatten() {
            if self.listed(*token)? == Some(row_id) {
                self.set_token(*token, None)?;
            }
        }
        Ok(())
    }
}

pub(super) fn assign<'a>(cells: &'a [(usize, Cell<'_>)], values: &mut [Value<'a>]) {
    for (column, cell) in cells {
        values.get_mut(*column).into_iter().for_each(|value| *value = to_sealed(cell.as_value()));
    }
}

/// Checks `NOT NULL`, and gives the rowid if one of the values is that.
fn admit(table: &Table, values: &[Value<'_>], row: usize) -> Result<Option<i64>> {
    let refused = |violation| Err(Error::Row { row, violation });
    if table.columns.iter().zip(values).any(|(column, value)| column.not_null && *value == Value::Null) {
        return refused(Violation::NotNull);
    }
    match table.alias().map(|alias| (alias, values.get(alias))) {
        None => Ok(None),
        Some((_, Some(Value::Integer(row_id @ 0..)))) => Ok(Some(*row_id)),
        Some((_, Some(Value::Null))) => refused(Violation::NotNull),
        Some((alias, _)) => refused(Violation::Inexact(alias)),
    }
}

fn refuse(table: &Table, obstacles: &[Obstacle], row: usize) -> Result<()> {
    let Some((_, columns)) = obstacles.first() else { return Ok(()) };
    let key = table.indexes.iter().find(|index| index.is_key() && index.columns == *columns);
    Err(Error::Row { row, violation: Violation::Unique(key.cloned()) })
}
