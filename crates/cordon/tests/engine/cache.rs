//! A repeated scan comes from memory, and must be what a first one would be.

use crate::support::{Ask, Scratch};

const SETUP: &str = "CREATE TABLE t AS SELECT n, 1 AS one FROM generate_series(1, 3000) n; CREATE ROLE ana; GRANT SELECT ON t TO ana";
const TOTAL: &str = "SELECT sum(one), count(n) FROM t";

#[tokio::test]
async fn it_follows_every_writer_and_every_rollback_whatever_room_it_has() {
    for cache_bytes in [1 << 30, 60_000, 0] {
        let scratch = Scratch::with_options(SETUP, |options| {
            (options.cache_bytes, options.batch_rows) = (cache_bytes, 500)
        })
        .await;
        let mut admin = scratch.session("admin").await;
        let mut expect = async |script: &str, total: &str| {
            admin.run(script).await;
            assert_eq!([admin.rows(TOTAL).await, admin.rows(TOTAL).await], [[total], [total]], "{script}");
        };
        expect("SELECT * FROM t WHERE n > 1000; SELECT * FROM t LIMIT 2000", "3000 3000").await;
        expect("DELETE FROM t WHERE n = 1", "2999 2999").await;
        scratch.run("UPDATE t SET one = 2 WHERE n = 2").await;
        expect("", "3000 2999").await;
        scratch.sqlite().execute("UPDATE t SET one = 3 WHERE n = 2", []).unwrap();
        expect("", "3001 2999").await;
        expect("BEGIN; SAVEPOINT s; UPDATE t SET one = 0", "0 2999").await;
        expect("ROLLBACK TO s", "3001 2999").await;
        expect("DELETE FROM t; ROLLBACK", "3001 2999").await;
        expect("ALTER TABLE t DROP COLUMN one, ADD COLUMN one INT DEFAULT 2", "5998 2999").await;
        assert_eq!(admin.rows("SELECT max(one) FROM t").await, ["2"]);
    }
}

#[tokio::test]
async fn it_serves_neither_another_roles_rows_nor_a_session_without_keys() {
    let scratch = Scratch::unlocked().await;
    scratch.run(SETUP).await;
    scratch.run("ALTER TABLE t ENABLE ENCRYPTION; CREATE ROW FILTER few ON t USING (n % 1000 = 0)").await;
    let database = cordon::Database::open(scratch.path("test.db")).unwrap();
    let mut admin =
        database.login("admin", cordon::Credential::KeyFile(&scratch.path("admin.key"))).await.unwrap();
    assert_eq!(admin.rows(TOTAL).await, ["3000 3000"]);
    assert_eq!(database.session("admin").await.unwrap().state(TOTAL).await, "42501");
    admin.run("SET ROLE ana").await;
    assert_eq!([admin.rows(TOTAL).await, admin.rows(TOTAL).await], [["3 3"], ["3 3"]]);
}
