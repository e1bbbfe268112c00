//! Queries that never end: back-pressure, cancel and the time limits.

use std::pin::pin;

use futures::TryStreamExt;
use tokio_postgres::{Client, NoTls, RowStream};

use super::harness::state;
use super::raw::Raw;
use super::{Ask, STAFF, Server};

const ENDLESS: &str = "SELECT value, repeat('x', 1000) FROM generate_series(1, 1000000000000)";

async fn endless_rows(client: &Client) -> RowStream {
    client.query_raw(ENDLESS, [0; 0]).await.unwrap()
}

#[tokio::test]
async fn rows_are_computed_only_as_the_client_takes_them_and_a_cancel_stops_them() {
    let server = Server::with_flags(STAFF, "--audit trail");
    let (ana, ben) = (server.connect("ana").await, server.connect("ben").await);
    let mut rows = pin!(endless_rows(&ana).await);
    assert_eq!(rows.try_next().await.unwrap().unwrap().get::<_, i64>(0), 1);
    // Time enough to compute millions more, were nothing holding it back.
    for _ in 0..50 {
        assert_eq!(ben.rows("SELECT count(*) FROM staff").await, ["1"]);
    }
    ana.cancel_token().cancel_query(NoTls).await.unwrap();
    assert_eq!(state(rows.try_for_each(async |_| Ok(())).await), "57014");
    assert_eq!(ana.rows("SELECT count(*) FROM staff").await, ["2"]);

    let trail = server.folder.ok("grep '\"57014\"' trail");
    let computed: u64 = trail.split("\"rows\":").nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
    assert!(computed < 100_000, "{computed} rows were computed");
}

#[tokio::test]
async fn the_time_limit_stops_a_stream_a_recursion_and_a_write() {
    let server = Server::start(STAFF);
    let ana = server.connect("ana").await;
    let limited = async |sql: &str| {
        let state = ana.state(&format!("SET statement_timeout = 300; {sql}")).await;
        assert_eq!(
            (&*state, ana.rows("SELECT count(*) FROM notes").await),
            ("57014", vec!["0".into()]),
            "{sql}"
        );
    };
    limited("SELECT value FROM generate_series(1, 1000000000000)").await;
    limited("WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r").await;
    limited("INSERT INTO notes (id) SELECT value FROM generate_series(1, 2000000000)").await;
}

#[tokio::test]
async fn a_client_cannot_raise_the_servers_limit() {
    let server = Server::with_flags(STAFF, "--timeout 2s");
    let ana = server.connect("ana").await;
    ana.rows("SET statement_timeout = 0").await;
    assert_eq!(state(endless_rows(&ana).await.try_for_each(async |_| Ok(())).await), "57014");
    assert_eq!(ana.rows("SELECT 1").await, ["1"]);
}

#[tokio::test]
async fn a_writer_that_idles_or_vanishes_is_rolled_back_and_frees_the_lock() {
    let server = Server::with_flags(STAFF, "--stall-timeout 300ms --lock-timeout 1min");
    let ben = server.connect("ben").await;
    let mut idle = Raw::logged_in(&server, "ana");
    idle.send(b'Q', "BEGIN; INSERT INTO notes (id) VALUES (1)\0");
    assert_eq!(idle.answer(), "C C Z");
    ben.rows("INSERT INTO notes (id) VALUES (1)").await;
    assert_eq!(idle.answer(), "25P03");

    let mut vanishing = Raw::logged_in(&server, "ana");
    vanishing.send(b'Q', "COPY notes (id) FROM STDIN\0");
    assert_eq!(vanishing.receive().unwrap().0, b'G');
    vanishing.send(b'd', "2\n3\n");
    drop(vanishing);
    ben.rows("INSERT INTO notes (id) VALUES (2)").await;
    assert_eq!(server.admin("SELECT id, author FROM notes"), "id,author\n1,ben\n2,ben\n");
}
