//! Dates, timestamps and times of day.

use arrow::datatypes::DataType::*;
use arrow::datatypes::TimeUnit::*;
use cordon_files::ErrorKind::*;

use crate::support::file;

#[test]
fn dates_with_one_reading_need_no_flag() {
    for date in [
        "2024-01-31",
        "2024/1/31",
        "31/01/2024",
        "1/31/2024",
        "31.01.2024",
        "31 Jan 2024",
        "31-JAN-2024",
        "\"January 31, 2024\"",
    ] {
        file(format!("day\n{date}\n")).gives("day\n2024-01-31\n").typed(&[Date32]).silently();
    }
    file("day\n04/04/2024\n").gives("day\n2024-04-04\n").silently();
    for text in ["May 2024", "1.2.3", "10.11.12", "20-30-40", "13/13/2024"] {
        file(format!("day\n{text}\n")).gives(&format!("day\n{text}\n")).typed(&[Utf8]);
    }
}

#[test]
fn an_ambiguous_date_names_the_flag() {
    let doubtful = || file("id,day\n1,04/04/2024\n2,03/04/2024\n");
    doubtful().fails(Ambiguous, &["line 3, column 2 (day)", "\"03/04/2024\"", "--date-order"]);
    doubtful().with("date_order", "dmy").gives("id,day\n1,2024-04-04\n2,2024-04-03\n").silently();
    doubtful().with("date_order.day", "mdy").gives("id,day\n1,2024-04-04\n2,2024-03-04\n");
    doubtful().with("date_order.date", "mdy").fails(UnknownColumn, &["option date_order", "\"date\""]);
    doubtful().with("text", "day").gives("id,day\n1,04/04/2024\n2,03/04/2024\n");
}

#[test]
fn other_dates_settle_the_order_if_they_agree() {
    file("a\n03/04/2024\n04/30/2024\n").gives("a\n2024-03-04\n2024-04-30\n").noting("month first");
    file("a,b\n03/04/2024,30/04/2024\n").gives("a,b\n2024-04-03,2024-04-30\n").noting("day first");
    file("a,b\n04/30/2024,30/04/2024\n").gives("a,b\n2024-04-30,2024-04-30\n");
    file("a,b,c\n03/04/2024,30/04/2024,04/30/2024\n").fails(Ambiguous, &["column 1 (a)"]);
}

#[test]
fn a_short_year_always_needs_the_flag() {
    file("day\n31/01/24\n").fails(Ambiguous, &["--date-order"]);
    file("day\n31/01/24\n31/01/69\n").with("date_order", "dmy").gives("day\n2024-01-31\n1969-01-31\n");
    file("day\n31/01/24\n").with("date_order", "ymd").gives("day\n2031-01-24\n");
}

#[test]
fn a_date_that_cannot_be_makes_the_column_text_aloud() {
    for table in ["day\n2024-02-29\n2023-02-29\n", "day\n30/04/2024\n04/30/2024\n"] {
        file(table).gives(table).typed(&[Utf8]).noting("on line 3");
    }
    file("day\n30/04/2024\n").with("date_order", "mdy").gives("day\n30/04/2024\n").noting("--date-order");
}

#[test]
fn null_words_are_null_among_dates() {
    let loaded = file("id,day\n1,NULL\n2,2024-01-31\n3,NA\n").gives("id,day\n1,\n2,2024-01-31\n3,\n");
    loaded.typed(&[Int64, Date32]).noting("2 values read as NULL, starting with \"NULL\" on line 2");
}

#[test]
fn timestamps_keep_their_precision() {
    file("at\n2024-01-31T09:30:00.25\n2024-02-01\n31/01/2024 9:30 PM\n")
        .gives("at\n2024-01-31 09:30:00.25\n2024-02-01 00:00:00\n2024-01-31 21:30:00\n")
        .typed(&[Timestamp(Microsecond, None)]);
    let fine = "at\n2024-01-31 09:30:00.123456789\n";
    file(fine).gives(fine).typed(&[Timestamp(Nanosecond, None)]);
    let too_wide = format!("{fine}9999-12-31 00:00:00\n");
    file(&too_wide).gives(&too_wide).typed(&[Utf8]).noting("its range and its precision");
}

#[test]
fn zones_become_utc_if_every_value_has_one() {
    file("at\n2024-01-31T09:30:00Z\n2024-01-31 09:30:00+05:30\n2024-01-31 23:30 -0100\n")
        .gives("at\n2024-01-31 09:30:00+00\n2024-01-31 04:00:00+00\n2024-02-01 00:30:00+00\n")
        .typed(&[Timestamp(Microsecond, Some("UTC".into()))]);
    let mixed = "at\n2024-01-31 09:30:00Z\n2024-01-31 09:30:00\n";
    file(mixed).gives(mixed).typed(&[Utf8]).noting("only some of its times have a zone");
}

#[test]
fn times_of_day_end_before_midnight() {
    file("at\n9:30\n23:59:59.5\n").gives("at\n09:30:00\n23:59:59.5\n").typed(&[Time64(Nanosecond)]);
    file("at\n9:30\n25:00\n").gives("at\n9:30\n25:00\n").typed(&[Utf8]);
}
