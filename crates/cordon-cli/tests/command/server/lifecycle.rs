//! Starting and stopping.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Ask, STAFF, Server};
use crate::Folder;

fn signal(server: &Server, signal: Signal) {
    kill(Pid::from_raw(server.process.process_id().cast_signed()), signal).unwrap();
}

#[test]
fn it_does_not_start_on_what_it_cannot_serve_safely() {
    let folder = Folder::new();
    assert!(folder.fails("cordon serve main.db").starts_with("ERROR 3D000"));
    assert!(!folder.path("main.db").exists());
    folder.ok("cordon sql main.db -c 'CREATE ROLE ana'");
    folder.write("junk.pem", "-----BEGIN PRIVATE KEY-----\nnot*a*key\n");
    for (flags, cause) in [
        ("--listen 0.0.0.0:0", "without TLS"),
        ("--listen [::]:0", "without TLS"),
        ("--listen 5433", "HOST:PORT"),
        ("--tls-cert none.pem --tls-key none.pem", "cannot read none.pem"),
        ("--tls-cert junk.pem --tls-key junk.pem", "junk.pem holds no certificate"),
        ("--as ana", "--as has no meaning"),
        ("--user ana", "login failed"),
    ] {
        let error = folder.fails(&format!("cordon serve main.db {flags}"));
        assert!(error.contains(cause) && !error.contains("not*a*key"), "{flags}: {error}");
    }
    assert_eq!(folder.run("cordon serve main.db --tls-cert junk.pem").status, 2);
}

#[tokio::test]
async fn it_needs_no_password_of_its_own_but_a_port_of_its_own() {
    let server = Server::start("ALTER ROLE admin PASSWORD 'admin-secret'");
    assert_eq!(server.connect("admin").await.rows("SELECT current_user").await, ["admin"]);
    let error = server.folder.fails(&format!("cordon serve main.db --listen 127.0.0.1:{}", server.port));
    assert!(error.contains("in use") && error.contains("--listen"), "{error}");
}

#[tokio::test]
async fn a_signal_lets_a_writer_finish_and_sends_the_idle_away() {
    let mut server = Server::with_flags(STAFF, "--drain-timeout 10min");
    let (ana, ben) =
        (server.connect("ana").await, server.config("ben").connect(tokio_postgres::NoTls).await.unwrap());
    ana.rows("BEGIN; INSERT INTO notes (id) VALUES (1)").await;
    signal(&server, Signal::SIGTERM);
    assert_eq!(ben.1.await.unwrap_err().code().unwrap().code(), "57P01");
    ana.rows("COMMIT").await;
    assert_eq!(server.process.wait(), (Some(0), String::new()));
    assert!(!server.folder.path("main.db-wal").exists());
    assert_eq!(server.admin("SELECT author FROM notes"), "author\nana\n");
}

#[tokio::test]
async fn what_outlasts_the_drain_is_rolled_back() {
    let mut server = Server::with_flags(STAFF, "--drain-timeout 100ms");
    let ana = server.connect("ana").await;
    ana.rows("BEGIN; INSERT INTO notes (id) VALUES (1)").await;
    signal(&server, Signal::SIGINT);
    assert_eq!(server.process.wait(), (Some(0), String::new()));
    assert_eq!(server.admin("SELECT count(*) AS n FROM notes"), "n\n0\n");
}
