//! The formats of results.

use std::io;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, Field, IntervalMonthDayNano};
use cordon_files::OutputFormat::*;
use cordon_files::{ErrorKind, ResultWriter, printable};

use crate::support::{assert_fails, batch, print};

fn people() -> RecordBatch {
    batch([
        ("id", Arc::new(Int32Array::from(vec![Some(1), Some(-200), None])) as ArrayRef),
        ("name", Arc::new(StringArray::from(vec![Some("東京, \"x\""), Some(""), None]))),
        ("ok", Arc::new(BooleanArray::from(vec![Some(true), Some(false), None]))),
    ])
}

fn texts(values: &[&str]) -> RecordBatch {
    batch([("v", Arc::new(StringArray::from(values.to_vec())) as ArrayRef)])
}

#[test]
fn csv_tells_null_from_the_empty_string() {
    assert_eq!(print(Csv, &people()), "id,name,ok\n1,\"東京, \"\"x\"\"\",true\n-200,\"\",false\n,,\n");
    assert_eq!(print(Csv, &texts(&["a\nb", "a\rb", "=1", " a;b "])), "v\n\"a\nb\"\n\"a\rb\"\n=1\n a;b \n");
}

#[test]
fn a_table_aligns_by_display_width() {
    let lines = [
        "   id | name      | ok",
        "------+-----------+-------",
        "    1 | 東京, \"x\" | true",
        " -200 |           | false",
        " NULL | NULL      | NULL",
        "(3 rows)\n",
    ];
    assert_eq!(print(Table, &people()), lines.join("\n"));
}

#[test]
fn a_table_escapes_control_characters_in_values_and_names() {
    let rows = batch([("a\x07", Arc::new(StringArray::from(vec!["\x1b[2J\n\u{9b}\u{202e}"])) as ArrayRef)]);
    assert_eq!(
        print(Table, &rows),
        " a\\x07\n-----------------------\n \\x1b[2J\\n\\u009b\\u202e\n(1 row)\n"
    );
    assert_eq!(printable("é \\ 東"), "é \\ 東");
}

#[test]
fn only_a_plan_keeps_its_line_breaks() {
    let rows = batch([("QUERY PLAN", Arc::new(StringArray::from(vec!["Sort\n  Scan\x1b"])) as ArrayRef)]);
    assert_eq!(print(Table, &rows), " QUERY PLAN\n------------\n Sort\n   Scan\\x1b\n(1 row)\n");
}

#[test]
fn a_long_table_streams_and_cuts_nothing() {
    let mut values = vec!["a"; 1500];
    values.push("a late and longer value");
    let mut out = Vec::new();
    ResultWriter::new(&mut out, Table, texts(&[]).schema()).write(&texts(&values)).unwrap();
    assert!(out.ends_with(b" a\n a late and longer value\n"));
}

#[test]
fn json_is_one_array_of_objects() {
    let expected = r#"[
{"id":1,"name":"東京, \"x\"","ok":true},
{"id":-200,"name":"","ok":false},
{"id":null,"name":null,"ok":null}
]
"#;
    assert_eq!(print(Json, &people()), expected);
    assert_eq!(print(Json, &texts(&["\x1b\n1"])), "[\n{\"v\":\"\\u001b\\n1\"}\n]\n");
}

#[test]
fn json_keeps_repeated_names_apart() {
    let rows = batch(["a", "a", "a_2"].map(|name| (name, Arc::new(Int8Array::from(vec![1])) as ArrayRef)));
    assert_eq!(print(Json, &rows), "[\n{\"a\":1,\"a_3\":1,\"a_2\":1}\n]\n");
}

#[test]
fn markdown_takes_no_value_for_markup() {
    assert!(print(Markdown, &people()).starts_with("| id | name | ok |\n| ---: | --- | --- |\n| 1 | 東京"));
    assert_eq!(
        print(Markdown, &texts(&["a|b\nc", "<b>*x*</b>", "user_id _y_", "[a](b)\x1b"])),
        "| v |\n| --- |\n| a\\|b<br>c |\n| &lt;b&gt;\\*x\\*&lt;/b&gt; |\n| user_id \\_y\\_ |\n| \\[a\\](b)\\\\x1b |\n"
    );
}

