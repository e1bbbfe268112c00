//! Big files, wide files and the limits.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::datatypes::DataType::*;
use cordon_files::ErrorKind::*;
use cordon_files::{CopyFormat, Misfits};

use crate::support::{file, schema};

/// More than the sample, a block of input and a chunk.
const ROWS: usize = 10_000;

#[test]
fn the_last_row_can_change_a_type() {
    let start = format!("a,b,c,d,e,f\n{}", "1,1,1,1,03/04/2024,\n".repeat(ROWS));
    let loaded = file(format!("{start}2,2.5,007,12345678901234567891,30/04/2024,true\n")).run().unwrap();
    let loaded = loaded.typed(&[Int64, Float64, Utf8, Decimal128(38, 0), Date32, Boolean]);
    assert!(loaded.noting("\"007\" on line 10002").lines.into_iter().eq(2..=10_002));
    file(format!("{start}2,2\n")).fails(Malformed, &["line 10002, column 3 (c)"]);
}

#[test]
fn the_last_object_can_add_a_column() {
    let start = "{\"a\":-1.25e1},".repeat(ROWS);
    let expected = format!("a,b\n{},x\n", "-12.5,\n".repeat(ROWS));
    file(format!("[{start}{{\"b\":\"x\"}}]")).gives(&expected);
    file(format!("[{start}\n{{\"b\":x}}]")).fails(Malformed, &["line 2", "invalid JSON"]);
}

#[test]
fn a_chunk_comes_before_the_rest_of_the_file_is_read() {
    let csv = format!("a\n{}", "some words\n".repeat(ROWS * 10));
    let json = format!("[{}{{}}]", "{\"a\":\"x\"},".repeat(ROWS * 10));
    for text in [csv, json] {
        let (mut data, done) = (file(&text).open().unwrap(), Arc::new(AtomicU64::new(0)));
        let heard = done.clone();
        data.on_progress(move |done, _| heard.store(done, Ordering::Relaxed));
        data.read(schema(&[("a", Utf8)]), Misfits::Fail).unwrap().next().unwrap().unwrap();
        assert!((1..text.len() as u64 / 4).contains(&done.load(Ordering::Relaxed)));
    }
}

#[test]
fn copy_reads_input_that_never_ends() {
    let endless = BufReader::new(b"x".chain(io::repeat(b'\n')));
    let chunks = CopyFormat::default().read(Box::new(endless), schema(&[("a", Utf8)])).unwrap();
    assert_eq!(chunks.take(2).filter(Result::is_ok).count(), 2);
}

#[test]
fn progress_rises_to_its_total_over_both_passes() {
    let text = format!("a\n{}", "some words\n".repeat(ROWS));
    let (mut data, done) = (file(&text).open().unwrap(), Arc::new(AtomicU64::new(0)));
    let (heard, expected) = (done.clone(), text.len() as u64 * 2);
    data.on_progress(move |done, all| {
        assert!(heard.swap(done, Ordering::Relaxed) <= done && all == expected)
    });
    let schema = data.survey(None).unwrap().schema;
    data.read(schema, Misfits::Fail).unwrap().for_each(drop);
    assert_eq!(done.load(Ordering::Relaxed), expected);
}

#[test]
fn a_row_has_a_limit_with_a_flag() {
    let value = "x".repeat(3 << 19);
    for text in [format!("a;b\n1;\"{value}\"\n"), format!("\n{{\"a\":1,\"b\":\"{value}\"}}")] {
        file(&text).with("max_row_mb", "2").gives(&format!("a,b\n1,{value}\n"));
        file(&text).with("max_row_mb", "1").fails(TooLarge, &["line 2", "1 MB", "--max-row-mb"]);
    }
}

#[test]
fn columns_have_a_limit() {
    let table = |width| format!("{}\n{}\n", vec!["n"; width].join(","), vec!["1"; width].join(","));
    assert_eq!(file(table(10_000)).run().unwrap().rows.schema().field(9999).name(), "n_10000");
    file(table(10_001)).fails(TooLarge, &["10000 columns"]);
    file(table(30_000)).fails(TooLarge, &["line 1"]);
}
