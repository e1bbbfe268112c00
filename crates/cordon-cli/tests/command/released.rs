//! Databases as earlier releases stored them, which must open whole for ever.
//!
//! Each dump in `released/` is `cordon dump` after `features.sql` of its time. Add one when a format changes,
//! and never edit one.

use crate::{Folder, Output};

const FEATURES: &str = include_str!("released/features.sql");
const DUMPS: [&str; 1] = [include_str!("released/format-2.dump")];

/// A role, its statement, and the rows or the SQLSTATE that it must get.
const ANSWERS: [(&str, &str, &str); 18] = [
    ("ana", "SELECT * FROM staff", "1,north,******42"),
    ("ana", "SELECT salary FROM staff", "42703"),
    ("ana", "SELECT * FROM hr.headcount", "2"),
    ("ana", "INSERT INTO notes (id) VALUES (3) RETURNING author", "ana"),
    ("ana", "INSERT INTO notes (id) VALUES (1)", "23505"),
    ("ana", "INSERT INTO notes (id) VALUES (-1)", "23514"),
    ("ana", "SELECT count(*) FROM notes", "2"),
    ("ana", "SELECT * FROM front.memos", "prices"),
    ("ana", "SELECT * FROM prices", "bolt,0.25,eu"),
    ("admin", "SELECT data_type FROM information_schema.columns WHERE table_name = 'remote'", "text"),
    ("ana", "SELECT finding FROM results", "anaemia"),
    ("partner", "RUN QUERY totals", "10"),
    ("partner", "SELECT sum(amount) FROM claims", "42501"),
    ("partner", "SELECT count(*) FROM kept", "4"),
    ("partner", "SELECT * FROM trial", "42501"),
    (
        "admin",
        "SELECT * FROM typed",
        "true,1,2.50,0.5,2024-02-29,12:30:00,2024-01-01 10:00:00+00,1 mon 2 days,\\x00ff,é",
    ),
    ("admin", "SELECT finding FROM results WHERE id = 2", "measles"),
    ("admin", "INSERT INTO results VALUES (3, 'flu') RETURNING rowid", "3"),
];

fn with_data() -> Folder {
    let folder = Folder::new();
    folder.write("prices/region=eu/1.csv", "sku;price\nbolt;0,25\n");
    folder
}

fn check(folder: &Folder) {
    for (role, sql, expected) in ANSWERS {
        let answer = folder.sql("CORDON_PASSWORD=admin-secret", &format!("--as {role}"), sql);
        let found = match &answer {
            Output { status: 0, .. } => answer.rows().join(" "),
            Output { err, .. } => err["ERROR ".len()..][..5].into(),
        };
        assert_eq!(found, expected, "{role}: {sql}\n{answer:?}");
    }
    assert_eq!(
        folder.sql("CORDON_PASSWORD=ana-secret", "--user ana", "SELECT id FROM results").rows(),
        ["1"]
    );
    assert!(
        folder
            .ok("cordon verify main.db")
            .contains("No faults. Sealed tables: 1, with 3 rows. Tables with checksums: 1")
    );
}

#[test]
fn each_opens_with_its_rows_rules_and_keys() {
    for dump in DUMPS {
        let folder = with_data();
        assert_eq!(folder.feed("sqlite3 -bail main.db", dump).status, 0);
        check(&folder);
    }
}

#[test]
fn as_does_one_that_is_made_today() {
    let (folder, postgres) =
        (with_data(), crate::real_postgres::Postgres::start("CREATE USER reader PASSWORD 'x'"));
    folder.sql(&format!("PGPASSWORD=x PGPORT={}", postgres.port), "", FEATURES).rows();
    check(&folder);
}