#[test]
fn excel_csv_disarms_formulas_but_not_numbers() {
    assert_eq!(
        print(ExcelCsv, &texts(&["=1+1", "+1", "-1", "@a", " =1", "\t=1", "=a,b", "a;=1", "a=1"])),
        "\u{feff}v\n'=1+1\n'+1\n'-1\n'@a\n' =1\n\"'\t=1\"\n\"'=a,b\"\n\"a;=1\"\na=1\n"
    );
    let numbers = batch([("=n", Arc::new(Float64Array::from(vec![-1.5, f64::NEG_INFINITY])) as ArrayRef)]);
    assert_eq!(print(ExcelCsv, &numbers), "\u{feff}'=n\n-1.5\n'-Infinity\n");
}

#[test]
fn a_result_without_rows_has_its_header() {
    let cases = [
        (Table, " v\n---\n(0 rows)\n"),
        (Csv, "v\n"),
        (Json, "[]\n"),
        (Markdown, "| v |\n| --- |\n"),
        (ExcelCsv, "\u{feff}v\n"),
    ];
    for (format, expected) in cases {
        assert_eq!(print(format, &texts(&[])), expected);
        let mut out = Vec::new();
        drop(ResultWriter::new(&mut out, format, texts(&[]).schema()));
        assert!(out.is_empty());
    }
}

#[test]
fn each_type_has_one_spelling() {
    let decimal = |value, precision, scale| {
        Decimal128Array::from(vec![value]).with_precision_and_scale(precision, scale).unwrap()
    };
    let member =
        (Arc::new(Field::new("a", DataType::Utf8, true)), Arc::new(StringArray::from(vec!["1"])) as ArrayRef);
    let mut map = MapBuilder::new(None, Int32Builder::new(), Float64Builder::new());
    map.keys().append_value(1);
    map.values().append_value(f64::NAN);
    map.append(true).unwrap();
    let interval = IntervalMonthDayNano::new(14, -3, 1_500_000_000);
    let cases: [(ArrayRef, _); 14] = [
        (Arc::new(Float32Array::from(vec![0.1])), "0.1"),
        (Arc::new(Float64Array::from(vec![1e-7])), "1e-07"),
        (Arc::new(Float64Array::from(vec![f64::INFINITY])), "\"Infinity\""),
        (Arc::new(decimal(-5, 3, 2)), "-0.05"),
        (Arc::new(decimal(123_456, 3, 1)), "12345.6"),
        (Arc::new(decimal(0, 3, -2)), "0"),
        (Arc::new(Date32Array::from(vec![i32::MAX])), "\"+5881580-07-11\""),
        (Arc::new(TimestampNanosecondArray::from(vec![-1])), "\"1969-12-31 23:59:59.999999999\""),
        (Arc::new(DurationSecondArray::from(vec![90_000])), "\"1 day 01:00:00\""),
        (Arc::new(IntervalMonthDayNanoArray::from(vec![interval])), "\"1 year 2 mons -3 days +00:00:01.5\""),
        (Arc::new(BinaryArray::from(vec![b"\0\xff".as_slice()])), "\"\\\\x00ff\""),
        (Arc::new(StructArray::from(vec![member])), "{\"a\":\"1\"}"),
        (Arc::new(map.finish()), "{\"1\":\"NaN\"}"),
        (Arc::new(NullArray::new(1)), "null"),
    ];
    for (array, json) in cases {
        assert_eq!(print(Json, &batch([("v", array)])), format!("[\n{{\"v\":{json}}}\n]\n"));
    }
}

#[test]
fn a_failed_write_keeps_its_kind() {
    let mut room = [0; 4];
    let mut writer = ResultWriter::new(room.as_mut_slice(), Csv, people().schema());
    assert_fails(writer.write(&people()), ErrorKind::Io(io::ErrorKind::WriteZero), &[]);
}
