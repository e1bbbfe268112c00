//! What the root signs: the manifest, and a record for each sealed table and each set of its rows.

use std::ops::RangeInclusive;

use crate::root::Kind;
use crate::wire::{Input, Output};
use crate::{Digest, Error, Holder, Result, Root, RootKey, WrappedKey, digest_of};

/// The one record from which all others are checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    /// Who signed it.
    pub root: Root,
    /// The root's seed, for the superusers.
    pub seed: WrappedKey,
    /// The highest number that a table or set has had.
    pub last_number: u32,
    /// Covers the roles, grants and rules that bear on sealed tables.
    pub catalog: Digest,
    /// Covers every other record, so that none can be dropped or put back. See [`Self::digest_records`].
    pub records: Digest,
}

/// What a sealed table is, and who may read and write all of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableRecord {
    /// Its name to SQLite.
    pub name: String,
    /// Its columns, in the order of a row's values.
    pub columns: Vec<ColumnRecord>,
    /// The positions of the columns of each unique key.
    pub unique_keys: Vec<Vec<usize>>,
    /// Covers what else SQLite's definition of it says, such as defaults.
    pub definition: Digest,
    /// The key from which those of its sets derive.
    pub key: WrappedKey,
    /// Who may sign any of its sets.
    pub writers: Vec<Holder>,
}

/// A column of a sealed table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ColumnRecord {
    /// Its name.
    pub name: String,
    /// Its declared type.
    pub ty: String,
    /// Whether it refuses NULL.
    pub not_null: bool,
}

/// The rows of one table that have the same row grants.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SetRecord {
    /// The commitment to its table's key.
    pub table: Digest,
    /// Drawn at random, so that no two sets ever have one key, even in copies of a file.
    pub salt: [u8; 16],
    /// Rises when rows move in or out, which voids the heads from before.
    pub epoch: u64,
    /// Names the row grants. It is empty for the table's main set, which has the rows without any.
    pub label: String,
    /// Its rowids, in order. The main set lists none.
    pub rows: Vec<RangeInclusive<i64>>,
    /// Its key, for the readers that do not have the table's.
    pub key: WrappedKey,
    /// Who may sign it besides the table's writers.
    pub writers: Vec<Holder>,
}

impl Manifest {
    /// The digest of all the other records, given by number and digest in the order of their numbers.
    pub fn digest_records(records: impl IntoIterator<Item = (u32, Digest)>) -> Digest {
        let mut listed = Vec::new();
        for (number, digest) in records {
            listed.number(number);
            listed.raw(&digest);
        }
        digest_of(&[b"cordon 1 records", &listed])
    }

    /// Its bytes.
    pub fn sign(&self, key: &RootKey) -> Result<Vec<u8>> {
        key.sign_record(Kind::Manifest, |out| {
            out.raw(&self.root.0);
            self.seed.write(out);
            out.number(self.last_number);
            out.raw(&self.catalog);
            out.raw(&self.records);
        })
    }

    /// Reads a manifest that its own root has signed. Whether to trust that root is left to the caller.
    pub fn verify(record: &[u8]) -> Result<Self> {
        let mut input = Kind::Manifest.fields(record)?;
        let manifest = Self {
            root: Root(input.array()?),
            seed: WrappedKey::read(&mut input)?,
            last_number: input.bounded()?,
            catalog: input.array()?,
            records: input.array()?,
        };
        manifest.root.verify(record)?;
        input.end(manifest)
    }
}

impl TableRecord {
    /// Whether `record` is of this kind.
    pub fn is(record: &[u8]) -> bool {
        Kind::Table.fields(record).is_ok()
    }

    /// Its bytes.
    pub fn sign(&self, key: &RootKey) -> Result<Vec<u8>> {
        key.sign_record(Kind::Table, |out| {
            out.bytes(self.name.as_bytes());
            out.list(&self.columns, |out, column| {
                out.bytes(column.name.as_bytes());
                out.bytes(column.ty.as_bytes());
                out.number(column.not_null);
            });
            out.list(&self.unique_keys, |out, key| out.list(key, |out, column| out.number(*column as u64)));
            out.raw(&self.definition);
            self.key.write(out);
            out.list(&self.writers, |out, writer| writer.write(out));
        })
    }

    /// Reads a record that a manifest, or its own signature, has vouched for.
    pub fn parse(record: &[u8]) -> Result<Self> {
        let mut input = Kind::Table.fields(record)?;
        let table = Self {
            name: input.text()?,
            columns: input.list(|input| {
                Ok(ColumnRecord { name: input.text()?, ty: input.text()?, not_null: input.number()? != 0 })
            })?,
            unique_keys: input.list(|input| input.list(Input::bounded))?,
            definition: input.array()?,
            key: WrappedKey::read(&mut input)?,
            writers: input.list(Holder::read)?,
        };
        input.end(table)
    }
}

impl SetRecord {
    /// Whether it is its table's main set.
    pub fn is_main(&self) -> bool {
        self.label.is_empty()
    }

    /// Whether its writers may have signed a row with this rowid. Those of the main set may sign any.
    #[inline]
    pub fn admits(&self, row_id: i64) -> bool {
        let run = self.rows.get(self.rows.partition_point(|run| *run.end() < row_id));
        self.is_main() || run.is_some_and(|run| run.contains(&row_id))
    }

    /// Its bytes.
    pub fn sign(&self, key: &RootKey) -> Result<Vec<u8>> {
        key.sign_record(Kind::Set, |out| {
            out.raw(&self.table);
            out.raw(&self.salt);
            out.number(self.epoch);
            out.bytes(self.label.as_bytes());
            let mut last = 0;
            out.list(&self.rows, |out, run| {
                out.number(run.start().abs_diff(last));
                out.number(run.end().abs_diff(*run.start()));
                last = *run.end();
            });
            self.key.write(out);
            out.list(&self.writers, |out, writer| writer.write(out));
        })
    }

    /// Reads a record that a manifest, or its own signature, has vouched for.
    pub fn parse(record: &[u8]) -> Result<Self> {
        let mut input = Kind::Set.fields(record)?;
        let mut last = 0_i64;
        let mut advance = |input: &mut Input<'_>| {
            last = last.checked_add_unsigned(input.number()?).ok_or(Error::Damaged)?;
            Ok::<_, Error>(last)
        };
        let set = Self {
            table: input.array()?,
            salt: input.array()?,
            epoch: input.number()?,
            label: input.text()?,
            rows: input.list(|input| Ok(advance(input)?..=advance(input)?))?,
            key: WrappedKey::read(&mut input)?,
            writers: input.list(Holder::read)?,
        };
        input.end(set)
    }
}
