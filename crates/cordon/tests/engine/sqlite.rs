//! Cordon's files in SQLite, and SQLite's files in Cordon.

use crate::support::{Ask, Scratch};

const ANA: &str = "CREATE ROLE ana; GRANT ALL ON DATABASE main TO ana";

#[tokio::test]
async fn sqlite_reads_the_file_and_rebuilds_it_from_a_dump() {
    let scratch = Scratch::new(&format!(
        "{ANA}; CREATE TABLE t (id INT PRIMARY KEY, price DECIMAL(8,2), big DECIMAL(20,0), day DATE, note TEXT, ratio DOUBLE);
         INSERT INTO t (id) VALUES (1), (2), (4); UPDATE t SET id = 3 WHERE id = 4;
         UPDATE t SET price = 2.5, big = 18446744073709551615, day = '2024-02-29', note = 'a''' || chr(13) || chr(0), ratio = 0.1e0 + 0.2e0;
         DELETE FROM t WHERE id <> 2; CREATE MASK blank ON t (note) USING (NULL)"
    ))
    .await;
    let sqlite = scratch.sqlite();
    let text = |sql| sqlite.query_row(sql, [], |row| row.get::<_, String>(0)).unwrap();
    assert_eq!(text("PRAGMA integrity_check"), "ok");
    assert_eq!(
        text("SELECT concat_ws(' ', id, price * 2, big, date(day, '+1 day')) FROM t WHERE price > 1"),
        "2 5.0 18446744073709551615 2024-03-01"
    );
    sqlite.execute_batch("VACUUM").unwrap();

    let rebuilt = Scratch::from_sqlite(&scratch.dump());
    assert_eq!(rebuilt.dump(), scratch.dump());
    let (mut before, mut after) = (scratch.session("admin").await, rebuilt.session("admin").await);
    assert_eq!(after.rows("SELECT * FROM t").await, before.rows("SELECT * FROM t").await);
    after.run("INSERT INTO t (id) VALUES (9)").await;
    assert_eq!(
        rebuilt.session("ana").await.rows("SELECT rowid, id, note FROM t").await,
        ["2 2 NULL", "4 9 NULL"]
    );
}

#[tokio::test]
async fn reading_an_existing_database_changes_no_byte() {
    for mode in ["DELETE", "WAL"] {
        let scratch = Scratch::from_sqlite(&format!(
            "PRAGMA journal_mode = {mode};
             CREATE TABLE People (Id INTEGER PRIMARY KEY, FullName VARCHAR(2), Born DATE, Paid NUMERIC(6,2), Ok BOOLEAN, Anything);
             INSERT INTO People VALUES (5, 'Alder', '1951-02-03', 0.1 + 0.2, 1, 42), (6, 'Birch', NULL, 7, 0, 1.5);
             CREATE VIEW Adults AS SELECT * FROM People; CREATE VIRTUAL TABLE Search USING fts5(body)"
        ));
        let before = std::fs::read(scratch.path("test.db")).unwrap();
        let mut admin = scratch.session("admin").await;
        assert_eq!(
            admin.rows("SELECT * FROM people").await,
            ["5 Alder 1951-02-03 0.30 true 42", "6 Birch NULL 7.00 false 1.5"]
        );
        assert_eq!(
            admin.rows("SELECT rowid, \"FullName\" FROM \"People\" WHERE anything = '42'").await,
            ["5 Alder"]
        );
        assert_eq!(admin.rows("SHOW TABLES").await, ["public people table admin"]);
        assert_eq!(admin.state("SELECT * FROM adults").await, "0A000");
        admin.check().await.unwrap();
        admin.close().await;
        assert!(before == std::fs::read(scratch.path("test.db")).unwrap(), "{mode}");
    }
}

#[tokio::test]
async fn a_misfit_is_an_error_only_in_a_visible_row_and_a_column_that_is_read() {
    let scratch = Scratch::from_sqlite(
        "CREATE TABLE t (id INT, age INT); INSERT INTO t VALUES (1, 30), (2, 'TAMPERED')",
    );
    scratch.run(&format!("{ANA}; CREATE ROW FILTER odd ON t USING (id % 2 = 1)")).await;
    let (mut ana, mut admin) = (scratch.session("ana").await, scratch.session("admin").await);
    assert_eq!(ana.rows("SELECT * FROM t").await, ["1 30"]);
    assert_eq!(admin.rows("SELECT count(id) FROM t").await, ["2"]);

    admin.run("CREATE OR REPLACE ROW FILTER odd ON t USING (id > 0)").await;
    for session in [&mut ana, &mut admin] {
        let error = session.error("SELECT * FROM t").await;
        assert_eq!(error.to_string(), "ERROR 22000: column age holds a value that does not fit its type");
    }
    admin.run("UPDATE t SET age = 40 WHERE id = 2").await;
    assert_eq!(ana.rows("SELECT sum(age) FROM t").await, ["70"]);
}

