//! Encodings, line ends, and files that are no tables at all.

use cordon_files::ErrorKind::*;
use cordon_files::{DataFile, ReadOptions, read_text};

use crate::support::{assert_fails, file, utf16};

const TABLE: &str = "id,name\n1,Zoë\n2,5 €\n";

#[test]
fn a_byte_order_mark_is_not_part_of_the_first_name() {
    file(format!("\u{feff}{TABLE}")).gives(TABLE).silently();
    file(format!("\u{feff}{TABLE}")).with("encoding", "windows-1251").gives(TABLE);
    file(b"\xEF\xBB\xBFid,name\n1,Zo\xEB\n").fails(Encoding, &["line 2", "not valid UTF-8"]);
}

#[test]
fn utf16_is_read_in_either_order_with_or_without_a_mark() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        file(utf16(TABLE, order)).gives(TABLE).silently();
        let mut marked = utf16(&format!("\u{feff}{TABLE}"), order);
        file(&marked).gives(TABLE).silently();
        marked.extend(order(0xD800));
        file(marked).fails(Encoding, &["line 4", "UTF-16"]);
    }
}

#[test]
fn windows_1252_is_guessed_aloud() {
    file(b"id,name\n1,Zo\xEB\n2,5 \x80\n").gives(TABLE).noting("Windows-1252");
    file(b"id,name\n1,Zo\xC3\xAB\n2,5 \x80\n").fails(Encoding, &["line 3", "--encoding"]);
}

#[test]
fn other_code_pages_must_be_named() {
    let cases: [(&[u8], _, _); 2] = [
        (b"id,name\n1,\xC8\xE2\xE0\xED\n", "WIN1251", "Иван"),
        (b"id,name\n1,\x83\x41\x83\x93\n", "cp932", "アン"),
    ];
    for (bytes, encoding, name) in cases {
        file(bytes).with("encoding", encoding).gives(&format!("id,name\n1,{name}\n")).silently();
        file(bytes).fails(Encoding, &["line 2", "--encoding"]);
    }
}

#[test]
fn the_first_accent_decides_however_late_it_comes() {
    let start = format!("id,name\n{}", "1,plain text of some length\n".repeat(5000));
    let expected = format!("{start}2,Zoë\n");
    file(&expected).gives(&expected).silently();
    file([start.as_bytes(), b"2,Zo\xEB\n"].concat()).gives(&expected).noting("Windows-1252");
    file([TABLE.as_bytes(), start.as_bytes(), b"2,Zo\xEB\n"].concat()).fails(Encoding, &["line 5005"]);
}

#[test]
fn any_line_end_counts_as_one_line() {
    for end in ["\n", "\r\n", "\r"] {
        assert_eq!(file(TABLE.replace('\n', end)).gives(TABLE).silently().lines, [2, 3]);
        file(TABLE.trim_end().replace('\n', end)).gives(TABLE);
        file(format!("{TABLE}3\n").replace('\n', end)).fails(Malformed, &["line 4, column 2"]);
    }
}

#[test]
fn other_kinds_of_file_are_named() {
    file("PK,x\n1,2\n").gives("pk,x\n1,2\n");
    file(b"PK\x03\x04rest").fails(Unsupported, &["spreadsheet", "save the sheet as CSV"]);
    file(b"\x1F\x8B\x08").fails(Unsupported, &["gunzip"]);
    file(b"\xFF\xFE\0\0a\0\0\0").fails(Unsupported, &["UTF-32"]);
    file([1, 2, 3, 4, 5].repeat(20)).fails(Unsupported, &["binary"]);
    file("").fails(Malformed, &["empty"]);
    file("\u{feff}\r\n").fails(Malformed, &["empty"]);
}

#[test]
fn a_missing_file_or_a_directory_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let options = ReadOptions::default();
    assert_fails(DataFile::open(&folder.path().join("gone.csv"), &options), NotFound, &["gone.csv"]);
    assert_fails(
        DataFile::open(folder.path(), &options),
        Io(std::io::ErrorKind::IsADirectory),
        &["directory"],
    );
}

#[test]
fn scripts_may_be_utf8_or_utf16() {
    let script = "SELECT 'é';\r\n";
    let marked = format!("\u{feff}{script}");
    for bytes in
        [marked.clone().into_bytes(), utf16(&marked, u16::to_be_bytes), utf16(script, u16::to_le_bytes)]
    {
        assert_eq!(read_text(bytes.as_slice(), bytes.len()).unwrap(), script);
        assert_fails(read_text(bytes.as_slice(), bytes.len() - 1), TooLarge, &["longer than"]);
    }
    assert_eq!(read_text(b"".as_slice(), 0).unwrap(), "");
    assert_fails(read_text(b"--\nSELECT '\xE9';".as_slice(), 99), Encoding, &["line 2", "UTF-8"]);
}
