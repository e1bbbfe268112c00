//! Setting options, and keeping those of a survey for later.

use cordon_files::ErrorKind::*;
use cordon_files::{Misfits, ReadOptions};

use crate::support::{assert_fails, file, gather};

#[test]
fn each_option_takes_its_values_and_no_others() {
    let cases = [
        ("file_format", "jsonl", "xlsx"),
        ("encoding", "windows-1251", "klingon"),
        ("delimiter", ";", ";;"),
        ("delimiter", "\t", "\""),
        ("header", "false", "perhaps"),
        ("skip_lines", "2", "-1"),
        ("date_order", "dmy", "ydm"),
        ("decimal_mark.price", ",", "'"),
        ("max_row_mb", "1024", "0"),
    ];
    for (key, good, bad) in cases {
        let mut options = ReadOptions::default();
        assert_fails(options.set(key, bad), BadOption, &[key, "give "]);
        options.set(key, good).unwrap();
        assert_eq!(options.pairs(), [(key.to_owned(), good.to_owned())]);
    }
    assert_fails(ReadOptions::default().set("separator", ";"), BadOption, &["\"separator\"", "delimiter"]);
}

#[test]
fn the_options_of_a_survey_read_the_file_again_without_one() {
    let import = file(b"Report\n\nName;Eu;Us;Price;Rate\nZo\xEB;30/04/2024;04/30/2024;1,5;2.5\nAl;03/04/2024;03/04/2024;NA;1.5\n");
    let survey = import.open().unwrap().survey(None).unwrap();
    let mut kept = ReadOptions::default();
    for (key, value) in survey.options.pairs() {
        kept.set(&key, &value).unwrap();
    }
    let read = |options| import.open_with(options)?.read(survey.schema.clone(), Misfits::Fail);
    let expected =
        "name,eu,us,price,rate\nZoë,2024-04-30,2024-04-30,1.5,2.5\nAl,2024-04-03,2024-03-04,,1.5\n";
    assert_eq!(gather(&survey.schema, read(&kept).unwrap()).unwrap().0, import.gives(expected).rows);
    assert_fails(gather(&survey.schema, read(&ReadOptions::default()).unwrap()), BadValue, &["--date-order"]);
}