#[tokio::test]
async fn the_rules_of_a_key_bind_the_rowid_that_is_its_alias() {
    let scratch = Scratch::from_sqlite(
        "CREATE TABLE t (ssn INTEGER PRIMARY KEY, name TEXT UNIQUE, note, guess CHECK (guess < rowid));
         INSERT INTO t (ssn, name) VALUES (4711, 'Alder')",
    );
    scratch.run("CREATE ROLE ana; CREATE ROLE ben; GRANT ALL ON t TO ana; GRANT SELECT (name) ON t TO ben; CREATE MASK zero ON t (ssn) USING (0)").await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.rows("SELECT rowid, ssn FROM t").await, ["0 0"]);
    assert_eq!(ana.rows("SELECT count(*) FROM t WHERE rowid = 4711").await, ["0"]);
    assert_eq!(ana.state("UPDATE t SET guess = 1").await, "42501");
    let upsert = "INSERT INTO t (name) VALUES ('Alder') ON CONFLICT (name) DO UPDATE SET note = excluded.ssn RETURNING note";
    assert_eq!(ana.rows(upsert).await, ["0"]);
    assert_eq!(scratch.session("ben").await.state("SELECT rowid FROM t").await, "42703");
}

#[tokio::test]
async fn rules_judge_the_defaults_and_keys_that_sqlite_would_supply() {
    let scratch = Scratch::from_sqlite(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, desk TEXT DEFAULT back, tag TEXT UNIQUE ON CONFLICT REPLACE, zip STRING, low INT, high INT, CHECK (low <= [high]));
         INSERT INTO t (id, tag) VALUES (1, 'taken')",
    );
    scratch.run(&format!("{ANA}; CREATE ROW FILTER f ON t USING (desk = 'front' AND id < 3); CREATE MASK m ON t (high) USING (NULL)")).await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.state("INSERT INTO t (tag) VALUES ('a')").await, "42501");
    assert_eq!(ana.state("INSERT INTO t (desk, tag) VALUES ('front', 'taken')").await, "23505");
    assert_eq!(ana.state("INSERT INTO t (desk, zip) VALUES ('front', '00501')").await, "22003");
    assert_eq!(ana.state("INSERT INTO t (desk, low, high) VALUES ('front', 2, 1)").await, "23514");
    assert_eq!(
        ana.rows("INSERT INTO t (desk, zip) VALUES ('front', '10001') RETURNING id, zip").await,
        ["2 10001"]
    );
    assert_eq!(ana.state("INSERT INTO t (desk) VALUES ('front')").await, "42501");
    assert_eq!(ana.state("UPDATE t SET low = 5").await, "42501");
}

#[tokio::test]
async fn tables_with_side_effects_are_written_by_superusers_alone() {
    let scratch = Scratch::from_sqlite(
        "CREATE TABLE parent (id INTEGER PRIMARY KEY); CREATE TABLE child (id INT REFERENCES Parent ON DELETE CASCADE);
         CREATE TABLE logged (id INT); CREATE TRIGGER log AFTER INSERT ON logged BEGIN INSERT INTO parent VALUES (new.id); END;
         CREATE TABLE doubled (id INT, twice INT AS (id * 2))",
    );
    scratch.run(ANA).await;
    let (mut ana, mut admin) = (scratch.session("ana").await, scratch.session("admin").await);
    for (table, id) in [("parent", 1), ("logged", 2), ("doubled", 3)] {
        let insert = format!("INSERT INTO {table} VALUES ({id})");
        assert_eq!(ana.state(&insert).await, "42501");
        admin.run(&insert).await;
    }
    ana.run("INSERT INTO child VALUES (2)").await;
    assert_eq!(ana.state("INSERT INTO child VALUES (9)").await, "23503");
    admin.run("DELETE FROM parent").await;
    assert_eq!(ana.rows("SELECT twice, (SELECT count(*) FROM child) FROM doubled").await, ["6 0"]);
}

