//! What a connection has prepared or opened, when the rules change under it.

use super::harness::{connect, state};
use super::{Ask, STAFF, Server};
use crate::Folder;

/// Each reaches `staff` in another way, and counts the rows that it sees.
const COUNTS: [&str; 5] = [
    "SELECT count(*) FROM staff",
    "WITH all_staff AS (SELECT id FROM staff) SELECT count(*) FROM all_staff",
    "SELECT count(*) FROM (SELECT id FROM staff) s",
    "SELECT (SELECT count(*) FROM staff)",
    "SELECT count(*) FROM invoked",
];
const VIEW: &str = "CREATE VIEW invoked WITH (security_invoker = true) AS SELECT id FROM staff; GRANT SELECT ON invoked TO PUBLIC";

#[tokio::test]
async fn a_change_from_any_connection_or_process_binds_a_prepared_statement() {
    let server = Server::start(&format!("{STAFF} {VIEW}"));
    let (ana, boss) = (server.connect("ana").await, server.connect("boss").await);
    let mut prepared = Vec::new();
    for sql in COUNTS {
        prepared.push(ana.prepare(sql).await.unwrap());
    }
    ana.rows(&format!("PREPARE by_sql AS {}", COUNTS[1])).await;
    prepared.push(ana.prepare("EXECUTE by_sql").await.unwrap());

    let changes = [
        ("SELECT 1", Ok(2)),
        ("CREATE ROW FILTER first ON staff USING (id = 1)", Ok(1)),
        ("ALTER ROW FILTER first ON staff USING (id < 0)", Ok(0)),
        ("ALTER ROLE ana SUPERUSER", Ok(3)),
        ("ALTER ROLE ana NOSUPERUSER; DROP ROW FILTER first ON staff", Ok(2)),
        ("ALTER TABLE staff OWNER TO ana", Ok(3)),
        ("ALTER TABLE staff OWNER TO admin", Ok(2)),
        ("REVOKE clerks FROM ana", Err("42501")),
        ("GRANT clerks TO ana", Ok(2)),
        ("REVOKE ALL ON staff FROM clerks", Err("42501")),
        ("GRANT SELECT ON staff TO clerks", Ok(2)),
    ];
    for (turn, (change, expected)) in changes.into_iter().enumerate() {
        if turn % 2 == 0 {
            boss.rows(change).await;
        } else {
            server.admin(change);
        }
        for statement in &prepared {
            match (ana.query_one(statement, &[]).await, expected) {
                (rows, Ok(count)) => assert_eq!(rows.unwrap().get::<_, i64>(0), count, "{change}"),
                (rows, Err(code)) => assert_eq!(state(rows), code, "{change}"),
            }
        }
    }
}

#[tokio::test]
async fn so_does_a_change_of_role_and_a_column_that_is_lost_does_not_come_back() {
    let server = Server::start(&format!("{STAFF} {VIEW}"));
    let boss = server.connect("boss").await;
    for sql in COUNTS {
        let statement = boss.prepare(sql).await.unwrap();
        for (role, count) in [("ben", 1), ("NONE", 3)] {
            boss.rows(&format!("SET ROLE {role}")).await;
            assert_eq!(boss.query_one(&statement, &[]).await.unwrap().get::<_, i64>(0), count, "{sql}");
        }
    }
    let all = boss.prepare("SELECT * FROM staff").await.unwrap();
    boss.rows("SET ROLE ben").await;
    assert_eq!(state(boss.query(&all, &[]).await), "0A000");
}

#[tokio::test]
async fn a_portal_or_cursor_gives_no_more_rows_once_its_role_or_rules_change() {
    let server = Server::start(STAFF);
    let mut boss = server.connect("boss").await;
    for (change, fails) in [
        ("SET app.x = 1", false),
        ("SET ROLE ben", true),
        ("CREATE MASK m ON staff (name) USING (NULL)", true),
    ] {
        let transaction = boss.transaction().await.unwrap();
        let portal = transaction.bind("SELECT id FROM staff", &[]).await.unwrap();
        assert_eq!(transaction.query_portal(&portal, 1).await.unwrap().len(), 1);
        transaction.batch_execute(change).await.unwrap();
        assert_eq!(transaction.query_portal(&portal, 1).await.is_err(), fails, "{change}");
        transaction.rollback().await.unwrap();
    }
    let ana = server.connect("ana").await;
    assert_eq!(ana.rows("DECLARE c CURSOR WITH HOLD FOR SELECT id FROM staff; FETCH c").await, ["1"]);
    server.admin("CREATE ROW FILTER first ON staff USING (id = 1)");
    assert_eq!(ana.state("FETCH c").await, "40001");
}

