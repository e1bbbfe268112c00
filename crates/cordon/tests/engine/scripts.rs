//! Runs the sqllogictest scripts in `tests/scripts`, each on a new database.
//!
//! Each record has a session of its own, so that all it does must be in the file by its end. Only
//! the role of a record that starts with `SET ROLE` or `RESET ROLE` carries over to the next.
//!
//! Three kinds of comment say more than that format can. After `# never: TEXT`, no role but `admin`
//! may be told TEXT. `# mentions: TEXT` demands TEXT in the next record's error or notices, and
//! `# unchanged` that the next record leaves the file as it was.

use std::path::Path;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use cordon::{Database, Error, Session, split_statement};
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Record, Runner};

use crate::cluster::TestCluster;
use crate::support::{Ask, Scratch, cells};

/// Those that do not show what sealing changes, such as a table's definition or a plan's index.
const SCRIPTS_TO_SEAL: [&str; 11] = [
    "barrier",
    "changes",
    "disclosure-threshold",
    "markers",
    "masks",
    "row-grants",
    "tables",
    "transactions",
    "types",
    "usage-derived",
    "writes-beyond-postgres",
];

/// How their names start.
const SCRIPTS_FOR_A_CLUSTER: [&str; 9] =
    ["barrier", "disclosure", "filters", "markers.", "masks", "queries", "regressions", "types", "views"];

#[tokio::test]
async fn pass_at_one_partition() {
    run_all(1, 8192).await;
}

#[tokio::test]
async fn pass_at_four_partitions_with_tiny_batches() {
    run_all(4, 2).await;
}

