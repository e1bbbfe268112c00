//! Several sessions on one file, and sessions that are not a superuser's.

use std::time::Duration;

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE ana; CREATE ROLE clerks; CREATE ROLE board; GRANT clerks TO ana;
    CREATE TABLE t (id INT, pin TEXT); INSERT INTO t VALUES (1, '11'), (2, '22');
    GRANT ALL ON t TO clerks";

#[tokio::test]
async fn a_change_of_rules_binds_the_next_statement_even_a_prepared_one() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = scratch.session("ana").await;
    ana.run("PREPARE count AS SELECT count(*) FROM t").await;
    assert_eq!(ana.rows("EXECUTE count").await, ["2"]);
    scratch.run("CREATE ROW FILTER first ON t USING (id = 1)").await;
    assert_eq!(ana.rows("EXECUTE count").await, ["1"]);
    scratch.sqlite().execute_batch("ALTER TABLE t ADD COLUMN EXA_ROW_TENANT").unwrap();
    assert_eq!(ana.rows("EXECUTE count").await, ["0"]);
    scratch.run("REVOKE clerks FROM ana").await;
    assert_eq!(ana.state("EXECUTE count").await, "42501");
}

#[tokio::test]
async fn a_transaction_fails_when_another_changes_its_rules_but_not_its_rows() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = scratch.session("ana").await;
    ana.run("BEGIN; SELECT * FROM t").await;
    scratch.run("INSERT INTO t VALUES (3, '33')").await;
    assert_eq!(ana.rows("SELECT count(*) FROM t").await, ["3"]);
    scratch.run("CREATE MASK blank ON t (pin) USING (NULL)").await;
    assert_eq!(ana.state("SELECT pin FROM t").await, "40001");
    assert_eq!(ana.state("SELECT pin FROM t").await, "25P02");
    ana.run("ROLLBACK").await;
    assert_eq!(ana.rows("SELECT DISTINCT pin FROM t").await, ["NULL"]);
}

#[tokio::test]
async fn one_writer_at_a_time_while_readers_go_on() {
    let scratch =
        Scratch::with_options(SETUP, |options| options.lock_timeout = Duration::from_millis(50)).await;
    let (mut first, mut second) = (scratch.session("ana").await, scratch.session("ana").await);
    first.run("BEGIN; DELETE FROM t").await;
    assert_eq!(second.state("INSERT INTO t VALUES (3, '')").await, "55P03");
    assert_eq!(second.rows("SELECT count(*) FROM t").await, ["2"]);
    first.close().await;
    second.run("INSERT INTO t VALUES (3, '')").await;
    assert_eq!(second.rows("SELECT count(*) FROM t").await, ["3"]);
}

#[tokio::test]
async fn a_repeatable_read_that_cannot_write_keeps_its_rows_and_no_lock_and_still_meets_new_rules() {
    let setup = format!("{SETUP}; GRANT SELECT ON t TO board");
    let scratch =
        Scratch::with_options(&setup, |options| options.lock_timeout = Duration::from_millis(50)).await;
    for (role, begin) in [("board", "SERIALIZABLE"), ("ana", "REPEATABLE READ READ ONLY")] {
        let mut reader = scratch.session(role).await;
        reader.run(&format!("BEGIN ISOLATION LEVEL {begin}")).await;
        let before = reader.rows("SELECT * FROM t").await;
        scratch.run("INSERT INTO t VALUES (3, '33')").await;
        assert_eq!(reader.rows("SELECT * FROM t").await, before);
        scratch.run(&format!("CREATE MASK {role} ON t (pin) TO {role} USING (NULL)")).await;
        assert_eq!(reader.state("SELECT * FROM t").await, "40001");
        reader.run("ROLLBACK").await;
        assert_eq!(reader.rows("SELECT * FROM t").await.len(), before.len() + 1);
    }
    let mut writer = scratch.session("ana").await;
    writer.run("BEGIN ISOLATION LEVEL SERIALIZABLE").await;
    assert_eq!(scratch.session("admin").await.state("DELETE FROM t").await, "55P03");
}

#[tokio::test]
async fn set_role_sheds_no_limit_and_reaches_no_stranger() {
    let scratch = Scratch::new(&format!(
        "{SETUP}; CREATE ROW FILTER first ON t TO ana USING (id = 1); CREATE MASK blank ON t (pin) TO ana USING (NULL)"
    ))
    .await;
    assert_eq!(scratch.session("clerks").await.rows("SELECT * FROM t").await, ["1 11", "2 22"]);
    let mut ana = scratch.session("ana").await;
    for stranger in ["board", "admin"] {
        assert_eq!(ana.state(&format!("SET ROLE {stranger}")).await, "42501");
    }
    ana.run("SET ROLE clerks").await;
    assert_eq!(ana.rows("SELECT current_user, session_user, * FROM t").await, ["clerks ana 1 NULL"]);
    assert_eq!(ana.state("ALTER ROLE clerks PASSWORD 'mine now'").await, "42501");

    scratch.run("REVOKE clerks FROM ana").await;
    assert_eq!(ana.state("SELECT * FROM t").await, "42501");
    ana.run("RESET ROLE").await;
    assert_eq!(ana.rows("SELECT current_user").await, ["ana"]);
}

#[tokio::test]
async fn a_session_ends_with_its_role_although_a_namesake_follows() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = scratch.session("ana").await;
    scratch.run("DROP ROLE ana; CREATE ROLE ana SUPERUSER").await;
    assert_eq!(ana.state("SELECT 1").await, "42501");
    assert_eq!(scratch.session("ana").await.rows("SELECT 1").await, ["1"]);
}

#[tokio::test]
async fn no_setting_passes_between_sessions() {
    let scratch = Scratch::new(SETUP).await;
    let (mut first, mut second) = (scratch.session("ana").await, scratch.session("ana").await);
    first.run("SET app.tenant = '7'").await;
    assert_eq!(first.rows("SELECT current_setting('app.tenant', true)").await, ["7"]);
    assert_eq!(second.rows("SELECT current_setting('app.tenant', true)").await, ["NULL"]);
}
