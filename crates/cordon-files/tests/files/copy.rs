//! The formats of `COPY`.

use std::io::{BufReader, Cursor};

use arrow::array::RecordBatch;
use arrow::datatypes::DataType::*;
use arrow::datatypes::{SchemaRef, TimeUnit};
use cordon_files::ErrorKind::*;
use cordon_files::{CopyFormat, OutputFormat, Result};

use crate::support::{assert_fails, gather, print, schema};

pub(crate) type Options<'a> = &'a [(&'a str, &'a str)];

const CSV: Options = &[("format", "csv")];

fn format(options: Options) -> Result<CopyFormat> {
    let mut format = CopyFormat::default();
    options.iter().try_for_each(|(key, value)| format.set(key, value))?;
    Ok(format)
}

/// Reads a few bytes at a time, as a client may send them.
pub(crate) fn copy_from(options: Options, data: &[u8], schema: SchemaRef) -> Result<RecordBatch> {
    let input = BufReader::with_capacity(3, Cursor::new(data.to_vec()));
    Ok(gather(&schema, format(options)?.read(Box::new(input), schema.clone())?)?.0)
}

pub(crate) fn copy_to(options: Options, rows: &RecordBatch) -> Result<Vec<u8>> {
    let (format, mut out) = (format(options)?, Vec::new());
    format.write_header(&rows.schema(), &mut out)?;
    format.write(rows, &mut out)?;
    Ok(out)
}

fn read(options: Options, data: impl AsRef<[u8]>) -> Result<RecordBatch> {
    copy_from(options, data.as_ref(), schema(&[("id", Int32), ("note", Utf8)]))
}

#[track_caller]
fn assert_reads(options: Options, data: impl AsRef<[u8]>, rows: &str) {
    assert_eq!(print(OutputFormat::Csv, &read(options, data).unwrap()), format!("id,note\n{rows}"));
}

#[test]
fn text_has_backslash_escapes() {
    assert_reads(&[], "1\ta\\tb\\\\\\101\\x42\\q\r\n\\N\t\\\\N\n3\t", "1,a\tb\\ABq\n,\\N\n3,\"\"\n");
    assert_reads(&[], "1\ta\\\nb\n", "1,\"a\nb\"\n");
    assert_fails(read(&[], "1\t\\377\n"), Malformed, &["line 1, column 2", "UTF-8"]);
    assert_fails(read(&[], "1\ta\rb\n"), Malformed, &["carriage return"]);
    assert_fails(read(&[], "1\ta\\"), Malformed, &["ends with a backslash"]);
}

#[test]
fn csv_has_quotes() {
    assert_reads(CSV, "1,\"a,\"\"b\nc\"\n,\"\"\n3,\n", "1,\"a,\"\"b\nc\"\n,\"\"\n3,\n");
    assert_reads(&[("format", "csv"), ("quote", "'"), ("escape", "\\")], "1,'a\\'\\\\'\n", "1,a'\\\n");
    assert_fails(read(CSV, "1,\"a\n"), Malformed, &["line 1, column 2", "never closes"]);
    assert_fails(read(CSV, "1,a\"b\"\n"), Malformed, &["quote inside"]);
}

#[test]
fn the_end_marker_ends_the_data() {
    assert_reads(&[], "1\ta\n\\.\nnot data", "1,a\n");
    assert_reads(CSV, "1,a\n\\.\nnot data", "1,a\n");
    assert_fails(read(CSV, "1,a\n\"\\.\"\n"), Malformed, &["line 2"]);
}

#[test]
fn nothing_is_guessed() {
    assert_reads(&[("format", "csv"), ("null", "NA")], "NA,\"NA\"\n", ",NA\n");
    assert_fails(read(CSV, "NA,a\n"), BadValue, &["line 1, column 1 (id)"]);
    assert_fails(read(CSV, "\"1,000\",a\n"), BadValue, &["1,000"]);
    assert_fails(read(CSV, "1;a\n"), Malformed, &["line 1, column 2 (note)"]);
    assert_fails(read(&[], "1\ta\n\n"), Malformed, &["line 2"]);
    assert_fails(read(&[], "1\ta\tb\n"), Malformed, &["line 1, column 3"]);
    assert_fails(copy_from(&[], b"30/04/2024\n", schema(&[("day", Date32)])), BadValue, &["2024-01-31"]);
}

