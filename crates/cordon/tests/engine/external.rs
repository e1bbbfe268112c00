//! External tables, and `COPY` with files.

use std::sync::Arc;

use cordon::arrow::array::{ArrayRef, DictionaryArray, Int64Array, RecordBatch};
use cordon::arrow::datatypes::Int32Type;

use crate::support::{Ask, Scratch};

const ANA: &str = "CREATE ROLE ana; GRANT ALL ON DATABASE main TO ana";

fn readings(ids: std::ops::Range<i64>) -> RecordBatch {
    let values: DictionaryArray<Int32Type> =
        ids.clone().map(|id| if id % 2 == 0 { "7" } else { "TAMPERED" }).collect();
    RecordBatch::try_from_iter([
        ("Id", Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef),
        ("Value", Arc::new(values)),
    ])
    .unwrap()
}

#[tokio::test]
async fn parquet_is_governed_yet_pruned() {
    let scratch = Scratch::new(ANA).await;
    scratch.write_parquet("data/a [1].parquet", &[readings(0..1000)], 100);
    scratch
        .run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'data/a [1].parquet'; CREATE ROW FILTER even ON t USING (id % 2 = 0)")
        .await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(
        ana.rows("SELECT count(*), max(id), sum(CAST(\"Value\" AS INT)) FROM t").await,
        ["500 998 3500"]
    );
    assert!(!ana.rows("EXPLAIN ANALYZE SELECT id FROM t WHERE id = 250").await.concat().contains("parquet"));
    assert_eq!(ana.state("DELETE FROM t").await, "0A000");

    scratch.run("ALTER TABLE t OWNER TO ana; ALTER TABLE t FORCE ROW LEVEL SECURITY").await;
    let plan = ana.rows("EXPLAIN ANALYZE SELECT id FROM t WHERE id = 250").await.concat();
    assert!(
        plan.contains("BarrierExec") && plan.contains("row_groups_pruned_statistics=10 total → 1 matched"),
        "{plan}"
    );
    assert!(!plan.contains("Value"), "{plan}");
}

#[tokio::test]
async fn a_folder_is_read_as_it_is_at_each_query() {
    let scratch = Scratch::new("").await;
    scratch.write_parquet("lake/year=2023/a.parquet", &[readings(0..2)], 100);
    scratch.write("logs/1.jsonl", "{\"id\": 1, \"Tag\": \"a\"}\n");
    scratch.write("logs/README", "not data");
    let mut admin = scratch.session("admin").await;
    admin.run("CREATE EXTERNAL TABLE lake STORED AS PARQUET LOCATION 'lake'; CREATE EXTERNAL TABLE logs STORED AS JSON LOCATION 'logs'").await;
    assert_eq!(admin.rows("SELECT count(*) FROM lake, logs").await, ["2"]);

    scratch.write_parquet("lake/year=2024/a.parquet", &[readings(5..6)], 100);
    scratch.write("logs/2.jsonl", "{\"id\": 2}\n");
    assert_eq!(
        admin.rows("SELECT year, sum(id) FROM lake GROUP BY 1 ORDER BY 1").await,
        ["2023 1", "2024 5"]
    );
    assert_eq!(admin.rows("SELECT id, tag FROM logs ORDER BY id").await, ["1 a", "2 NULL"]);
}

#[tokio::test]
async fn a_random_rule_judges_each_row_and_not_each_folder() {
    let scratch = Scratch::new("CREATE ROLE ana").await;
    (0..40).for_each(|day| {
        _ = scratch.write(&format!("logs/day={day}/a.csv"), &format!("n\n{}", "1\n".repeat(60)))
    });
    let setup = "CREATE EXTERNAL TABLE logs STORED AS CSV LOCATION 'logs'; GRANT SELECT ON logs TO ana;
                 CREATE ROW FILTER sample ON logs USING (day + random() < day + 0.5)";
    scratch.run(setup).await;
    let seen =
        scratch.session("ana").await.rows("SELECT count(DISTINCT day), count(*) < 2400 FROM logs").await;
    assert_eq!(seen, ["40 true"]);
}

