//! Choosing the type of numbers and booleans, without losing a digit.

use arrow::datatypes::DataType::{self, *};
use cordon_files::ErrorKind::*;

use crate::support::{Loaded, file};

/// Expects one column of `values`, split at spaces, to have this type and to print as `printed`.
#[track_caller]
fn column(values: &str, data_type: DataType, printed: &str) -> Loaded {
    let table = |values: &str| values.split(' ').fold("k,v\n".to_owned(), |all, v| format!("{all}x,{v}\n"));
    file(table(values)).gives(&table(printed)).typed(&[Utf8, data_type])
}

#[track_caller]
fn unchanged(values: &str, data_type: DataType) -> Loaded {
    column(values, data_type, values)
}

#[test]
fn codes_stay_text() {
    unchanged("501 0 -7", Int64).silently();
    unchanged("00501 10001", Utf8).noting("\"00501\" on line 2, which would not stay the same");
    for codes in
        ["+4755501000 +4755501001", "12E3 14E5", "1. 2.", "0x1F 0x20", "192.168.100.200 10.100.100.100"]
    {
        unchanged(codes, Utf8);
    }
}

#[test]
fn long_integers_are_exact() {
    unchanged("9223372036854775807 -9223372036854775808", Int64);
    unchanged("9223372036854775808 1", Decimal128(38, 0));
    unchanged("12345678901234567891 -99999999999999999999", Decimal128(38, 0)).silently();
    unchanged(&"9".repeat(38), Decimal128(38, 0));
    unchanged(&"9".repeat(39), Utf8).noting("holds all its digits");
}

#[test]
fn fractions_keep_their_digits() {
    unchanged("1.50 -20.25", Decimal128(18, 2)).silently();
    unchanged("1.5 2.25 3", Float64).silently();
    column("1e3 2.5E-2", Float64, "1000 0.025");
    column("0.12345678901234567891 1.5", Decimal128(38, 20), "0.12345678901234567891 1.50000000000000000000");
    column("9007199254740993 0.5", Decimal128(18, 1), "9007199254740993.0 0.5");
    unchanged("1e999 1", Utf8).noting("holds all its digits");
}

#[test]
fn decimal_commas_and_thousands_separators_are_read() {
    file("k;v\nx;1,50\ny;-1.234,25\n").gives("k,v\nx,1.50\ny,-1234.25\n").noting("decimal comma");
    file("k;v\nx;1\u{a0}234,5\ny;2 000,5\n").gives("k,v\nx,1234.5\ny,2000.5\n");
    file("v\n1,5\n2,5\n").gives("v\n1.5\n2.5\n");
    column("\"1,5\" \"2,5\"", Decimal128(18, 1), "1.5 2.5");
    column("\"1,234.50\" 7.25", Decimal128(18, 2), "1234.50 7.25");
    file("k;v\nx;1,5\ny;2.5\n").gives("k,v\nx,\"1,5\"\ny,2.5\n").noting("\"2.5\" on line 3");
    file("k,v\nx,1\ny,1,5\n").fails(Malformed, &["line 3, column 3"]);
}

#[test]
fn a_mark_before_three_digits_needs_evidence() {
    let doubtful = || file("k;v\nx;1,234\n");
    doubtful().fails(Ambiguous, &["line 2, column 2 (v)", "\"1,234\"", "--decimal-mark"]);
    doubtful().with("decimal_mark", ",").gives("k,v\nx,1.234\n").silently();
    doubtful().with("decimal_mark.V", ".").gives("k,v\nx,1234\n");
    file("k;v\nx;1.234\n").fails(Ambiguous, &["--decimal-mark"]);
    file("k;v\n0,5;1.234\n").gives("k,v\n0.5,1234\n").noting("\"1.234\"");
    unchanged("1.234", Decimal128(18, 3)).silently();
}

#[test]
fn a_mark_that_the_file_contradicts_is_pointed_out() {
    file("k;v\nx;1,5\n").with("decimal_mark", ".").gives("k,v\nx,\"1,5\"\n").noting("--decimal-mark");
}

#[test]
fn null_words_are_null_among_numbers_but_not_among_words() {
    for word in ["NA", "NULL", "null", "N/A", "#N/A", "-", "\\N"] {
        column(&format!("{word} 1 {word}"), Int64, " 1 ").noting("2 values read as NULL");
        unchanged(&format!("{word} Norway"), Utf8).silently();
    }
    unchanged("NA NA", Utf8).silently();
    unchanged("1 2 missing", Utf8).noting("\"missing\" on line 4");
    file("k,v\nmissing,1\nx,missing\n").with("null", "missing").gives("k,v\n,1\nx,\n").typed(&[Utf8, Int64]);
}

#[test]
fn nan_and_infinity_are_floats() {
    column("1.5 NaN -inf", Float64, "1.5 NaN -Infinity").noting("not-a-number");
    column("12345678901234567891 NaN", Decimal128(38, 0), "12345678901234567891 ").noting("read as NULL");
    unchanged("inf Infinity", Utf8);
}

#[test]
fn only_true_and_false_make_a_boolean() {
    column("TRUE false NA", Boolean, "true false ");
    unchanged("yes no", Utf8);
    unchanged("true 1", Utf8);
}

#[test]
fn a_column_can_be_kept_as_text() {
    let table = "a,b,c\n1.10,1,2\n1.2,3,4\n";
    file(table).with("text", "A, b").gives(table).typed(&[Utf8, Utf8, Int64]);
    file(table).with("text", "d").fails(UnknownColumn, &["option text", "\"d\"", "\"a\", \"b\", \"c\""]);
}
