//! Who gets in, and what those who misbehave cost the others.

use futures::future::join_all;

use super::harness::{connect, state};
use super::raw::Raw;
use super::{Ask, STAFF, Server};
use crate::Folder;

#[tokio::test]
async fn only_a_login_role_with_its_own_password_gets_in_and_all_others_hear_the_same() {
    let server =
        Server::start(&format!("{STAFF} CREATE ROLE bare LOGIN; CREATE ROLE shut PASSWORD 'shut-secret'"));
    server.connect("ana").await;
    for (role, password) in [
        ("ana", "ben-secret"),
        ("ana", " "),
        ("eve", "x"),
        ("admin", "x"),
        ("bare", "x"),
        ("shut", "shut-secret"),
    ] {
        let error = connect(server.config(role).password(password)).await.unwrap_err();
        let error = error.as_db_error().unwrap();
        assert_eq!(
            (error.code().code(), error.message()),
            ("28P01", &*format!("login failed for role {role}"))
        );
    }
    assert_eq!(state(connect(server.config("ana").dbname("other")).await), "3D000");

    server.admin("ALTER ROLE ana PASSWORD 'anew'");
    assert_eq!(state(connect(&server.config("ana")).await), "28P01");
    connect(server.config("ana").password("anew")).await.unwrap();
}

#[tokio::test]
async fn a_message_that_is_too_long_cut_short_or_late_ends_its_own_connection_alone() {
    let server =
        Server::with_flags(STAFF, "--login-timeout 2s --stall-timeout 300ms --max-message-size 1MiB");
    let ana = server.connect("ana").await;
    let (mut silent, mut without_password) = (Raw::connect(&server), Raw::greeted(&server, "ana"));
    for (opening, answer) in [
        (&b"\x7f\xff\xff\xff"[..], "54000"),
        (b"\0\0\0\x01", "08P01"),
        (b"\0\0\0\x20\0\x03\0\0us", "08P01"),
        (b"\0\0\0\x0c\0\x03\0\0user", "08P01"),
        (b"\0\0\0\x08\0\x02\0\0", "0A000"),
        (b"GET / HTTP/1.1\r\n\r\n", "54000"),
    ] {
        let mut raw = Raw::connect(&server);
        raw.send_bytes(opening);
        assert_eq!(raw.answer(), answer, "{opening:?}");
    }
    let mut hasty = Raw::greeted(&server, "boss");
    hasty.send(b'Q', "SELECT * FROM staff\0");
    assert_eq!(hasty.answer(), "08P01");

    for (message, answer) in [
        (&b"Q\0\x20\0\0"[..], "54000"),
        (b"Q\0\0\0\x40SELECT", "08P01"),
        (b"?\0\0\0\x04", "08P01"),
        // These are whole, so the connection goes on.
        (b"Q\0\0\0\x06\xff\0", "22021 Z"),
        (b"B\0\0\0\x08\0\0\x7f\xffS\0\0\0\x04", "08P01 Z"),
        (b"Q\0\0\0\x0dSELECT 1\0", "T D C Z"),
    ] {
        let mut raw = Raw::logged_in(&server, "ana");
        raw.send_bytes(message);
        assert_eq!(raw.answer(), answer, "{message:?}");
    }
    assert_eq!([silent.answer(), without_password.answer()], ["08P01", "08P01"]);
    assert_eq!(ana.rows("SELECT count(*) FROM staff").await, ["2"]);
}

#[test]
fn random_messages_get_an_answer_and_harm_nothing() {
    let (server, mut dice) = (Server::start(STAFF), fastrand::Rng::with_seed(1));
    let mut raw = Raw::logged_in(&server, "ana");
    raw.send(b'P', "s\0SELECT $1::int, $2::numeric, $3::text[]\0\0\0");
    for _ in 0..500 {
        let body: Vec<_> =
            (0..dice.usize(..24)).map(|_| dice.choice(*b"\0\0\0\0\x01\x03sSP\xff").unwrap()).collect();
        raw.send(dice.choice(*b"BBBDEFHPcdf").unwrap(), body);
        raw.send(b'S', "");
        raw.send(b'Q', "SELECT 1\0");
        while match raw.answer() {
            answer if answer.ends_with("T D C Z") => false,
            answer => answer.ends_with('Z') && !answer.contains("XX000") || panic!("{answer}"),
        } {}
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_burst_of_guesses_and_a_crowd_of_silent_clients_keep_nobody_out() {
    let server = Server::with_flags(STAFF, "--max-pending-logins 30 --login-timeout 10min");
    let ana = server.connect("ana").await;
    let mut silent: Vec<_> = (0..60).map(|_| Raw::greeted(&server, "ana")).collect();
    assert_eq!(silent[0].answer(), "53300");

    let guess = async |number| state(connect(&server.config(&format!("guess{number}"))).await);
    let honest = async {
        assert_eq!(ana.rows("SELECT count(*) FROM staff").await, ["2"]);
        assert_eq!(server.connect("ben").await.rows("SELECT count(*) FROM staff").await, ["1"]);
    };
    let (guesses, ()) = tokio::join!(join_all((0..15).map(guess)), honest);
    assert_eq!(guesses, ["28P01"; 15]);
}

#[tokio::test]
async fn connections_are_limited() {
    let server = Server::with_flags(STAFF, "--max-connections 1");
    let mut first = Raw::logged_in(&server, "ana");
    assert_eq!(state(connect(&server.config("ana")).await), "53300");
    first.send(b'X', "");
    assert_eq!(first.answer(), "");
    server.connect("ana").await;
}

#[test]
fn tls_proves_the_server_to_psql() {
    let folder = Folder::new();
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    folder.write("own.crt", own.cert.pem());
    folder.write("own.key", own.signing_key.serialize_pem());
    folder.write("other.crt", other.cert.pem());
    let server = Server::in_folder(folder, STAFF, "--tls-cert own.crt --tls-key own.key");
    let psql = |root: &str| {
        let settings = format!("sslmode=verify-full sslrootcert={root}");
        server.client("ana", "psql", &[&settings, "-c", "\\conninfo", "-c", "SELECT name FROM staff"])
    };
    let trusted = psql("own.crt");
    assert!(trusted.out.contains("TLSv1.3") && trusted.out.contains("Ivo"), "{trusted:?}");
    assert!(psql("other.crt").err.contains("certificate verify failed"));
    assert!(
        server
            .folder
            .fails("cordon serve main.db --tls-cert other.crt --tls-key own.key")
            .contains("cannot set up TLS")
    );
}
