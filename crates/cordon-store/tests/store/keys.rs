//! Who holds which key as the catalog changes, and which root a login trusts.

use std::sync::Arc;

use cordon_policy::{Credential, Privilege};
use cordon_seal::{KeyFile, LockedKey, PasswordKey, RowCipher, SecretKey};
use cordon_store::{ColumnType, Error, Problem, Store};

use crate::clinic::*;
use crate::thief::Thief;

fn format_of(clinic: &Clinic) -> String {
    clinic
        .sqlite()
        .query_row("SELECT body FROM cordon_catalog WHERE name = 'format'", [], |row| row.get(0))
        .unwrap()
}

fn set_password(session: &mut Session, key: &Arc<SecretKey>, role: &str) -> LockedKey {
    let locked = session.store.lock_key(key, "seven teapots", role).unwrap();
    session.edit(|catalog| set_credential(catalog, role, Credential::Password(locked.to_string()))).unwrap();
    locked
}

#[test]
fn each_role_reads_and_writes_what_its_keys_allow() {
    let clinic = Clinic::sealed(20);
    let [ana, ben, cat] = ["ana", "ben", "cat"].map(|role| clinic.login(role));
    assert_eq!(ana.row_ids(ALL).unwrap().len(), 20);
    assert_eq!(
        [state(ana.insert([1])), state(ana.update(7, 1, text("x"))), state(ana.delete([1]))],
        ["42501"; 3]
    );
    assert_eq!([state(cat.read(ALL)), state(cat.read(&among([7]))), state(ben.read(ALL))], ["42501"; 3]);
    assert_eq!(state(Session::open(&clinic.path, None).unwrap().read(ALL)), "42501");

    assert_eq!(ben.row_ids(&among(5..=9)).unwrap(), [5, 6, 7, 8, 9]);
    ben.update(7, 1, text("by ben")).unwrap();
    ben.update(7, 0, numbers([1007])).unwrap();
    ben.delete([8]).unwrap();
    let refused = [ben.update(7, 0, numbers([1])), ben.update(4, 1, text("x")), ben.insert([1]).map(drop)];
    assert_eq!(refused.map(state), ["42501"; 3]);
    assert_eq!(ana.read(&with_id(1007)).unwrap(), [(7, 1007, "by ben".into())]);

    // Ben could not take the deleted row's key out of the index, but it is free all the same.
    assert_eq!(ana.row_ids(&with_id(1008)).unwrap(), [0; 0]);
    assert_eq!(clinic.login("admin").insert([1008]).unwrap(), [21]);
    assert_eq!(ana.row_ids(&with_id(1008)).unwrap(), [21]);
}

#[test]
fn only_a_change_that_bears_on_sealed_tables_needs_a_superusers_key() {
    let clinic = Clinic::sealed(10);
    let mut ana = clinic.login("ana");
    ana.create("rota", &[column("day", ColumnType::Date)]);
    ana.edit_table("rota", |table| table.grants.give("cat", &grant(&[Privilege::Select]))).unwrap();
    set_password(&mut ana, &clinic.keys["ana"], "ana");

    let table = ana.table(TABLE);
    let refused = [
        ana.edit_table(TABLE, |table| table.grants.give("cat", &grant(&[Privilege::Select]))),
        ana.edit_table("rota", |table| table.sealing.encrypted = true),
        ana.edit(|catalog| catalog.role_mut("cat").unwrap().superuser = true),
        ana.define(|store| store.rename_column(&table, "note", "remark"), |_| ()),
        ana.define(|store| store.drop_table(&table), |catalog| drop(catalog.relations.remove(&named(TABLE)))),
    ];
    assert_eq!(refused.map(state), ["42501"; 5]);
    assert_eq!(clinic.login("ana").row_ids(ALL).unwrap().len(), 10);
}

