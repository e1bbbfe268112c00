//! The nodes of a [`Tree`](crate::Tree), as they are stored.
//!
//! A node is a byte for its kind, then entries in the order of their keys. Its bytes are believed only
//! through a [`Place`], which comes from a signed head or from a node that was believed before.

use std::ops::Range;

use crate::wire::{Input, Output};
use crate::{Digest, Error, Result, digest_of, row};

/// Far more than 2^63 rows need. It bounds the recursion that a writer's false tree can cause.
const MAX_HEIGHT: u8 = 32;
const BRANCH: u8 = 2;
pub(crate) const ALL_KEYS: Range<u128> = 0..u128::MAX;

/// What the leaves of a tree hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Sealed rows, by rowid.
    Rows = 0,
    /// Rowids, by the token of a key.
    Tokens = 1,
}

/// Where a node is, and what it must be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// The kind of its tree.
    pub kind: Kind,
    /// Its number among the nodes of its set, from 1.
    pub number: u32,
    /// 0 for a leaf.
    pub height: u8,
    /// The digest of its bytes.
    pub digest: Digest,
    /// For a leaf of rows, the digest of its rows' digests. With that one row is proved without its
    /// neighbours, while a scan hashes the leaf in one piece, which is much faster.
    pub rows: Option<Digest>,
    /// The keys that it may hold.
    pub keys: Range<u128>,
}

/// A key with its value.
pub type Entry<'a> = (u128, &'a [u8]);

impl Place {
    /// The entries of the node, if `body` is that node.
    pub fn entries<'a>(&self, body: &'a [u8]) -> Result<Vec<Entry<'a>>> {
        let (mut input, mut entries) =
            (Input::new(body.get(1..).unwrap_or_default()), Vec::with_capacity(64));
        while input.remaining() > 0 {
            entries.push(read_entry(&mut input)?);
        }
        let is_sound = body.first() == Some(&tag(self.kind, self.height))
            && entries.is_sorted_by(|(left, _), (right, _)| left < right)
            && [entries.first(), entries.last()]
                .iter()
                .all(|end| end.is_some_and(|(key, _)| self.keys.contains(key)))
            && digest_of(&[body]) == self.digest;
        if is_sound { Ok(entries) } else { Err(Error::Damaged) }
    }

    /// The children of a branch, if `body` is that branch.
    pub fn children(&self, body: &[u8]) -> Result<Vec<Self>> {
        let (entries, height) = (self.entries(body)?, self.height.checked_sub(1).ok_or(Error::Damaged)?);
        let ends = entries.iter().skip(1).map(|(key, _)| *key).chain([self.keys.end]);
        let children = entries.iter().zip(ends).map(|((start, value), end)| {
            let mut input = Input::new(value);
            let child = Self::read(input.bounded()?, self.kind, height, &mut input)?;
            input.end(Self { keys: *start..end, ..child })
        });
        children.collect()
    }

    /// Whether each row of this leaf passes its sum, and could be exported.
    pub fn proves_each_row(&self, leaf: &[u8]) -> bool {
        digest_by_row(leaf).is_ok_and(|digest| digest == self.rows)
    }

    /// The lowest and the highest rowid that a node of rows may hold.
    pub fn row_ids(&self) -> (i64, i64) {
        let clamp = |key: u128| i64::try_from(key).unwrap_or(i64::MAX);
        (clamp(self.keys.start), clamp(self.keys.end.saturating_sub(1)))
    }

    pub(crate) fn write_child(&self, branch: &mut Vec<u8>) {
        let mut value = Vec::new();
        value.number(self.number);
        self.write_digests(&mut value);
        write_entry(branch, self.keys.start, &value);
    }

    pub(crate) fn write_top(top: Option<&Self>, out: &mut Vec<u8>) {
        out.number(top.map_or(0, |top| top.number));
        if let Some(top) = top {
            out.number(top.height);
            top.write_digests(out);
        }
    }

    pub(crate) fn read_top(input: &mut Input<'_>, kind: Kind) -> Result<Option<Self>> {
        let number @ 1.. = input.bounded()? else { return Ok(None) };
        let height @ ..=MAX_HEIGHT = input.bounded()? else { return Err(Error::Damaged) };
        Self::read(number, kind, height, input).map(Some)
    }

    fn write_digests(&self, out: &mut Vec<u8>) {
        out.raw(&self.digest);
        out.extend(self.rows.iter().flatten());
    }

    fn read(number: u32, kind: Kind, height: u8, digests: &mut Input<'_>) -> Result<Self> {
        let (digest, rows) = (digests.array()?, (kind == Kind::Rows && height == 0).then(|| digests.array()));
        Ok(Self { kind, number, height, digest, rows: rows.transpose()?, keys: ALL_KEYS })
    }
}

