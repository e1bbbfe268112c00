//! What statements leave in the audit trail. `cordon-audit` tests the chain itself.

use cordon::{Database, Options};
use serde_json::{Value, json};

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE ana; CREATE TABLE t (id INT, pin TEXT, pay INT); INSERT INTO t VALUES (1, '11', 5), (2, '22', 6);
    CREATE VIEW v AS SELECT id FROM t; GRANT SELECT ON v TO ana; GRANT ALL ON t TO ana; CREATE TABLE closed (a INT);
    CREATE ROW FILTER first ON t USING (id <> 2); CREATE MASK blank ON t (pin) USING (NULL)";

fn audited(scratch: &Scratch, trail: &str) -> cordon::Result<Database> {
    let mut options = Options::default();
    options.audit_file = Some(scratch.path(trail));
    Database::open_with(scratch.path("test.db"), options)
}

fn lines(scratch: &Scratch) -> Vec<Value> {
    let text = std::fs::read_to_string(scratch.path("trail")).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn fields<const N: usize>(line: &Value, names: [&str; N]) -> Value {
    names.map(|name| line[name].clone()).into_iter().collect()
}

#[tokio::test]
async fn a_statement_leaves_a_line_before_it_runs_and_one_after() {
    let scratch = Scratch::new(SETUP).await;
    let mut session = audited(&scratch, "trail").unwrap().session("admin").await.unwrap();
    session.run("SET ROLE ana; SELECT pin FROM t WHERE id < 42; INSERT INTO t (id) VALUES (7), (8)").await;
    let [.., start, end, insert, inserted] = &lines(&scratch)[..] else { panic!("too few lines") };
    assert_eq!(
        fields(start, ["event", "role", "user", "text", "tables", "rules", "verdict"]),
        json!([
            "start",
            "ana",
            "admin",
            "SELECT pin FROM t WHERE id < ?",
            [{"name": "t", "columns": ["id", "pin"]}],
            ["mask blank on t", "row filter first on t"],
            "allowed"
        ])
    );
    assert_eq!(fields(end, ["event", "id", "outcome", "rows"]), json!(["end", start["id"], "ok", 1]));
    assert_eq!((&insert["tables"][0]["name"], &inserted["rows"]), (&json!("t"), &json!(2)));
    assert_eq!(cordon_audit::verify(&scratch.path("trail")).unwrap().lines, 6);
}

#[tokio::test]
async fn it_tells_of_refusals_failures_and_what_a_view_reads() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = audited(&scratch, "trail").unwrap().session("ana").await.unwrap();
    assert_eq!(ana.state("SELECT a FROM closed").await, "42501");
    assert_eq!(ana.state("SELECT 1 / (id - 1) FROM v").await, "22012");
    let [refused, refusal, allowed, failure] = &lines(&scratch)[..] else { panic!("not four lines") };
    assert_eq!((&refused["verdict"], &refused["tables"][0]["name"]), (&json!("refused"), &json!("closed")));
    assert_eq!(fields(refusal, ["outcome", "sqlstate"]), json!(["error", "42501"]));
    let names: Vec<_> = allowed["tables"].as_array().unwrap().iter().map(|table| &table["name"]).collect();
    assert_eq!((&allowed["verdict"], names), (&json!("allowed"), vec![&json!("v"), &json!("t")]));
    assert_eq!(fields(failure, ["outcome", "sqlstate"]), json!(["error", "22012"]));
}

#[tokio::test]
async fn no_literal_reaches_it_however_it_is_written() {
    let scratch = Scratch::new(SETUP).await;
    let mut admin = audited(&scratch, "trail").unwrap().session("admin").await.unwrap();
    let statements = [
        "SELECT 'teapots', E'teapots', $$teapots$$, $a$teapots$a$, 31415, 3.1415e4 -- teapots",
        "SELECT /* teapots */ CAST('teapots' AS INT)",
        "SELECT 'teapots",
        "CREATE ROLE ben PASSWORD 'teapots'",
        "CREATE ROLE cleo PASSWORD teapots",
        "CREATE ROLE dev PASSWORD \"teapots\"",
        "SET app.token = teapots",
        "SET application_name TO teapots",
        "SELECT 3_1415",
        "CREATE ROW FILTER f ON t USING (pin <> 'teapots')",
        "teapots",
    ];
    for sql in statements {
        let _ = admin.try_rows(sql).await;
    }
    let lines = lines(&scratch);
    assert_eq!(lines.len(), 2 * statements.len());
    for line in lines {
        assert!(
            !line.to_string().contains("teapots") && !line["text"].to_string().contains("1415"),
            "{line}"
        );
    }
}

#[tokio::test]
async fn what_cannot_be_recorded_does_not_run() {
    let scratch = Scratch::new(SETUP).await;
    let mut admin = audited(&scratch, "later/trail").unwrap().session("admin").await.unwrap();
    let before = scratch.dump();
    let export = format!("COPY t TO '{}'", scratch.path("t.csv").display());
    for sql in
        ["SELECT 1", "DELETE FROM t", "TRUNCATE t", "DROP VIEW v", "CREATE ROLE ben", "SHOW ROLES", &export]
    {
        assert!(admin.error(sql).await.message().contains("cannot write the audit trail"), "{sql}");
    }
    assert!(before == scratch.dump() && !scratch.path("t.csv").exists());

    std::fs::create_dir(scratch.path("later")).unwrap();
    admin.run("DELETE FROM t").await;
}

#[tokio::test]
async fn it_is_never_written_into_another_file() {
    let scratch = Scratch::new(SETUP).await;
    scratch.write("notes.txt", "keep me\n");
    for other in ["test.db", "notes.txt"] {
        assert!(audited(&scratch, other).unwrap_err().message().contains("is no audit trail"));
    }
}
