//! The signed records: which tables are sealed, into which sets their rows fall, and who has each.

use std::collections::{BTreeMap, HashMap};
use std::iter::once;
use std::sync::{Arc, OnceLock};

use cordon_policy::sealing::RowIds;
use cordon_seal::{Digest, Head, Manifest, Root, RootKey, SetRecord, TableRecord, digest_of};
use parking_lot::Mutex;
use rusqlite::OptionalExtension;

use super::RECORDS;
use crate::{Error, Problem, Result, SealingError, Store, Table};

const MANIFEST: u32 = 0;

/// Every record, checked against the root.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) manifest: Manifest,
    /// The manifest as it is stored. While that stays the same, so does all of this.
    stored: Vec<u8>,
    /// By name in lower case, since SQLite ignores case.
    pub(super) tables: BTreeMap<String, Arc<SealedTable>>,
}

/// A record with its place in the file.
#[derive(Debug)]
pub(super) struct Numbered<T> {
    pub(super) number: u32,
    pub(super) digest: Digest,
    pub(super) record: T,
}

pub(super) type Set = Arc<Numbered<SetRecord>>;

/// A sealed table with its sets.
#[derive(Debug)]
pub(crate) struct SealedTable {
    pub(super) root: Root,
    pub(super) own: Numbered<TableRecord>,
    pub(super) main: Set,
    pub(super) granted: Vec<Set>,
    /// Each run of granted rowids with its position in `granted`, in order.
    runs: OnceLock<Vec<(i64, i64, usize)>>,
    /// By set, the last head that passed, since a signature takes longer than the rest of a lookup.
    pub(super) heads: Mutex<HashMap<u32, (Vec<u8>, Head)>>,
}

impl Layout {
    pub(super) fn new(manifest: Manifest) -> Self {
        Self { manifest, stored: Vec::new(), tables: BTreeMap::new() }
    }

    pub(crate) fn table(&self, name: &str) -> Option<&Arc<SealedTable>> {
        self.tables.get(&name.to_ascii_lowercase())
    }

    pub(super) fn insert(&mut self, table: Arc<SealedTable>) {
        self.tables.insert(table.name().to_ascii_lowercase(), table);
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.tables.remove(&name.to_ascii_lowercase());
    }

    /// A number that no table or set has had. Shifted into the id of a node, it must stay positive.
    pub(super) fn next_number(&mut self) -> Result<u32> {
        let number = self.manifest.last_number.checked_add(1).filter(|number| i32::try_from(*number).is_ok());
        self.manifest.last_number = number.ok_or(Error::Exhausted)?;
        Ok(self.manifest.last_number)
    }

    fn parse(stored: Vec<u8>, records: &[(u32, Vec<u8>)]) -> cordon_seal::Result<Self> {
        let mut layout = Self { manifest: Manifest::verify(&stored)?, stored, tables: BTreeMap::new() };
        let digests: Vec<_> = records.iter().map(|(number, body)| (*number, digest_of(&[body]))).collect();
        if Manifest::digest_records(digests.iter().copied()) != layout.manifest.records {
            return Err(cordon_seal::Error::Damaged);
        }
        let (mut tables, mut sets) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for ((number, digest), (_, body)) in digests.into_iter().zip(records) {
            if TableRecord::is(body) {
                tables.push(Numbered { number, digest, record: TableRecord::parse(body)? });
            } else {
                let record = SetRecord::parse(body)?;
                sets.entry(record.table).or_default().push(Arc::new(Numbered { number, digest, record }));
            }
        }
        for table in tables {
            let mut granted = sets.remove(&table.record.key.commitment()).unwrap_or_default();
            let main = granted.extract_if(.., |set| set.record.is_main()).next();
            let main = main.ok_or(cordon_seal::Error::Damaged)?;
            layout.insert(SealedTable::new(layout.manifest.root, table, main, granted));
        }
        Ok(layout)
    }
}

impl SealedTable {
    pub(super) fn new(root: Root, own: Numbered<TableRecord>, main: Set, granted: Vec<Set>) -> Arc<Self> {
        Arc::new(Self { root, own, main, granted, runs: OnceLock::new(), heads: Mutex::default() })
    }

    pub(super) fn name(&self) -> &str {
        &self.own.record.name
    }

    pub(super) fn sets(&self) -> impl Iterator<Item = &Set> {
        once(&self.main).chain(&self.granted)
    }

    /// The set that a row with this rowid belongs to.
    pub(super) fn set_of(&self, row_id: i64) -> &Set {
        let run = self.runs_from(row_id).next().filter(|(start, ..)| *start <= row_id);
        run.and_then(|(.., set)| self.granted.get(set)).unwrap_or(&self.main)
    }

    /// The sets that any of `rows` belong to.
    pub(super) fn sets_of(&self, rows: &RowIds) -> Vec<&Set> {
        if *rows == RowIds::all() {
            return self.sets().collect();
        }
        let (mut met, mut granted_rows) = (Vec::new(), 0_u64);
        for (low, high) in rows.runs().map(|run| run.into_inner()) {
            for (start, end, set) in self.runs_from(low).take_while(|(start, ..)| *start <= high) {
                granted_rows += end.min(high).abs_diff(start.max(low)) + 1;
                met.push(set);
            }
        }
        met.sort_unstable();
        met.dedup();
        let main = (granted_rows < rows.count()).then_some(&self.main);
        main.into_iter().chain(met.into_iter().filter_map(|set| self.granted.get(set))).collect()
    }

