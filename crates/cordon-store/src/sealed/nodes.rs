//! Where a set's head and nodes are stored: under the set's number, shifted up, plus their own.

use cordon_seal::node::{self, Kind, Place};
use cordon_seal::{Head, Nodes};
use rusqlite::OptionalExtension;

use super::layout::{SealedTable, Set};
use crate::{Error, Fault, Problem, Result, Store};

const HEAD: u32 = 0;

/// The stored nodes of one set.
pub(super) struct SetNodes<'a> {
    store: &'a Store,
    table: &'a SealedTable,
    set: &'a Set,
}

impl Store {
    pub(super) fn nodes<'a>(&'a self, table: &'a SealedTable, set: &'a Set) -> SetNodes<'a> {
        SetNodes { store: self, table, set }
    }
}

impl SetNodes<'_> {
    /// The set's head, if one of its writers has signed it.
    pub(super) fn head(&self) -> Result<Head> {
        let (stored, table) = (self.stored_head()?, self.table);
        let mut known = table.heads.lock();
        if let Some((_, head)) = known.get(&self.set.number).filter(|(known, _)| *known == stored) {
            return Ok(head.clone());
        }
        let head = Head::verify(&stored, table.root, &table.own.record, &self.set.record)
            .map_err(|cause| Problem::Signature.in_table(table.name()).instead_of(cause))?;
        known.insert(self.set.number, (stored, head.clone()));
        Ok(head)
    }

    pub(super) fn stored_head(&self) -> Result<Vec<u8>> {
        self.body(HEAD)
    }

    pub(super) fn write_head(&self, signed: &[u8]) -> Result<()> {
        self.put(HEAD, signed)
    }

    /// The children of the branch at `place`.
    pub(super) fn children(&self, place: &Place) -> Result<Vec<Place>> {
        let body = self.read(place)?;
        place.children(&body).map_err(|_| self.damage(place, &body))
    }

    /// The number of the next stored node after `number`, whether or not a tree leads to it.
    pub(super) fn number_after(&self, number: u32) -> Result<Option<u32>> {
        let next = "SELECT min(id) FROM cordon_sealed_nodes WHERE id > ? AND id <= ?";
        self.number_from(next, self.id(number))
    }

    pub(super) fn body(&self, number: u32) -> Result<Vec<u8>> {
        // Editing a blob with SQLite's functions makes text of it, which is damage like any other.
        let select = "SELECT CAST(coalesce(body, '') AS BLOB) FROM cordon_sealed_nodes WHERE id = ?";
        let select = self.store.connection.prepare_cached(select);
        let mut select = select.map_err(|_| Problem::Signature.in_table(self.table.name()))?;
        Ok(select.query_row([self.id(number)], |row| row.get(0)).optional()?.unwrap_or_default())
    }

    /// Erases the head and every node, without reading any.
    pub(super) fn erase_all(&self) -> Result<()> {
        let delete =
            self.store.connection.prepare_cached("DELETE FROM cordon_sealed_nodes WHERE id BETWEEN ? AND ?");
        delete?.execute([self.id(HEAD), self.id(u32::MAX)])?;
        self.store.note_erasure();
        Ok(())
    }

    fn put(&self, number: u32, body: &[u8]) -> Result<()> {
        let put = "INSERT INTO cordon_sealed_nodes VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET body = excluded.body";
        self.store.connection.prepare_cached(put)?.execute((self.id(number), body))?;
        Ok(())
    }

    fn number_from(&self, query: &str, low: i64) -> Result<Option<u32>> {
        let mut select = self.store.connection.prepare_cached(query)?;
        let id: Option<i64> = select.query_row([low, self.id(u32::MAX)], |row| row.get(0))?;
        Ok(id.map(|id| id as u32))
    }

    fn id(&self, number: u32) -> i64 {
        i64::from(self.set.number) << 32 | i64::from(number)
    }
}

impl Nodes for SetNodes<'_> {
    type Error = Error;

    fn read(&self, place: &Place) -> Result<Vec<u8>> {
        self.body(place.number)
    }

    fn write(&self, number: u32, body: &[u8]) -> Result<u32> {
        let number = match number {
            0 => {
                let last = "SELECT max(id) FROM cordon_sealed_nodes WHERE id >= ? AND id <= ?";
                self.number_from(last, self.id(HEAD))?
                    .unwrap_or(HEAD)
                    .checked_add(1)
                    .ok_or(Error::Exhausted)?
            }
            known => known,
        };
        self.put(number, body).map(|()| number)
    }

    fn erase(&self, number: u32) -> Result<()> {
        self.store
            .connection
            .prepare_cached("DELETE FROM cordon_sealed_nodes WHERE id = ?")?
            .execute([self.id(number)])?;
        Ok(())
    }

    fn damage(&self, place: &Place, body: &[u8]) -> Error {
        first_fault(self.table.name(), place, body)
    }
}

/// What is wrong with a `body` that does not belong at `place`, as exactly as can be told.
pub(super) fn faults(table: &str, place: &Place, body: &[u8]) -> Vec<Fault> {
    if place.kind == Kind::Tokens {
        return vec![Problem::Index.in_table(table)];
    }
    let (low, high) = place.row_ids();
    let failing: Vec<_> =
        node::unverified_rows(body).filter(|(.., passes)| !passes).map(|(row_id, ..)| row_id).collect();
    let is_framed =
        node::unverified_entries(body).all(|entry| entry.is_ok_and(|(key, _)| place.keys.contains(&key)));
    if is_framed && !failing.is_empty() {
        return failing.into_iter().map(|row_id| Problem::Row.in_row(table, row_id)).collect();
    }
    vec![Fault { rows: Some((low, high)), ..Problem::Rows.in_table(table) }]
}

pub(super) fn first_fault(table: &str, place: &Place, body: &[u8]) -> Error {
    faults(table, place, body).into_iter().next().map_or(Error::Damaged, Error::from)
}