/// The entries that `body` claims to have, up to the first that cannot be read.
pub fn unverified_entries(body: &[u8]) -> impl Iterator<Item = Result<Entry<'_>>> {
    let mut input = Input::new(body.get(1..).unwrap_or_default());
    std::iter::from_fn(move || {
        (input.remaining() > 0).then(|| read_entry(&mut input).inspect_err(|_| input = Input::new(&[])))
    })
}

/// The rows that `body` claims to have, if it is a leaf of rows, and whether each passes its own sum.
pub fn unverified_rows(body: &[u8]) -> impl Iterator<Item = (i64, &[u8], bool)> {
    let entries =
        unverified_entries(body).flatten().take_while(|_| body.first() == Some(&(Kind::Rows as u8)));
    entries.filter_map(|(key, sealed)| {
        let row_id = row_id(key).ok()?;
        Some((row_id, sealed, row::digest(row_id, sealed).is_some()))
    })
}

/// The rowid that is `key`.
pub fn row_id(key: u128) -> Result<i64> {
    key.try_into().map_err(|_| Error::Damaged)
}

/// A number as a key is written: big-endian, without leading zeros.
pub fn key_bytes(key: u128) -> Vec<u8> {
    key.to_be_bytes().into_iter().skip(key.leading_zeros() as usize / 8).collect()
}

/// The inverse of [`key_bytes`].
#[inline]
pub fn key_from(bytes: &[u8]) -> Result<u128> {
    if bytes.len() > 15 || bytes.first() == Some(&0) {
        return Err(Error::Damaged);
    }
    Ok(bytes.iter().fold(0, |key, byte| key << 8 | u128::from(*byte)))
}

pub(crate) fn tag(kind: Kind, height: u8) -> u8 {
    if height == 0 { kind as u8 } else { BRANCH }
}

/// What [`Place::rows`] is for `body`.
pub(crate) fn digest_by_row(body: &[u8]) -> Result<Option<Digest>> {
    (body.first() == Some(&(Kind::Rows as u8))).then(|| Ok(digest_of_rows(&row_digests(body)?))).transpose()
}

pub(crate) fn row_digests(leaf: &[u8]) -> Result<Vec<Digest>> {
    let mut digests = Vec::with_capacity(32);
    for entry in unverified_entries(leaf) {
        let (key, sealed) = entry?;
        digests.push(row::digest(row_id(key)?, sealed).ok_or(Error::Damaged)?);
    }
    Ok(digests)
}

pub(crate) fn digest_of_rows(rows: &[Digest]) -> Digest {
    digest_of(&[&[Kind::Rows as u8], rows.as_flattened()])
}

pub(crate) fn write_entry(out: &mut Vec<u8>, key: u128, value: &[u8]) {
    out.bytes(&key_bytes(key));
    out.bytes(value);
}

#[inline]
pub(crate) fn read_entry<'a>(input: &mut Input<'a>) -> Result<Entry<'a>> {
    Ok((key_from(input.bytes()?)?, input.bytes()?))
}
