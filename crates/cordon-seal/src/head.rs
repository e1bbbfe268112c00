//! The one signature over all the rows of a set.

use crate::node::{Kind, Place};
use crate::primitives::verify;
use crate::wire::{Input, Output, VERSION};
use crate::{Error, Holder, KeyProvider, Result, Root, RootKey, SetRecord, TableRecord};

/// The present state of a set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// The top of the tree of rows, unless there are none.
    pub rows: Option<Place>,
    /// In a main set, the top of the tree of the whole table's key tokens.
    pub tokens: Option<Place>,
    /// In a main set, the highest rowid that the table has had.
    pub last_row_id: i64,
    /// How many rows have been encrypted under the set's key.
    pub encryptions: u64,
}

impl Head {
    /// Its bytes, signed by one of the set's writers.
    pub fn sign(
        &self,
        root: Root,
        set: &SetRecord,
        writer: &Holder,
        key: &dyn KeyProvider,
    ) -> Result<Vec<u8>> {
        self.signed(root, set, writer.key.signing(), |message| key.sign(message))
    }

    /// Its bytes, signed by the root.
    pub fn sign_as_root(&self, set: &SetRecord, key: &RootKey) -> Result<Vec<u8>> {
        self.signed(key.root(), set, key.root().0, |message| key.sign(message))
    }

    /// Reads a head that the root or one of the set's present writers has signed.
    pub fn verify(bytes: &[u8], root: Root, table: &TableRecord, set: &SetRecord) -> Result<Self> {
        let (signed, signature) = bytes.split_last_chunk().ok_or(Error::Damaged)?;
        let (head, signer) = Self::parse(signed)?;
        let mut writers = table.writers.iter().chain(&set.writers);
        if signer != root.0 && !writers.any(|writer| writer.key.signing() == signer) {
            return Err(Error::Damaged);
        }
        verify(&signer, &message(root, set, signed), signature).map(|()| head)
    }

    /// What a head says, whoever made it.
    pub fn unverified(bytes: &[u8]) -> Result<Self> {
        Ok(Self::parse(bytes.split_last_chunk::<64>().ok_or(Error::Damaged)?.0)?.0)
    }

    fn parse(signed: &[u8]) -> Result<(Self, [u8; 32])> {
        let mut input = Input::new(signed);
        // The signed records have fixed the version, and anyone can change this byte.
        input.version().map_err(|_| Error::Damaged)?;
        let head = Self {
            rows: Place::read_top(&mut input, Kind::Rows)?,
            tokens: Place::read_top(&mut input, Kind::Tokens)?,
            last_row_id: input.bounded()?,
            encryptions: input.number()?,
        };
        let signer = input.array()?;
        input.end((head, signer))
    }

    fn signed(
        &self,
        root: Root,
        set: &SetRecord,
        signer: [u8; 32],
        sign: impl FnOnce(&[u8]) -> Result<[u8; 64]>,
    ) -> Result<Vec<u8>> {
        let mut out = vec![VERSION];
        Place::write_top(self.rows.as_ref(), &mut out);
        Place::write_top(self.tokens.as_ref(), &mut out);
        out.number(self.last_row_id.unsigned_abs());
        out.number(self.encryptions);
        out.raw(&signer);
        let signature = sign(&message(root, set, &out))?;
        out.raw(&signature);
        Ok(out)
    }
}

fn message(root: Root, set: &SetRecord, signed: &[u8]) -> Vec<u8> {
    [b"cordon 1 head".as_slice(), &root.0, &set.key.commitment, &set.epoch.to_be_bytes(), signed].concat()
}
