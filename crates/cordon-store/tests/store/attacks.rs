//! What someone with the file and one role's key can read, and which changes the next reader notices.

use std::sync::Arc;

use cordon_policy::{BoundSql, Catalog, Effect, Privilege, Rule, RuleKind, RuleName};
use cordon_store::{Fault, Problem};

use crate::clinic::*;
use crate::thief::{Thief, blobs};

const ROWS: i64 = 200;

fn all_but(rows: &[i64]) -> Vec<i64> {
    (1..=ROWS).filter(|row| !rows.contains(row)).collect()
}

fn filter_for(role: &str, catalog: &mut Catalog) {
    let effect = Effect::Filter(BoundSql { text: "id > 0".into(), ..BoundSql::default() });
    let rule = Rule { to: [role.into()].into(), except: [].into(), run_as: None, effect };
    let name = RuleName { kind: RuleKind::RowFilter, name: "f".into() };
    catalog.relation_mut(&named(TABLE)).unwrap().rules.insert(name, Arc::new(rule));
}

/// Fails unless a reader and a check without keys both notice, before and after honest work.
fn assert_noticed(clinic: &Clinic, attack: &str) {
    for _ in 0..2 {
        assert_eq!(state(clinic.try_login("ana").and_then(|ana| ana.read(ALL))), "XX001", "{attack}");
        assert!(!clinic.keyless().verify(None).unwrap().faults.is_empty(), "{attack}");
        // Each of these may fail or succeed, but none may bless the change.
        let Ok(mut admin) = clinic.try_login("admin") else { continue };
        let _ = admin.insert([fastrand::i64(5000..)]);
        let _ = [6, 99, 101].map(|row| admin.update(row, 1, text("honest")));
        let _ = admin.edit_table(TABLE, |table| table.grants.give("cat", &grant(&[Privilege::Select])));
        let _ = admin.edit_table(TABLE, |table| table.grants.take("cat", &grant(&[Privilege::Select])));
    }
}

#[test]
fn a_key_opens_exactly_the_rows_that_its_role_may_select() {
    let clinic = Clinic::sealed(ROWS);
    assert_eq!(Thief::new(&clinic, "admin").opens(), all_but(&[]));
    assert_eq!(Thief::new(&clinic, "ana").opens(), all_but(&[]));
    assert_eq!(Thief::new(&clinic, "ben").opens(), [5, 6, 7, 8, 9]);
    assert_eq!(Thief::new(&clinic, "cat").opens(), [0; 0]);
    assert_eq!(Thief::new(&clinic, "cat").whole_readers(), ["admin", "ana"]);
}

#[test]
fn saved_keys_open_nothing_once_access_is_gone_in_any_way() {
    type Change = fn(&mut Catalog);
    let changes: [(&str, Change); 7] = [
        ("ana", |catalog| {
            catalog.relation_mut(&named(TABLE)).unwrap().grants.take("nurses", &grant(&[Privilege::Select]))
        }),
        ("ana", |catalog| catalog.role_mut("ana").unwrap().member_of.clear()),
        ("ana", |catalog| filter_for("nurses", catalog)),
        ("ana", |catalog| catalog.role_mut("ana").unwrap().login = false),
        ("ben", |catalog| filter_for("public", catalog)),
        ("ben", |catalog| catalog.remove_role("ben")),
        ("ben", |catalog| {
            catalog.relation_mut(&named(TABLE)).unwrap().sealing.row_grants.take(
                "ben",
                &Privilege::ON_TABLES,
                &(1..10).collect(),
            );
        }),
    ];
    for (role, change) in changes {
        let clinic = Clinic::sealed(ROWS);
        let (thief, mut admin) = (Thief::new(&clinic, role), clinic.login("admin"));
        let old: Vec<_> = thief.opens().into_iter().map(|row| thief.sealed_row(row)).collect();
        assert!(clinic.leaks(&old));
        let before = admin.read(ALL).unwrap();

        assert_eq!(admin.edit(change).unwrap().rotated, [TABLE]);
        let later = Thief::new(&clinic, role);
        assert_eq!((later.opens_with(&thief.keys), later.opens()), (vec![], vec![]));
        assert!(!clinic.leaks(&old), "old ciphertext is left");
        assert_eq!(admin.read(ALL).unwrap(), before);
        assert_eq!(admin.row_ids(&with_id(1007)).unwrap(), [7]);
    }
}