#[tokio::test]
async fn a_table_without_rowid_is_read_in_batches_and_written() {
    let scratch = Scratch::from_sqlite(
        "CREATE TABLE t (name TEXT COLLATE NOCASE, n INT, v INT, PRIMARY KEY (name, n DESC)) WITHOUT ROWID;
         WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r LIMIT 10000) INSERT INTO t SELECT iif(n % 2, 'a', 'B'), n, 0 FROM r",
    );
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.rows("SELECT count(DISTINCT n), count(*) FROM t").await, ["10000 10000"]);
    assert_eq!(admin.rows("SELECT count(*) FROM t WHERE name = 'b' OR name > 'Z' AND n = 1").await, ["1"]);
    assert_eq!(admin.rows("UPDATE t SET name = 'c', v = 7 WHERE n = 2 RETURNING *").await, ["c 2 7"]);
    assert_eq!(
        admin
            .rows(
                "INSERT INTO t VALUES ('C', 2, 1) ON CONFLICT (n, name) DO UPDATE SET v = v + 1 RETURNING *"
            )
            .await,
        ["c 2 8"]
    );
    assert_eq!(admin.state("SELECT rowid FROM t").await, "42703");
}

#[tokio::test]
async fn a_lookup_reaches_the_index_through_the_barrier_and_reads_only_what_it_needs() {
    let scratch = Scratch::new(
        "CREATE ROLE ana; CREATE TABLE t (id INT PRIMARY KEY, pin TEXT UNIQUE, desk TEXT, filler TEXT);
         CREATE ROW FILTER f ON t USING (desk LIKE 'f%'); CREATE MASK m ON t (pin) USING (left(pin, 1));
         ALTER TABLE t OWNER TO ana; ALTER TABLE t FORCE ROW LEVEL SECURITY",
    )
    .await;
    let mut ana = scratch.session("ana").await;
    for (condition, scan) in [
        ("id = 7", "IndexScan: table=t, index=t_pkey, columns=[id, desk, #misfit]"),
        ("id IN (1, 2, 3, 4, 5) AND 1 / id > 0", "index=t_pkey"),
        ("id BETWEEN 1 AND 5", "index=t_pkey"),
        ("rowid = 7", "index=rowid"),
        ("id + 1 = 8", "TableScan: table=t"),
        ("pin = '1'", "TableScan: table=t"),
    ] {
        let plan = ana.rows(&format!("EXPLAIN SELECT id FROM t WHERE {condition}")).await.join("\n");
        assert!(plan.contains(scan), "{plan}");
    }
}

#[tokio::test]
async fn a_constraint_on_a_key_releases_nothing_of_the_rowid_that_is_its_alias() {
    let scratch = Scratch::from_sqlite("CREATE TABLE t (id INTEGER PRIMARY KEY); INSERT INTO t VALUES (7)");
    scratch.run("CREATE ROLE ana; GRANT SELECT PLAINTEXT(id) ON t TO ana").await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.rows("SELECT id FROM t").await, ["7"]);
    assert_eq!(ana.state("SELECT rowid FROM t").await, "42501");
}

#[tokio::test]
async fn only_its_own_columns_ignore_letter_case() {
    let scratch = Scratch::from_sqlite("CREATE TABLE t (Name TEXT); INSERT INTO t VALUES ('theirs')");
    scratch.run(r#"CREATE TABLE own ("NAME", other) AS VALUES ('upper', 'x')"#).await;
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.rows(r#"SELECT "nAmE" FROM t"#).await, ["theirs"]);
    assert_eq!(admin.rows(r#"SELECT own."NAME" FROM own, t"#).await, ["upper"]);
    assert_eq!(admin.state("SELECT name FROM own").await, "42703");
    assert_eq!(admin.state(r#"SELECT "OTHER" FROM own, t"#).await, "42703");
}

#[tokio::test]
async fn a_test_of_a_protected_column_skips_no_row_whose_misfit_would_tell_of_it() {
    let scratch = Scratch::from_sqlite(
        "CREATE TABLE t (id INT, pay INT, note INT); CREATE INDEX i ON t (id); CREATE INDEX p ON t (pay);
         INSERT INTO t VALUES (1, 30, 7), (2, 10, 'no number')",
    );
    scratch.run("CREATE ROLE ana; GRANT SELECT PLAINTEXT(id, note), SELECT PLAINTEXT_AFTER_COMPARE(pay) ON t TO ana").await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.rows("SELECT note FROM t WHERE id = 1").await, ["7"]);
    assert_eq!(ana.state("SELECT note FROM t WHERE pay = 30").await, "22000");
}