#[test]
fn row_grants_wait_for_a_superusers_key_and_a_grantee_for_its_own() {
    let clinic = Clinic::without_roles(10);
    let mut admin = Session::open(&clinic.path, None).unwrap();
    admin
        .edit(|catalog| {
            drop(
                catalog.roles.insert(
                    "ben".into(),
                    Arc::new(cordon_policy::Role { login: true, ..Default::default() }),
                ),
            )
        })
        .unwrap();
    assert_eq!(format_of(&clinic), "1");
    let row_grant = |table: &mut cordon_policy::Relation| {
        table.row_security = true;
        table.sealing.grant("ben", &[Privilege::Select], &(2..=3).collect());
    };
    assert_eq!(admin.edit_table(TABLE, row_grant).unwrap().sealed, [""; 0]);
    assert_eq!((format_of(&clinic), admin.row_ids(&among(2..=3)).unwrap()), ("2".into(), vec![2, 3]));

    let public = |role: &str| Credential::Key(clinic.keys[role].public_key().unwrap().to_string());
    assert_eq!(
        admin.edit(|catalog| set_credential(catalog, "admin", public("admin"))).unwrap().sealed,
        [TABLE]
    );
    assert_eq!(admin.insert([1]).unwrap(), [11], "the session that made the keys goes on with them");
    assert_eq!(Thief::new(&clinic, "ben").opens(), [0; 0]);
    admin.edit(|catalog| set_credential(catalog, "ben", public("ben"))).unwrap();
    assert_eq!(Thief::new(&clinic, "ben").opens(), [2, 3]);

    clinic.sqlite().execute_batch("UPDATE cordon_catalog SET body = 3 WHERE name = 'format'").unwrap();
    assert!(matches!(Store::open(&clinic.path, false, PATIENCE), Err(Error::NewerFormat(3))));
}

#[test]
fn a_reset_key_replaces_the_lost_one_and_superusers_come_and_go() {
    let mut clinic = Clinic::sealed(10);
    let (mut admin, lost) = (clinic.login("admin"), Thief::new(&clinic, "ana").keys);
    clinic.keys.insert("ana", Arc::new(SecretKey::generate().unwrap()));
    set_password(&mut admin, &clinic.keys["ana"], "ana");
    assert_eq!(Thief::new(&clinic, "ana").opens_with(&lost), [0; 0]);
    assert_eq!(Thief::new(&clinic, "ana").opens().len(), 10);

    assert_eq!(state(admin.edit(|catalog| catalog.role_mut("admin").unwrap().credential = None)), "55000");
    admin.edit(|catalog| catalog.role_mut("cat").unwrap().superuser = true).unwrap();
    assert!(clinic.login("cat").store.holds_root_key().unwrap());
    let saved = Thief::new(&clinic, "cat").keys;
    assert_eq!(Thief::new(&clinic, "cat").opens().len(), 10);
    admin.edit(|catalog| catalog.role_mut("cat").unwrap().superuser = false).unwrap();
    assert!(!clinic.login("cat").store.holds_root_key().unwrap());
    assert_eq!(Thief::new(&clinic, "cat").opens_with(&saved), [0; 0]);
}

#[test]
fn a_password_and_a_key_file_refuse_a_file_under_another_root_or_none() {
    let clinic = Clinic::sealed(10);
    let locked = set_password(&mut clinic.login("admin"), &clinic.keys["ana"], "ana");
    let key_path = clinic.folder.path().join("ben.key");
    clinic.keys["ben"].write_file(&key_path).unwrap();
    let logins = |path| {
        let by_password = PasswordKey::new(Arc::new(locked.unlock("seven teapots", "ana").unwrap()), &locked);
        let by_file = KeyFile::open(&key_path).unwrap();
        [
            state(Session::open(path, Some(Arc::new(by_password)))),
            state(Session::open(path, Some(Arc::new(by_file)))),
        ]
    };
    assert_eq!(logins(&clinic.path), ["ok"; 2]);

    // The forger copies their credentials into a file that is valid under a root of its own.
    let (forged, plain) = (Clinic::sealed(10), Clinic::without_roles(10));
    let roles = clinic.login("admin").catalog.roles;
    let copy = |catalog: &mut cordon_policy::Catalog| {
        catalog.roles.extend(["ana", "ben"].map(|role| (role.into(), roles[role].clone())))
    };
    forged.login("admin").edit(copy).unwrap();
    Session::open(&plain.path, None).unwrap().edit(copy).unwrap();
    assert_eq!([logins(&forged.path), logins(&plain.path)], [["XX001"; 2]; 2]);
    assert_eq!(logins(&clinic.path), ["ok"; 2]);

    let root = clinic.keyless().root().unwrap();
    assert_eq!(clinic.keyless().verify(root).unwrap().faults, []);
    assert_eq!(forged.keyless().verify(None).unwrap().faults, []);
    assert_eq!(forged.keyless().verify(root).unwrap().faults[0].problem, Problem::Root);
}

