//! A secret key under a password.

use std::fmt;
use std::str::FromStr;

use argon2::{Algorithm, Argon2, Params, Version};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use zeroize::Zeroizing;

use crate::wire::Input;
use crate::{Error, PublicKey, Result, Root, SecretKey, armor, random_bytes};

/// RFC 9106's second recommendation. The format's version fixes these, so a file cannot lower them.
const MEMORY_KIB: u32 = 64 * 1024;
const PASSES: u32 = 3;
const LANES: u32 = 4;

const SALT_BYTES: usize = 16;
const SEALED_BYTES: usize = 32 + 16;
/// The size of format 1. Format 2 adds a root.
const UNBOUND_BYTES: usize = 64 + SALT_BYTES + SEALED_BYTES;

/// A [`SecretKey`] that one password opens, and only for one role.
#[derive(Clone, PartialEq, Eq)]
pub struct LockedKey {
    public: PublicKey,
    salt: [u8; SALT_BYTES],
    sealed: [u8; SEALED_BYTES],
    root: Option<Root>,
}

impl SecretKey {
    /// Locks the key. The name is authenticated, so the result is useless in another role's record.
    pub fn lock(&self, password: &str, role: &str) -> Result<LockedKey> {
        self.lock_under(None, password, role)
    }

    /// Locks the key so that the password also vouches for `root`.
    pub fn lock_under(&self, root: Option<Root>, password: &str, role: &str) -> Result<LockedKey> {
        let (public, salt) = (self.public_key()?, random_bytes()?);
        let mut seed = self.0.clone();
        let tag = cipher(password, &salt)?.seal_in_place_separate_tag(
            nonce(),
            context(&public, root, role),
            &mut *seed,
        )?;
        let sealed = [&*seed, tag.as_ref()].concat().try_into().map_err(|_| Error::System)?;
        Ok(LockedKey { public, salt, sealed, root })
    }
}

impl LockedKey {
    /// The key, if `password` and `role` are those that it was locked with.
    pub fn unlock(&self, password: &str, role: &str) -> Result<SecretKey> {
        let mut sealed = Zeroizing::new(self.sealed);
        let seed = cipher(password, &self.salt)?.open_in_place(
            nonce(),
            context(&self.public, self.root, role),
            &mut *sealed,
        );
        let seed = seed.ok().and_then(|seed| seed.first_chunk()).ok_or(Error::WrongPassword)?;
        let key = SecretKey(Zeroizing::new(*seed));
        // The root signs only the public key, and anyone can lock a seed of their own beside it.
        if key.public_key()? == self.public { Ok(key) } else { Err(Error::WrongPassword) }
    }

    /// The root that it was locked under. Only a successful unlock shows that this is true.
    pub fn root(&self) -> Option<Root> {
        self.root
    }

    /// The half that needs no password.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// Takes as long as [`unlock`](Self::unlock), so that an unknown role looks like a wrong password.
    pub fn spend_unlock_time(password: &str) {
        let _ = std::hint::black_box(cipher(password, &[0; SALT_BYTES]));
    }
}

fn cipher(password: &str, salt: &[u8; SALT_BYTES]) -> Result<LessSafeKey> {
    let mut key = Zeroizing::new([0; 32]);
    Params::new(MEMORY_KIB, PASSES, LANES, None)
        .map(|cost| Argon2::new(Algorithm::Argon2id, Version::V0x13, cost))
        .and_then(|argon2| argon2.hash_password_into(password.as_bytes(), salt, &mut *key))
        .map_err(|_| Error::System)?;
    Ok(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*key)?))
}

/// Each salt gives a new key, which seals one message.
fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}

fn context(public: &PublicKey, root: Option<Root>, role: &str) -> Aad<Vec<u8>> {
    Aad::from(match root {
        None => [b"cordon 1 locked key".as_slice(), &public.0, role.as_bytes()].concat(),
        Some(root) => [b"cordon 2 locked key".as_slice(), &public.0, &root.0, role.as_bytes()].concat(),
    })
}

impl fmt::Debug for LockedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LockedKey")
    }
}

impl fmt::Display for LockedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unbound = [self.public.0.as_slice(), &self.salt, &self.sealed].concat();
        f.write_str(&match self.root {
            None => armor::encode("locked", &unbound),
            Some(root) => armor::encode_as("locked", 2, &[unbound.as_slice(), &root.0].concat()),
        })
    }
}

impl FromStr for LockedKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = match armor::decode::<UNBOUND_BYTES>("locked", text) {
            Err(Error::Newer(_)) => armor::decode_as::<{ UNBOUND_BYTES + 32 }>("locked", 2, text)?.to_vec(),
            unbound => unbound?.to_vec(),
        };
        let mut input = Input::new(&bytes);
        let (public, salt, sealed) = (PublicKey(input.array()?), input.array()?, input.array()?);
        Ok(Self { public, salt, sealed, root: input.array().ok().map(Root) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strangers_seed_does_not_pass_beside_a_roles_public_key() {
        let (public, salt) = (SecretKey::generate().unwrap().public_key().unwrap(), [0; SALT_BYTES]);
        let mut sealed = vec![7; 32];
        let cipher = cipher("mine", &salt).unwrap();
        cipher.seal_in_place_append_tag(nonce(), context(&public, None, "ana"), &mut sealed).unwrap();
        let forged = LockedKey { public, salt, sealed: sealed.try_into().unwrap(), root: None };
        assert!(matches!(forged.unlock("mine", "ana"), Err(Error::WrongPassword)));
    }
}
