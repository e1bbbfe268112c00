//! Re-encrypting rows into the sets that a new plan has for them.
//!
//! Every row is proved under the old records before it is sealed under the new ones.

use std::collections::HashMap;
use std::sync::Arc;

use cordon_policy::sealing::RowIds;
use cordon_seal::{Head, Holder, RootKey, Value};

use super::define::Definition;
use super::editor::Editor;
use super::layout::{Layout, SealedTable, Set};
use super::plan::Grantees;
use crate::{Error, Result, Store};

impl Store {
    /// Gives `old` to `grantees`, moving no more rows than it must. Tells whether a key was replaced.
    pub(super) fn regrant(
        &self,
        layout: &mut Layout,
        root: &RootKey,
        old: &Arc<SealedTable>,
        definition: Definition,
        grantees: Grantees,
    ) -> Result<bool> {
        if !grantees.include_readers_of(old) || self.is_worn(old, &old.main)? {
            let copy = |editor: &mut Editor<'_>, row_id, plaintext: &[u8]| {
                editor.copy_row(old, row_id, &old.values(row_id, plaintext)?, Err)
            };
            self.rebuild(layout, root, Some(old), definition, grantees, |editor| editor.copy_all(old, copy))?;
            return Ok(true);
        }
        let new = self.plan(layout, root, Some(old), definition, grantees)?;
        let kept: HashMap<_, _> = new.sets().map(|set| (set.number, set)).collect();
        self.edit(&new, |editor| editor.start_sets(Some(old)).and_then(|()| editor.move_rows(old, &kept)))?;
        let dropped: Vec<_> = old.granted.iter().filter(|set| !kept.contains_key(&set.number)).collect();
        self.close_sets()?;
        dropped.iter().try_for_each(|set| self.erase_set(old, set))?;
        layout.remove(old.name());
        layout.insert(new.clone());
        Ok(!dropped.is_empty())
    }

    /// Makes a table with new keys throughout in place of `old`. `fill` gives it its rows.
    pub(super) fn rebuild(
        &self,
        layout: &mut Layout,
        root: &RootKey,
        old: Option<&SealedTable>,
        definition: Definition,
        grantees: Grantees,
        fill: impl FnOnce(&mut Editor<'_>) -> Result<()>,
    ) -> Result<()> {
        let new = self.plan(layout, root, None, definition, grantees)?;
        self.edit(&new, |editor| editor.start_sets(None).and_then(|()| fill(editor)))?;
        old.map_or(Ok(()), |old| self.erase_table(layout, old))?;
        layout.insert(new);
        Ok(())
    }

    pub(super) fn erase_table(&self, layout: &mut Layout, table: &SealedTable) -> Result<()> {
        self.close_sets()?;
        table.sets().try_for_each(|set| self.erase_set(table, set))?;
        layout.remove(table.name());
        self.erase_record(table.own.number)
    }

    fn erase_set(&self, table: &SealedTable, set: &Set) -> Result<()> {
        self.nodes(table, set).erase_all().and_then(|()| self.erase_record(set.number))
    }
}

impl Editor<'_> {
    /// Gives `visit` every row of `old`, and takes over its last rowid.
    pub(super) fn copy_all(
        &mut self,
        old: &Arc<SealedTable>,
        mut visit: impl FnMut(&mut Self, i64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.reserve_row_ids(self.store.nodes(old, &old.main).head()?.last_row_id)?;
        old.sets().try_for_each(|set| self.visit(old, set, &RowIds::all(), &mut visit))
    }

    /// Adds a row of `old`, which has the same unique keys.
    ///
    /// A writer of some rows can give them another row's key behind the engine's back. That must neither
    /// block its revocation nor win it the lookups, so the token stays with the row that `old` lists.
    /// `if_unreadable` answers for a list that is damaged.
    pub(super) fn copy_row(
        &mut self,
        old: &Arc<SealedTable>,
        row_id: i64,
        values: &[Value<'_>],
        if_unreadable: fn(Error) -> Result<Option<i64>>,
    ) -> Result<()> {
        let mut tokens = self.tokens(values)?;
        for (position, token) in tokens.iter_mut().enumerate() {
            if token.map_or(Ok(None), |token| self.listed(token))?.is_some() {
                let earlier = old.tokens(self.store.token_key(old)?.as_ref(), values)?;
                let earlier = earlier.get(position).copied().flatten();
                let listed = earlier.map_or(Ok(None), |earlier| self.listed_in(old, earlier));
                if listed.or_else(if_unreadable)? != Some(row_id) {
                    *token = None;
                }
            }
        }
        self.add(row_id, values, &tokens)
    }

    /// Starts the sets that `old` lacks, and signs anew those whose head would no longer be valid.
    fn start_sets(&mut self, old: Option<&SealedTable>) -> Result<()> {
        let loses =
            |was: &[Holder], is: &[Holder]| was != is && was.iter().any(|writer| !is.contains(writer));
        let earlier: HashMap<_, _> =
            old.iter().flat_map(|old| old.sets()).map(|set| (set.number, set)).collect();
        let table = self.table;
        let loses_writer = old.is_some_and(|old| loses(&old.own.record.writers, &table.own.record.writers));
        for set in table.sets() {
            let Some((old, was)) = old.zip(earlier.get(&set.number)) else {
                self.start(set, Head::default())?;
                continue;
            };
            if loses_writer
                || was.record.epoch != set.record.epoch
                || loses(&was.record.writers, &set.record.writers)
            {
                self.start(set, self.store.nodes(old, was).head()?)?;
            }
        }
        Ok(())
    }

    /// Tokens lead to rowids, whatever set those are in, so they stay as they are.
    fn move_rows(&mut self, old: &Arc<SealedTable>, kept: &HashMap<u32, &Set>) -> Result<()> {
        let granted = |table: &SealedTable| {
            RowIds::from_runs(table.granted.iter().flat_map(|set| set.record.rows.iter().cloned()))
        };
        for set in old.sets() {
            let now = kept.get(&set.number).copied();
            let leaving = match now {
                None => RowIds::all(),
                Some(now) if now.record.epoch == set.record.epoch => continue,
                Some(now) if now.record.is_main() => granted(self.table).without(&granted(old)),
                Some(now) => set.row_ids().without(&now.row_ids()),
            };
            self.visit(old, set, &leaving, &mut |editor, row_id, plaintext| {
                now.map_or(Ok(()), |now| editor.remove(now, row_id))?;
                editor.put(row_id, plaintext)
            })?;
        }
        Ok(())
    }
}