#[test]
fn only_a_time_or_an_offset_is_dropped_from_a_value() {
    let (stamp, time) = (Timestamp(TimeUnit::Microsecond, None), Time64(TimeUnit::Nanosecond));
    for (data_type, text, expected) in [
        (&Date32, "2024-01-31 -05", "2024-01-31"),
        (&Date32, "2024-01-31 UTC", "2024-01-31"),
        (&Date32, "2024-01-31T23:30:00.000+01:00", "2024-01-31"),
        (&Date32, "2024-01-31 9:30 PM Europe/Oslo", "2024-01-31"),
        (&Date32, "0044-03-15 BC +00:53:28", "0044-03-15 BC"),
        (&Date32, "31-OCT-2024", "2024-10-31"),
        (&stamp, "2024-01-31 10:00:00.5-0330", "2024-01-31 10:00:00.5"),
        (&stamp, "12345-01-31 10:00:00 +5", "12345-01-31 10:00:00"),
        (&time, "01:02:03+05:30", "01:02:03"),
    ] {
        let value = CopyFormat::parse([Some(text)], data_type).unwrap();
        assert_eq!(CopyFormat::spell(&value).unwrap().value(0), expected);
    }
    for (data_type, text) in [
        (&Date32, "2024-01-31 to 2024-02-05"),
        (&Date32, "2024-01-31 - 2024-02-05"),
        (&Date32, "2024-01-31 2024-02-05"),
        (&Date32, "2024-01-31 22:00 to 2024-02-01 06:00"),
        (&Date32, "2024-01-31T22:00Z/2024-02-01T06:00Z"),
        (&stamp, "2024-01-31 10:00-ish"),
        (&stamp, "2024-01-31 09:00-17:00"),
        (&time, "09:00-17:00"),
    ] {
        assert_fails(CopyFormat::parse([Some(text)], data_type), BadValue, &[text]);
    }
}

#[test]
fn a_header_is_skipped_or_matched() {
    assert_reads(&[("header", "")], "x\n1\ta\n", "1,a\n");
    assert_reads(&[("header", "match")], "id\tnote\n1\ta\n", "1,a\n");
    assert_fails(read(&[("header", "match")], "note\tid\n"), Malformed, &["column 1 (id)", "\"note\""]);
}

#[test]
fn an_encoding_holds_in_both_directions() {
    let western: Options = &[("encoding", "WIN1252")];
    assert_reads(western, b"1\t\xE9\n", "1,é\n");
    assert_eq!(copy_to(western, &read(&[], "1\té\n").unwrap()).unwrap(), b"1\t\xE9\n");
    assert_fails(read(&[], b"1\t\xE9\n"), Encoding, &["line 1", "ENCODING"]);
    assert_fails(copy_to(western, &read(&[], "1\t東\n").unwrap()), Encoding, &["windows-1252"]);
}

#[test]
fn output_is_spelled_as_postgresql_spells_it() {
    let text = b"t\t\\\\x00ff\ta\\nb\nf\t\\N\t\n";
    let rows = copy_from(&[], text, schema(&[("ok", Boolean), ("raw", Binary), ("note", Utf8)])).unwrap();
    assert_eq!(copy_to(&[], &rows).unwrap(), text);
    let csv = copy_to(&[("format", "csv"), ("header", "true")], &rows).unwrap();
    assert_eq!(csv, b"ok,raw,note\nt,\\x00ff,\"a\nb\"\nf,,\"\"\n");
}

#[test]
fn options_that_clash_are_refused() {
    let cases: [Options; 6] = [
        &[("quote", "'")],
        &[("delimiter", "n")],
        &[("format", "csv"), ("delimiter", "\"")],
        &[("null", "a\tb")],
        &[("format", "json")],
        &[("freeze", "true")],
    ];
    for options in cases {
        assert_fails(read(options, ""), BadOption, &[]);
    }
    assert_fails(read(&[("format", "binary")], ""), Unsupported, &["text or csv"]);
}
