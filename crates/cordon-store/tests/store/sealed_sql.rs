//! A sealed table does all that a plain one does.

use std::process::Command;

use arrow::array::{Array, new_null_array};
use arrow::datatypes::DataType;
use cordon_policy::Privilege;
use cordon_store::{
    ColumnType, Comparison, Conflicts, Error, Hint, IndexKind, NewColumn, Scan, ScanField, Values, Violation,
};
use fastrand::Rng;

use crate::clinic::*;

fn is_duplicate<T>(result: cordon_store::Result<T>, index: &str) -> bool {
    matches!(result, Err(Error::Row { violation: Violation::Unique(Some(key)), .. }) if key.name == index)
}

#[test]
fn random_work_leaves_a_sealed_table_like_its_plain_twin() {
    let (sealed, plain) = (Clinic::sealed(1500), Clinic::new(1500));
    let (mut twins, mut rng) = ([sealed.login("admin"), plain.login("admin")], Rng::with_seed(4));
    for step in 0..120 {
        let (start, count, action) = (rng.i64(1..2500), rng.i64(1..200), rng.u8(..7));
        let (rows, id, size) =
            ((start..start + count).step_by(rng.usize(1..4)), rng.i64(900..4000), rng.usize(..9000));
        let outcomes = twins.each_ref().map(|twin| match action {
            0 | 1 => state(twin.insert(rows.clone().map(|row| row * 131 + step))),
            2 => state(twin.delete(rows.clone())),
            3 => state(twin.update(start, 0, numbers([id]))),
            4 => state(twin.update(start, 1, text(&"é".repeat(size)))),
            _ => String::new(),
        });
        assert_eq!(outcomes[0], outcomes[1]);
        let (role, privileges) =
            (["ben", "cat", "nurses"][rng.usize(..3)], &Privilege::ON_TABLES[..rng.usize(1..=4)]);
        let regrant = |table: &mut cordon_policy::Relation| match action {
            5 => table.sealing.grant(role, privileges, &rows.collect()),
            6 => table.sealing.row_grants.take(role, privileges, &(start..start + 900).collect()),
            _ => {}
        };
        twins[0].edit_table(TABLE, regrant).unwrap();

        let from = Hint::Compare(ScanField::Handle, Comparison::AtLeast, numbers([start]));
        let range = Hint::All(vec![
            from,
            Hint::Compare(ScanField::Handle, Comparison::AtMost, numbers([start + count])),
        ]);
        for hint in [&with_id(id), &Hint::Any(vec![range, with_id(1000 + start)])]
            .into_iter()
            .chain((step % 20 == 19).then_some(ALL))
        {
            assert_eq!(twins[0].read(hint).unwrap(), twins[1].read(hint).unwrap(), "step {step}: {hint:?}");
        }
    }
    let verified = sealed.keyless().verify(None).unwrap();
    assert_eq!((verified.faults, verified.sealed_rows), (vec![], twins[1].read(ALL).unwrap().len() as u64));

    twins[0].edit_table(TABLE, |table| table.sealing = Default::default()).unwrap();
    assert_eq!(twins[0].insert([1]).unwrap(), twins[1].insert([1]).unwrap());
    assert_eq!(Session::open(&sealed.path, None).unwrap().read(ALL).unwrap(), twins[1].read(ALL).unwrap());
}

#[test]
fn a_large_scan_keeps_its_order_while_its_statement_writes() {
    let clinic = Clinic::sealed(30_000);
    let mut admin = clinic.login("admin");
    admin
        .edit_table(TABLE, |table| {
            table.sealing.grant("cat", &[Privilege::Select], &(1..30_000).step_by(7).collect())
        })
        .unwrap();
    assert!(admin.read(ALL).unwrap().into_iter().eq((1..=30_000).map(|row| (
        row,
        row + 1000,
        note(row + 1000)
    ))));

    let (table, mut seen) = (admin.table(TABLE), Vec::new());
    let mut scan = Scan::new(table.clone(), vec![ScanField::Handle], ALL, 1000);
    let delete_as_read = |store: &cordon_store::Store| {
        while let Some((_, handles)) = scan.next(store)? {
            seen.extend(numbers_of(&handles[0]));
            store.delete(&table, &numbers(numbers_of(&handles[0]).into_iter().filter(|row| row % 10 > 0)))?;
        }
        Ok(())
    };
    admin.write(delete_as_read).unwrap();
    assert!(seen.into_iter().eq(1..=30_000));
    assert!(admin.row_ids(ALL).unwrap().into_iter().eq((10..=30_000).step_by(10)));
}

