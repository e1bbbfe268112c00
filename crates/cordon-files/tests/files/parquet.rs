//! Parquet.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::DataType::*;
use arrow::datatypes::{Int32Type, TimeUnit};
use cordon_files::ErrorKind::*;
use parquet::arrow::ArrowWriter;

use crate::support::{batch, file, file_named};

fn parquet<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> Vec<u8> {
    let rows = batch(columns);
    let mut writer = ArrowWriter::try_new(Vec::new(), rows.schema(), None).unwrap();
    writer.write(&rows).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn columns_keep_their_types_or_take_the_nearest() {
    let at = TimestampMillisecondArray::from(vec![Some(1500), None]).with_timezone("+02:00");
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1), None]), None]);
    let bytes = parquet([
        ("ID", Arc::new(UInt64Array::from(vec![u64::MAX, 0])) as ArrayRef),
        ("zip", Arc::new(DictionaryArray::<Int32Type>::from_iter(["00501", "NA"]))),
        ("at", Arc::new(at)),
        ("clock", Arc::new(Time32MillisecondArray::from(vec![Some(1), None]))),
        ("raw", Arc::new(LargeBinaryArray::from(vec![Some(b"\xff".as_slice()), None]))),
        ("list", Arc::new(lists)),
        ("nothing", Arc::new(NullArray::new(2))),
    ]);
    let zoned = Timestamp(TimeUnit::Millisecond, Some("UTC".into()));
    file(bytes)
        .gives(
            "id,zip,at,clock,raw,list,nothing\n\
                18446744073709551615,00501,1970-01-01 00:00:01.5+00,00:00:00.001,\\xff,\"[1,null]\",\n\
                0,NA,,,,,\n",
        )
        .typed(&[UInt64, Utf8, zoned, Time64(TimeUnit::Nanosecond), Binary, Utf8, Utf8]);
}

#[test]
fn a_change_of_type_never_rounds() {
    let floats = |last| parquet([("n", Arc::new(Float64Array::from(vec![1.0, last])) as ArrayRef)]);
    file(floats(2.0)).into_table(&[("N", Int16)]).gives("N\n1\n2\n").typed(&[Int16]);
    file(floats(2.5)).with("text", "n").gives("n\n1\n2.5\n").typed(&[Utf8]);
    file(floats(2.5)).into_table(&[("n", Int16)]).fails(BadValue, &["row 2, column 1 (n)", "2.5"]);
    file(floats(f64::NAN)).into_table(&[("n", Int16)]).fails(BadValue, &["row 2", "NaN"]);
    file(floats(2.0)).into_table(&[("m", Int16)]).fails(UnknownColumn, &["\"n\""]);
}

#[test]
fn no_word_is_null_unless_the_user_says_so() {
    let words = || file(parquet([("n", Arc::new(StringArray::from(vec!["1", "NA"])) as ArrayRef)]));
    words().with("null", "NA").into_table(&[("n", Int16)]).gives("n\n1\n\n");
    words().into_table(&[("n", Int16)]).fails(BadValue, &["row 2", "--null"]);
}

#[test]
fn rows_are_numbered_across_chunks() {
    let bytes = parquet([("n", Arc::new(Int32Array::from_iter_values(1..=40_000)) as ArrayRef)]);
    assert!(file(&bytes).run().unwrap().lines.into_iter().eq(1..=40_000));
    file(bytes).into_table(&[("n", Int16)]).fails(BadValue, &["row 32768,"]);
}

#[test]
fn a_cut_file_is_refused() {
    let bytes = parquet([("n", Arc::new(Int32Array::from(vec![1])) as ArrayRef)]);
    file_named(".csv", &bytes).gives("n\n1\n");
    file(&bytes[..bytes.len() - 9]).fails(Malformed, &["Parquet", "complete"]);
    file("PAR1,x\n1,2\n").gives("par1,x\n1,2\n");
}

#[test]
fn damage_to_any_byte_is_read_or_refused_without_a_panic() {
    let bytes = parquet([
        ("n", Arc::new(Int32Array::from(vec![Some(1), None, Some(3)])) as ArrayRef),
        ("s", Arc::new(StringArray::from(vec!["a", "b", "a"]))),
    ]);
    for (at, flip) in (0..bytes.len()).flat_map(|at| [(at, 0x01), (at, 0x40)]) {
        let mut damaged = bytes.clone();
        damaged[at] ^= flip;
        _ = file(damaged).run();
    }
}
