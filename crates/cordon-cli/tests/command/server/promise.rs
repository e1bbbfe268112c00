//! Two servers on which a role sees the same tell its client the same, wherever the table is kept.

use std::collections::BTreeSet;

use tokio_postgres::error::DbError;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::Server;
use crate::Folder;
use crate::listener::Listener;
use crate::random::{Dice, seeds};
use crate::real_postgres::Postgres;
use crate::s3;
use crate::twins::{COLUMNS, GRAMMAR, Twins};

const READER: &str = "CREATE USER reader SUPERUSER PASSWORD 'reader-secret'";

#[derive(Clone, Copy, Debug)]
enum Source {
    Stored,
    Sealed,
    Json,
    Postgres,
    Bucket(&'static str),
}

const SOURCES: [Source; 6] = [
    Source::Stored,
    Source::Sealed,
    Source::Json,
    Source::Postgres,
    Source::Bucket("PARQUET"),
    Source::Bucket("CSV"),
];

#[tokio::test]
async fn what_is_hidden_makes_no_difference() {
    let (postgres, mut answered, mut states) = (Postgres::start(READER), 0, BTreeSet::new());
    for seed in seeds(12) {
        let mut dice = Dice::new(1000 + seed);
        let (twins, partitions) = (Twins::new(&mut dice), dice.pick(&[1, 4]));
        let source = SOURCES[seed as usize % SOURCES.len()];
        let [(one, _first_bucket), (other, _second_bucket)] =
            [0, 1].map(|twin| serve(&twins, twin, source, partitions, &postgres));
        let (first, second) = tokio::join!(one.connect("ana"), other.connect("ana"));
        for _ in 0..30 {
            let sql = dice.expand(GRAMMAR, "statement", 3);
            let outcomes = tokio::join!(outcome(&first, &sql), outcome(&second, &sql));
            let context = format!("seed {seed}, {source:?}, {partitions} partitions\n{}\n{sql}", twins.rules);
            assert!(!format!("{outcomes:?}").contains("SECRET-"), "{context}\n{outcomes:?}");
            match outcomes {
                // Partitions race, so of two visible rows that each fail, either may be reported.
                (Err(one), Err(other))
                    if partitions > 1
                        && [&one, &other].iter().all(|error| error.code().code().starts_with("22")) => {}
                (one, other) => {
                    assert_eq!(one, other, "{context}");
                    answered += usize::from(one.as_ref().is_ok_and(|lines| lines.len() > 2));
                    states.extend(one.err().map(|error| error.code().code().to_owned()));
                }
            }
        }
    }
    assert!(answered > 100, "only {answered} statements gave rows");
    assert!(states.contains("22P02") && states.contains("42703"), "{states:?}");
    assert!(!states.iter().any(|state| state.starts_with(['X', '5']) || state == "08001"), "{states:?}");
}

/// The statement's description, its rows and its count.
async fn outcome(client: &Client, sql: &str) -> Result<Vec<String>, Box<DbError>> {
    let refusal = |error: tokio_postgres::Error| Box::new(error.as_db_error().unwrap().clone());
    let mut lines = vec![format!("{:?}", client.prepare(sql).await.map_err(refusal)?.columns())];
    for message in client.simple_query(sql).await.map_err(refusal)? {
        match message {
            SimpleQueryMessage::Row(row) => {
                lines.push(format!("{:?}", Vec::from_iter((0..row.len()).map(|at| row.get(at)))))
            }
            SimpleQueryMessage::CommandComplete(count) => lines.push(count.to_string()),
            _ => {}
        }
    }
    lines.sort();
    Ok(lines)
}

/// One of the twins, and the bucket that it reads, if any.
fn serve(
    twins: &Twins,
    twin: usize,
    source: Source,
    partitions: usize,
    postgres: &Postgres,
) -> (Server, Option<Listener>) {
    let (folder, rows, mut bucket, mut login) = (Folder::new(), &twins.rows[twin], None, "");
    let external =
        |declaration: &str| format!("DROP TABLE t; CREATE EXTERNAL TABLE t ({COLUMNS}) {declaration}");
    let filled = |name: &str| format!("CREATE TABLE {name} ({COLUMNS}); INSERT INTO {name} VALUES {rows}");
    let layout = match source {
        Source::Stored => "CREATE INDEX ON t (id); ALTER TABLE t ENABLE CHECKSUMS".into(),
        Source::Sealed => {
            folder.ok(r#"cordon sql main.db -c "ALTER ROLE admin KEY '$(cordon keygen admin.key)'""#);
            login = "--key-file admin.key";
            "ALTER TABLE t ENABLE ENCRYPTION".into()
        }
        Source::Json => format!("COPY t TO 't.jsonl'; {}", external("STORED AS JSON LOCATION 't.jsonl'")),
        Source::Postgres => {
            postgres.run(&format!("DROP TABLE IF EXISTS t{twin}; {}", filled(&format!("t{twin}"))));
            let location = format!("postgresql://reader@127.0.0.1:{}/postgres", postgres.port);
            external(&format!("STORED AS POSTGRES LOCATION '{location}' OPTIONS ('table' 't{twin}')"))
        }
        Source::Bucket(format) => {
            let file = format!("t.{}", format.to_lowercase());
            folder.ok("mkdir lake");
            folder.sql("", "", &format!("BEGIN; {}; COPY t TO 'lake/{file}'; ROLLBACK", filled("t"))).rows();
            let port = bucket.insert(s3::serve_lake(&folder)).port;
            let columns = if format == "CSV" { format!("t ({COLUMNS})") } else { "t".into() };
            format!("DROP TABLE t; {}", s3::table(&columns, format, &file, port))
        }
    };
    let secrets = format!("export PGPASSWORD=reader-secret {};", s3::KEYS);
    let setup = format!("{}; ALTER ROLE ana LOGIN PASSWORD 'ana-secret'", twins.setup(rows, &layout));
    folder.sql(&secrets, login, &setup).rows();
    (Server::on_existing(folder, &secrets, &format!("{login} --partitions {partitions}")), bucket)
}
