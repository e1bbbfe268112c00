//! Keys and the sealed formats, through their public interface.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod trees;
mod vectors;
mod wrapping;

use cordon_seal::{Error, HashKey, LockedKey, PublicKey, SecretKey};

#[test]
fn a_locked_key_opens_for_its_password_and_role_alone() {
    let key = SecretKey::generate().unwrap();
    let locked: LockedKey = key.lock("seven teapots", "ana").unwrap().to_string().parse().unwrap();

    assert_eq!(locked.unlock("seven teapots", "ana").unwrap().public_key().unwrap(), *locked.public_key());
    assert_eq!(key.public_key().unwrap(), *locked.public_key());
    assert!(matches!(locked.unlock("seven teacups", "ana"), Err(Error::WrongPassword)));
    assert!(matches!(locked.unlock("seven teapots", "ben"), Err(Error::WrongPassword)));
}

#[test]
fn a_locked_key_of_the_first_format_still_opens() {
    let text = "cordon-locked-1-bf89cc850092867efc7ae3ffa0e92fa6f09efbafdb4e0ddbe14c3ba729736a2298f5221b8d0947f1\
        1c3be103e28a14f90cf4280f3ec4e46d5e8ed11bb1270a6cd5292e354d8d8eb6ddba3db70f4954df51670937c1e824c9a3e6\
        4ac290d7875b79bf27afc2c0243f13404233246d8d3f0c661b12aae8bbc7907b3128829d57f6ed725074";
    let locked: LockedKey = text.parse().unwrap();
    assert!(locked.unlock("seven teapots", "ana").is_ok() && locked.root().is_none());
    assert_eq!(locked.to_string(), text);
}

#[test]
fn any_slip_in_a_public_key_is_noticed() {
    let public = SecretKey::generate().unwrap().public_key().unwrap();
    let text = public.to_string();
    assert_eq!(format!(" {text}\r\n").parse::<PublicKey>().unwrap(), public);
    for (position, digit) in text.char_indices() {
        let mut altered = text.clone();
        altered.replace_range(position..=position, if digit == '0' { "1" } else { "0" });
        assert!(altered.parse::<PublicKey>().is_err(), "{altered}");
        assert!(text[..position].parse::<PublicKey>().is_err());
    }
    assert!(matches!(text.replacen("-1-", "-2-", 1).parse::<PublicKey>(), Err(Error::Newer("public"))));
}

#[test]
fn a_key_file_is_private_and_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let (path, key) = (folder.path().join("ana.key"), SecretKey::generate().unwrap());
    key.write_file(&path).unwrap();

    assert!(matches!(SecretKey::generate().unwrap().write_file(&path), Err(Error::File { .. })));
    assert_eq!(SecretKey::read_file(&path).unwrap().public_key().unwrap(), key.public_key().unwrap());
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, 0o600);

    // A secret key given where the public one belongs is refused, and not repeated.
    let secret = std::fs::read_to_string(&path).unwrap();
    assert_eq!(
        secret.parse::<PublicKey>().unwrap_err().to_string(),
        "this is not a Cordon public key, or it is incomplete"
    );
}

#[test]
fn hashes_are_stable_and_differ_between_owners_and_databases() {
    let hash = |secret: &[u8], owner| HashKey::derive(secret, owner).unwrap().hash_hex(b"555-0142");
    assert_eq!(hash(b"secret", "ana"), "f6bafa65e208a1a8e42fe49c2db3c9cef62d64442590d9fdd355edeb5019fc14");
    assert_ne!(hash(b"secret", "ana"), hash(b"secret", "ben"));
    assert_ne!(hash(b"secret", "ana"), hash(b"other", "ana"));
}