#[test]
fn keys_conflict_across_sets_and_rowids_are_never_reused() {
    let clinic = Clinic::sealed(10);
    let admin = clinic.login("admin");
    let table = admin.table(TABLE);
    assert!(
        is_duplicate(admin.insert([1007]), "patients_pkey")
            && is_duplicate(admin.insert([1, 1]), "patients_pkey")
    );
    assert!(is_duplicate(admin.update(1, 0, numbers([1007])), "patients_pkey"));
    let upsert = admin
        .write(|store| store.insert(&table, &patients([1007, 1]), Conflicts::SkipOn(&table.indexes[0])))
        .unwrap();
    assert_eq!((numbers_of(&upsert.handles), upsert.stored), (vec![7, 11], vec![false, true].into()));
    assert_eq!(Scan::new(table.clone(), vec![], &with_id(1), 1).index(), Some("patients_pkey"));
    assert_eq!(
        Scan::new(table.clone(), vec![], &Hint::OneOf(ScanField::Column(1), text("x")), 1).index(),
        None
    );

    let mut listed = Scan::of_rows(table.clone(), vec![ScanField::Column(0)], &numbers([11, 99, 7, 1]), 10);
    assert_eq!(numbers_of(&listed.next(&admin.store).unwrap().unwrap().1[0]), [1, 1007, 1001]);

    admin.delete([11]).unwrap();
    assert_eq!(admin.insert([1]).unwrap(), [12]);
    admin.write(|store| store.truncate(&table)).unwrap();
    assert_eq!((admin.insert([1007]).unwrap(), admin.row_ids(ALL).unwrap()), (vec![13], vec![13]));
}

#[test]
fn savepoints_and_rollbacks_undo_rows_and_rotations() {
    let clinic = Clinic::sealed(2);
    let admin = clinic.login("admin");
    let (store, table, mut revoked) = (&admin.store, admin.table(TABLE), admin.catalog.clone());
    revoked.role_mut("ana").unwrap().member_of.clear();
    let insert = |id| store.insert(&table, &patients([id]), Conflicts::Fail).unwrap();
    store.begin_write().unwrap();
    insert(1);
    store.savepoint(0).unwrap();
    insert(2);
    store.save_catalog(&admin.catalog, &revoked).unwrap();
    insert(3);
    assert_eq!(admin.row_ids(ALL).unwrap(), [1, 2, 3, 4, 5]);
    insert(4);
    store.rollback_to(0).unwrap();
    assert!(store.catalog().unwrap() == admin.catalog);
    insert(4);
    store.commit().unwrap();

    store.begin_write().unwrap();
    insert(5);
    store.rollback().unwrap();
    let ids: Vec<_> = clinic.login("ana").read(ALL).unwrap().into_iter().map(|row| row.1).collect();
    assert_eq!(ids, [1001, 1002, 1, 4]);
}

#[test]
fn columns_indexes_and_names_change_under_the_seal() {
    let clinic = Clinic::sealed(100);
    let mut admin = clinic.login("admin");
    let mut alter =
        |change: &dyn Fn(&cordon_store::Store, &cordon_store::Table) -> cordon_store::Result<()>| {
            let table = admin.table(TABLE);
            admin.define(|store| change(store, &table), |_| ())
        };
    let ward = NewColumn { not_null: true, ..column("ward", ColumnType::Integer(64)) };
    let refused = alter(&|store, table| store.add_column(table, &ward, &new_null_array(&DataType::Int64, 1)));
    assert!(matches!(refused, Err(Error::Row { violation: Violation::NotNull, .. })));
    alter(&|store, table| store.add_column(table, &ward, &numbers([3]))).unwrap();
    assert!(is_duplicate(
        alter(&|store, table| store.create_index(table, "u", &[2], IndexKind::Unique)),
        "u"
    ));
    alter(&|store, table| store.create_index(table, "u", &[2, 1], IndexKind::Unique)).unwrap();
    alter(&|store, table| store.rename_column(table, "note", "remark")).unwrap();
    alter(&|store, table| store.drop_index("patients_pkey").and_then(|()| store.drop_column(table, "id")))
        .unwrap();

    let table = admin.table(TABLE);
    admin
        .define(
            |store| store.rename_table(&table, "cases"),
            |catalog| catalog.rename_relation(&named(TABLE), &named("cases")),
        )
        .unwrap();
    let key = Hint::All(vec![
        Hint::OneOf(ScanField::Column(0), text(&note(1007))),
        Hint::OneOf(ScanField::Column(1), numbers([2, 3])),
    ]);
    let found =
        clinic.login("ana").scan("cases", vec![ScanField::Handle, ScanField::Column(1)], &key).unwrap();
    assert_eq!(found, [numbers([7]), numbers([3])]);
    assert_eq!(
        clinic.login("ben").scan("cases", vec![ScanField::Column(0)], &among(5..=9)).unwrap()[0].len(),
        5
    );

    // A marker column limits every role but the owner.
    let (table, marker) = (admin.table("cases"), column("exa_row_tenant", ColumnType::Text(None)));
    assert_eq!(
        admin.define(|store| store.add_column(&table, &marker, &text("ana")), |_| ()).unwrap().rotated,
        ["cases"]
    );
    assert_eq!(state(clinic.login("ana").scan("cases", vec![], ALL)), "42501");

    admin
        .define(|store| store.drop_table(&table), |catalog| drop(catalog.relations.remove(&named("cases"))))
        .unwrap();
    assert_eq!(crate::thief::blobs(&clinic.sqlite(), "cordon_sealed_nodes"), []);
    assert_eq!(clinic.keyless().verify(None).unwrap().faults, []);
}

