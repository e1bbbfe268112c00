//! One sealed row with all that is needed to check it and open it, away from its database.

use std::sync::Arc;

use zeroize::Zeroizing;

use crate::node::{self, Place};
use crate::wire::{Input, Output, VERSION};
use crate::{
    Digest, Error, Head, Holder, KeyProvider, Keyring, LockedKey, PasswordKey, Result, Root, RowCipher,
    SetRecord, TableRecord, Value, digest_of, row, values_of,
};

const MAGIC: &[u8; 10] = b"cordon-row";

/// An exported row that has passed every check that needs no key.
#[derive(Clone, Debug)]
pub struct ExportedRow {
    root: Root,
    table: TableRecord,
    set: SetRecord,
    row_id: i64,
    sealed: Vec<u8>,
    locked_keys: Vec<(String, LockedKey)>,
}

/// The plaintext of an exported row. It is wiped when dropped.
pub struct OpenedRow {
    plaintext: Zeroizing<Vec<u8>>,
    columns: usize,
}

impl ExportedRow {
    /// Bundles stored bytes as they are: the table's record, the set's and its head, then the nodes
    /// from the top of its tree down to the leaf that has the row.
    pub fn assemble(
        root: Root,
        signed: [&[u8]; 3],
        path: &[Vec<u8>],
        row_id: i64,
        locked_keys: &[(String, LockedKey)],
    ) -> Result<Vec<u8>> {
        let (leaf, branches) = path.split_last().ok_or(Error::Damaged)?;
        let (_, sealed, _) = node::unverified_rows(leaf).find(|row| row.0 == row_id).ok_or(Error::Damaged)?;
        let mut out = [MAGIC.as_slice(), &[VERSION], &root.0].concat();
        signed.into_iter().for_each(|record| out.bytes(record));
        out.list(branches, |out, branch| out.bytes(branch));
        out.list(&node::row_digests(leaf)?, |out, digest| out.raw(digest));
        out.number(row_id.unsigned_abs());
        out.bytes(sealed);
        out.list(locked_keys, |out, (role, locked)| {
            out.bytes(role.as_bytes());
            out.bytes(locked.to_string().as_bytes());
        });
        out.extend(digest_of(&[&out]));
        Ok(out)
    }

    /// Checks that a writer whom the row's [`root`](Self::root) allowed has signed it.
    pub fn verify(bytes: &[u8]) -> Result<Self> {
        let (content, checksum) = bytes.split_last_chunk().ok_or(Error::Damaged)?;
        if digest_of(&[content]) != *checksum {
            return Err(Error::Damaged);
        }
        let mut input = Input::new(content.strip_prefix(MAGIC).ok_or(Error::Damaged)?);
        input.version()?;
        let (root, table, set) = (Root(input.array()?), input.bytes()?, input.bytes()?);
        root.verify(table).and(root.verify(set))?;
        let (table, set) = (TableRecord::parse(table)?, SetRecord::parse(set)?);
        let head = Head::verify(input.bytes()?, root, &table, &set)?;
        let (branches, neighbours) = (input.list(Input::bytes)?, input.list(Input::array::<32>)?);
        let (row_id, sealed) = (input.bounded()?, input.bytes()?.to_vec());
        let locked_keys =
            input.list(|input| Ok((input.text()?, input.text()?.parse().map_err(|_| Error::Damaged)?)))?;
        let row = Self { root, table, set, row_id, sealed, locked_keys };
        row.check_path(head.rows.ok_or(Error::Damaged)?, &branches, &neighbours)?;
        row.check_records()?;
        input.end(row)
    }

    /// The root under which it is valid. Anyone can make a root, so compare it with one that you trust.
    pub fn root(&self) -> Root {
        self.root
    }

    /// The table that it came from, with its columns.
    pub fn table(&self) -> &TableRecord {
        &self.table
    }

    /// Its rowid there.
    pub fn row_id(&self) -> i64 {
        self.row_id
    }

    /// The roles that can open it.
    pub fn readers(&self) -> impl Iterator<Item = &Holder> {
        self.table.key.holders().chain(self.set.key.holders())
    }

    /// Opens it with the locked key that it carries for `role`.
    pub fn open_with_password(&self, role: &str, password: &str) -> Result<OpenedRow> {
        let (_, locked) = self.locked_keys.iter().find(|(name, _)| name == role).ok_or(Error::NotGranted)?;
        self.open(Arc::new(PasswordKey::new(Arc::new(locked.unlock(password, role)?), locked)))
    }

    /// Opens it with a role's key.
    pub fn open(&self, key: Arc<dyn KeyProvider>) -> Result<OpenedRow> {
        let keyring = Keyring::default();
        keyring.add(key)?;
        let key = keyring.open_set(self.root, &self.table, &self.set)?.ok_or(Error::NotGranted)?;
        keyring.check_root(Some(self.root))?;
        let mut plaintext = Zeroizing::new(Vec::new());
        let length = RowCipher::new(&key)?.open(self.row_id, &self.sealed, &mut plaintext)?.len();
        plaintext.truncate(length);
        Ok(OpenedRow { plaintext, columns: self.table.columns.len() })
    }

    fn check_path(&self, mut place: Place, branches: &[&[u8]], neighbours: &[Digest]) -> Result<()> {
        let key = self.row_id.unsigned_abs().into();
        for branch in branches {
            let mut children = place.children(branch)?.into_iter();
            place = children.find(|child| child.keys.contains(&key)).ok_or(Error::Damaged)?;
        }
        let is_listed = row::digest(self.row_id, &self.sealed).is_some_and(|own| neighbours.contains(&own));
        let is_sound = is_listed && place.rows == Some(node::digest_of_rows(neighbours));
        if is_sound { Ok(()) } else { Err(Error::Damaged) }
    }

    /// A set's own writers can sign any tree, but not make another set's row theirs.
    fn check_records(&self) -> Result<()> {
        let is_reader = |(role, locked): &(String, LockedKey)| {
            self.readers().any(|reader| reader.role == *role && reader.key == *locked.public_key())
        };
        let is_sound = self.set.table == self.table.key.commitment
            && self.set.admits(self.row_id)
            && self.locked_keys.iter().all(is_reader);
        if is_sound { Ok(()) } else { Err(Error::Damaged) }
    }
}

impl OpenedRow {
    /// One value for each of the table's columns.
    pub fn values(&self) -> Result<Vec<Value<'_>>> {
        values_of(&self.plaintext, self.columns)
    }
}

impl std::fmt::Debug for OpenedRow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("OpenedRow")
    }
}
