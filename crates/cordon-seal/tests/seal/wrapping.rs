//! Who can unwrap a key, and what a password or a key manager can prove.

use std::sync::Arc;

use cordon_seal::{
    DataKey, Error, Holder, KeyProvider, Keyring, LockedKey, PasswordKey, PublicKey, Result, Root, RootKey,
    SecretKey, digest_of,
};
use zeroize::Zeroizing;

fn root() -> Root {
    RootKey::new(&DataKey::generate().unwrap()).unwrap().root()
}

fn key() -> Arc<PasswordKey> {
    Arc::new(PasswordKey::unbound(Arc::new(SecretKey::generate().unwrap())))
}

/// `locked` after `change` to its bytes, with a checksum that fits.
fn edited(locked: &LockedKey, version: u8, change: impl FnOnce(&mut Vec<u8>)) -> Result<LockedKey> {
    let mut bytes = hex::decode(locked.to_string().rsplit('-').next().unwrap()).unwrap();
    bytes.truncate(bytes.len() - 4);
    change(&mut bytes);
    format!("cordon-locked-{version}-{}{}", hex::encode(&bytes), hex::encode(&digest_of(&[&bytes])[..4]))
        .parse()
}

#[test]
fn a_key_unwraps_for_its_holder_and_its_root_alone() {
    let (root, ana) = (root(), key());
    let holder = Holder { role: "ana".into(), key: ana.public_key().unwrap() };
    let wrapped = DataKey::generate().unwrap().wrap(root, &[holder], None).unwrap();
    let open = |key: Arc<PasswordKey>, root| {
        let keyring = Keyring::default();
        keyring.add(key).and_then(|()| keyring.open(root, &wrapped))
    };
    assert!(matches!(open(ana.clone(), root), Ok(Some(_))));
    assert!(matches!(open(key(), root), Ok(None)));
    assert!(matches!(open(ana, self::root()), Err(Error::Damaged)));
}

#[test]
fn nothing_is_wrapped_for_a_point_of_low_order() {
    let holder = Holder { role: "ana".into(), key: PublicKey::from_halves([0; 32], [1; 32]) };
    assert!(matches!(
        DataKey::generate().unwrap().wrap(root(), &[holder], None),
        Err(Error::Malformed("public"))
    ));
}

#[test]
fn the_root_of_a_locked_key_cannot_be_changed_or_removed() {
    let root = root();
    let locked = SecretKey::generate().unwrap().lock_under(Some(root), "seven teapots", "ana").unwrap();
    let unlocks = |locked: Result<LockedKey>| locked.unwrap().unlock("seven teapots", "ana").is_ok();
    assert_eq!(edited(&locked, 2, |_| ()).unwrap().root(), Some(root));
    assert!(unlocks(edited(&locked, 2, |_| ())));
    assert!(!unlocks(edited(&locked, 2, |bytes| bytes[128] ^= 1)));
    assert!(!unlocks(edited(&locked, 1, |bytes| bytes.truncate(128))));
    assert!(matches!(edited(&locked, 3, |_| ()), Err(Error::Newer("locked"))));
}

#[test]
fn a_key_manager_must_prove_the_key_that_it_claims() {
    struct Impostor(PublicKey, Arc<PasswordKey>);
    impl KeyProvider for Impostor {
        fn public_key(&self) -> Result<PublicKey> {
            Ok(self.0.clone())
        }
        fn agree(&self, point: &[u8; 32]) -> Result<Zeroizing<[u8; 32]>> {
            self.1.agree(point)
        }
        fn sign(&self, message: &[u8]) -> Result<[u8; 64]> {
            self.1.sign(message)
        }
        fn known_roots(&self) -> Result<Vec<Root>> {
            self.1.known_roots()
        }
        fn remember_root(&self, root: Root) -> Result<()> {
            self.1.remember_root(root)
        }
    }
    let ana = key();
    let public = ana.public_key().unwrap();
    assert!(public.is_held_by(&Impostor(public.clone(), ana)).unwrap());
    assert!(!public.is_held_by(&Impostor(public.clone(), key())).unwrap());
}
