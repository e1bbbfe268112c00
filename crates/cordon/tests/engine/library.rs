//! Parameters, streams, logins, and what an error holds.

use std::sync::Arc;

use cordon::arrow::array::{Array, AsArray, Date32Array};
use cordon::{Credential, Database, Options, Parameter, Place, SqlState, generate_key};
use futures::TryStreamExt;

use crate::support::{Ask, Scratch, lines};

#[tokio::test]
async fn parameters_are_values_and_never_sql() {
    let scratch = Scratch::new("CREATE TABLE t (id INT, name TEXT, day DATE, sum DECIMAL(20,0))").await;
    let mut session = scratch.session("admin").await;
    let (name, day) =
        ("'); DROP TABLE t; --\0", Parameter::from_array(&Date32Array::from(vec![1]), 0).unwrap());
    let values = [7.into(), name.into(), day, u64::MAX.into(), None::<i64>.into()];
    let reply =
        session.execute("INSERT INTO t VALUES ($1, $2, $3, $4), ($5, $5, $5, $5)", &values).await.unwrap();
    assert_eq!((reply.command(), reply.rows_affected()), ("INSERT", Some(2)));

    let reply = session
        .execute("UPDATE t SET id = id + $1 WHERE name = $2 RETURNING id, day, sum", &values)
        .await
        .unwrap();
    assert_eq!(lines(&reply.collect_all().await.unwrap()), ["14 1970-01-02 18446744073709551615"]);
    let reply = session
        .execute("SELECT count(*) FROM t WHERE id IN (SELECT $1 * 2) LIMIT $1", &values)
        .await
        .unwrap();
    assert_eq!(lines(&reply.collect_all().await.unwrap()), ["1"]);
    assert_eq!(session.state("SELECT $1").await, "42P02");
    assert_eq!(session.state("SELECT 1; SELECT 2").await, "42601");
}

#[tokio::test]
async fn rows_stream_and_a_dropped_reply_stops_its_query() {
    let scratch = Scratch::new("").await;
    let mut session = scratch.session("admin").await;
    let mut endless = session.execute("SELECT * FROM generate_series(1, 1000000000000)", &[]).await.unwrap();
    assert_eq!(endless.try_next().await.unwrap().unwrap().num_rows(), 8192);
    drop(endless);
    assert_eq!(session.rows("SELECT 1").await, ["1"]);
}

#[test]
fn no_particular_executor_is_needed() {
    let folder = tempfile::tempdir().unwrap();
    let database = Database::open(folder.path().join("a.db")).unwrap();
    let rows = futures::executor::block_on(async {
        database.session("admin").await.unwrap().rows("SELECT 1 + 1").await
    });
    assert_eq!(rows, ["2"]);
}

#[tokio::test]
async fn a_result_holds_no_byte_of_what_is_hidden() {
    let scratch = Scratch::new(
        "CREATE TABLE t AS SELECT value AS id, CASE WHEN value = 1 THEN 'a rather longer value that anyone may see' ELSE 'a value that is SECRET' END AS note
         FROM generate_series(1, 3); ALTER TABLE t ADD raw BYTEA; UPDATE t SET raw = CAST(note AS BYTEA); CREATE ROLE ana; GRANT SELECT ON DATABASE main TO ana",
    )
    .await;
    let export = format!(
        "COPY t TO '{}'; CREATE EXTERNAL TABLE p STORED AS PARQUET LOCATION 't.parquet'",
        scratch.path("t.parquet").display()
    );
    scratch.run(&format!("{export}; CREATE ROW FILTER f ON p USING (id % 3 > 0); CREATE MASK m ON p (note) USING (nullif(note, 'a value that is SECRET'))")).await;
    let mut ana = scratch.session("ana").await;
    let batches: Vec<_> = ana.execute("SELECT note FROM p", &[]).await.unwrap().try_collect().await.unwrap();
    let notes: Vec<Arc<dyn Array>> = batches.iter().map(|batch| batch.column(0).clone()).collect();
    let buffers = notes.iter().flat_map(|notes| notes.as_string_view().data_buffers());
    let bytes: String = buffers.map(|buffer| String::from_utf8_lossy(buffer).into_owned()).collect();
    assert_eq!(bytes, "a rather longer value that anyone may see");

    // A limit only slices the page of the file.
    scratch.run("CREATE VIEW first AS SELECT raw FROM p LIMIT 1").await;
    let rows = ana.execute("SELECT raw FROM first", &[]).await.unwrap().try_next().await.unwrap().unwrap();
    let buffers = rows.column(0).as_binary_view().data_buffers();
    assert_eq!(Vec::from_iter(buffers.iter().flat_map(|buffer| buffer.to_vec())), bytes.as_bytes());
}

