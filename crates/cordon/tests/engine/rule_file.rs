//! Trino's rule files, on top of the database's own rules. `cordon-policy` tests how they match.

use cordon::{Database, Options, Session, Severity};

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE kim; CREATE ROLE lou; CREATE ROLE auditors; CREATE ROLE policy_reader; CREATE ROLE stranger;
    GRANT auditors TO lou; CREATE SCHEMA clinic;
    CREATE TABLE clinic.visits (id INT, ward TEXT, phone TEXT, notes TEXT);
    INSERT INTO clinic.visits VALUES (1, 'east', '555-01', 'a'), (2, 'west', '555-02', 'b'), (3, 'east', '555-03', 'c');
    CREATE TABLE clinic.rota (nurse TEXT, ward TEXT); INSERT INTO clinic.rota VALUES ('kim', 'east');
    GRANT ALL ON DATABASE main TO kim, lou, policy_reader;
    CREATE ROW FILTER not_three ON clinic.visits USING (id <> 3)";

const RULES: &str = r#"{"tables": [
    {"group": "auditors", "privileges": ["SELECT"]},
    {"user": "policy_reader|stranger", "privileges": ["SELECT"]},
    {"schema": "clinic", "table": "visits", "privileges": ["SELECT", "INSERT"],
     "filter": "ward IN (SELECT ward FROM rota WHERE nurse = current_user)", "filter_environment": {"user": "policy_reader"},
     "columns": [{"name": "notes", "allow": false}, {"name": "phone", "mask": "NULL"}]}]}"#;

fn open(scratch: &Scratch, rules: &str) -> cordon::Result<Database> {
    let mut options = Options::default();
    options.rules_file = Some(scratch.write("rules.json", rules));
    Database::open_with(scratch.path("test.db"), options)
}

async fn session(scratch: &Scratch, rules: &str, role: &str) -> Session {
    open(scratch, rules).unwrap().session(role).await.unwrap()
}

#[tokio::test]
async fn the_first_rule_that_matches_narrows_what_was_granted() {
    let scratch = Scratch::new(SETUP).await;
    let mut kim = session(&scratch, RULES, "kim").await;
    assert_eq!(kim.rows("SELECT * FROM clinic.visits").await, ["1 east NULL"]);
    assert_eq!(kim.state("SELECT notes FROM clinic.visits").await, "42703");
    assert_eq!(kim.rows("SELECT table_name, count(*) FROM information_schema.columns WHERE table_schema = 'clinic' GROUP BY 1").await, ["visits 3"]);
    kim.run("INSERT INTO clinic.visits (id, ward) VALUES (4, 'east')").await;
    for refused in [
        "SELECT * FROM clinic.rota",
        "INSERT INTO clinic.visits (id, ward) VALUES (5, 'west')",
        "DELETE FROM clinic.visits",
        "CREATE TABLE mine (a INT)",
    ] {
        assert_eq!(kim.state(refused).await, "42501", "{refused}");
    }
    let count = "SELECT count(notes) FROM clinic.visits";
    assert_eq!(session(&scratch, RULES, "lou").await.rows(count).await, ["2"]);
    assert_eq!(session(&scratch, RULES, "admin").await.rows(count).await, ["3"]);
    assert_eq!(session(&scratch, RULES, "stranger").await.state(count).await, "42501");
}

#[tokio::test]
async fn a_change_binds_the_next_statement_and_a_broken_one_refuses_it() {
    let scratch = Scratch::new(SETUP).await;
    let database = open(&scratch, "{}").unwrap();
    let (mut kim, mut admin) =
        (database.session("kim").await.unwrap(), database.session("admin").await.unwrap());
    kim.run("PREPARE q AS SELECT count(*) FROM clinic.visits").await;
    assert_eq!(kim.rows("EXECUTE q").await, ["2"]);
    for broken in ["", "{\"tables\": [", r#"{"tables": [{"privileges": ["SELECT"], "fliter": "false"}]}"#] {
        scratch.write("rules.json", RULES);
        assert_eq!(kim.rows("EXECUTE q").await, ["1"]);
        scratch.write("rules.json", broken);
        assert_eq!(kim.state("EXECUTE q").await, "42P17");
        assert_eq!(admin.rows("SELECT count(*) FROM clinic.visits").await, ["3"]);
        assert!(open(&scratch, broken).unwrap_err().message().contains("line 1"));
    }
    std::fs::remove_file(scratch.path("rules.json")).unwrap();
    assert_eq!(kim.state("EXECUTE q").await, "42P17");
}

#[tokio::test]
async fn a_change_ends_an_open_cursor() {
    let scratch = Scratch::new(SETUP).await;
    let mut kim = session(&scratch, "{}", "kim").await;
    kim.run("DECLARE c CURSOR WITH HOLD FOR SELECT id FROM clinic.visits").await;
    assert_eq!(kim.rows("FETCH c").await, ["1"]);
    scratch.write("rules.json", RULES);
    assert_eq!(kim.state("FETCH c").await, "40001");
}

