//! A process that is killed while it seals, rotates or rekeys leaves the old state or the new one.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use cordon_policy::Privilege;
use cordon_seal::{KeyFile, Keyring};
use cordon_store::{FileKey, Store};

use crate::clinic::*;

const ROWS: i64 = 1500;
const VICTIM: &str = "CORDON_TEST_VICTIM";

/// Raw keys, so that the time goes into the copy and not into deriving them.
fn file_keys() -> [Option<FileKey>; 3] {
    ["", &format!("x'{}'", "1".repeat(64)), &format!("x'{}'", "2".repeat(64))].map(crate::file_keys::key)
}

/// `admin`'s session, under the one file key that opens the file.
fn open(path: &Path) -> (Session, usize) {
    let open = |(at, key): (usize, Option<FileKey>)| {
        Some((Store::open_with_key(path, false, PATIENCE, key.as_ref()).ok()?, at))
    };
    let ((store, at), keyring) =
        (file_keys().into_iter().enumerate().find_map(open).unwrap(), Keyring::default());
    keyring.add(Arc::new(KeyFile::open(&path.with_extension("key")).unwrap())).unwrap();
    store.set_keyring(keyring);
    (Session { catalog: store.catalog().unwrap(), store }, at)
}

/// Takes the next step of a cycle: sealing for ana, rotation, unsealing, and the next file key.
fn step(path: &Path) {
    let ((mut admin, at), select) = (open(path), grant(&[Privilege::Select]));
    let change = |table: &mut cordon_policy::Relation| {
        if table.grants.iter().next().is_some() {
            return table.grants.take("ana", &select);
        }
        table.sealing.encrypted ^= true;
        if table.sealing.encrypted {
            table.grants.give("ana", &select);
        }
    };
    admin.edit_table(TABLE, change).unwrap();
    drop(admin);
    Store::rekey(path, file_keys()[at].as_ref(), file_keys()[(at + 1) % 3].as_ref(), PATIENCE).unwrap();
}

#[test]
fn a_kill_at_any_point_leaves_a_whole_state() {
    if let Some(path) = std::env::var_os(VICTIM).map(PathBuf::from) {
        println!("started");
        return (0..1000).for_each(|_| step(&path));
    }
    let clinic = Clinic::new(ROWS);
    clinic.keys["admin"].write_file(&clinic.path.with_extension("key")).unwrap();
    let (rows, started) = (clinic.login("admin").read(ALL).unwrap(), std::time::Instant::now());
    (0..3).for_each(|_| step(&clinic.path));
    let (cycle, mut states) = (started.elapsed(), std::collections::BTreeSet::new());
    for _ in 0..20 {
        let mut victim = Command::new(std::env::current_exe().unwrap());
        victim.args(["--exact", "crashes::a_kill_at_any_point_leaves_a_whole_state", "--nocapture"]);
        let mut victim =
            victim.env(VICTIM, &clinic.path).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(victim.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().ends_with("started")));
        std::thread::sleep(Duration::from_secs_f64(cycle.as_secs_f64() * fastrand::f64()));
        victim.kill().unwrap();
        assert_eq!(
            String::from_utf8(victim.wait_with_output().unwrap().stderr).unwrap(),
            "",
            "it failed by itself"
        );

        let (admin, file_key) = open(&clinic.path);
        assert_eq!(admin.store.verify(None).unwrap().faults, []);
        assert_eq!(admin.read(ALL).unwrap(), rows);
        states.insert((admin.table(TABLE).is_sealed, file_key));
    }
    assert!(states.len() > 1, "it never got anywhere");
}
