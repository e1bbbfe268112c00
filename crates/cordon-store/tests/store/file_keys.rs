//! Files that are encrypted as a whole.

use std::path::Path;

use cordon_seal::Keyring;
use cordon_store::{Error, FileKey, Result, Store};

use crate::clinic::*;

pub(crate) fn key(text: &str) -> Option<FileKey> {
    FileKey::from_bytes(text.as_bytes())
}

fn open(path: &Path, key: &Option<FileKey>) -> Result<Store> {
    Store::open_with_key(path, false, PATIENCE, key.as_ref())
}

fn rekey(path: &Path, old: &Option<FileKey>, new: &Option<FileKey>) -> String {
    state(Store::rekey(path, old.as_ref(), new.as_ref(), PATIENCE))
}

fn sqlcipher(path: &Path, script: &str) -> String {
    let program = "import sys, sqlcipher3\ndb = sqlcipher3.connect(sys.argv[1], isolation_level=None)\n\
                   print([db.execute(sql).fetchall() for sql in sys.argv[2].split(';')][-1])";
    output_of(python().args(["-c", program]).arg(path).arg(script))
}

#[test]
fn a_file_is_encrypted_rekeyed_and_decrypted_with_all_that_it_holds() {
    let clinic = Clinic::sealed(100);
    let others = "PRAGMA user_version = 7; CREATE TABLE log (line); CREATE VIEW lines AS SELECT * FROM log;
        INSERT INTO log (rowid, line) VALUES (40, 'quince-marmalade'); CREATE TRIGGER t AFTER INSERT ON log BEGIN SELECT 1; END";
    clinic.sqlite().execute_batch(others).unwrap();
    let sorted_dump = |store: &Store| {
        let mut dump = Vec::new();
        store.dump(&mut dump).unwrap();
        String::from_utf8(dump).unwrap().lines().map(String::from).collect::<std::collections::BTreeSet<_>>()
    };
    let before = sorted_dump(&clinic.keyless());
    let keys = [
        None,
        key("it's a \"phrase\""),
        FileKey::from_hex(&"ff00".repeat(30)).unwrap(),
        key(&format!("x'{}'", "ab".repeat(32))),
        key(""),
    ];
    for pair in keys.windows(2) {
        let (old, new) = (&pair[0], &pair[1]);
        assert_eq!(rekey(&clinic.path, new, old), "28P01");
        assert_eq!(rekey(&clinic.path, old, new), "ok");
        assert_eq!(state(open(&clinic.path, old)), "28P01");
        assert_eq!(clinic.leaks(&[MARKER.into()]), new.is_none());

        let (store, keyring) = (open(&clinic.path, new).unwrap(), Keyring::default());
        assert_eq!(sorted_dump(&store), before);
        keyring.add(clinic.key("ana")).unwrap();
        store.set_keyring(keyring);
        assert_eq!(Session { catalog: store.catalog().unwrap(), store }.row_ids(ALL).unwrap().len(), 100);
    }
    assert_eq!(
        clinic.sqlite().pragma_query_value(None, "journal_mode", |row| row.get::<_, String>(0)).unwrap(),
        "wal"
    );
    assert_eq!(state(FileKey::from_hex("abc")), "22023");
}

#[test]
fn the_key_does_not_change_under_another_connection() {
    let (clinic, new) = (Clinic::new(3), key("new"));
    let other = clinic.login("admin");
    assert_eq!(rekey(&clinic.path, &None, &new), "55P03");
    other.insert([1]).unwrap();
    drop(other);

    // In rollback mode an idle connection holds no lock, so it learns of the change afterwards.
    clinic.sqlite().pragma_update(None, "journal_mode", "DELETE").unwrap();
    let idle = clinic.login("admin");
    assert_eq!(rekey(&clinic.path, &None, &new), "ok");
    assert_eq!([state(idle.insert([2])), state(idle.store.begin_read())], ["55000"; 2]);
    let store = open(&clinic.path, &new).unwrap();
    assert_eq!(Session { catalog: store.catalog().unwrap(), store }.row_ids(ALL).unwrap(), [1, 2, 3, 4]);
}

#[test]
fn sqlcipher_and_cordon_open_each_others_files() {
    let folder = tempfile::tempdir().unwrap();
    let raw = format!("x'{}'", "0c".repeat(32));
    let forms = [
        ("key = 'tea for two'".into(), key("tea for two")),
        ("hexkey = 'ff0001'".into(), FileKey::from_hex("ff0001").unwrap()),
        (format!("key = \"{raw}\""), key(&raw)),
    ];
    for (number, (pragma, key)) in forms.into_iter().enumerate() {
        let [theirs, ours] = ["theirs", "ours"].map(|name| folder.path().join(format!("{name}{number}.db")));
        sqlcipher(&theirs, &format!("PRAGMA {pragma}; CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (7)"));
        let store = open(&theirs, &key).unwrap();
        let read = Session { catalog: store.catalog().unwrap(), store }.scan(
            "t",
            vec![cordon_store::ScanField::Column(0)],
            ALL,
        );
        assert_eq!(read.unwrap(), [numbers([7])]);

        let store = Store::open_with_key(&ours, true, PATIENCE, key.as_ref()).unwrap();
        let mut session = Session { catalog: store.catalog().unwrap(), store };
        session.create("t", &[column("n", cordon_store::ColumnType::Date)]);
        assert_eq!(open(&ours, &key).unwrap().contents().unwrap().tables.len(), 1);
        assert_eq!(sqlcipher(&ours, &format!("PRAGMA {pragma}; SELECT count(*) FROM t")), "[(0,)]");
        assert_eq!(state(open(&ours, &None)), "28P01");

        assert_eq!(rekey(&theirs, &key, &self::key("other")), "ok");
        assert_eq!(sqlcipher(&theirs, "PRAGMA key = 'other'; SELECT n FROM t"), "[(7,)]");
    }
    let text = folder.path().join("text.csv");
    std::fs::write(&text, "a,b\n".repeat(100)).unwrap();
    assert!(matches!(open(&text, &None), Err(Error::NotADatabase)));
}

#[test]
fn a_table_is_sealed_in_an_encrypted_file_that_has_free_pages() {
    let (clinic, key) = (Clinic::new(1000), key("tea for two"));
    assert_eq!(rekey(&clinic.path, &None, &key), "ok");
    let (store, keyring) = (open(&clinic.path, &key).unwrap(), Keyring::default());
    keyring.add(clinic.key("admin")).unwrap();
    store.set_keyring(keyring);
    let mut admin = Session { catalog: store.catalog().unwrap(), store };
    admin.delete(3..=1000).unwrap();
    assert_eq!(admin.edit_table(TABLE, |table| table.sealing.encrypted = true).unwrap().sealed, [TABLE]);
    assert_eq!(admin.row_ids(ALL).unwrap(), [1, 2]);
}
