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
