//! Delimiters, quotes, titles, blank rows and bad rows.

use cordon_files::ErrorKind::*;

use crate::support::{file, file_named};

const TABLE: &str = "id,name,city\n1,Ann,Oslo\n2,Bob,Rome\n";

#[test]
fn the_usual_delimiters_are_detected() {
    for delimiter in [",", ";", "\t", "|"] {
        file(TABLE.replace(',', delimiter)).gives(TABLE).silently();
        file(format!("{TABLE}3,Cy,Bern,x\n").replace(',', delimiter)).fails(Malformed, &["line 4, column 4"]);
    }
}

#[test]
fn another_delimiter_can_be_named() {
    file(TABLE.replace(',', ":")).with("delimiter", ":").gives(TABLE);
    file(TABLE.replace(',', " ")).with("delimiter", " ").gives(TABLE);
    file("a:b\n1:2:3\n").with("delimiter", ":").fails(Malformed, &["line 2", "--delimiter"]);
}

#[test]
fn a_delimiter_inside_values_does_not_win() {
    file("name;note\nAnn;a, b\nBob;c, d\n").gives("name,note\nAnn,\"a, b\"\nBob,\"c, d\"\n").silently();
    let tags = "name,tags\nAnn,a|b\nBob,c|d\nCy,e|f\n";
    file(tags).gives(tags).silently();
    file(format!("{tags}Di,g|h,stray\nEd,i|j\n")).fails(Malformed, &["line 5, column 3"]);
}

#[test]
fn one_column_is_a_table_too() {
    file("name\nAnn\n\"Lee, Bob\"\n").gives("name\nAnn\n\"Lee, Bob\"\n").silently();
    file_named(".tsv", "name\nAnn\nLee, Bob\n").gives("name\nAnn\n\"Lee, Bob\"\n");
    file("name\nAnn\nLee, Bob\n").fails(Malformed, &["line 3", "quote a value"]);
    file("Name\nAnn\nBob\nLee, Cy\nDoe, Jo\n").fails(Malformed, &["line 4", "quote a value"]);
    file("Name\nAnn\nBob\nx|y\nz|w\n").gives("name\nAnn\nBob\nx|y\nz|w\n").silently();
}

#[test]
fn excel_may_declare_the_delimiter() {
    let semicolons = TABLE.replace(',', ";");
    for line in ["sep=;\r\n", "\u{feff}SEP=;\n", "\"sep=;\"\n", "sep=;;;\n"] {
        assert_eq!(file(format!("{line}{semicolons}")).gives(TABLE).silently().lines, [3, 4]);
    }
    file("sep=;\na,b\n1,2;3\n").fails(Malformed, &["line 3, column 2"]);
}

#[test]
fn blank_rows_are_skipped() {
    let loaded = file("\nid,name,city\n\n1,Ann,Oslo\n,,\n  \n2,Bob,Rome\n,,\n\n").gives(TABLE);
    assert_eq!(loaded.noting("2 blank rows").lines, [4, 7]);
    file("a,b\n,\n1,2\n").with("null", "").gives("a,b\n,\n1,2\n");
    file("id,name,city\n\n1,Ann,Oslo\n\n2,Bob\n").fails(Malformed, &["line 5, column 3 (city)"]);
}

#[test]
fn a_title_is_skipped_aloud() {
    for title in ["Staff\n", "Staff list,,\n,,\n", "# made by hand\n", "Staff\nExported,2024-01-31\n\n"] {
        file(format!("{title}{TABLE}")).gives(TABLE).noting("above the header");
    }
    file(format!("Staff\n{TABLE}")).with("skip_lines", "0").fails(Malformed, &["line 2", "--skip-lines"]);
    file(format!("a,b,c,d\n{TABLE}")).with("skip_lines", "1").gives(TABLE).silently();
    file(format!("a,b,c,d\n{TABLE}")).fails(Malformed, &["line 2", "--skip-lines"]);
    file(TABLE).with("skip_lines", "9").fails(Malformed, &["empty", "--skip-lines"]);
}

#[test]
fn a_comma_in_the_title_does_not_choose_the_delimiter() {
    file("Prices, March\nitem;price\ntea;1,5\njam;2,5\n").gives("item,price\ntea,1.5\njam,2.5\n");
}

#[test]
fn spaces_after_every_delimiter_are_layout() {
    file(TABLE.replace(',', ", ")).gives(TABLE).silently();
    file("a, b, c\n1, \"x, y\",\n2, z,\" w\"\n").gives("a,b,c\n1,\"x, y\",\n2,z, w\n");
    file("a,b\n1, x \n2,y\n").gives("a,b\n1, x \n2,y\n");
    file("a,b\n1,y\n2, \"x, y\"\n").fails(Malformed, &["line 3, column 3"]);
}

#[test]
fn quotes_hold_delimiters_quotes_and_line_breaks() {
    let table = "id,note\n1,\"a,\"\"b\"\"\nc\r\n\nd\"\n2,e\n";
    assert_eq!(file(table).gives(table).lines, [2, 6]);
    file(format!("{table}3\n")).fails(Malformed, &["line 7, column 2 (note)"]);
}

#[test]
fn a_broken_quote_swallows_no_rows() {
    file("id,note\n1,5\" disk\n2,b\n").gives("id,note\n1,\"5\"\" disk\"\n2,b\n");
    file("id\tnote\n1\t\"Best\" of all\n").gives("id,note\n1,\"\"\"Best\"\" of all\"\n");
    file("id,note\n1,\"a\n2,b\n").fails(Malformed, &["line 2, column 2", "never closes"]);
    file("id,note\n1,\"a\n2,\"b\"\n3,c\n").fails(Malformed, &["line 2, column 2", "does not close"]);
}

#[test]
fn an_empty_string_is_not_null_unless_everything_is_quoted() {
    file("id,note\n1,\"\"\n2,\n").gives("id,note\n1,\"\"\n2,\n");
    file("\"id\",\"note\"\n\"1\",\"\"\n\"2\",\"x\"\n").gives("id,note\n1,\n2,x\n");
}

#[test]
fn a_delimiter_may_end_every_row_but_not_one() {
    file(TABLE.replace('\n', ",\n")).gives(TABLE).silently();
    file("id,name,city\n1,Ann,Oslo,\n2,Bob,Rome,\n").gives(TABLE);
    file("id,name,city,\n1,Ann,Oslo\n2,Bob,Rome\n").gives(TABLE);
    file("id,name,city\n1,Ann,Oslo\n2,,Bob,\n").fails(Malformed, &["line 3, column 4"]);
}

#[test]
fn a_row_of_totals_is_pointed_out() {
    file("item,n\ntea,1\nTotal,1\n").gives("item,n\ntea,1\nTotal,1\n").noting("line 3 looks like totals");
    file("item,n\nTotal,1\ntea,1\n").gives("item,n\nTotal,1\ntea,1\n").silently();
}