#[tokio::test]
async fn a_misspelt_column_of_one_table_is_an_error() {
    let scratch = Scratch::new(SETUP).await;
    let rules = |table| {
        format!(
            r#"{{"tables": [{{"table": "{table}", "privileges": ["SELECT"], "columns": [{{"name": "fone", "mask": "NULL"}}]}}]}}"#
        )
    };
    assert_eq!(
        session(&scratch, &rules("v.*"), "kim").await.rows("SELECT count(*) FROM clinic.visits").await,
        ["2"]
    );
    assert_eq!(
        session(&scratch, &rules("visits"), "kim").await.state("SELECT id FROM clinic.visits").await,
        "42P17"
    );
    let findings = session(&scratch, &rules("visits"), "admin").await.check().await.unwrap();
    assert!(
        findings
            .iter()
            .any(|finding| finding.severity == Severity::Error && finding.message.contains("fone"))
    );
}

#[tokio::test]
async fn an_owner_cannot_shed_it() {
    let scratch = Scratch::new(&format!("{SETUP}; ALTER TABLE clinic.visits OWNER TO kim")).await;
    let rules = r#"{"tables": [{"table": "visits", "privileges": ["SELECT", "OWNERSHIP"], "filter": "id = 2"},
                               {"privileges": ["SELECT", "OWNERSHIP"]}]}"#;
    let mut kim = session(&scratch, rules, "kim").await;
    assert_eq!(kim.rows("CREATE VIEW v AS SELECT id FROM clinic.visits").await, [""; 0]);
    assert_eq!(kim.rows("SELECT * FROM v").await, ["2"]);
    for sql in ["ALTER TABLE clinic.visits RENAME TO free", "TRUNCATE clinic.visits"] {
        assert_eq!(kim.state(sql).await, "42501");
    }
    assert!(!kim.rows("EXPLAIN POLICY SELECT ward FROM clinic.visits").await.concat().contains("id = 2"));
}

#[tokio::test]
async fn its_expressions_and_names_mean_what_they_do_in_trino() {
    let scratch = Scratch::new(
        r#"CREATE ROLE kim; CREATE ROLE nurses; GRANT nurses TO kim; CREATE TABLE "Staff" ("user" TEXT, phone TEXT);
           INSERT INTO "Staff" VALUES ('kim', '555-0142'), ('lou', '555-0177'); GRANT SELECT ON "Staff" TO kim"#,
    )
    .await;
    for (mask, shown) in [
        ("'XXX-' || substring(phone, -4)", "XXX-0142"),
        ("substr(phone, -4, 2) || substr(phone, 0) || substr(phone, -9) || substr(phone, 8)", "012"),
        ("regexp_replace(phone, '[0-9]', '*')", "***-****"),
        ("regexp_replace(phone, '(5)5')", "5-0142"),
        ("cast(phone AS varchar(3))", "555"),
        ("concat('x', NULL, phone)", "NULL"),
        ("greatest(phone, NULL)", "NULL"),
        (
            "if(contains(current_groups(), 'nurses') AND contains(ARRAY[2024], year(DATE '2024-01-31')), 'yes', phone)",
            "yes",
        ),
    ] {
        let rules = format!(
            r#"{{"tables": [{{"table": "staff", "privileges": ["select"], "filter": "user = current_user",
                "columns": [{{"name": "phone", "mask": "{mask}"}}]}}, {{"privileges": ["SELECT"]}}]}}"#
        );
        assert_eq!(
            session(&scratch, &rules, "kim").await.rows(r#"SELECT phone FROM "Staff""#).await,
            [shown],
            "{mask}"
        );
    }
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.state(r#"CREATE ROW FILTER f ON "Staff" USING (user = current_user)"#).await, "42702");
    admin.run(r#"CREATE ROW FILTER f ON "Staff" USING ("user" = current_user)"#).await;
}

#[tokio::test]
async fn check_tells_a_superuser_what_is_wrong_with_it() {
    let scratch = Scratch::new(SETUP).await;
    let rules = r#"{"tables": [{"table": "vistis", "privileges": []}, {"privileges": ["SELECT"], "filter": "wrad = 'east'"}]}"#;
    let findings = format!("{:?}", session(&scratch, rules, "admin").await.check().await.unwrap());
    assert!(findings.contains("rule 1 is for one table") && findings.contains("wrad"), "{findings}");
    let refusal = session(&scratch, rules, "kim").await.error("SELECT id FROM clinic.visits").await;
    assert!(!format!("{refusal:?}").contains("wrad"), "{refusal:?}");
}