#[test]
fn revoking_one_row_takes_that_row_and_leaves_the_others() {
    let clinic = Clinic::sealed(ROWS);
    let (saved, mut admin) = (Thief::new(&clinic, "ben").keys, clinic.login("admin"));
    let moves = |table: &mut cordon_policy::Relation| {
        table.sealing.row_grants.take("ben", &Privilege::ON_TABLES, &(7..=7).collect());
        table.sealing.grant("ben", &Privilege::ON_TABLES, &(150..=150).collect());
        table.sealing.grant("cat", &[Privilege::Select], &(9..=10).collect());
    };
    admin.edit_table(TABLE, moves).unwrap();
    assert_eq!(Thief::new(&clinic, "ben").opens(), [5, 6, 8, 9, 150]);
    assert!(!Thief::new(&clinic, "ben").opens_with(&saved).contains(&7));
    assert_eq!(Thief::new(&clinic, "cat").opens(), [9, 10]);
    assert_eq!(admin.row_ids(ALL).unwrap(), all_but(&[]));
}

#[test]
fn a_reader_cannot_forge_drop_move_or_replay_a_row() {
    type Attack = fn(&Clinic, &Thief);
    let attacks: [(&str, Attack); 11] = [
        ("forged", |_, ana| ana.plant(100, 100, Some(&ana.forge(100, 100, 1100)), false)),
        ("forged and signed", |_, ana| ana.plant(100, 100, Some(&ana.forge(100, 100, 1100)), true)),
        ("added", |_, ana| ana.plant(100, 900, Some(&ana.forge(100, 900, 1)), true)),
        ("dropped", |_, ana| ana.plant(100, 100, None, false)),
        ("dropped and signed", |_, ana| ana.plant(7, 7, None, true)),
        ("moved", |_, ana| ana.overwrite(100, &ana.sealed_row(102))),
        ("leaf dropped", |_, ana| {
            ana.file.execute("DELETE FROM cordon_sealed_nodes WHERE id = ?", [ana.leaf_of(100).0]).unwrap();
        }),
        ("set dropped", |_, ana| {
            ana.file
                .execute("DELETE FROM cordon_sealed_nodes WHERE id >> 32 = ? >> 32", [ana.leaf_of(7).0])
                .unwrap();
        }),
        ("replayed", |clinic, ana| {
            let old = ana.sealed_row(100);
            clinic.login("admin").update(100, 1, text(&note(0))).unwrap();
            ana.overwrite(100, &old);
        }),
        ("brought back", |clinic, ana| {
            let (id, old) = ana.leaf_of(100);
            clinic.login("admin").delete([100]).unwrap();
            ana.put(id, &old);
        }),
        ("plain row", |_, ana| {
            ana.file.execute_batch("INSERT INTO patients (id, note) VALUES (1, 'plain')").unwrap()
        }),
    ];
    for (name, attack) in attacks {
        let clinic = Clinic::sealed(ROWS);
        assert_eq!(clinic.keyless().verify(None).unwrap().faults, []);
        attack(&clinic, &Thief::new(&clinic, "ana"));
        assert_noticed(&clinic, name);
    }
}

#[test]
fn a_writer_of_some_rows_signs_those_alone_and_only_while_it_may() {
    let clinic = Clinic::sealed(ROWS);
    let ben = Thief::new(&clinic, "ben");
    ben.plant(7, 7, Some(&ben.forge(7, 7, 1007)), true);
    assert_eq!(clinic.login("ana").read(&with_id(1007)).unwrap(), [(7, 1007, "forged".into())]);
    ben.plant(7, 100, Some(&ben.forge(7, 100, 1100)), true);
    assert_noticed(&clinic, "a row outside its grant");

    let clinic = Clinic::sealed(ROWS);
    let (mut admin, writes) = (clinic.login("admin"), grant(&Privilege::ON_TABLES));
    admin.edit_table(TABLE, |table| table.grants.give("ana", &writes)).unwrap();
    clinic.login("ana").insert([1]).unwrap();
    assert_eq!(admin.edit_table(TABLE, |table| table.grants.take("ana", &writes)).unwrap().rotated, [""; 0]);
    assert_eq!(clinic.login("ana").row_ids(&with_id(1)).unwrap(), [ROWS + 1]);
    Thief::new(&clinic, "ana").plant(100, 100, None, true);
    assert_noticed(&clinic, "a revoked writer");
}

#[test]
fn a_set_from_before_rows_moved_is_refused() {
    let clinic = Clinic::sealed(ROWS);
    let thief = Thief::new(&clinic, "ana");
    let (set, old) = (thief.leaf_of(7).0 >> 32, blobs(&thief.file, "cordon_sealed_nodes"));
    clinic
        .login("admin")
        .edit_table(TABLE, |table| table.sealing.grant("ben", &Privilege::ON_TABLES, &(10..=10).collect()))
        .unwrap();
    old.iter().filter(|(id, _)| id >> 32 == set).for_each(|(id, body)| thief.put(*id, body));
    assert_noticed(&clinic, "an older set");
}