#[tokio::test]
async fn an_error_has_its_place_and_a_remedy() {
    let scratch = Scratch::new("CREATE ROLE ana; CREATE TABLE staff (salary INT)").await;
    let error = scratch.session("admin").await.error("SELECT 'é',\n  salry FROM staff").await;
    assert_eq!(
        (error.hint(), error.place()),
        (Some("did you mean salary?"), Some(Place { line: 2, column: 3, length: 5 }))
    );

    let mut ana = scratch.session("ana").await;
    assert_eq!(
        ana.error("SELECT * FROM staff").await.hint(),
        Some("its owner can run: GRANT SELECT ON staff TO ana")
    );
    assert_eq!(ana.error("SELECT * FROM staf").await.hint(), None);
}

#[tokio::test]
async fn a_login_needs_the_roles_own_password_or_key() {
    let scratch = Scratch::new("").await;
    let (key, other_key) = (scratch.path("ben.key"), scratch.path("other.key"));
    generate_key(&other_key).unwrap();
    let public = generate_key(&key).unwrap();
    scratch.run(&format!("CREATE USER ana PASSWORD 'teapots'; CREATE USER ben KEY '{public}'; CREATE ROLE cleo PASSWORD 'teapots'; CREATE USER dev")).await;
    assert!(!scratch.dump().contains("teapots"));

    for (role, credential, is_let_in) in [
        ("admin", Credential::None, true),
        ("ana", Credential::Password("teapots"), true),
        ("ana", Credential::Password("teacups"), false),
        ("ana", Credential::None, false),
        ("ana", Credential::KeyFile(&key), false),
        ("ben", Credential::KeyFile(&key), true),
        ("ben", Credential::KeyFile(&other_key), false),
        ("cleo", Credential::Password("teapots"), false),
        ("dev", Credential::None, false),
        ("nobody", Credential::Password("teapots"), false),
    ] {
        let refusal = scratch.database.login(role, credential).await.err();
        assert_eq!(
            refusal.map(|error| error.state()),
            (!is_let_in).then_some(SqlState::LoginFailed),
            "{role}"
        );
    }
    scratch.run("ALTER ROLE admin PASSWORD 'kettles'").await;
    assert!(scratch.database.login("admin", Credential::None).await.is_err());
    assert!(scratch.database.login("admin", Credential::Password("kettles")).await.is_ok());
}

#[tokio::test]
async fn no_clause_swallows_a_second_statement() {
    let scratch = Scratch::new("CREATE TABLE t (a INT)").await;
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.rows("SELECT ';'; ; -- and no more").await, [";"]);
    for sql in ["SELECT 1; SELECT 2", "; SELECT 2", "INSERT INTO t TABLE t; COMMIT"] {
        assert_eq!(admin.error(sql).await.message(), "only one statement can run at a time", "{sql}");
    }
}

#[tokio::test]
async fn a_mistyped_statement_does_not_repeat_its_password() {
    let scratch = Scratch::new("").await;
    let mut admin = scratch.session("admin").await;
    for sql in [
        "CREATE ROLE a PASSWORD teapots",
        "CREATE ROLE a PASSWROD 'teapots'",
        "CREATE ROLE a PASSWORD 'x' 'teapots'",
        "ALTER USER a PASSWORD 'teapots",
    ] {
        let error = admin.error(sql).await;
        assert!(!format!("{error:?}").contains("teapots") && error.place().is_none(), "{error:?}");
    }
}

#[tokio::test]
async fn a_file_that_is_missing_foreign_or_newer_is_refused() {
    let scratch = Scratch::new("CREATE ROLE ana").await;
    let mut existing_only = Options::default();
    existing_only.create = false;
    assert_eq!(
        Database::open_with(scratch.path("absent.db"), existing_only).unwrap_err().state(),
        SqlState::UnknownDatabase
    );
    assert_eq!(Database::open(scratch.write("a.csv", "a,b\n1,2\n")).unwrap_err().state(), SqlState::Damaged);

    let mut open_already = scratch.session("admin").await;
    scratch.sqlite().execute_batch("UPDATE cordon_catalog SET body = 3 WHERE name = 'format'").unwrap();
    assert_eq!(Database::open(scratch.path("test.db")).unwrap_err().hint(), Some("upgrade Cordon"));
    assert_eq!(open_already.state("SELECT 1").await, "0A000");
}

#[tokio::test]
async fn a_damaged_rule_is_never_skipped() {
    let scratch = Scratch::new("CREATE TABLE t (a INT); CREATE ROW FILTER f ON t USING (false)").await;
    assert!(scratch.database.session("admin").await.is_ok());
    scratch
        .sqlite()
        .execute_batch("UPDATE cordon_catalog SET body = substr(body, 2) WHERE kind = 'rule'")
        .unwrap();
    assert_eq!(scratch.database.session("admin").await.unwrap_err().state(), SqlState::Damaged);
}

#[tokio::test]
async fn an_insert_does_not_read_the_rows_that_it_adds() {
    let setup = "CREATE TABLE t AS SELECT * FROM generate_series(1, 30000); INSERT INTO t SELECT * FROM t LIMIT 50000";
    assert_eq!(
        Scratch::new(setup).await.session("admin").await.rows("SELECT count(*) FROM t").await,
        ["60000"]
    );
}
