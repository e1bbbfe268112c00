//! Edits to the file that wait for a superuser's honest work, and work that is taken back.

use std::sync::Arc;

use cordon_policy::{BoundSql, Privilege, Relation, RelationKind, Stored, TableName, View};
use cordon_store::{ColumnType, Problem};

use crate::clinic::*;
use crate::thief::{Thief, blobs};

#[test]
fn a_key_cannot_be_planted_on_a_role_that_may_log_in_later() {
    // A suspended reader, and a superuser in a file that has no sealed table yet.
    for (clinic, is_superuser) in [(Clinic::sealed(10), false), (Clinic::new(10), true)] {
        let suspend = |role: &mut cordon_policy::Role| (role.login, role.superuser) = (false, is_superuser);
        clinic.login("admin").edit(|catalog| suspend(catalog.role_mut("ana").unwrap())).unwrap();
        let plant = r#"UPDATE cordon_catalog SET body = json_set(body, '$.credential.key', ?) WHERE name = '["ana"]'"#;
        clinic.sqlite().execute(plant, [clinic.keys["cat"].public_key().unwrap().to_string()]).unwrap();
        assert_eq!(state(clinic.try_login("admin")), "XX001");
    }
}

#[test]
fn a_rotation_does_not_hand_a_rows_key_to_a_writer_of_other_rows() {
    let clinic = Clinic::sealed(200);
    let mut admin = clinic.login("admin");
    admin
        .edit_table(TABLE, |table| table.sealing.grant("cat", &[Privilege::Select], &(20..=20).collect()))
        .unwrap();
    // Ben claims the ids of a row that is copied after his, and of one that is copied before.
    let ben = Thief::new(&clinic, "ben");
    for (row, id) in [(6, 1020), (7, 1100)] {
        ben.plant(row, row, Some(&ben.forge(row, row, id)), true);
    }
    let found = |session: &Session| [1020, 1100].map(|id| session.row_ids(&with_id(id)).unwrap());
    assert_eq!(found(&admin), [[20], [100]]);

    let (thief, mut dump) = (Thief::new(&clinic, "cat"), Vec::new());
    let (leaf, sound) = thief.leaf_of(200);
    thief.put(leaf, b"");
    admin.store.salvage(&mut dump).unwrap();
    let saved = Session::open(&restored(&clinic, &dump), Some(clinic.key("admin"))).unwrap();
    thief.put(leaf, &sound);

    assert_eq!(admin.edit(|catalog| catalog.remove_role("ana")).unwrap().rotated, [TABLE]);
    assert_eq!([found(&admin), found(&saved)], [[[20], [100]]; 2]);
}

#[test]
fn a_revocation_is_not_signed_while_its_table_is_hidden() {
    let clinic = Clinic::sealed(10);
    let mut admin = clinic.login("admin");
    clinic.sqlite().execute_batch("ALTER TABLE patients RENAME TO hidden").unwrap();
    assert_eq!(state(admin.edit(|catalog| catalog.role_mut("ana").unwrap().member_of.clear())), "XX001");
}

#[test]
fn the_name_of_a_sealed_table_cannot_be_led_elsewhere() {
    let database =
        |change: &str| format!("UPDATE cordon_catalog SET body = {change} WHERE kind = 'database'");
    let view = View {
        query: BoundSql { text: "SELECT 1".into(), ..BoundSql::default() },
        copies: [].into(),
        security_invoker: true,
        columns: String::new(),
    };
    let view = serde_json::to_string(&Relation::new("cat", RelationKind::View(view))).unwrap();
    let edits = [
        database(r#"json_set(body, '$.schemas', json('["other"]'), '$.virtual_schemas.ward', 'other')"#),
        database("json_insert(body, '$.schemas[#]', 'alias')"),
        format!(r#"INSERT INTO cordon_catalog VALUES ('relation', '["ward","Beds"]', '{view}')"#),
    ];
    let outcomes = edits.map(|edit| {
        let clinic = Clinic::new(0);
        let mut beds = Relation::new("admin", RelationKind::Stored(Stored::default()));
        beds.sealing.encrypted = true;
        let create =
            |store: &cordon_store::Store| store.create_table("ward.beds", &[column("day", ColumnType::Date)]);
        let describe = |catalog: &mut cordon_policy::Catalog| {
            catalog.database_mut().schemas.extend(["ward".into(), "other".into()]);
            catalog.database_mut().virtual_schemas.insert("alias".into(), "ward".into());
            catalog.relations.insert(TableName::new("ward", "beds"), Arc::new(beds));
        };
        clinic.login("admin").define(create, describe).unwrap();
        clinic.login("ana");
        clinic.sqlite().execute_batch(&edit).unwrap();
        state(clinic.try_login("ana"))
    });
    assert_eq!(outcomes, ["XX001"; 3]);
}

#[test]
fn nothing_can_listen_in_on_the_states_that_a_transaction_signs() {
    let listeners = [
        "CREATE TRIGGER t AFTER UPDATE ON cordon_sealed_nodes BEGIN INSERT INTO kept VALUES (new.body); END",
        "CREATE TRIGGER t AFTER INSERT ON CORDON_SEALED_RECORDS BEGIN INSERT INTO kept VALUES (new.body); END",
        "CREATE TABLE child (id REFERENCES cordon_sealed_nodes ON DELETE CASCADE)",
        "ALTER TABLE cordon_sealed_nodes RENAME TO n; CREATE VIEW cordon_sealed_nodes AS SELECT * FROM n",
    ];
    for listener in listeners {
        let clinic = Clinic::sealed(10);
        let mut admin = clinic.login("admin");
        clinic.sqlite().execute_batch(&format!("CREATE TABLE kept (body); {listener}")).unwrap();
        let granted = admin.edit_table(TABLE, |table| table.grants.give("cat", &grant(&[Privilege::Select])));
        assert_eq!([state(granted), state(clinic.try_login("admin"))], ["XX001"; 2], "{listener}");
    }
}

#[test]
fn an_unsealing_that_is_rolled_back_leaves_no_plaintext_in_the_log() {
    // More rows than SQLite's cache holds, so that they reach the log before any commit.
    let (clinic, marker) = (Clinic::sealed(30_000), [MARKER.into()]);
    let admin = clinic.login("admin");
    let (store, mut plain) = (&admin.store, admin.catalog.clone());
    plain.relation_mut(&named(TABLE)).unwrap().sealing = Default::default();
    for is_whole in [true, false] {
        store.begin_write().unwrap();
        store.savepoint(0).unwrap();
        store.save_catalog(&admin.catalog, &plain).unwrap();
        assert!(clinic.leaks(&marker));
        if is_whole { store.rollback() } else { store.rollback_to(0).and_then(|()| store.commit()) }.unwrap();
        assert!(!clinic.leaks(&marker));
    }
}

#[test]
fn a_changed_version_in_a_head_is_damage_that_can_be_salvaged() {
    let clinic = Clinic::sealed(10);
    let thief = Thief::new(&clinic, "cat");
    let (id, mut head) = blobs(&thief.file, "cordon_sealed_nodes").swap_remove(0);
    head[0] ^= 2;
    thief.put(id, &head);
    assert_eq!(state(clinic.login("ana").read(ALL)), "XX001");
    assert_eq!(clinic.login("admin").store.salvage(&mut Vec::new()).unwrap()[0].problem, Problem::Signature);
}
