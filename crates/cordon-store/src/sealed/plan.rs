//! The records that a table gets for its grantees: which keys it can keep, and which must be new.
//!
//! A key is kept only if everyone who has had it may still have it. A set's key derives from the
//! table's, so a reader of the whole table needs one wrapped key however many sets there are.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use cordon_policy::sealing::{RowIds, TableAccess};
use cordon_seal::{DataKey, Head, Holder, RootKey, SetRecord, TableRecord, random_bytes};

use super::catalog::Keys;
use super::define::Definition;
use super::editor::MAX_ENCRYPTIONS;
use super::layout::{Layout, Numbered, SealedTable, Set};
use crate::{Result, SealingError, Store};

/// Who is to have a table.
pub(super) struct Grantees {
    readers: Vec<Holder>,
    writers: Vec<Holder>,
    sets: Vec<SetGrantees>,
}

#[derive(Default)]
struct SetGrantees {
    label: String,
    rows: RowIds,
    readers: Vec<Holder>,
    writers: Vec<Holder>,
}

impl Grantees {
    pub(super) fn new(access: TableAccess, keys: &Keys<'_>) -> Self {
        // Sealed rows have no negative rowids.
        let possible = RowIds::from_runs([0..=i64::MAX]);
        let sets = access.sets.into_iter().map(|set| SetGrantees {
            label: set.label,
            rows: set.rows.intersection(&possible),
            readers: keys.holders(set.access.readers),
            writers: keys.holders(set.access.writers),
        });
        let (readers, writers) = (keys.holders(access.whole.readers), keys.holders(access.whole.writers));
        Self { readers, writers, sets: sets.collect() }
    }

    /// Those that `table` has now.
    pub(super) fn of(table: &SealedTable) -> Self {
        let sets = table.granted.iter().map(|set| SetGrantees {
            label: set.record.label.clone(),
            rows: set.row_ids(),
            readers: set.record.key.holders().cloned().collect(),
            writers: set.record.writers.clone(),
        });
        let own = &table.own.record;
        Self {
            readers: own.key.holders().cloned().collect(),
            writers: own.writers.clone(),
            sets: sets.collect(),
        }
    }

    /// Whether `table` can keep its key.
    pub(super) fn include_readers_of(&self, table: &SealedTable) -> bool {
        let readers: HashSet<_> = self.readers.iter().collect();
        table.own.record.key.holders().all(|reader| readers.contains(reader))
    }
}

impl Numbered<SetRecord> {
    pub(super) fn row_ids(&self) -> RowIds {
        RowIds::from_runs(self.record.rows.iter().cloned())
    }
}

/// Signs and stores the records of one table.
struct Planner<'a> {
    store: &'a Store,
    layout: &'a mut Layout,
    root: &'a RootKey,
    key: DataKey,
}

impl Store {
    /// The table's records. With `kept`, it keeps that table's key, and what it can of its sets.
    pub(super) fn plan(
        &self,
        layout: &mut Layout,
        root: &RootKey,
        kept: Option<&SealedTable>,
        definition: Definition,
        grantees: Grantees,
    ) -> Result<Arc<SealedTable>> {
        let key = match kept {
            Some(kept) => {
                self.keyring().open(kept.root, &kept.own.record.key)?.ok_or(SealingError::NoRootKey)?
            }
            None => DataKey::generate()?,
        };
        self.keyring().keep(&key)?;
        let mut planner = Planner { store: self, layout, root, key };
        let own = planner.table(kept, definition, &grantees)?;

        let earlier: HashMap<_, _> =
            kept.iter().flat_map(|kept| &kept.granted).map(|set| (&set.record.label, set)).collect();
        let (whole, mut granted) = (grantees.readers.iter().collect::<HashSet<_>>(), Vec::new());
        for set in &grantees.sets {
            let readers: HashSet<_> = set.readers.iter().collect();
            let earlier = match kept.zip(earlier.get(&set.label).copied()) {
                Some((kept, earlier)) if !self.is_worn(kept, earlier)? => Some(earlier),
                _ => None,
            };
            let earlier = earlier.filter(|earlier| {
                earlier.record.key.holders().all(|had| readers.contains(had) || whole.contains(had))
            });
            let has_moved =
                earlier.is_some_and(|earlier| earlier.record.rows.iter().cloned().ne(set.rows.runs()));
            granted.push(planner.set(&own.record, earlier, set, has_moved)?);
        }
        let has_moved = kept.is_some_and(|kept| {
            let is_unmoved = |set: &Set| {
                earlier.get(&set.record.label).is_some_and(|was| was.record.rows == set.record.rows)
            };
            kept.granted.len() != granted.len() || !granted.iter().all(is_unmoved)
        });
        let main =
            planner.set(&own.record, kept.map(|kept| &kept.main), &SetGrantees::default(), has_moved)?;
        Ok(SealedTable::new(root.root(), own, main, granted))
    }

    /// Whether the key of `set` is half used up. A false count can only cause a needless rotation, since
    /// a write checks the signed one.
    pub(super) fn is_worn(&self, table: &SealedTable, set: &Set) -> Result<bool> {
        let head = Head::unverified(&self.nodes(table, set).stored_head()?);
        Ok(head.is_ok_and(|head| head.encryptions >= MAX_ENCRYPTIONS / 2))
    }
}

impl Planner<'_> {
    fn table(
        &mut self,
        kept: Option<&SealedTable>,
        definition: Definition,
        grantees: &Grantees,
    ) -> Result<Numbered<TableRecord>> {
        let Definition { name, columns, unique_keys, text } = definition;
        let key =
            self.key.wrap(self.root.root(), &grantees.readers, kept.map(|kept| &kept.own.record.key))?;
        let record = TableRecord {
            name,
            columns,
            unique_keys,
            definition: text,
            key,
            writers: grantees.writers.clone(),
        };
        let number = kept.map_or_else(|| self.layout.next_number(), |kept| Ok(kept.own.number))?;
        Ok(Numbered { number, digest: self.store.put_record(number, &record.sign(self.root)?)?, record })
    }

    fn set(
        &mut self,
        table: &TableRecord,
        kept: Option<&Set>,
        grantees: &SetGrantees,
        has_moved: bool,
    ) -> Result<Set> {
        let is_same = |kept: &&Set| {
            !has_moved
                && kept.record.writers == grantees.writers
                && kept.record.key.holders().eq(&grantees.readers)
        };
        if let Some(kept) = kept.filter(is_same) {
            return Ok(kept.clone());
        }
        let salt = kept.map_or_else(random_bytes, |kept| Ok(kept.record.salt))?;
        let record = SetRecord {
            table: table.key.commitment(),
            salt,
            epoch: kept.map_or(0, |kept| kept.record.epoch + u64::from(has_moved)),
            label: grantees.label.clone(),
            rows: grantees.rows.runs().collect(),
            key: self.key.of_set(&salt)?.wrap(
                self.root.root(),
                &grantees.readers,
                kept.map(|kept| &kept.record.key),
            )?,
            writers: grantees.writers.clone(),
        };
        let number = kept.map_or_else(|| self.layout.next_number(), |kept| Ok(kept.number))?;
        Ok(Arc::new(Numbered {
            number,
            digest: self.store.put_record(number, &record.sign(self.root)?)?,
            record,
        }))
    }
}
