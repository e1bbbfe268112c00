//! Many connections at once.

use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio_postgres::Client;

use super::{Ask, STAFF, Server};
use crate::Folder;
use crate::limits::{CAPPED, excessive};

/// Writes and reads its role's notes for a while, and gives the ids whose writes were acknowledged.
async fn work(client: &Client, role: &str, number: i32, until: Instant) -> Vec<i32> {
    let insert = client.prepare("INSERT INTO notes (id, body) VALUES ($1, current_user)").await.unwrap();
    let read = client.prepare("SELECT id, author, body FROM notes").await.unwrap();
    let mut written = Vec::new();
    while written.is_empty() || Instant::now() < until {
        let id = number * 100_000 + written.len() as i32;
        assert_eq!(client.execute(&insert, &[&id]).await.unwrap(), 1);
        written.push(id);
        let rows = client.query(&read, &[]).await.unwrap();
        assert!(
            rows.iter().all(|row| [row.get::<_, &str>(1), row.get(2)] == [role, role]),
            "{role} got another's row"
        );
        assert!(
            written.iter().all(|id| rows.iter().any(|row| row.get::<_, i32>(0) == *id)),
            "a write is missing"
        );
    }
    written
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hundred_connections_get_no_wrong_row_and_lose_no_write() {
    crowd("").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_do_they_where_the_server_may_map_4_gb() {
    crowd(CAPPED).await;
}

#[tokio::test]
async fn excessive_statements_at_once_are_each_refused_there() {
    let server = started(CAPPED, STAFF);
    let refused = excessive().map(async |(sql, state)| {
        let client = server.connect("ana").await;
        assert_eq!(client.state(&sql).await, state);
        assert_eq!(client.rows("SELECT count(*) FROM staff").await, ["2"]);
    });
    join_all(refused).await;
}

fn started(prelude: &str, setup: &str) -> Server {
    let folder = Folder::new();
    folder.sql("", "", setup).rows();
    Server::on_existing(folder, prelude, "--lock-timeout 1min")
}

async fn crowd(prelude: &str) {
    let roles = ["ana", "ben", "cleo", "dev"];
    let more = "CREATE USER cleo PASSWORD 'cleo-secret'; CREATE USER dev PASSWORD 'dev-secret'; GRANT clerks TO cleo, dev";
    let mut server = started(prelude, &format!("{STAFF} {more}"));
    let clients = join_all((0..100).map(async |number| {
        let role = roles[number as usize % roles.len()];
        (server.connect(role).await, role, number)
    }))
    .await;
    let until = Instant::now() + Duration::from_secs(3);
    let written =
        join_all(clients.iter().map(|(client, role, number)| work(client, role, *number, until))).await;

    server.process.kill();
    let expected: String = written.concat().iter().map(|id| format!("{id}\n")).collect();
    assert_eq!(server.admin("SELECT id FROM notes ORDER BY id"), format!("id\n{expected}"));
}
