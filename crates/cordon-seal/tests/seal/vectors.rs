//! The vectors of `docs/sealed-format.md`, for this crate and for the reader in Python.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use cordon_seal::{Error, ExportedRow, KeyFile, Value, digest_of};

const PAGE: &str = include_str!("../../../../docs/sealed-format.md");

fn block(name: &str) -> String {
    PAGE.split_once(&format!("```{name}\n")).unwrap().1.split_once("```").unwrap().0.replace('\n', "")
}

fn valid() -> Vec<u8> {
    hex::decode(block("row")).unwrap()
}

fn with_new_digest(offset: usize, mask: u8) -> Vec<u8> {
    let mut row = valid();
    row.truncate(row.len() - 32);
    row[offset] ^= mask;
    row.extend(digest_of(&[&row]));
    row
}

/// Each invalid row, and whether it counts as newer.
fn invalid() -> Vec<(Vec<u8>, bool)> {
    let lines = PAGE.split_once("| Refused as |").unwrap().1.lines().skip(2);
    let cells = lines.map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
    let rows: Vec<_> = cells
        .map(|cells| {
            (with_new_digest(cells[1].parse().unwrap(), cells[2].parse().unwrap()), cells[4] == "newer")
        })
        .collect();
    assert!(rows.len() > 10);
    rows
}

#[test]
fn the_valid_row_opens_by_password_and_by_key() {
    let (row, folder) = (ExportedRow::verify(&valid()).unwrap(), tempfile::tempdir().unwrap());
    let path = folder.path().join("admin.key");
    std::fs::write(&path, block("key")).unwrap();
    let by_key = || row.open(Arc::new(KeyFile::open(&path).unwrap()));
    for opened in [row.open_with_password("ben", "seven teapots"), by_key()] {
        assert_eq!(opened.unwrap().values().unwrap(), [Value::Integer(1002), Value::Text(b"tea")]);
    }
    assert!(matches!(row.open_with_password("cat", "seven teapots"), Err(Error::NotGranted)));

    std::fs::write(path.with_extension("key.root"), "00".repeat(32)).unwrap();
    assert!(matches!(by_key(), Err(Error::ForeignRoot)));
    std::fs::write(path.with_extension("key.root"), format!("{}\r\n{}\r\n", "00".repeat(32), row.root()))
        .unwrap();
    assert!(by_key().is_ok());
}

#[test]
fn each_invalid_row_is_refused_for_its_reason() {
    for (row, is_newer) in invalid() {
        let refusal = ExportedRow::verify(&row).unwrap_err();
        assert!(if is_newer {
            matches!(refusal, Error::NewerFormat(2))
        } else {
            matches!(refusal, Error::Damaged)
        });
    }
}

#[test]
fn every_changed_byte_is_noticed_even_under_a_new_digest() {
    let row = valid();
    for offset in 0..row.len() {
        let mut changed = row.clone();
        changed[offset] ^= 1;
        assert!(ExportedRow::verify(&changed).is_err() && ExportedRow::verify(&row[..offset]).is_err());
        assert!(
            offset >= row.len() - 32 || ExportedRow::verify(&with_new_digest(offset, 1)).is_err(),
            "{offset}"
        );
    }
}

#[test]
fn the_reader_in_python_agrees() {
    let folder = tempfile::tempdir().unwrap();
    let (file, key) = (folder.path().join("row"), folder.path().join("admin.key"));
    std::fs::write(&key, block("key")).unwrap();
    // `.ci/install-clients` sets this Python up.
    let cache = std::env::var_os("XDG_CACHE_HOME")
        .map_or_else(|| std::env::home_dir().unwrap().join(".cache"), PathBuf::from);
    let open = |row: &[u8], how: [&str; 2]| {
        std::fs::write(&file, row).unwrap();
        let mut reader = Command::new(cache.join("cordon/venv/bin/python"));
        reader.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/open_row.py")).arg(&file).args(how);
        let output = reader.env("CORDON_PASSWORD", "seven teapots").output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap().trim().to_owned();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    };
    let by_key = ["--key-file", key.to_str().unwrap()];
    for how in [["--user", "ben"], by_key] {
        assert_eq!(open(&valid(), how).unwrap(), r#"{"id": 1002, "note": "tea"}"#);
    }
    assert_eq!(open(&valid(), ["--user", "cat"]).unwrap_err(), "not granted");
    for (row, is_newer) in invalid() {
        assert_eq!(open(&row, by_key).unwrap_err(), if is_newer { "newer" } else { "damaged" });
    }
}
