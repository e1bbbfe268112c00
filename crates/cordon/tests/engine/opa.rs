//! Open Policy Agent, played by a stand-in on loopback that gives its documented replies.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use cordon::{Database, Options};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE ana; CREATE ROLE clerks; GRANT clerks TO ana; CREATE ROLE keeper;
    CREATE TABLE staff (id INT, desk TEXT, phone TEXT); GRANT SELECT ON staff TO ana;
    INSERT INTO staff VALUES (1, 'front', '555-01'), (2, 'back', '555-02');
    CREATE TABLE desks (desk TEXT); INSERT INTO desks VALUES ('front'); ALTER TABLE desks OWNER TO keeper";
const NO_RULES: Reply = Reply::Ok(r#"{"result": [], "decision_id": "1"}"#);

#[derive(Clone, Copy, Debug)]
enum Reply {
    Ok(&'static str),
    Status(&'static str),
    Silence,
    HangUp,
}

/// Each request's path and input.
type Requests = Arc<Mutex<Vec<(String, Value)>>>;

/// Answers about `staff` with `replies`, to filters and to masks, and about other tables with no rules.
async fn governed(scratch: &Scratch, replies: [Reply; 2]) -> (Database, Requests) {
    let (listener, requests) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Requests::default());
    let mut options = Options::default();
    options.opa_url = Some(format!("http://{}/v1/data/trino/", listener.local_addr().unwrap()));
    if replies.iter().any(|reply| matches!(reply, Reply::Silence)) {
        options.opa_timeout = Duration::from_millis(100);
    }
    let noted = requests.clone();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(answer(BufReader::new(socket), replies, noted.clone()));
        }
    });
    (Database::open_with(scratch.path("test.db"), options).unwrap(), requests)
}

async fn answer(mut socket: BufReader<TcpStream>, replies: [Reply; 2], requests: Requests) {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") && socket.read_line(&mut head).await.unwrap() > 0 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
    let mut body = vec![0; length.parse().unwrap()];
    socket.read_exact(&mut body).await.unwrap();
    let (path, request) = (head.split(' ').nth(1).unwrap(), serde_json::from_slice::<Value>(&body).unwrap());
    requests.lock().unwrap().push((path.into(), request["input"].clone()));

    let is_about_staff = request.to_string().contains(r#""tableName":"staff""#);
    let (status, body) =
        match if is_about_staff { replies[usize::from(path.ends_with("Masks"))] } else { NO_RULES } {
            Reply::Ok(body) => ("200 OK", body),
            Reply::Status(status) => (status, r#"{"result": []}"#),
            Reply::Silence => return std::future::pending().await,
            Reply::HangUp => return,
        };
    let reply =
        format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len());
    socket.write_all(reply.as_bytes()).await.unwrap();
}

#[tokio::test]
async fn it_is_asked_as_trino_asks_once_for_filters_and_once_for_masks() {
    let scratch = Scratch::new(SETUP).await;
    let filters = Reply::Ok(r#"{"result": [{"expression": "id > 0"}, {"expression": "desk = 'front'"}]}"#);
    let masks = Reply::Ok(r#"{"result": [{"index": 2, "viewExpression": {"expression": "'hidden'"}}]}"#);
    let (database, requests) = governed(&scratch, [filters, masks]).await;
    assert_eq!(database.session("admin").await.unwrap().rows("SELECT count(*) FROM staff").await, ["2"]);
    let mut ana = database.session("ana").await.unwrap();
    assert_eq!(ana.rows("SELECT a.id, b.phone FROM staff a, staff b").await, ["1 hidden"]);

    let requests = requests.lock().unwrap();
    let [(first, filters), (second, masks)] = &requests[..] else { panic!("{requests:?}") };
    assert_eq!([first, second], ["/v1/data/trino/rowFilters", "/v1/data/trino/batchColumnMasks"]);
    assert_eq!(filters["context"]["identity"], json!({"user": "ana", "groups": ["clerks"]}));
    let table = json!({"catalogName": "main", "schemaName": "public", "tableName": "staff"});
    assert_eq!(filters["action"], json!({"operation": "GetRowFilters", "resource": {"table": table}}));
    assert_eq!(masks["action"]["operation"], "GetColumnMask");
    let column = &masks["action"]["filterResources"][2]["column"];
    assert_eq!(
        [&column["tableName"], &column["columnName"], &column["columnType"]],
        ["staff", "phone", "varchar"]
    );
}

#[tokio::test]
async fn an_expression_reads_with_the_rights_of_its_identity() {
    let scratch = Scratch::new(SETUP).await;
    for (reply, outcome) in [
        (r#"{"result": [{"expression": "desk IN (SELECT desk FROM desks)", "identity": "keeper"}]}"#, Ok(1)),
        (r#"{"result": [{"expression": "desk IN (SELECT desk FROM desks)"}]}"#, Err("42501")),
        (r#"{"result": [{"expression": "desk = "}]}"#, Err("42P17")),
        (r#"{"result": []}"#, Ok(2)),
    ] {
        let (database, _) = governed(&scratch, [Reply::Ok(reply), NO_RULES]).await;
        let rows = database.session("ana").await.unwrap().try_rows("SELECT id FROM staff").await;
        assert_eq!(rows.map(|rows| rows.len()).map_err(|error| error.state().code()), outcome, "{reply}");
    }
}

#[tokio::test]
async fn anything_but_a_list_refuses_the_query() {
    let scratch = Scratch::new(SETUP).await;
    let mask = r#"{"index": 2, "viewExpression": {"expression": "NULL"}}"#;
    let bodies =
        ["{}", r#"{"result": null}"#, r#"{"result": true}"#, r#"{"result": [{}]}"#, "[[]]", "<html>", ""];
    let twice = format!(r#"{{"result": [{mask}, {mask}]}}"#).leak();
    let beyond = format!(r#"{{"result": [{}]}}"#, mask.replace('2', "3")).leak();
    let failures = [
        Reply::Status("500 Internal Server Error"),
        Reply::Status("302 Found"),
        Reply::Silence,
        Reply::HangUp,
    ];
    for bad in bodies.into_iter().chain([&*twice, &*beyond]).map(Reply::Ok).chain(failures) {
        for replies in [[bad, NO_RULES], [NO_RULES, bad]] {
            let mut ana = governed(&scratch, replies).await.0.session("ana").await.unwrap();
            let error = ana.error("SELECT count(*) FROM staff").await;
            assert!(
                error.state().code() == "42501" && error.message().contains("OPA"),
                "{replies:?}: {error:?}"
            );
        }
    }
}
