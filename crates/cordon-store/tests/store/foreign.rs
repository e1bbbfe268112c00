//! Odd definitions and extreme rowids, as another program can leave them in a file.

use cordon_store::{ColumnType, Conflicts, IndexKind, Values};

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

#[test]
fn a_sealed_table_follows_the_drop_of_an_index_that_shares_a_triggers_name() {
    let clinic = Clinic::sealed(3);
    let mut admin = clinic.login("admin");
    let table = admin.table(TABLE);
    admin.define(|store| store.create_index(&table, "twin", &[1], IndexKind::Unique), |_| ()).unwrap();
    let trigger = "CREATE TABLE t (a); CREATE TRIGGER twin AFTER INSERT ON t BEGIN SELECT 1; END";
    clinic.sqlite().execute_batch(trigger).unwrap();
    admin.define(|store| store.drop_index("twin"), |_| ()).unwrap();
    assert_eq!(state(clinic.try_login("admin")), "ok");
}

#[test]
fn a_sealed_table_that_has_the_highest_rowid_still_takes_a_chosen_one() {
    let clinic = Clinic::new(0);
    let table = format!("CREATE TABLE t (k INTEGER PRIMARY KEY); INSERT INTO t VALUES ({})", i64::MAX);
    clinic.sqlite().execute_batch(&table).unwrap();
    let mut admin = clinic.login("admin");
    admin.edit(|catalog| adopt(catalog, "t")).unwrap();
    admin.edit_table("t", |table| table.sealing.encrypted = true).unwrap();
    let insert = |columns| {
        let values = Values { rows: 1, columns };
        state(admin.write(|store| store.insert(&admin.table("t"), &values, Conflicts::Fail)))
    };
    assert_eq!([insert(vec![(0, numbers([7]))]), insert(Vec::new())], ["ok", "Exhausted"]);
}

#[test]
fn a_group_of_new_rows_can_end_at_the_highest_rowid() {
    let clinic = Clinic::without_roles(0);
    let mut admin = Session::open(&clinic.path, None).unwrap();
    admin.create("t", &[column("a", ColumnType::Integer(64))]);
    clinic.sqlite().execute("INSERT INTO sqlite_sequence VALUES ('t', ?)", [i64::MAX - 1024]).unwrap();
    let values = Values { rows: 1024, columns: vec![(0, numbers(0..1024))] };
    let inserted = admin.write(|store| store.insert(&admin.table("t"), &values, Conflicts::Fail)).unwrap();
    assert_eq!(&inserted.handles, &numbers(i64::MAX - 1023..=i64::MAX));
}