#[test]
fn a_damaged_index_cannot_hide_a_row_or_let_a_duplicate_in() {
    let clinic = Clinic::sealed(ROWS);
    let (thief, admin) = (Thief::new(&clinic, "ana"), clinic.login("admin"));
    let old = blobs(&thief.file, "cordon_sealed_nodes");
    admin.insert([1]).unwrap();
    assert_eq!(admin.row_ids(&with_id(1)).unwrap(), [ROWS + 1]);
    old.iter()
        .filter(|(id, body)| *id as u32 != 0 && body[0] == 1)
        .for_each(|(id, body)| thief.put(*id, body));
    assert_eq!(state(admin.read(&with_id(1))), "XX001");
    assert_eq!(state(admin.insert([1])), "XX001");
    assert_eq!(clinic.keyless().verify(None).unwrap().faults[0].problem, Problem::Index);
}

#[test]
fn the_catalog_and_the_definition_cannot_be_edited() {
    let patients = r#"kind = 'relation' AND name = '["public","patients"]'"#;
    let copy_as = |name: &str| {
        format!(
            "INSERT INTO cordon_catalog SELECT kind, '{name}', json_set(json_remove(body, '$.sealing'), '$.owner', 'cat')
             FROM cordon_catalog WHERE {patients}"
        )
    };
    let view = r#"{"view":{"query":{"text":"","row":null,"roles":[],"tables":[{"written":[],"columns":[],
        "table":{"schema":"public","name":"patients"}}]},"copies":[],"security_invoker":false,"columns":""}}"#;
    let edits = [
        r#"UPDATE cordon_catalog SET body = json_set(body, '$.member_of', json('["nurses"]')) WHERE name = '["cat"]'"#.into(),
        r#"UPDATE cordon_catalog SET body = json_set(body, '$.credential', NULL) WHERE name = '["admin"]'"#.into(),
        r#"UPDATE cordon_catalog SET body = (SELECT body FROM cordon_catalog WHERE name = '["cat"]') WHERE name = '["ben"]'"#.into(),
        format!("UPDATE cordon_catalog SET body = json_set(body, '$.owner', 'cat') WHERE {patients}"),
        format!("UPDATE cordon_catalog SET body = json_remove(body, '$.sealing') WHERE {patients}"),
        format!("DELETE FROM cordon_catalog WHERE {patients}"),
        copy_as(r#"["public","PATIENTS"]"#),
        copy_as(r#"["public","patients"] "#),
        format!(
            r#"INSERT INTO cordon_catalog SELECT kind, '["public","v"]', json_set(json_remove(body, '$.sealing'), '$.kind', json('{view}'))
               FROM cordon_catalog WHERE {patients}"#
        ),
        "DROP TABLE cordon_sealed_records; DROP TABLE cordon_sealed_nodes".into(),
        "DELETE FROM cordon_sealed_records WHERE number = (SELECT max(number) - 1 FROM cordon_sealed_records)".into(),
        "DROP TABLE patients; CREATE TABLE patients (id, note); INSERT INTO patients VALUES (1, 'plain')".into(),
        "ALTER TABLE patients RENAME COLUMN note TO remark".into(),
        "DROP INDEX patients_pkey".into(),
        format!(
            "CREATE TRIGGER planted AFTER INSERT ON cordon_catalog
             BEGIN UPDATE cordon_catalog SET body = json_set(body, '$.owner', 'cat') WHERE {patients}; END"
        ),
    ];
    for edit in edits {
        let clinic = Clinic::sealed(10);
        let mut admin = clinic.login("admin");
        clinic.sqlite().execute_batch(&edit).unwrap();
        // A session that loaded the catalog earlier does not sign the edit either.
        let _ = admin.edit(|catalog| drop(catalog.roles.insert("porters".into(), Arc::default())));
        assert_noticed(&clinic, &edit);
    }
}

#[test]
fn verify_names_each_damaged_row_and_salvage_saves_the_others() {
    let clinic = Clinic::sealed(ROWS);
    let (thief, admin) = (Thief::new(&clinic, "cat"), clinic.login("admin"));
    for row in [7, 100, 101] {
        let mut sealed = thief.sealed_row(row);
        sealed[20] ^= 1;
        thief.overwrite(row, &sealed);
    }
    let fault = |row| Fault { table: Some(TABLE.into()), rows: Some((row, row)), problem: Problem::Row };
    let faults = clinic.keyless().verify(None).unwrap().faults;
    assert_eq!(faults, [fault(100), fault(101), fault(7)]);
    let error = admin.read(&with_id(1100)).unwrap_err().to_string();
    assert_eq!(error, "table patients, rowid 100: the sealed row is damaged or forged");
    assert_eq!(admin.row_ids(&with_id(1200)).unwrap(), [200]);

    let mut dump = Vec::new();
    assert_eq!(admin.store.salvage(&mut dump).unwrap(), faults);
    let saved = Session::open(&restored(&clinic, &dump), Some(clinic.key("ana"))).unwrap();
    assert_eq!(saved.row_ids(ALL).unwrap(), all_but(&[7, 100, 101]));
    assert_eq!(saved.store.verify(admin.store.root().unwrap()).unwrap().faults, []);
    assert_eq!(clinic.keyless().verify(None).unwrap().faults, faults, "the file itself is left alone");

    // Without the root key, a salvage cannot pass for an intact table.
    dump.clear();
    clinic.keyless().salvage(&mut dump).unwrap();
    let saved = Session::open(&restored(&clinic, &dump), Some(clinic.key("ana"))).unwrap();
    assert_eq!(saved.store.verify(None).unwrap().faults, faults);
}

#[test]
fn salvage_finds_the_leaves_under_a_lost_head() {
    let clinic = Clinic::sealed(ROWS);
    clinic.sqlite().execute_batch("DELETE FROM cordon_sealed_nodes WHERE id & 0xffffffff = 0").unwrap();
    let mut dump = Vec::new();
    assert_eq!(clinic.login("admin").store.salvage(&mut dump).unwrap()[0].problem, Problem::Signature);
    let saved = Session::open(&restored(&clinic, &dump), Some(clinic.key("ana"))).unwrap();
    assert_eq!(saved.row_ids(ALL).unwrap(), all_but(&[]));
}

#[test]
fn sealing_leaves_no_plaintext_in_the_file_or_its_log() {
    let (clinic, marker) = (Clinic::new(3000), [MARKER.into()]);
    let mut admin = clinic.login("admin");
    admin
        .write(|store| {
            store.create_index(&admin.table(TABLE), "by_note", &[1], cordon_store::IndexKind::Plain)
        })
        .unwrap();
    admin.update(1, 1, text(&MARKER.repeat(2000))).unwrap();
    admin.delete(2000..2500).unwrap();
    clinic
        .sqlite()
        .execute_batch(
            "PRAGMA secure_delete = OFF; ANALYZE; DELETE FROM patients WHERE rowid BETWEEN 500 AND 1500",
        )
        .unwrap();
    assert!(clinic.leaks(&marker));

    admin.edit_table(TABLE, |table| table.sealing.encrypted = true).unwrap();
    assert!(!admin.store.is_scrub_delayed() && !clinic.leaks(&marker));
    admin.insert(1..100).unwrap();
    assert!(!clinic.leaks(&marker));

    let thief = Thief::new(&clinic, "cat");
    let deleted: Vec<_> = thief.sealed_rows().into_iter().filter(|(row, _)| row % 3 == 0).collect();
    admin.delete(deleted.iter().map(|(row, _)| *row)).unwrap();
    assert!(!clinic.leaks(&deleted.into_iter().map(|(_, sealed)| sealed).collect::<Vec<_>>()));
}

#[test]
fn a_reader_delays_the_scrubbing_until_a_later_commit() {
    let (clinic, marker) = (Clinic::new(50), [MARKER.into()]);
    let (mut admin, reader) = (clinic.login("admin"), clinic.login("ana"));
    reader.store.begin_read().unwrap();
    reader.read(ALL).unwrap();
    admin.edit_table(TABLE, |table| table.sealing.encrypted = true).unwrap();
    assert!(admin.store.is_scrub_delayed() && clinic.leaks(&marker));

    reader.store.rollback().unwrap();
    admin.insert([1]).unwrap();
    assert!(!admin.store.is_scrub_delayed() && !clinic.leaks(&marker));
}

#[test]
fn no_old_ciphertext_outlasts_many_deletions_and_rotations() {
    let (clinic, mut rng) = (Clinic::sealed(1200), fastrand::Rng::with_seed(5));
    let (mut admin, mut left) = (clinic.login("admin"), Vec::new());
    for step in 0..60 {
        let before = Thief::new(&clinic, "cat").sealed_rows();
        let (start, privileges) = (rng.i64(1..1200), [Privilege::Select]);
        let rows = (start..start + rng.i64(1..150)).step_by(rng.usize(1..4));
        match step % 4 {
            0 => drop(
                admin
                    .edit_table(TABLE, |table| table.sealing.grant("cat", &privileges, &rows.collect()))
                    .unwrap(),
            ),
            3 if step % 8 == 3 => drop(
                admin
                    .edit_table(TABLE, |table| {
                        table.sealing.row_grants.take("cat", &privileges, &(1..2000).collect())
                    })
                    .unwrap(),
            ),
            _ => admin.delete(rows).unwrap(),
        }
        let after: std::collections::HashSet<_> =
            Thief::new(&clinic, "cat").sealed_rows().into_iter().collect();
        let gone: Vec<_> =
            before.into_iter().filter(|row| !after.contains(row)).map(|(_, sealed)| sealed).collect();
        left.extend(clinic.leaks(&gone).then_some(step));
    }
    assert_eq!(left, [0; 0]);
}
