//! Rows that leave the database.

use cordon_policy::Credential;
use cordon_seal::{Error, ExportedRow};
use cordon_store::{ColumnType, ScanField, exported_columns};

use crate::clinic::*;
use crate::thief::Thief;

#[test]
fn an_exported_row_opens_for_its_grantees_alone_in_rust_and_in_python() {
    let clinic = Clinic::sealed(2000);
    let mut admin = clinic.login("admin");
    let locked = admin.store.lock_key(&clinic.keys["ben"], "seven teapots", "ben").unwrap();
    admin.edit(|catalog| set_credential(catalog, "ben", Credential::Password(locked.to_string()))).unwrap();
    let [granted, other] = [7, 1500].map(|row| clinic.keyless().export_row("Patients", row).unwrap());
    let [row, other_row] = [&granted, &other].map(|bytes| ExportedRow::verify(bytes).unwrap());
    assert_eq!((Some(row.root()), row.row_id()), (admin.store.root().unwrap(), 7));

    let expected = [("id".to_owned(), numbers([1007])), ("note".to_owned(), text(&note(1007)))];
    for opened in [row.open_with_password("ben", "seven teapots"), row.open(clinic.key("ana"))] {
        assert_eq!(exported_columns(&row, &opened.unwrap()).unwrap(), expected);
    }
    assert!(matches!(row.open_with_password("ben", "seven teacups"), Err(Error::WrongPassword)));
    assert!(matches!(row.open(clinic.key("cat")), Err(Error::NotGranted)));
    assert!(matches!(other_row.open_with_password("ben", "seven teapots"), Err(Error::NotGranted)));
    let neighbour = Thief::new(&clinic, "ben").sealed_row(8);
    assert!(!granted.windows(16).any(|window| *window == neighbour[..16]));
    assert_eq!(
        [state(clinic.keyless().export_row(TABLE, 2001)), state(clinic.keyless().export_row("none", 1))],
        ["22023"; 2]
    );

    let (file, key) = (clinic.folder.path().join("row"), clinic.folder.path().join("ana.key"));
    clinic.keys["ana"].write_file(&key).unwrap();
    let open = |bytes: &[u8], how: [&str; 2]| {
        std::fs::write(&file, bytes).unwrap();
        let reader = concat!(env!("CARGO_MANIFEST_DIR"), "/../cordon-seal/tests/open_row.py");
        output_of(python().arg(reader).arg(&file).args(how).env("CORDON_PASSWORD", "seven teapots"))
    };
    let json = |id| format!(r#"{{"id": {id}, "note": "{}"}}"#, note(id));
    assert_eq!(open(&granted, ["--user", "ben"]), json(1007));
    assert_eq!(open(&other, ["--key-file", key.to_str().unwrap()]), json(2500));
}

#[test]
fn a_forged_row_is_not_exported() {
    let clinic = Clinic::sealed(20);
    let ana = Thief::new(&clinic, "ana");
    ana.plant(15, 15, Some(&ana.forge(15, 15, 1)), false);
    assert_eq!([7, 15].map(|row| state(clinic.keyless().export_row(TABLE, row))), ["ok", "XX001"]);
}

#[test]
fn a_database_in_the_first_sealed_format_still_opens() {
    let clinic = Clinic::without_roles(0);
    let path = restored(&clinic, include_bytes!("format-2.sql"));
    let key = clinic.folder.path().join("admin.key");
    std::fs::write(
        &key,
        "cordon-secret-1-863fce8164e776a7f567690f40923633da9eb3eddfe058ddc1817a31cb7ef63d5460a108",
    )
    .unwrap();
    let admin =
        Session::open(&path, Some(std::sync::Arc::new(cordon_seal::KeyFile::open(&key).unwrap()))).unwrap();
    let notes: Vec<_> = admin.read(ALL).unwrap().into_iter().map(|(.., note)| note).collect();
    assert_eq!(notes, ["coffee", "tea", "x", "water"]);
    assert_eq!(
        (admin.row_ids(&with_id(1002)).unwrap(), admin.store.verify(None).unwrap().faults),
        (vec![2], vec![])
    );
}

/// Anyone can sign a row under a root of their own, so its types are input like any other.
#[test]
fn an_impossible_type_causes_no_panic() {
    let clinic = Clinic::new(0);
    let mut admin = clinic.login("admin");
    let decimals = [(0, 0), (5, 200), (38, 127), (39, 127), (76, 77), (200, 100), (255, 255), (255, 0)];
    let types = decimals.map(|(precision, scale)| ColumnType::Decimal(precision, scale));
    let others = [
        ColumnType::Integer(0),
        ColumnType::Unsigned(255),
        ColumnType::Timestamp { digits: 255, zoned: true },
    ];
    for (number, item) in types.into_iter().chain(others).enumerate() {
        let name = format!("t{number}");
        admin.create(&name, &[column("a", ColumnType::List(item.into()))]);
        for value in ["[0]", r#"["1"]"#, r#"["0.5"]"#, "[null]", r#"["2024-01-31 09:30:00.5"]"#] {
            let fill = format!("DELETE FROM {name}; INSERT INTO {name} (a) VALUES ('{value}')");
            clinic.sqlite().execute_batch(&fill).unwrap();
            let _ = admin.scan(&name, vec![ScanField::Column(0)], ALL);
        }
    }
}