#[tokio::test]
async fn nothing_of_one_connection_reaches_another_and_no_setting_changes_who_one_is() {
    let server = Server::start(STAFF);
    let (boss, ben) = (server.connect("boss").await, server.connect("ben").await);
    boss.rows(
        "SET app.tenant = '7'; SET ROLE ana; PREPARE p AS SELECT 1; DECLARE c CURSOR WITH HOLD FOR SELECT 1",
    )
    .await;
    for other in [&ben, &server.connect("boss").await] {
        assert_eq!(
            other.rows("SELECT current_user = session_user, current_setting('app.tenant', true)").await,
            ["t NULL"]
        );
        assert_eq!([other.state("EXECUTE p").await, other.state("FETCH c").await], ["26000", "34000"]);
    }
    for sql in [
        "SET ROLE ana",
        "SET SESSION AUTHORIZATION boss",
        "SET is_superuser = on",
        "SET row_security = off",
        "SELECT set_config('role', 'boss', false)",
        "SELECT set_config('session_authorization', 'boss', false)",
    ] {
        ben.state(sql).await;
    }
    assert_eq!(ben.rows("SELECT current_user, count(*) FROM staff").await, ["ben 1"]);
    assert_eq!(state(connect(server.config("ben").options("-c role=boss")).await), "42501");
    let tenant = connect(server.config("ben").options("-c app.tenant=9")).await.unwrap();
    assert_eq!(tenant.rows("SHOW app.tenant").await, ["9"]);
}

#[tokio::test]
async fn a_rule_file_is_read_again_and_refuses_while_it_is_broken() {
    let (folder, rules) = (Folder::new(), |filter| {
        format!(r#"{{"tables": [{{"privileges": ["SELECT"], "filter": "{filter}"}}]}}"#)
    });
    folder.write("rules.json", rules("id > 0"));
    let server = Server::in_folder(folder, STAFF, "--rules rules.json");
    let ana = server.connect("ana").await;
    let statement = ana.prepare("SELECT id FROM staff").await.unwrap();
    assert_eq!(ana.query(&statement, &[]).await.unwrap().len(), 2);
    server.folder.write("rules.json", "{");
    assert_eq!(state(ana.query(&statement, &[]).await), "42P17");
    server.folder.write("rules.json", rules("id > 1"));
    assert_eq!(ana.query(&statement, &[]).await.unwrap().len(), 1);
}

#[tokio::test]
async fn constraints_and_approval_bind_a_prepared_statement() {
    let server = Server::start(&format!(
        "{STAFF} CREATE TABLE pay AS SELECT value % 2 AS team, CAST(value AS INT) AS amount FROM generate_series(1, 9);
         GRANT SELECT PLAINTEXT_AFTER_GROUP_BY(team), SELECT PLAINTEXT_AFTER_AGGREGATE(amount) ON pay TO ana"
    ));
    let mut ana = server.connect("ana").await;
    assert_eq!(state(ana.prepare("SELECT amount FROM pay WHERE amount > $1").await), "42501");
    let sql = "SELECT team, sum(amount) FROM pay WHERE amount > $1 GROUP BY team";
    let sums = ana.prepare(sql).await.unwrap();
    let rows = ana.query(&sums, &[&2]).await.unwrap();
    assert_eq!((rows.len(), rows[0].get(0), rows[0].get(1)), (1, 1_i64, 24_i64));
    assert!(
        server.client("ana", "psql", &["-c", "SELECT sum(amount) FROM pay"]).err.contains("group threshold")
    );

    server.admin("ALTER TABLE pay SET (require_approval = true)");
    assert_eq!(state(ana.query(&sums, &[&2]).await), "42501");
    ana.rows(&format!("REQUEST QUERY sums AS {sql}")).await;
    assert_eq!(ana.query("SHOW REQUESTS", &[]).await.unwrap()[0].get::<_, &str>("state"), "pending");
    server.admin("APPROVE QUERY sums");
    let run = ana.prepare("RUN QUERY sums ($1)").await.unwrap();
    assert_eq!(ana.query_one(&run, &[&2]).await.unwrap().get::<_, i64>(1), 24);

    let transaction = ana.transaction().await.unwrap();
    let portal = transaction.bind(&run, &[&0]).await.unwrap();
    assert_eq!(transaction.query_portal(&portal, 1).await.unwrap().len(), 1);
    server.admin("REJECT QUERY sums");
    assert_eq!(state(transaction.query_portal(&portal, 1).await), "42501");
}