/// Sealed tables keep all of SQL, and every other kind of rule.
#[tokio::test]
async fn pass_with_every_table_sealed() {
    let mut failures = Vec::new();
    for script in SCRIPTS_TO_SEAL {
        let scratch = Scratch::unlocked().await;
        failures.extend(
            run(&Path::new("tests/scripts").join(script).with_extension("slt"), &scratch, true).await,
        );
        let verified = scratch.database.verify(None).unwrap();
        assert!(verified.sealed_tables > 0 && verified.faults.is_empty(), "{script}: {verified:?}");
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// The tables travel with each plan.
#[tokio::test]
async fn pass_on_a_cluster() {
    let (cluster, mut failures) = (TestCluster::start().await, Vec::new());
    for entry in Path::new("tests/scripts").read_dir().unwrap() {
        let (script, before) = (entry.unwrap().path(), cluster.sent());
        let name = script.file_name().unwrap().to_str().unwrap();
        if SCRIPTS_FOR_A_CLUSTER.iter().any(|start| name.starts_with(start)) {
            let scratch = Scratch::with_options("", |options| options.cluster = Some(cluster.clone())).await;
            failures.extend(run(&script, &scratch, false).await);
            assert!(cluster.sent() > before, "{name} stayed here");
        }
    }
    assert!(cluster.sent() > 200 && failures.is_empty(), "{}\n{}", cluster.sent(), failures.join("\n\n"));
}

async fn seal_new_tables(scratch: &Scratch) {
    let mut admin = scratch.session("admin").await;
    for table in admin
        .rows(
            r#"SELECT '"' || table_schema || '"."' || replace(table_name, '"', '""') || '"'
                               FROM information_schema.tables WHERE table_type = 'BASE TABLE'
                               AND table_schema NOT IN ('pg_catalog', 'information_schema')"#,
        )
        .await
    {
        // An external or derived table refuses.
        let _ = admin.execute_script(&format!("ALTER TABLE {table} ENABLE ENCRYPTION")).await;
    }
    admin.close().await;
}

async fn run_all(partitions: usize, batch_rows: usize) {
    let (mut failures, mut scripts) = (Vec::new(), 0);
    for entry in Path::new("tests/scripts").read_dir().unwrap() {
        let scratch = Scratch::with_options("", |options| {
            (options.partitions, options.batch_rows) = (Some(partitions), batch_rows)
        })
        .await;
        failures.extend(run(&entry.unwrap().path(), &scratch, false).await);
        scripts += 1;
    }
    assert!(scripts > 0 && failures.is_empty(), "{}", failures.join("\n\n"));
}

async fn run(script: &Path, scratch: &Scratch, seals: bool) -> Vec<String> {
    let heard = Arc::new(Mutex::new(Heard::default()));
    let mut runner = Runner::new(async || {
        Ok(Client { database: scratch.database.clone(), role: "admin".into(), heard: heard.clone() })
    });
    let (mut failures, mut never, mut directives) = (Vec::new(), Vec::new(), Vec::new());
    for record in sqllogictest::parse_file::<DefaultColumnType>(script).unwrap() {
        let place = match &record {
            Record::Statement { loc, .. } | Record::Query { loc, .. } => loc.to_string(),
            Record::Comment(lines) => {
                directives.extend(lines.iter().map(|line| line.trim().to_owned()));
                continue;
            }
            _ => continue,
        };
        let directives = std::mem::take(&mut directives);
        let texts =
            |prefix| directives.iter().filter_map(move |line| line.strip_prefix(prefix).map(String::from));
        never.extend(texts("never: "));
        let before = directives.iter().any(|line| line == "unchanged").then(|| scratch.dump());

        let makes_a_table = matches!(&record, Record::Statement { sql, .. } if sql.contains("CREATE TABLE"));
        failures.extend(runner.run_async(record).await.err().map(|failure| failure.to_string()));
        let Heard { text, by_admin } = std::mem::take(&mut *heard.lock().unwrap());
        let revealed = never.iter().filter(|secret| !by_admin && text.contains(*secret));
        failures.extend(revealed.map(|secret| format!("{place}: revealed {secret} in {text}")));
        failures.extend(
            texts("mentions: ")
                .filter(|wanted| !text.contains(wanted))
                .map(|wanted| format!("{place}: no {wanted} in {text}")),
        );
        failures.extend(
            before.filter(|before| *before != scratch.dump()).map(|_| format!("{place}: the file changed")),
        );
        if seals && makes_a_table {
            seal_new_tables(scratch).await;
        }
    }
    failures
}

/// All that a record's statements said.
#[derive(Default)]
struct Heard {
    text: String,
    by_admin: bool,
}

struct Client {
    database: Database,
    role: String,
    heard: Arc<Mutex<Heard>>,
}

#[async_trait]
impl AsyncDB for Client {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        let mut session = self.database.session("admin").await?;
        session.execute_script(&format!("SET ROLE \"{}\"", self.role)).await?;
        let mut heard = Heard { text: String::new(), by_admin: self.role == "admin" };
        let (mut rest, mut output) = (sql, Ok(DBOutput::StatementComplete(0)));
        while !rest.trim().is_empty() && output.is_ok() {
            let statement;
            (statement, rest) = split_statement(rest).unwrap_or((rest, ""));
            output = run_statement(&mut session, statement, &mut heard.text)
                .await
                .inspect_err(|error| heard.text += &format!("{error:?}"));
        }
        *self.heard.lock().unwrap() = heard;
        if sql.starts_with("SET ROLE") || sql == "RESET ROLE" {
            self.role = session.current_role().await;
        }
        session.close().await;
        output
    }

    async fn shutdown(&mut self) {}

    fn error_sql_state(error: &Error) -> Option<String> {
        Some(error.state().code().into())
    }
}

async fn run_statement(
    session: &mut Session,
    sql: &str,
    heard: &mut String,
) -> Result<DBOutput<DefaultColumnType>, Error> {
    let reply = session.execute(sql, &[]).await?;
    *heard += &reply.notices().join("\n");
    let Some(schema) = reply.schema() else {
        return Ok(DBOutput::StatementComplete(reply.rows_affected().unwrap_or(0)));
    };
    let batch = reply.collect_all().await?;
    let mut rows = cells(&batch);
    *heard += &format!("{schema:?} {rows:?}");
    // The last digits of a report depend on the order of its sums.
    for (cell, field) in rows.iter_mut().flat_map(|row| row.iter_mut().zip(schema.fields())) {
        if let Ok(figure) = cell.parse::<f64>()
            && sql.starts_with("CALL")
            && field.data_type().is_floating()
        {
            *cell = ((figure * 1e6).round() / 1e6).to_string();
        }
    }
    Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; schema.fields().len()], rows })
}
