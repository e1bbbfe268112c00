//! Sealed tables on a server that is unlocked, and on one that is not.

use super::{Ask, Server};
use crate::Folder;

fn serve(flags: &str) -> Server {
    let folder = Folder::new();
    let setup = format!(
        "ALTER ROLE admin KEY '{}';
         CREATE USER ana PASSWORD 'ana-secret'; CREATE USER ben PASSWORD 'ben-secret'; CREATE USER boss SUPERUSER PASSWORD 'boss-secret';
         CREATE TABLE t (id) AS VALUES (1), (2); GRANT ALL ON t TO ana, ben;
         CREATE ROW FILTER first ON t TO ben USING (id = 1); ALTER TABLE t ENABLE ENCRYPTION",
        folder.ok("cordon keygen admin.key").trim()
    );
    Server::in_folder(folder, &setup, flags)
}

#[tokio::test]
async fn a_server_that_is_not_unlocked_uses_each_clients_own_key() {
    let server = serve("");
    let (boss, ana, ben) =
        (server.connect("boss").await, server.connect("ana").await, server.connect("ben").await);
    assert_eq!(ana.rows("INSERT INTO t VALUES (3); SELECT count(*) FROM t").await, ["3"]);
    assert_eq!(boss.rows("SELECT count(*) FROM t").await, ["3"]);
    assert_eq!(ben.state("SELECT * FROM t").await, "42501");
    assert_eq!(boss.state("PRAGMA rekey = 'new'").await, "42501");
}

#[tokio::test]
async fn an_unlocked_one_serves_a_limited_role_under_its_rules() {
    let server = serve("--key-file admin.key");
    let ben = server.connect("ben").await;
    assert_eq!(ben.rows("SELECT * FROM t").await, ["1"]);
    assert_eq!(ben.state("INSERT INTO t VALUES (2)").await, "42501");
    server.folder.ok("cordon sql main.db --key-file admin.key -c 'REVOKE ALL ON t FROM ana'");
    assert_eq!(ben.rows("DELETE FROM t RETURNING id").await, ["1"]);
    assert!(
        server
            .folder
            .fails("CORDON_PASSWORD=ana-secret cordon serve main.db --user ana")
            .starts_with("ERROR 42501")
    );
}
