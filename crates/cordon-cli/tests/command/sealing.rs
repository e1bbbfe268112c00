//! `verify`, `dump`, `row`, the file's key, and what a copy of the file holds.

use std::process::Stdio;
use std::time::Instant;

use crate::{CORDON, Folder};

const ADMIN: &str = "cordon sql a.db --key-file admin.key --format csv";
const MARKER: &str = "marker-7f3a";

/// `t` has three rows and is not yet sealed. `admin` has a key file, and `ana` and `ben` the password `p`.
fn clinic() -> Folder {
    let folder = Folder::new();
    folder.ok(&format!(
        "cordon sql a.db -c \"ALTER ROLE admin KEY '$(cordon keygen admin.key)';
           CREATE USER ana PASSWORD 'p'; CREATE USER ben PASSWORD 'p'; CREATE TABLE t (id INT PRIMARY KEY, note TEXT);
           INSERT INTO t VALUES (1, '{MARKER}'), (2, 'tea'), (3, 'jam'); ALTER TABLE t ENABLE ROW LEVEL SECURITY\""
    ));
    folder
}

fn granted() -> Folder {
    let folder = clinic();
    let output = folder.run(&format!("{ADMIN} -c 'GRANT SELECT ON t TO ana WHERE ROWID = 2'"));
    assert_eq!(output.err, "NOTICE: t is now sealed\n");
    folder
}

