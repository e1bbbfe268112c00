//! Any bytes are read or refused as each sealed format, and a row's values have one encoding.

#![no_main]

use cordon_seal::node::{Kind, Place, unverified_rows};
use cordon_seal::{ExportedRow, Head, Manifest, SetRecord, TableRecord, digest_of, values_of};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // With a true digest, as a forger would give it.
    let digest = digest_of(&[bytes]);
    let _ = ExportedRow::verify(&[bytes, &digest].concat());

    // Whoever has the file can sign records under a root of their own, so these meet any bytes.
    let _ = (
        Manifest::verify(bytes),
        TableRecord::parse(bytes),
        SetRecord::parse(bytes),
        Head::unverified(bytes),
    );
    for (kind, height) in [(Kind::Rows, 0), (Kind::Tokens, 0), (Kind::Rows, 1), (Kind::Tokens, 2)] {
        let place = Place { kind, number: 1, height, digest, rows: None, keys: 0..u128::MAX };
        let _ = (place.children(bytes), place.proves_each_row(bytes));
    }
    unverified_rows(bytes).for_each(drop);

    if let Some((count, plaintext)) = bytes.split_first()
        && let Ok(values) = values_of(plaintext, usize::from(*count))
    {
        let mut again = Vec::new();
        values.into_iter().for_each(|value| value.write(&mut again));
        assert_eq!(again, plaintext);
    }
});
