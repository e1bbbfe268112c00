//! `cordon sql` with scripts.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::Folder;

#[test]
fn only_rows_reach_standard_output_in_csv_and_json() {
    let folder = Folder::new();
    let script = "DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT '' AS a, NULL AS b, true AS c, '=1' AS d; SELECT * FROM t";
    for (format, expected) in [
        ("csv", "a,b,c,d\n\"\",,true,=1\n"),
        ("json", "[\n{\"a\":\"\",\"b\":null,\"c\":true,\"d\":\"=1\"}\n]\n"),
        ("excel-csv", "\u{feff}a,b,c,d\n\"\",,true,'=1\n"),
    ] {
        assert_eq!(folder.feed(&format!("cordon sql a.db --format {format}"), script).out, expected);
    }
}

#[test]
fn statements_commit_one_by_one_up_to_the_first_error() {
    let folder = Folder::new();
    folder.write("a.sql", "INSERT INTO t VALUES (1);\n\n-- a comment; with a semicolon\nINSERT INTO t VALUES (1 / 0);\nINSERT INTO t VALUES (3);");
    let error = folder.fails("cordon sql a.db -c 'CREATE TABLE t (a INT)' -f a.sql -c 'DROP TABLE t'");
    assert_eq!(error, "ERROR 22012: division by zero\nCONTEXT: the statement at line 4 of a.sql\n");
    assert!(folder.run("cordon sql a.db -c 'BEGIN; DELETE FROM t'").err.contains("rolled back"));
    assert_eq!(folder.ok("cordon sql a.db --format csv -c 'SELECT * FROM t'; ls"), "a\n1\na.db\na.sql\n");
}

#[test]
fn a_script_may_have_any_line_ends_and_a_byte_order_mark() {
    let folder = Folder::new();
    let script = "\u{feff}-- é\r\nSELECT 'a;\r\nb' AS \"é\";\r\n";
    let utf16 = |bytes: fn(u16) -> [u8; 2]| script.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for bytes in [
        script.as_bytes().to_vec(),
        script.replace("\r\n", "\r").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        assert_eq!(folder.feed("cordon sql a.db --format csv", bytes).out, "é\n\"a;\nb\"\n");
    }
    assert!(folder.feed("cordon sql a.db", b"SELECT '\xe9'").err.starts_with("ERROR 22021: line 1"));
}

#[test]
fn a_long_statement_ends_at_its_semicolon_whatever_follows() {
    let folder = Folder::new();
    let long = format!("SELECT length('{}')\nAS n;", "x".repeat(70_000));
    for rest in [" -- a note\n.format csv\nSELECT 1 AS m", " /* a note */\nSELECT 1 AS m", " SELECT 1 AS m"] {
        let printed = folder.feed("cordon sql a.db --format csv", format!("{long}{rest}")).out;
        assert!(printed.starts_with("n\n70000\n") && printed.ends_with("m\n1\n"), "{rest}: {printed}");
    }
}

#[test]
fn an_error_is_underlined_and_cannot_steer_the_terminal() {
    let error = Folder::new().feed("cordon sql a.db", "SELECT 1;\nSELECT '漢\x1b[2J', \"no\x1b\"").err;
    let expected =
        "ERROR 42703: column \"no\\x1b\" does not exist\nLINE 2: SELECT '漢\\x1b[2J', \"no\\x1b\"\n";
    assert_eq!(error, format!("{expected}{}^^^^^^^^\n", " ".repeat(28)));
}

#[test]
fn copy_uses_standard_input_and_output_under_the_rules() {
    let folder = Folder::new();
    let setup = "CREATE TABLE t (a INT, b TEXT); CREATE ROLE ana; GRANT ALL ON t TO ana; CREATE ROW FILTER low ON t USING (a < 5);
COPY t FROM STDIN;\n1\tx;y\n9\t\\N\n\\.\nCREATE MASK short ON t (b) USING (left(b, 1));";
    assert_eq!(folder.feed("cordon sql a.db", setup).status, 0);
    let copy_in = "cordon sql a.db --as ana -c 'COPY t FROM STDIN (FORMAT csv)'";
    assert_eq!(folder.feed(copy_in, "2,two\n").status, 0);
    assert!(folder.feed(copy_in, "3,three\n7,seven\n").err.starts_with("ERROR 42501"));
    assert_eq!(folder.ok("cordon sql a.db --as ana -c 'COPY t TO STDOUT'"), "1\tx\n2\tt\n");
}

#[test]
fn a_writer_that_is_killed_changes_nothing_and_frees_the_file() {
    let folder = Folder::new();
    folder.ok("cordon sql a.db -c 'CREATE TABLE t AS SELECT 1 AS a'");
    let mut writer = folder
        .command(crate::CORDON)
        .args(["sql", "a.db"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    writer.stdin.as_ref().unwrap().write_all(b"BEGIN;\nDELETE FROM t;\n").unwrap();
    assert!(BufReader::new(writer.stdout.as_mut().unwrap()).lines().any(|line| line.unwrap() == "DELETE 1"));

    let update = "cordon sql a.db --lock-timeout 50ms --format csv -c 'UPDATE t SET a = a + 1 RETURNING a'";
    assert!(folder.fails(update).starts_with("ERROR 55P03"));
    writer.kill().and_then(|()| writer.wait()).unwrap();
    assert_eq!(folder.ok(update), "a\n2\n");
}

#[test]
fn a_reader_that_leaves_early_is_no_error() {
    let output = Folder::new()
        .run("cordon sql a.db --format csv -c 'SELECT * FROM generate_series(1, 1000000000000)' | head -2");
    assert_eq!((output.out.as_str(), output.err.as_str()), ("value\n1\n", ""));
}