#[tokio::test]
async fn no_column_is_lost_because_the_first_rows_lack_it() {
    let scratch = Scratch::new(ANA).await;
    scratch.write("logs/1.jsonl", "{\"b\": 1}\n");
    scratch.write("one.csv", "b,a\n1,2\n");
    let mut admin = scratch.session("admin").await;
    admin
        .run(
            "CREATE EXTERNAL TABLE listed (a INT, exa_row_tenant TEXT, b INT) STORED AS JSON LOCATION 'logs'",
        )
        .await;
    scratch.write("logs/2.jsonl", "{\"b\": 2, \"a\": 3, \"exa_row_tenant\": \"ana\"}\n");
    admin.run("CREATE EXTERNAL TABLE found STORED AS JSON LOCATION 'logs'").await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.rows("SELECT * FROM listed").await, ["3 2"]);
    assert_eq!(ana.rows("SELECT * FROM found").await, ["2 3"]);

    let csv =
        |columns: &str| format!("CREATE EXTERNAL TABLE one ({columns}) STORED AS CSV LOCATION 'one.csv'");
    assert_eq!(admin.state(&csv("a INT, b INT, exa_row_tenant TEXT")).await, "42703");
    admin.run(&csv("a INT, b INT")).await;
    assert_eq!(admin.rows("SELECT * FROM one").await, ["2 1"]);
}

#[tokio::test]
async fn a_bad_value_or_a_lost_file_tells_a_role_nothing_hidden() {
    let scratch = Scratch::new(ANA).await;
    let path = scratch.write("payroll.csv", "exa_row_tenant;pay\nana;10\nben;20\n");
    scratch.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'payroll.csv'").await;
    scratch.write("payroll.csv", "exa_row_tenant;pay\nana;10\nben;TAMPERED\n");
    let (mut ana, mut admin) = (scratch.session("ana").await, scratch.session("admin").await);
    assert_eq!(ana.rows("SELECT * FROM t").await, ["10"]);
    assert_eq!(admin.state("SELECT * FROM t").await, "22000");

    std::fs::remove_file(path).unwrap();
    let (told_ana, told_admin) = (ana.error("SELECT * FROM t").await, admin.error("SELECT * FROM t").await);
    assert_eq!(told_ana.state().code(), "58P01");
    assert!(!format!("{told_ana:?}").contains("payroll") && format!("{told_admin:?}").contains("payroll"));
}

#[tokio::test]
async fn only_superusers_reach_files() {
    let scratch = Scratch::new(&format!("{ANA}; CREATE TABLE t (a INT)")).await;
    let path = scratch.write("a.csv", "a\n1\n").display().to_string();
    let (mut ana, mut admin) = (scratch.session("ana").await, scratch.session("admin").await);
    for sql in [
        format!("CREATE EXTERNAL TABLE e STORED AS CSV LOCATION '{path}'"),
        format!("COPY t FROM '{path}'"),
        format!("COPY t TO '{path}'"),
    ] {
        assert_eq!(ana.state(&sql).await, "42501");
        admin.run(&sql).await;
    }
    assert_eq!(ana.state(&format!("SELECT * FROM '{path}'")).await, "42P01");
    assert_eq!(admin.state(&format!("COPY t TO '{}'", scratch.path("test.db").display())).await, "22023");
}

#[tokio::test]
async fn copy_goes_there_and_back_in_each_format() {
    let scratch = Scratch::new(
        "CREATE TABLE t (id INT, note TEXT, sum DECIMAL(20,0), day DATE);
         INSERT INTO t VALUES (1, 'a,\"b\"\tc', 18446744073709551615, '2024-02-29'), (2, NULL, NULL, NULL), (3, '', 0, NULL);
         CREATE TABLE back AS SELECT * FROM t WITH NO DATA",
    )
    .await;
    let mut admin = scratch.session("admin").await;
    for (file, options) in [
        ("a.parquet", ""),
        ("a.csv", ""),
        ("a.json", ""),
        ("a.jsonl", ""),
        ("a.txt", ""),
        ("b", "(FORMAT csv, HEADER, DELIMITER '|')"),
    ] {
        let path = scratch.path(file).display().to_string();
        admin
            .run(&format!("TRUNCATE back; COPY t TO '{path}' {options}; COPY back FROM '{path}' {options}"))
            .await;
        assert_eq!(admin.rows("SELECT * FROM back").await, admin.rows("SELECT * FROM t").await, "{file}");
    }

    let kept = scratch.write("kept.csv", "as it was");
    assert_eq!(
        admin.state(&format!("COPY (SELECT 1 / (id - 3) FROM t) TO '{}'", kept.display())).await,
        "22012"
    );
    assert_eq!(std::fs::read_to_string(kept).unwrap(), "as it was");
}
