//! Odd definitions and extreme rowids, as another program can leave them in a file.

use crate::clinic::*;

#[test]
fn a_check_is_known_to_read_a_column_whatever_blanks_are_about_its_name() {
    let clinic = Clinic::without_roles(0);
    // To SQLite a no-break space is a letter, and a byte-order mark is a blank.
    let table = "CREATE TABLE t (\u{a0}a, b, CHECK (\u{a0}a > 0), CHECK (\u{feff}b > 0))";
    clinic.sqlite().execute_batch(table).unwrap();
    assert_eq!(Session::open(&clinic.path, None).unwrap().table("t").checks, [[0], [1]]);
}

#[test]
fn a_nested_type_is_believed_only_if_cordon_could_have_declared_it() {
    let clinic = Clinic::without_roles(0);
    let table = r#"CREATE TABLE t (
        a 'JSON {"list":{"decimal":[5,200]}}',
        b 'JSON {"map":[{"text":null},{"timestamp":{"digits":2,"zoned":false}}]}',
        c 'JSON {"struct":[["x",{"decimal":[0,0]}]]}',
        d 'JSON {"decimal":[5,2]}',
        e 'JSON {"list":{"decimal":[5,2]}}')"#;
    clinic.sqlite().execute_batch(table).unwrap();
    let table = Session::open(&clinic.path, None).unwrap().table("t");
    let types: Vec<_> = table.columns.iter().map(|column| column.ty.to_string()).collect();
    assert_eq!(types, ["TEXT", "TEXT", "TEXT", "TEXT", "DECIMAL(5,2)[]"]);
}