#[test]
fn a_password_older_than_the_root_vouches_for_it_after_one_login() {
    let clinic = Clinic::without_roles(1);
    let mut admin = Session::open(&clinic.path, None).unwrap();
    assert_eq!(set_password(&mut admin, &clinic.keys["ana"], "ana").root(), None);
    let root = set_password(&mut admin, &clinic.keys["admin"], "admin").root();
    assert!(root.is_some() && root == admin.store.root().unwrap());
    admin.edit_table(TABLE, |table| table.sealing.encrypted = true).unwrap();

    let bind =
        |password| clinic.login("ana").store.bind_password(&clinic.keys["ana"], password, "ana").unwrap();
    assert_eq!([bind("seven teacups"), bind("seven teapots"), bind("seven teapots")], [false, true, false]);
    let credential = clinic.login("ana").catalog.roles["ana"].credential.clone();
    assert!(
        matches!(credential, Some(Credential::Password(text)) if text.parse::<LockedKey>().unwrap().root() == root)
    );
}

#[test]
fn a_root_that_is_rolled_back_leaves_no_trace() {
    let clinic = Clinic::without_roles(3);
    let admin = Session::open(&clinic.path, None).unwrap();
    let mut after = admin.catalog.clone();
    set_credential(
        &mut after,
        "admin",
        Credential::Key(clinic.keys["admin"].public_key().unwrap().to_string()),
    );
    after.relation_mut(&named(TABLE)).unwrap().sealing.encrypted = true;
    admin.store.begin_write().unwrap();
    admin.store.save_catalog(&admin.catalog, &after).unwrap();
    assert!(admin.store.catalog().unwrap() == after && admin.table(TABLE).is_sealed);
    admin.store.rollback().unwrap();
    assert_eq!((admin.store.root().unwrap(), admin.row_ids(ALL).unwrap()), (None, vec![1, 2, 3]));
}

#[test]
fn a_key_encrypts_no_more_than_its_limit_and_is_renewed_from_half_of_it() {
    // Row 1 is in the main set, and row 7 in ben's.
    for row in [1, 7] {
        let clinic = Clinic::sealed(10);
        let mut admin = clinic.login("admin");
        let rotates = |admin: &mut Session, role: &str| {
            let done = admin.edit(|catalog| drop(catalog.roles.insert(role.into(), Arc::default())));
            !done.unwrap().rotated.is_empty()
        };
        Thief::new(&clinic, "admin").wear(row, (1 << 31) - 1);
        assert!(!rotates(&mut admin, "cooks"));
        admin.update(row, 1, text("half")).unwrap();
        assert!(rotates(&mut admin, "porters"));

        let worn = Thief::new(&clinic, "admin");
        worn.wear(row, (1 << 32) - 1);
        assert_eq!(["last", "more"].map(|note| state(admin.update(row, 1, text(note)))), ["ok", "55000"]);
        assert!(rotates(&mut admin, "clerks"));
        assert_eq!(admin.read(&among([row])).unwrap()[0].2, "last");
        admin.update(row, 1, text("renewed")).unwrap();
        let renewed = Thief::new(&clinic, "admin").sealed_row(row);
        let opens = |key| RowCipher::new(key).unwrap().open(row, &renewed, &mut Vec::new()).is_ok();
        assert!(!worn.keys.iter().any(opens));
    }
}
