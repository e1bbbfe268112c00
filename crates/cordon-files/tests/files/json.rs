//! JSON and JSON Lines.

use arrow::datatypes::DataType::*;
use cordon_files::ErrorKind::*;

use crate::support::{file, file_named, utf16};

const TABLE: &str = "id,name\n1,Zoë\n2,Bob\n";
const LINES: &str = "{\"ID\":1,\"name\":\"Zo\\u00eb\"}\r\n\r\n{\"name\":\"Bob\",\"ID\":2}";

#[test]
fn an_array_holds_objects_and_nothing_else() {
    let array = "[\n {\"id\": 1,\n  \"name\": \"Zoë\"},\n {\"id\": 2, \"name\": \"Bob\"}\n]\n";
    assert_eq!(file(array).gives(TABLE).silently().lines, [2, 4]);
    file(array.replace("}\n]", "},\n]")).fails(Malformed, &["line 5", "expected a JSON object"]);
    file(array.replace("]\n", "")).fails(Malformed, &["the end of the file"]);
    file(array.replace("\"Zoë\"", "'Zoë'")).fails(Malformed, &["line 3", "invalid JSON"]);
    file("[1, 2]").fails(Malformed, &["expected a JSON object"]);
    file("[[1], [2]]").fails(Malformed, &["expected a JSON object"]);
}

#[test]
fn lines_may_be_saved_like_any_text() {
    assert_eq!(file(LINES).gives(TABLE).silently().lines, [1, 3]);
    file(format!("\u{feff}{LINES}")).gives(TABLE);
    file(utf16(&format!("\u{feff}{LINES}"), u16::to_le_bytes)).gives(TABLE);
    file(format!("{LINES}\n{{\"id\":")).fails(Malformed, &["line 4", "complete"]);
}

#[test]
fn content_counts_for_more_than_the_name() {
    file_named(".csv", LINES).gives(TABLE);
    file_named(".json", TABLE).gives(TABLE);
    file(TABLE).with("file_format", "json").fails(Malformed, &["line 1", "expected a JSON object or array"]);
    file_named(".json", " \n").fails(Malformed, &["empty"]);
}

#[test]
fn a_missing_key_is_null_and_a_repeated_one_is_refused() {
    file(r#"{"a":1} {"b":""} {"a":null,"A":2} {}"#).gives("a,b,a_2\n1,,\n,\"\",\n,,2\n,,\n");
    file(r#"{"a":1,"a":2}"#).fails(Malformed, &["\"a\" twice"]);
}

#[test]
fn numbers_are_exact_and_strings_stay_strings() {
    file(r#"{"a":12345678901234567891,"b":1.234,"c":"7","d":"true","e":true,"f":"2024-01-31","g":"03/04/2024"}"#)
        .gives("a,b,c,d,e,f,g\n12345678901234567891,1.234,7,true,true,2024-01-31,03/04/2024\n")
        .typed(&[Decimal128(38, 0), Decimal128(18, 3), Utf8, Utf8, Boolean, Date32, Utf8]);
    file(r#"{"a":1} {"a":"x"}"#).gives("a\n1\nx\n").noting("\"x\"");
    file(r#"{"a":"03/04/2024"}"#).with("date_order", "dmy").gives("a\n2024-04-03\n");
    file(r#"{"a":1.234}"#).with("decimal_mark", ",").gives("a\n1.234\n");
    file(r#"{"a":NaN}"#).fails(Malformed, &["NaN"]);
}

#[test]
fn nested_values_become_compact_json_at_any_depth() {
    file(r#"[{"a": {"b": [1, "x \" y"]}}]"#).gives("a\n\"{\"\"b\"\":[1,\"\"x \\\"\" y\"\"]}\"\n").silently();
    let (open, close) = ("[".repeat(100_000), "]".repeat(100_000));
    file(format!("{{\"a\":{open}{close}}}")).gives(&format!("a\n{open}{close}\n"));
    file(format!("{{\"a\":{open}}}")).fails(Malformed, &["invalid JSON"]);
}

#[test]
fn rows_inside_one_object_are_pointed_out() {
    let wrapped = r#"{"count": 2, "Items": [{"a": 1}, {"a": 2}]}"#;
    file(wrapped).run().unwrap().noting("the rows under \"Items\"");
    file(wrapped.repeat(2)).run().unwrap().silently();
}

#[test]
fn a_table_gives_the_types() {
    let table = [("id", Int32), ("name", Utf8)];
    file(r#"{"id":"1","name":2}"#).into_table(&table).gives("id,name\n1,2\n");
    file("{\"id\":1}\n{\"id\":1.5}").into_table(&table).fails(BadValue, &["line 2", "(id)"]);
    file(r#"{"id":1} {"age":2}"#).into_table(&table).fails(UnknownColumn, &["\"age\""]);
    assert!(file("[]").into_table(&table).run().unwrap().lines.is_empty());
    file("[]").fails(Malformed, &["no columns"]);
}