#[test]
fn once_sealed_a_marker_is_in_no_file_although_the_process_is_killed() {
    let folder = clinic();
    assert_eq!(folder.ok(&format!("grep -rl {MARKER} .")), "./a.db\n");
    let script = format!(
        "INSERT INTO t SELECT n, repeat('{MARKER}', 50) FROM generate_series(4, 5000) n; DELETE FROM t WHERE id % 7 = 0;
         CREATE UNIQUE INDEX ON t (note, id); ALTER TABLE t ENABLE ENCRYPTION; UPDATE t SET note = note || '{MARKER}';"
    );
    // The folder is the temporary one too. The process is killed before it could tidy up.
    let line = format!("mkfifo in; {ADMIN} <in >out & exec 3>in; cat >&3; echo 'SELECT 12345;' >&3;
                        until grep -q 12345 out; do kill -0 $! || exit 1; sleep 0.1; done; kill -9 $!; wait; rm in");
    assert_eq!(folder.feed(&line, script).status, 0);
    assert_eq!(
        folder.run(&format!("test -e a.db-wal && grep -rl {MARKER} . || ls a.db-wal")).out,
        "a.db-wal\n"
    );
    assert!(folder.ok(&format!("{ADMIN} -c 'SELECT note FROM t WHERE id = 1'")).contains(MARKER));
}

#[test]
fn a_kill_during_sealing_rotation_or_rekeying_leaves_the_old_state_or_the_new() {
    let (folder, mut random) = (clinic(), fastrand::Rng::with_seed(5));
    folder.ok(&format!("{ADMIN} -c \"INSERT INTO t SELECT n, repeat('x', 99) FROM generate_series(4, 9000) n; GRANT SELECT ON t TO ana\""));
    for change in ["ALTER TABLE t ENABLE ENCRYPTION", "REVOKE SELECT ON t FROM ana", "PRAGMA rekey = 'k'"] {
        let start = || {
            folder.ok("rm -f b.db*; cp a.db b.db");
            let arguments = ["sql", "b.db", "--key-file", "admin.key", "-c", change];
            folder
                .command(CORDON)
                .args(arguments)
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap()
        };
        let started = Instant::now();
        assert!(start().wait().unwrap().success());
        let (time, _) = (started.elapsed(), folder.ok("mv b.db done.db"));
        for _ in 0..4 {
            let mut process = start();
            std::thread::sleep(time.mul_f64(random.f64()));
            let _ = process.kill().and_then(|()| process.wait());
            let check = "cordon verify b.db && cordon sql b.db --key-file admin.key --format csv -c 'SELECT sum(id) FROM t'";
            assert!(
                folder
                    .ok(&format!("({check}) || (export CORDON_FILE_KEY=k; {check})"))
                    .ends_with("\n40504500\n")
            );
        }
        folder.ok("mv done.db a.db");
    }
}

#[test]
fn stock_sqlite_checks_the_file_and_rebuilds_it_from_a_dump() {
    let folder = granted();
    assert_eq!(folder.ok("sqlite3 a.db 'PRAGMA integrity_check' 'SELECT count(*) FROM t'"), "ok\n0\n");
    assert!(!folder.ok("cordon dump a.db | tee dump.sql").contains(MARKER));
    folder.ok("sqlite3 b.db < dump.sql");
    assert!(folder.fails(&format!(": > admin.key.root; {ADMIN} -c 'SELECT 1'")).contains("fingerprint"));
    assert_eq!(folder.ok("cordon verify b.db"), folder.ok("cordon verify a.db"));
    assert_eq!(
        folder.ok("CORDON_PASSWORD=p cordon sql b.db --user ana --format csv -c 'SELECT * FROM t'"),
        "id,note\n2,tea\n"
    );
}

#[test]
fn verify_names_a_damaged_row_and_salvage_keeps_the_others() {
    let folder = granted();
    let root = folder.ok("cordon verify a.db | sed -n 's/^Root: //p'");
    folder.ok(&format!("cordon verify a.db --root {root}"));
    assert!(folder.fails(&format!("cordon verify a.db --root {}", "0".repeat(64))).contains("expected root"));

    // The last byte of a leaf belongs to its last row.
    folder.ok("sqlite3 a.db \"UPDATE cordon_sealed_nodes SET body = CAST(substr(body, 1, length(body) - 8) || 'damaged!' AS BLOB)
               WHERE substr(body, 1, 1) = x'00' AND length(body) > 70\"");
    let output = folder.run("cordon verify a.db");
    assert!(output.status == 1 && output.out.contains("table t, rowid 3"), "{output:?}");
    assert!(folder.fails(&format!("{ADMIN} -c 'SELECT * FROM t'")).starts_with("ERROR XX001"));
    assert!(folder.run("cordon dump a.db --salvage").err.contains("log in as a superuser"));
    folder.ok("cordon dump a.db --salvage --key-file admin.key | sqlite3 b.db && mv b.db a.db && cordon verify a.db");
    assert_eq!(folder.ok(&format!("{ADMIN} -c 'SELECT id FROM t'")), "id\n1\n2\n");
}

#[test]
fn a_row_travels_through_another_database_and_opens_only_for_its_readers() {
    let folder = granted();
    folder.ok("cordon row export a.db T 2 > out && rm a.db &&
               sqlite3 other.db \"CREATE TABLE b AS SELECT readfile('out') AS r; SELECT writefile('row', r) FROM b\"");
    assert!(folder.ok("cordon row verify row").starts_with("Row 2 of t is intact.\nReaders: admin, ana\n"));
    for login in ["--user ana", "--key-file admin.key"] {
        assert_eq!(
            folder.ok(&format!("CORDON_PASSWORD=p cordon row open row {login} --format csv")),
            "id,note\n2,tea\n"
        );
    }
    for (line, state) in [
        ("CORDON_PASSWORD=p cordon row open row --user ben", "42501"),
        ("cordon keygen other.key && cordon row open row --key-file other.key", "42501"),
        ("CORDON_PASSWORD=wrong cordon row open row --user ana", "28P01"),
        ("head -c 500 row | cordon row verify -", "XX001"),
        (&format!("cordon row verify row --root {}", "0".repeat(64)), "XX001"),
        ("cordon row export other.db b 1", "22023"),
    ] {
        assert!(folder.fails(line).starts_with(&format!("ERROR {state}")), "{line}");
    }
}

#[test]
fn an_encrypted_file_takes_its_key_from_the_environment_or_a_first_pragma() {
    let folder = Folder::new();
    assert_eq!(folder.feed("CORDON_FILE_KEY=one cordon import a.db t -", format!("a\n{MARKER}\n")).status, 0);
    assert_eq!(folder.run(&format!("grep -rl {MARKER} .")).out, "");
    for line in [
        "cordon sql a.db -c 'SELECT 1'",
        "cordon sql a.db -c 'PRAGMA key = two'",
        "CORDON_FILE_KEY=two cordon dump a.db",
        "cordon verify a.db",
    ] {
        assert!(folder.fails(line).starts_with("ERROR 28P01"), "{line}");
    }
    assert!(
        folder
            .fails("CORDON_FILE_KEY=one cordon sql a.db -c '.rekey one two three'")
            .starts_with("ERROR 22023")
    );
    assert_eq!(
        folder.feed("cordon sql a.db", "-- Open it.\nPRAGMA key = 'one';\n.rekey one two two\n").status,
        0
    );
    let output = folder
        .feed("cordon sql a.db --format csv", "PRAGMA hexkey = '74776f'; SELECT * FROM t; PRAGMA rekey = ''");
    assert_eq!(output.out, format!("a\n{MARKER}\n"));
    assert_eq!(folder.ok("sqlite3 a.db 'SELECT a FROM t'"), format!("{MARKER}\n"));
}

#[test]
fn a_password_that_nothing_checked_is_told_of() {
    let output = Folder::new().run("CORDON_PASSWORD=p cordon sql a.db -c 'SELECT 1'");
    assert!(output.status == 0 && output.err.contains("was not checked"), "{output:?}");
}
