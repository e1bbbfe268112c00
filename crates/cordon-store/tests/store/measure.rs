//! The speed and size of a sealed table beside SQLCipher's, without the engine:
//! `cargo test --release -p cordon-store -- --ignored --nocapture --test-threads 1`.

use std::time::{Duration, Instant};

use cordon_policy::{Credential, Privilege};
use cordon_seal::SecretKey;
use cordon_store::{Conflicts, Hint, Scan, ScanField, Store};

use crate::clinic::*;

const ROWS: i64 = 2_000_000;

/// Prints the time on the clock, and on Linux that of all threads on a core, which a busy machine distorts less.
fn timed<T>(what: &str, work: impl FnOnce() -> T) -> T {
    let used = || {
        let stat = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
        Duration::from_millis(stat.split(' ').skip(13).take(2).flat_map(str::parse::<u64>).sum::<u64>() * 10)
    };
    let (started, before, done) = (Instant::now(), used(), work());
    println!("{what}: {:.1?}, {:.2?} on cores", started.elapsed(), used() - before);
    done
}

fn fill(admin: &Session, ids: std::ops::Range<i64>) {
    let table = admin.table(TABLE);
    let mut batches = ids.clone().step_by(8192).map(|start| patients(start..ids.end.min(start + 8192)));
    admin
        .write(|store| batches.try_for_each(|batch| store.insert(&table, &batch, Conflicts::Fail).map(drop)))
        .unwrap();
}

fn count(session: &Session, table: &std::sync::Arc<cordon_store::Table>, hint: &Hint) -> i64 {
    let mut scan = Scan::new(table.clone(), vec![ScanField::Column(0), ScanField::Column(1)], hint, 8192);
    session.store.begin_read().unwrap();
    let rows = std::iter::from_fn(|| scan.next(&session.store).unwrap()).map(|(rows, _)| rows as i64).sum();
    session.store.commit().unwrap();
    rows
}

/// First scans, each on a new connection, and then lookups by key.
fn report(what: &str, rows: i64, path: &std::path::Path, login: impl Fn() -> Session) {
    println!("{what}: {:.1} MB", path.metadata().unwrap().len() as f64 / 1e6);
    for _ in 0..3 {
        let session = login();
        let table = session.table(TABLE);
        timed("  first scan", || assert_eq!(count(&session, &table, ALL), rows));
    }
    let session = login();
    let table = session.table(TABLE);
    let look_up = |_| assert_eq!(count(&session, &table, &with_id(fastrand::i64(0..rows))), 1);
    timed("  10,000 lookups", || (0..10_000).for_each(look_up));
}

fn sealed_and_empty() -> Clinic {
    let clinic = Clinic::new(0);
    clinic.login("admin").edit_table(TABLE, |table| table.sealing.encrypted = true).unwrap();
    clinic
}

#[test]
#[ignore = "a measurement"]
fn beside_sqlcipher() {
    let (plain, key) = (Clinic::new(0), crate::file_keys::key("measure"));
    fill(&plain.login("admin"), 0..ROWS);
    Store::rekey(&plain.path, None, key.as_ref(), PATIENCE).unwrap();
    let login = || {
        let store = Store::open_with_key(&plain.path, false, PATIENCE, key.as_ref()).unwrap();
        Session { catalog: store.catalog().unwrap(), store }
    };
    report("SQLCipher through the store", ROWS, &plain.path, login);
    for _ in 0..3 {
        let (file, count) = (plain.sqlite(), "SELECT count(id + length(note)) FROM patients");
        file.pragma_update(None, "key", "measure")
            .and_then(|()| file.execute_batch("SELECT 1 FROM sqlite_schema"))
            .unwrap();
        timed("  its own aggregate", || assert_eq!(file.query_row(count, [], |row| row.get(0)), Ok(ROWS)));
    }

    let clinic = sealed_and_empty();
    timed("loading sealed", || fill(&clinic.login("admin"), 0..ROWS));
    report("sealed", ROWS, &clinic.path, || clinic.login("admin"));
}

#[test]
#[ignore = "a measurement"]
fn with_ten_thousand_row_grants() {
    let clinic = Clinic::new(0);
    let mut admin = clinic.login("admin");
    fill(&admin, 0..ROWS);
    let keys: Vec<_> = (0..10_000).map(|_| SecretKey::generate().unwrap().public_key().unwrap()).collect();
    let grants = |catalog: &mut cordon_policy::Catalog| {
        for (number, key) in (1..).zip(&keys) {
            set_credential(catalog, &format!("r{number}"), Credential::Key(key.to_string()));
            let table = catalog.relation_mut(&named(TABLE)).unwrap();
            table.row_security = true;
            table.sealing.grant(
                &format!("r{number}"),
                &[Privilege::Select],
                &(number..=ROWS).step_by(10_000).collect(),
            );
        }
    };
    timed("sealing for 10,000 roles with interleaved rows", || admin.edit(grants).unwrap());
    timed("one more row grant", || {
        admin
            .edit_table(TABLE, |table| table.sealing.grant("ben", &[Privilege::Select], &(7..8).collect()))
            .unwrap()
    });
    drop(admin);
    timed("login", || clinic.login("admin"));
    report("10,000 grants", ROWS, &clinic.path, || clinic.login("admin"));
}

#[test]
#[ignore = "a measurement"]
fn built_by_one_row_commits() {
    let (clinic, rows) = (sealed_and_empty(), 20_000);
    let admin = clinic.login("admin");
    let table = admin.table(TABLE);
    let commit =
        |id| drop(admin.write(|store| store.insert(&table, &patients([id]), Conflicts::Fail)).unwrap());
    timed("20,000 commits", || (0..rows).for_each(commit));
    drop(admin);
    report("one-row commits", rows, &clinic.path, || clinic.login("admin"));
    let clinic = sealed_and_empty();
    fill(&clinic.login("admin"), 0..rows);
    report("the same rows in one commit", rows, &clinic.path, || clinic.login("admin"));
}
