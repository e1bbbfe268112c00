//! The sets that a transaction has open, and single changes to their rows and tokens.
//!
//! Changes stay in memory until a commit, a savepoint or a scan needs them in the file. So a set is
//! signed once for many rows, and a node that many of them touch is hashed once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::sync::Arc;

use cordon_policy::sealing::RowIds;
use cordon_seal::node::{self, Kind};
use cordon_seal::{Head, Holder, KeyProvider, RootKey, TokenKey, Tree, Value};

use super::layout::{SealedTable, Set};
use super::open::{KeyedSet, Plaintext, plaintext_of};
use crate::{Error, Problem, Result, SealingError, Store};

/// Past this much in memory, the trees are saved and forgotten.
const MAX_HELD_BYTES: usize = 128 << 20;
/// How much is read or written between two looks at that.
const BYTES_BETWEEN_CHECKS: usize = 8 << 20;
/// Roughly what finding one row can load.
const BYTES_PER_STEP: usize = 4096;
/// NIST SP 800-38D's limit for one key with random nonces.
pub(super) const MAX_ENCRYPTIONS: u64 = 1 << 32;

/// A set whose head has been checked.
#[derive(Debug)]
pub(super) struct OpenSet {
    table: Arc<SealedTable>,
    keyed: KeyedSet,
    pub(super) head: Head,
    rows: Tree,
    tokens: Tree,
    /// Who signs it, if it has changed since it was saved.
    signer: Option<Signer>,
}

enum Signer {
    Role(Holder, Arc<dyn KeyProvider>),
    Root(RootKey),
}

/// Changes one sealed table.
pub(crate) struct Editor<'a> {
    pub(super) store: &'a Store,
    pub(super) table: &'a Arc<SealedTable>,
    open: &'a mut HashMap<u32, OpenSet>,
    token_key: Option<TokenKey>,
    unchecked_bytes: usize,
}

impl Store {
    /// After a failure the caller must roll back.
    pub(crate) fn edit<T>(
        &self,
        table: &Arc<SealedTable>,
        work: impl FnOnce(&mut Editor<'_>) -> Result<T>,
    ) -> Result<T> {
        let (token_key, mut open) = (self.token_key(table)?, self.vault.open.take());
        // Starting at the limit, it also counts what earlier edits have left in memory.
        let done = work(&mut Editor {
            store: self,
            table,
            open: &mut open,
            token_key,
            unchecked_bytes: BYTES_BETWEEN_CHECKS,
        });
        self.vault.open.replace(open);
        let done = done?;
        if self.connection.is_autocommit() {
            self.close_sets()?;
        }
        Ok(done)
    }

    /// Stores and signs every set that has changed.
    pub(crate) fn save_sets(&self) -> Result<()> {
        self.vault.open.borrow_mut().values_mut().try_for_each(|open| open.save(self))
    }

    /// Likewise, and forgets them, since their records are about to change.
    pub(super) fn close_sets(&self) -> Result<()> {
        self.save_sets().map(|()| drop(self.vault.open.take()))
    }

    /// The one of the keyring's roles that may sign `set`, or else the root.
    fn signer(&self, table: &SealedTable, set: &Set) -> Result<Option<Signer>> {
        let keyring = self.keyring();
        if let Some((writer, key)) = keyring.find(table.own.record.writers.iter().chain(&set.record.writers))
        {
            return Ok(Some(Signer::Role(writer.clone(), key)));
        }
        self.layout()?.map_or(Ok(None), |layout| Ok(keyring.open_root(&layout.manifest)?.map(Signer::Root)))
    }
}

impl OpenSet {
    fn new(
        store: &Store,
        table: &Arc<SealedTable>,
        set: &Set,
        head: impl FnOnce() -> Result<Head>,
    ) -> Result<Self> {
        let (keyed, head) = (store.keyed(table, set)?, head()?);
        let (rows, tokens) =
            (Tree::new(Kind::Rows, head.rows.clone()), Tree::new(Kind::Tokens, head.tokens.clone()));
        Ok(Self { table: table.clone(), keyed, head, rows, tokens, signer: None })
    }

