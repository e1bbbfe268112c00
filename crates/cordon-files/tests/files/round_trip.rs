//! Seeded properties: what is written reads back the same, and no input panics.

use std::iter::repeat_with;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::IntervalMonthDayNano;
use cordon_files::OutputFormat;
use fastrand::Rng;

use crate::copy::{Options, copy_from, copy_to};
use crate::support::{Import, batch, file, print};

const SEEDS: u64 = 150;

/// Pieces that mean something to one format or another.
const PIECES: &[&str] = &[
    "a",
    "Zoë",
    "東",
    " ",
    ",",
    ";",
    "\t",
    "|",
    "\"",
    "'",
    "\n",
    "\r",
    "\r\n",
    "\\",
    "\\N",
    "\\.",
    "NA",
    "0",
    "17",
    ".",
    "-",
    "=",
    "#",
    "{",
    "[",
    "}",
    ":",
    "\u{feff}",
    "\x1b",
    "2024-01-31",
    "03/04/2024",
    "e9",
];

fn text(rng: &mut Rng, max_pieces: usize) -> String {
    (0..rng.usize(..=max_pieces)).map(|_| PIECES[rng.usize(..PIECES.len())]).collect()
}

fn values<T, A: FromIterator<Option<T>>>(rng: &mut Rng, rows: usize, value: fn(&mut Rng) -> T) -> A {
    repeat_with(|| (rng.u8(..5) > 0).then(|| value(rng))).take(rows).collect()
}

fn column(rng: &mut Rng, rows: usize) -> ArrayRef {
    match rng.u8(..14) {
        0 => Arc::new(values::<_, Int64Array>(rng, rows, |rng| rng.i64(..) >> rng.u8(..64))),
        1 => Arc::new(values::<_, Float64Array>(rng, rows, |rng| {
            Some(f64::from_bits(rng.u64(..))).filter(|float| !float.is_nan()).unwrap_or(f64::INFINITY)
        })),
        2 => Arc::new(values::<_, Float32Array>(rng, rows, |rng| rng.f32() * 1000.0)),
        3 => {
            let digits = values::<_, Decimal128Array>(rng, rows, |rng| rng.i128(..) >> rng.u8(2..128));
            Arc::new(digits.with_precision_and_scale(38, rng.i8(0..9)).unwrap())
        }
        4 => Arc::new(values::<_, BooleanArray>(rng, rows, Rng::bool)),
        5 => Arc::new(values::<_, Date32Array>(rng, rows, |rng| rng.i32(-1_000_000..4_000_000))),
        6 => Arc::new(values::<_, TimestampNanosecondArray>(rng, rows, |rng| rng.i64(..))),
        7 => Arc::new(
            values::<_, TimestampMicrosecondArray>(rng, rows, |rng| rng.i64(..) >> 5).with_timezone("UTC"),
        ),
        8 => Arc::new(values::<_, Time64NanosecondArray>(rng, rows, |rng| rng.i64(0..86_400_000_000_000))),
        9 => Arc::new(values::<_, IntervalMonthDayNanoArray>(rng, rows, |rng| {
            IntervalMonthDayNano::new(rng.i32(-30..30), rng.i32(-2..3), rng.i64(..) >> rng.u8(..64))
        })),
        10 => Arc::new(values::<_, BinaryArray>(rng, rows, |rng| vec![rng.u8(..); rng.usize(..3)])),
        _ => Arc::new(values::<_, StringArray>(rng, rows, |rng| text(rng, 4))),
    }
}

fn table(seed: u64) -> RecordBatch {
    let mut rng = Rng::with_seed(seed);
    let (rows, width) = (rng.usize(1..12), rng.usize(1..=5));
    batch(["a", "b", "c", "d", "e"].into_iter().take(width).map(|name| (name, column(&mut rng, rows))))
}

fn into_own_table(text: &str, rows: &RecordBatch) -> Import {
    let fields = rows.schema_ref().fields().iter();
    let columns: Vec<_> = fields.map(|field| (field.name().as_str(), field.data_type().clone())).collect();
    file(text).into_table(&columns)
}

#[test]
fn csv_output_reads_back_into_its_table() {
    for seed in 0..SEEDS {
        let rows = table(seed);
        let csv = print(OutputFormat::Csv, &rows);
        // Without this option, a row of NULLs is a blank row.
        let loaded = into_own_table(&csv, &rows).with("null", "").run();
        assert_eq!(
            loaded.map(|loaded| loaded.rows).map_err(|e| e.to_string()),
            Ok(rows),
            "seed {seed}: {csv:?}"
        );
    }
}

#[test]
fn json_output_reads_back_into_its_table() {
    for seed in 0..SEEDS {
        let rows = table(seed);
        let json = print(OutputFormat::Json, &rows);
        let loaded = into_own_table(&json, &rows).run();
        assert_eq!(
            loaded.map(|loaded| loaded.rows).map_err(|e| e.to_string()),
            Ok(rows),
            "seed {seed}: {json}"
        );
    }
}

#[test]
fn copy_output_reads_back() {
    let formats: [Options; 5] = [
        &[],
        &[("delimiter", "-"), ("null", "NA"), ("header", "match")],
        &[("format", "csv")],
        &[("format", "csv"), ("delimiter", "."), ("null", "0"), ("header", "true")],
        &[("format", "csv"), ("quote", "'"), ("escape", "\\")],
    ];
    for seed in 0..SEEDS {
        let rows = table(seed);
        for options in formats {
            let data = copy_to(options, &rows).unwrap();
            let back = copy_from(options, &data, rows.schema()).map_err(|error| error.to_string());
            assert_eq!(back.as_ref(), Ok(&rows), "seed {seed}, {options:?}: {:?}", str::from_utf8(&data));
        }
    }
}

#[test]
fn what_a_survey_accepts_can_be_read() {
    for seed in 0..SEEDS * 4 {
        let mut rng = Rng::with_seed(seed);
        let lines: Vec<_> = (0..rng.usize(1..5)).map(|_| text(&mut rng, 4)).collect();
        let import = file(lines.join("\n"));
        if import.open().and_then(|mut file| file.survey(None)).is_ok() {
            assert_eq!(import.run().err().map(|error| error.to_string()), None, "seed {seed}: {lines:?}");
        }
    }
}
