//! Reading into a table that exists.

use arrow::datatypes::DataType::*;
use arrow::datatypes::TimeUnit::*;
use arrow::datatypes::{Field, IntervalUnit};
use cordon_files::ErrorKind::*;
use cordon_files::{Misfits, OutputFormat};

use crate::support::{assert_fails, file, print, schema};

#[test]
fn columns_match_by_name_in_any_case_and_order() {
    let table = [("Id", Int32), ("name", Utf8), ("unused", Date32)];
    file("NAME,id\n007,007\n").into_table(&table).gives("name,Id\n007,7\n").typed(&[Utf8, Int32]);
    file("nick,id\nAnn,1\n").with("rename.nick", "name").into_table(&table).gives("name,Id\nAnn,1\n");
    file("nick,id\nAnn,1\n").into_table(&table).fails(UnknownColumn, &["\"nick\"", "\"Id\", \"name\""]);
}

#[test]
fn without_a_header_columns_match_by_position() {
    let table = [("id", Int32), ("name", Utf8)];
    file("1,Ann\n2,Bob\n").into_table(&table).gives("id,name\n1,Ann\n2,Bob\n");
    file("1,Ann,x\n2,Bob,y\n").into_table(&table).fails(UnknownColumn, &["only 2 columns"]);
}

#[test]
fn a_file_fits_the_table_that_was_made_from_it() {
    let table = [("id", Int64), ("id_2", Int64), ("column3", Int64), ("rowid_2", Int64)];
    file("id,id,,rowid\n1,2,3,4\n").into_table(&table).gives("id,id_2,column3,rowid_2\n1,2,3,4\n");
    file("a,A\n1,2\n").into_table(&[("A", Int64), ("a", Int64)]).gives("a,A\n1,2\n");
    file("id,id\n1,2\n").into_table(&table[..1]).fails(UnknownColumn, &["two columns"]);
}

#[test]
fn a_value_fits_exactly_or_is_reported_with_its_place() {
    let cases = [
        (Int8, "-128", "-128", "128"),
        (Int64, "2.0", "2", "2.5"),
        (UInt64, "18446744073709551615", "18446744073709551615", "-1"),
        (Float32, "1e38", "1e+38", "1e39"),
        (Decimal128(4, 2), "12.300", "12.30", "12.345"),
        (Decimal128(4, 2), "-99.99", "-99.99", "100"),
        (Decimal256(50, 1), "1e3", "1000.0", "1e49"),
        (Boolean, "Y", "true", "maybe"),
        (Date32, "2024-01-31 00:00", "2024-01-31", "2024-01-31 00:01"),
        (Timestamp(Second, None), "2024-01-31", "2024-01-31 00:00:00", "2024-01-31 00:00:00.5"),
        (Timestamp(Second, Some("+02:00".into())), "2024-01-31 02:00", "2024-01-31 00:00:00+00", "noon"),
        (Time64(Microsecond), "1:02 pm", "13:02:00", "13:02:00.0000001"),
        (Interval(IntervalUnit::MonthDayNano), "90 minutes", "01:30:00", "soon"),
        (Binary, "\\x01FF", "\\x01ff", "\\x1"),
    ];
    for (data_type, good, printed, bad) in cases {
        let table = [("k", Utf8), ("v", data_type)];
        file(format!("k,v\nx,{good}\n")).into_table(&table).gives(&format!("k,v\nx,{printed}\n"));
        file(format!("k,v\nx,{good}\ny,{bad}\n"))
            .into_table(&table)
            .fails(BadValue, &["line 3, column 2 (v)", bad]);
    }
}

#[test]
fn local_forms_and_null_words_hold_for_a_table_too() {
    let table = [("n", Decimal128(9, 2)), ("day", Date32), ("note", Utf8)];
    file("n;day;note\n1,5;31.01.2024;NA\nNA;NULL;x\n")
        .into_table(&table)
        .gives("n,day,note\n1.50,2024-01-31,NA\n,,x\n")
        .noting("read as NULL");
    file("day\n03/04/2024\n").into_table(&table).fails(Ambiguous, &["--date-order"]);
    file("day\n30/04/2024\n04/30/2024\n").into_table(&table).fails(BadValue, &["line 3", "--date-order"]);
    file("n;note\n1,5;x\n2.5;y\n").into_table(&table).fails(BadValue, &["line 3", "--decimal-mark"]);
}

#[test]
fn a_type_without_a_text_form_is_refused() {
    let list = List(Field::new_list_field(Int64, true).into());
    file("v\n[1]\n").into_table(&[("v", list)]).fails(Unsupported, &["\"v\""]);
}

#[test]
fn misfits_can_be_flagged_instead() {
    let import = file("a,b,c\n1,2,3\n4,x,y\n");
    let wanted = schema(&[("c", Int64), ("b", Int64)]);
    let chunk = import.open().unwrap().read(wanted.clone(), Misfits::Flag).unwrap().next().unwrap().unwrap();
    assert_eq!(print(OutputFormat::Csv, &chunk.rows), "c,b,$misfit\n3,2,\n,,c\n");

    let mut chunks = import.open().unwrap().read(wanted, Misfits::Fail).unwrap();
    assert_fails(chunks.next().unwrap(), BadValue, &["line 3, column 3 (c)"]);
    assert!(chunks.next().is_none());
}

#[test]
fn rows_can_be_counted_without_columns_but_not_with_unknown_ones() {
    let read = |columns| file("a\n1\n2\n").open().unwrap().read(schema(columns), Misfits::Fail);
    assert_eq!(read(&[]).unwrap().next().unwrap().unwrap().rows.num_rows(), 2);
    assert_fails(read(&[("b", Int64)]), UnknownColumn, &["no column \"b\""]);
}