    fn save(&mut self, store: &Store) -> Result<()> {
        let (set, head) = (&self.keyed.set, &mut self.head);
        let nodes = store.nodes(&self.table, set);
        (head.rows, head.tokens) = (self.rows.save(&nodes)?, self.tokens.save(&nodes)?);
        let signed = match self.signer.take() {
            None => return Ok(()),
            Some(Signer::Role(writer, key)) => head.sign(self.table.root, &set.record, &writer, &*key),
            Some(Signer::Root(key)) => head.sign_as_root(&set.record, &key),
        };
        store.vault.generation.update(|generation| generation + 1);
        nodes.write_head(&signed?)
    }
}

impl Editor<'_> {
    /// `set`, for reading. It may belong to an earlier form of the table.
    fn open(&mut self, table: &Arc<SealedTable>, set: &Set) -> Result<&mut OpenSet> {
        Ok(match self.open.entry(set.number) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(place) => {
                place.insert(OpenSet::new(self.store, table, set, || self.store.nodes(table, set).head())?)
            }
        })
    }

    /// `set`, for changing.
    pub(super) fn change(&mut self, set: &Set) -> Result<&mut OpenSet> {
        let (store, table) = (self.store, self.table);
        if self.open.get(&set.number).is_none_or(|open| open.signer.is_none()) {
            let signer =
                store.signer(table, set)?.ok_or_else(|| SealingError::CannotSign(table.name().into()))?;
            self.open(table, set)?.signer = Some(signer);
        }
        self.open(table, set)
    }

    /// Gives `set` a `head` that the caller vouches for.
    pub(super) fn start(&mut self, set: &Set, head: Head) -> Result<()> {
        self.open.insert(set.number, OpenSet::new(self.store, self.table, set, || Ok(head))?);
        self.change(set).map(drop)
    }

    pub(super) fn can_read_tokens(&self) -> bool {
        self.token_key.is_some()
    }

    /// Whether the keyring can keep the tokens up to date. A writer of granted rows alone cannot.
    pub(super) fn can_change_tokens(&self) -> Result<bool> {
        Ok(self.token_key.is_some() && self.store.signer(self.table, &self.table.main)?.is_some())
    }

    pub(crate) fn last_row_id(&mut self) -> Result<i64> {
        let main = &self.table.main;
        match self.open.get(&main.number) {
            Some(open) => Ok(open.head.last_row_id),
            None => Ok(self.store.nodes(self.table, main).head()?.last_row_id),
        }
    }

    /// The row with `row_id`. `None` is proof that there is none.
    pub(super) fn get(&mut self, row_id: i64) -> Result<Option<Plaintext>> {
        let Ok(key) = u128::try_from(row_id) else { return Ok(None) };
        let (store, table, set) = (self.store, self.table, self.table.set_of(row_id));
        self.relieve(0)?;
        let open = self.open(table, set)?;
        let sealed = open.rows.get(&store.nodes(table, set), key)?;
        sealed.map(|sealed| open.keyed.plaintext(table, row_id, sealed)).transpose()
    }

    /// Gives `visit` those rows of `set` that are `wanted`. It may change the set meanwhile.
    pub(super) fn visit(
        &mut self,
        table: &Arc<SealedTable>,
        set: &Set,
        wanted: &RowIds,
        visit: &mut impl FnMut(&mut Self, i64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        // If the set is open already, that may be under a later record, which admits other rows.
        let (nodes, keyed) = (self.store.nodes(table, set), self.store.keyed(table, set)?);
        let mut next = wanted.first_from(0);
        while let Some(from) = next.take() {
            self.relieve(0)?;
            for (key, sealed) in self.open(table, set)?.rows.run_from(&nodes, from.unsigned_abs().into())? {
                let row_id = node::row_id(key)?;
                if wanted.contains(row_id) {
                    visit(self, row_id, &keyed.plaintext(table, row_id, &sealed)?)?;
                }
                next = row_id.checked_add(1).and_then(|after| wanted.first_from(after));
            }
        }
        Ok(())
    }

    /// Seals a row into the set that it belongs to, and leaves the tokens alone.
    pub(super) fn put(&mut self, row_id: i64, plaintext: &[u8]) -> Result<()> {
        let (store, table, set) = (self.store, self.table, self.table.set_of(row_id));
        self.relieve(plaintext.len())?;
        let open = self.change(set)?;
        if open.head.encryptions >= MAX_ENCRYPTIONS {
            return Err(SealingError::WornKey(table.name().into()).into());
        }
        open.head.encryptions += 1;
        let sealed = open.keyed.cipher.seal(row_id, plaintext)?;
        open.rows.set(&store.nodes(table, set), row_id.try_into().map_err(|_| Error::Damaged)?, Some(&sealed))
    }

    /// Removes a row from `set`, and leaves the tokens alone.
    pub(super) fn remove(&mut self, set: &Set, row_id: i64) -> Result<()> {
        let nodes = self.store.nodes(self.table, set);
        self.store.note_erasure();
        self.change(set)?.rows.set(&nodes, row_id.try_into().map_err(|_| Error::Damaged)?, None)
    }

    /// Seals a new row with its tokens. It does not look for a row with the same key.
    pub(super) fn add(&mut self, row_id: i64, values: &[Value<'_>], tokens: &[Option<u128>]) -> Result<()> {
        self.put(row_id, &plaintext_of(values))?;
        tokens.iter().flatten().try_for_each(|token| self.set_token(*token, Some(row_id)))?;
        self.reserve_row_ids(row_id)
    }

    /// Keeps the rowids up to `last` from being given out.
    pub(super) fn reserve_row_ids(&mut self, last: i64) -> Result<()> {
        let head = &mut self.change(&self.table.main)?.head;
        head.last_row_id = head.last_row_id.max(last);
        Ok(())
    }

    /// For each unique key, the token that `values` have.
    pub(super) fn tokens(&self, values: &[Value<'_>]) -> Result<Vec<Option<u128>>> {
        self.table.tokens(self.token_key.as_ref(), values)
    }

    /// The row that `token` is listed for. One that could not change the tokens may have deleted it since.
    pub(super) fn listed(&mut self, token: u128) -> Result<Option<i64>> {
        self.listed_in(self.table, token)
    }

    /// Likewise in what may be an earlier form of the table.
    pub(super) fn listed_in(&mut self, table: &Arc<SealedTable>, token: u128) -> Result<Option<i64>> {
        let nodes = self.store.nodes(table, &table.main);
        let listed = self.open(table, &table.main)?.tokens.get(&nodes, token)?;
        let row_id = listed.map(|bytes| node::key_from(bytes).and_then(node::row_id)).transpose();
        row_id.map_err(|_| Problem::Index.in_table(table.name()).into())
    }

    pub(super) fn set_token(&mut self, token: u128, row_id: Option<i64>) -> Result<()> {
        let (main, value) =
            (&self.table.main, row_id.map(|row_id| node::key_bytes(row_id.unsigned_abs().into())));
        let nodes = self.store.nodes(self.table, main);
        self.change(main)?.tokens.set(&nodes, token, value.as_deref())
    }

    /// Keeps the memory in bounds.
    fn relieve(&mut self, bytes: usize) -> Result<()> {
        self.unchecked_bytes += bytes + BYTES_PER_STEP;
        if self.unchecked_bytes < BYTES_BETWEEN_CHECKS {
            return Ok(());
        }
        self.unchecked_bytes = 0;
        let held: usize =
            self.open.values().map(|open| open.rows.held_bytes() + open.tokens.held_bytes()).sum();
        if held < MAX_HELD_BYTES {
            return Ok(());
        }
        self.open.values_mut().try_for_each(|open| open.save(self.store))
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Signer")
    }
}
