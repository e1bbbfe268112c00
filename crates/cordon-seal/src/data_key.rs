//! Secrets that several roles share, and their wrapping for each of them.

use std::fmt;

use zeroize::Zeroizing;

use crate::primitives::derive;
use crate::wire::{Input, Output};
use crate::{Digest, Error, KeyProvider, PublicKey, Result, Root, hpke, random_bytes};

/// The key of a table or of a set of its rows, or the seed of the root. It is wiped when dropped.
#[derive(Clone)]
pub struct DataKey(pub(crate) Zeroizing<[u8; 32]>);

/// A role with its public key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Holder {
    /// Its name.
    pub role: String,
    /// Its key.
    pub key: PublicKey,
}

/// A [`DataKey`] that each of some roles can unwrap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WrappedKey {
    /// A GCM ciphertext can be made to open under two keys. This holds every reader to the same one.
    pub(crate) commitment: Digest,
    copies: Vec<(Holder, hpke::Message)>,
}

impl DataKey {
    /// A new key.
    pub fn generate() -> Result<Self> {
        Ok(Self(Zeroizing::new(random_bytes()?)))
    }

    /// The key of the set that has `salt`, in the table whose key this is.
    pub fn of_set(&self, salt: &[u8; 16]) -> Result<Self> {
        derive(&*self.0, "cordon 1 set key", salt).map(Self)
    }

    pub(crate) fn commitment(&self) -> Result<Digest> {
        Ok(*derive(&*self.0, "cordon 1 commitment", &[])?)
    }

    /// Wraps the key for exactly `holders`. What `earlier` has of this key for them is kept as it is.
    pub fn wrap(&self, root: Root, holders: &[Holder], earlier: Option<&WrappedKey>) -> Result<WrappedKey> {
        let commitment = self.commitment()?;
        let earlier = earlier.filter(|earlier| earlier.commitment == commitment);
        let copies = holders.iter().map(|holder| {
            match earlier.and_then(|earlier| earlier.copies.iter().find(|(known, _)| known == holder)) {
                Some(copy) => Ok(copy.clone()),
                None => Ok((holder.clone(), hpke::seal(&self.0, &holder.key, &info(root, &commitment))?)),
            }
        });
        Ok(WrappedKey { commitment, copies: copies.collect::<Result<_>>()? })
    }
}

impl WrappedKey {
    /// The roles that can unwrap it.
    pub fn holders(&self) -> impl Iterator<Item = &Holder> {
        self.copies.iter().map(|(holder, _)| holder)
    }

    /// What identifies the key, and gives nothing of it away.
    pub fn commitment(&self) -> Digest {
        self.commitment
    }

    /// The key, if it was wrapped for `public`, whose secret half `provider` has.
    pub(crate) fn open(
        &self,
        root: Root,
        public: &PublicKey,
        provider: &dyn KeyProvider,
    ) -> Result<Option<DataKey>> {
        let Some((_, message)) = self.copies.iter().find(|(holder, _)| holder.key == *public) else {
            return Ok(None);
        };
        self.confirm(DataKey(hpke::open(message, public, provider, &info(root, &self.commitment))?)).map(Some)
    }

    pub(crate) fn confirm(&self, key: DataKey) -> Result<DataKey> {
        if key.commitment()? == self.commitment { Ok(key) } else { Err(Error::Damaged) }
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.raw(&self.commitment);
        out.list(&self.copies, |out, (holder, message)| {
            holder.write(out);
            out.raw(message);
        });
    }

    pub(crate) fn read(input: &mut Input<'_>) -> Result<Self> {
        let commitment = input.array()?;
        Ok(Self { commitment, copies: input.list(|input| Ok((Holder::read(input)?, input.array()?)))? })
    }
}

impl Holder {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.bytes(self.role.as_bytes());
        out.raw(&self.key.0);
    }

    pub(crate) fn read(input: &mut Input<'_>) -> Result<Self> {
        Ok(Self { role: input.text()?, key: PublicKey(input.array()?) })
    }
}

fn info(root: Root, commitment: &Digest) -> Vec<u8> {
    [b"cordon 1 wrapped key".as_slice(), &root.0, commitment].concat()
}

impl fmt::Debug for DataKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DataKey")
    }
}