    fn runs_from(&self, row_id: i64) -> impl Iterator<Item = (i64, i64, usize)> {
        let runs = self.runs.get_or_init(|| {
            let sets = self.granted.iter().enumerate();
            let runs = sets
                .flat_map(|(at, set)| set.record.rows.iter().map(move |run| (*run.start(), *run.end(), at)));
            let mut runs: Vec<_> = runs.collect();
            runs.sort_unstable();
            runs
        });
        runs.iter().skip(runs.partition_point(|(_, end, _)| *end < row_id)).copied()
    }
}

impl Store {
    /// The root that the file has, once it is known to be one that the keyring trusts.
    pub fn root(&self) -> Result<Option<Root>> {
        Ok(self.layout()?.map(|layout| layout.manifest.root))
    }

    /// Whether the keyring has the root key, with which sealed tables are made and changed.
    pub fn holds_root_key(&self) -> Result<bool> {
        self.layout()?.map_or(Ok(false), |layout| Ok(self.keyring().open_root(&layout.manifest)?.is_some()))
    }

    /// The signed records, unless the file has no root.
    pub(crate) fn layout(&self) -> Result<Option<Arc<Layout>>> {
        let vault = &self.vault;
        if !vault.is_current.get() {
            let layout = self.load_layout(vault.layout.take())?;
            match layout.as_ref().map(|layout| layout.manifest.root) {
                Some(root) if !vault.has_made_root.get() => self.keyring().pin_root(root),
                root => self.keyring().check_root(root),
            }?;
            vault.layout.replace(layout);
            vault.is_current.set(!self.connection.is_autocommit());
        }
        Ok(vault.layout.borrow().clone())
    }

    /// The sealed form of `table`, if it has one.
    pub(crate) fn sealed(&self, table: &Table) -> Result<Option<Arc<SealedTable>>> {
        Ok(self.layout()?.and_then(|layout| layout.table(&table.name).cloned()))
    }

    /// Gives `change` the layout with the root key, and stores what it makes of it.
    pub(super) fn change_layout(
        &self,
        change: impl FnOnce(&mut Layout, &RootKey) -> Result<()>,
    ) -> Result<()> {
        let mut layout = Layout::clone(&*self.layout()?.ok_or(SealingError::NoRootKey)?);
        let key = self.keyring().open_root(&layout.manifest)?.ok_or(SealingError::NoRootKey)?;
        self.note_change_of_keys();
        self.close_sets()?;
        change(&mut layout, &key)?;
        self.close_sets()?;
        self.store_layout(layout, &key)
    }

    pub(super) fn store_layout(&self, mut layout: Layout, key: &RootKey) -> Result<()> {
        let records = layout.tables.values().flat_map(|table| {
            once((table.own.number, table.own.digest)).chain(table.sets().map(|set| (set.number, set.digest)))
        });
        layout.manifest.records = Manifest::digest_records(records.collect::<BTreeMap<_, _>>());
        layout.stored = layout.manifest.sign(key)?;
        self.put_record(MANIFEST, &layout.stored)?;
        self.vault.layout.replace(Some(Arc::new(layout)));
        self.restamp()
    }

    pub(super) fn put_record(&self, number: u32, body: &[u8]) -> Result<Digest> {
        self.connection
            .prepare_cached("REPLACE INTO cordon_sealed_records VALUES (?, ?)")?
            .execute((number, body))?;
        Ok(digest_of(&[body]))
    }

    pub(super) fn erase_record(&self, number: u32) -> Result<()> {
        self.connection
            .prepare_cached("DELETE FROM cordon_sealed_records WHERE number = ?")?
            .execute([number])?;
        Ok(())
    }

    pub(super) fn stored_record(&self, number: u32) -> Result<Vec<u8>> {
        let select = self
            .connection
            .prepare_cached("SELECT CAST(body AS BLOB) FROM cordon_sealed_records WHERE number = ?");
        let body = select
            .map_err(|_| Problem::Catalog.in_file())?
            .query_row([number], |row| row.get(0))
            .optional()?;
        Ok(body.ok_or(Problem::Catalog.in_file())?)
    }

    fn load_layout(&self, known: Option<Arc<Layout>>) -> Result<Option<Arc<Layout>>> {
        if !self.has_table(RECORDS)? {
            return Ok(None);
        }
        let stored = self.stored_record(MANIFEST)?;
        if known.as_ref().is_some_and(|known| known.stored == stored) {
            return Ok(known);
        }
        let others =
            "SELECT number, CAST(body AS BLOB) FROM cordon_sealed_records WHERE number <> 0 ORDER BY number";
        let mut others = self.connection.prepare_cached(others)?;
        let others: Vec<_> = others.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
        let layout =
            Layout::parse(stored, &others).map_err(|cause| Problem::Catalog.in_file().instead_of(cause))?;
        Ok(Some(Arc::new(layout)))
    }
}