#[test]
fn another_programs_table_is_sealed_unless_sqlite_must_see_its_rows() {
    let clinic = Clinic::new(0);
    let mut admin = clinic.login("admin");
    let mut seal = |name: &str, sql: &str| {
        clinic.sqlite().execute_batch(sql).unwrap();
        state(admin.edit(|catalog| {
            adopt(catalog, name);
            catalog.relation_mut(&named(name)).unwrap().sealing.encrypted = true;
        }))
    };
    let refused = [
        seal("a", "CREATE TABLE a (k PRIMARY KEY) WITHOUT ROWID"),
        seal("b", "CREATE TABLE b (k CHECK (k > 0))"),
        seal("c", "CREATE TABLE c (k UNIQUE COLLATE NOCASE)"),
        seal("d", "CREATE TABLE d (k REFERENCES a)"),
        seal("e", "CREATE TABLE e (k, twice AS (2 * k))"),
        seal("f", "CREATE TABLE f (k INTEGER PRIMARY KEY); INSERT INTO f VALUES (-1)"),
        seal(
            "g",
            "CREATE TABLE g (k); CREATE TRIGGER copies AFTER INSERT ON b BEGIN INSERT INTO G VALUES (new.k); END",
        ),
    ];
    assert_eq!(refused, ["0A000"; 7]);
    assert_eq!(
        seal(
            "beds",
            "CREATE TABLE Beds (k INTEGER PRIMARY KEY, label UNIQUE); INSERT INTO Beds VALUES (0, 7), (40, 'b')"
        ),
        "ok"
    );

    let (table, fields) = (admin.table("Beds"), vec![ScanField::Handle, ScanField::Column(0)]);
    let one = |column, value| Values { rows: 1, columns: vec![(column, value)] };
    let insert = |values: Values| admin.write(|store| store.insert(&table, &values, Conflicts::Fail));
    assert!(is_duplicate(insert(one(0, numbers([40]))), "Beds_pkey") && insert(one(1, text("7"))).is_err());
    assert_eq!(&insert(one(1, text("c"))).unwrap().handles, &numbers([41]));
    assert_eq!(
        &admin.write(|store| store.update(&table, &numbers([0]), &one(0, numbers([9])))).unwrap(),
        &numbers([9])
    );
    assert_eq!(
        admin.scan("Beds", fields.clone(), &Hint::OneOf(ScanField::Column(1), text("7"))).unwrap(),
        [numbers([9]), numbers([9])]
    );
    admin.edit_table("beds", |table| table.sealing.encrypted = false).unwrap();
    assert_eq!(&admin.scan("Beds", fields, ALL).unwrap()[1], &numbers([9, 40, 41]));
}

#[test]
fn stock_sqlite_checks_the_file_and_rebuilds_it_from_a_dump() {
    let (clinic, mut dump) = (Clinic::sealed(300), Vec::new());
    assert_eq!(
        output_of(Command::new("sqlite3").arg(&clinic.path).arg("PRAGMA integrity_check; VACUUM")),
        "ok"
    );
    clinic.keyless().dump(&mut dump).unwrap();
    assert!(!String::from_utf8(dump.clone()).unwrap().contains(MARKER));

    let copy = restored(&clinic, &dump);
    let [admin, ben] = ["admin", "ben"].map(|role| Session::open(&copy, Some(clinic.key(role))).unwrap());
    assert_eq!(admin.read(ALL).unwrap(), clinic.login("ana").read(ALL).unwrap());
    assert_eq!((admin.insert([1]).unwrap(), ben.row_ids(&among([5])).unwrap()), (vec![301], vec![5]));
}
