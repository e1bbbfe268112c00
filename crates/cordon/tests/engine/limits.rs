//! Each limit lets through what lies below it, and refuses what lies far above.

use std::time::Duration;

use crate::support::{Ask, Scratch};

fn nested(start: &str, core: &str, end: &str, depth: usize) -> String {
    format!("{}{core}{}", start.repeat(depth), end.repeat(depth))
}

/// Each of the `WITH` queries is `step`, with `@` for the one before.
fn series(step: &str, length: usize) -> String {
    let steps: String =
        (1..=length).map(|n| format!(", q{n} AS ({})", step.replace('@', &format!("q{}", n - 1)))).collect();
    format!("WITH q0 AS (SELECT a FROM t){steps} SELECT count(*) FROM q{length} WHERE a IS NOT NULL")
}

#[tokio::test]
async fn shapes_that_would_exhaust_the_stack_or_the_planner() {
    let scratch = Scratch::new("CREATE TABLE t AS SELECT 1 AS a").await;
    let mut session = scratch.session("admin").await;
    type Shape = fn(usize) -> String;
    let shapes: [(Shape, usize, usize); 18] = [
        (|n| format!("SELECT {}", nested("(", "1", ")", n)), 150, 100_000),
        (|n| format!("SELECT {}", nested("abs(", "a", ")", n)) + " FROM t", 50, 100_000),
        (|n| nested("SELECT * FROM (", "SELECT 1", ") x", n), 50, 100_000),
        (|n| format!("SELECT {}", nested("NOT ", "true", "", n)), 100, 100_000),
        (|n| format!("SELECT {} FROM t", nested("a + ", "1", "", n)), 300, 1_000_000),
        (|n| nested("SELECT 1 UNION ALL ", "SELECT 1", "", n), 100, 100_000),
        (|n| series("SELECT a FROM @ UNION ALL SELECT a FROM @", n), 5, 60),
        (|n| format!("SELECT {}", nested("(SELECT ", "1", ")", n)), 6, 30),
        (|n| format!("SELECT {}", nested("position(", "'a' IN 'a'", ")", n)), 1, 40),
        (|n| format!("SELECT NULL::INT{}", "[]".repeat(n)), 3, 1000),
        (
            |n| {
                format!(
                    "SELECT 1 FROM t GROUP BY CUBE ({})",
                    Vec::from_iter((0..n).map(|k| format!("a + {k}"))).join(", ")
                )
            },
            4,
            30,
        ),
        (|n| nested("SELECT a + a AS a FROM (", "SELECT a FROM t", ") x", n), 8, 100),
        (|n| series("SELECT a + a AS a FROM @ GROUP BY 1", n), 4, 100),
        (|n| series("SELECT 1 AS a UNION ALL SELECT a + a AS b FROM @", n), 4, 100),
        (|n| series("SELECT x.a + x.a AS a FROM @ x, (SELECT 1 AS a) y", n), 4, 100),
        (|n| series(&format!("SELECT a IS NULL{} AS a FROM @", " IS TRUE".repeat(100)), n), 2, 110),
        (|n| series(&format!("SELECT a FROM @ WHERE a > 0{}", " AND a <> 7".repeat(100)), n), 2, 300),
        (|n| series("SELECT DISTINCT a FROM @ WHERE a > 0 GROUP BY a ORDER BY a LIMIT 1", n), 10, 1000),
    ];
    for (shape, fine, excessive) in shapes {
        assert!(!session.rows(&shape(fine)).await.is_empty());
        assert_eq!(session.state(&shape(excessive)).await, "54001", "{}", shape(2));
    }
}

#[tokio::test]
async fn values_that_would_exhaust_the_memory() {
    let scratch = Scratch::with_options("", |options| options.limits.value_bytes = 1 << 20).await;
    let mut session = scratch.session("admin").await;
    for template in [
        "repeat('ab', N)",
        "lpad('a', N)",
        "rpad('a', N, 'b')",
        "array_repeat(1, N)",
        "range(N)",
        "array_resize([1], N)",
    ] {
        let with = |count: &str| format!("SELECT {} IS NULL", template.replace('N', count));
        assert_eq!(session.rows(&with("1000")).await, ["false"]);
        assert_eq!(session.state(&with("2000000000")).await, "54000", "{template}");
    }
    let repeated = "SELECT count(DISTINCT CASE WHEN value > 0 THEN repeat('x', 1000000) END) FROM generate_series(1, 2200)";
    assert_eq!(session.rows(repeated).await, ["1"]);
    let doubling =
        "WITH RECURSIVE r(s) AS (SELECT 'a' UNION ALL SELECT s || s FROM r) SELECT count(*) FROM r";
    assert_eq!(session.state(doubling).await, "54000");
    for (start, step) in [
        ("range(a, 1000)", "flatten([a, a])"),
        ("range(a, 1000)", "a || a"),
        ("range(a, 1000)", "array_concat(a, a)"),
        ("range(a, 1000)", "arrays_zip(a, a)"),
        ("repeat('x', a * 8000)", "(a, a)"),
        ("repeat('x', a * 8000)", "{'one': a, 'other': a}"),
        ("repeat('x', a * 8000)", "CAST(ARRAY[a, a] AS TEXT)"),
    ] {
        let doubled = |times| {
            let core = format!("SELECT {start} AS a FROM generate_series(1, 1) AS s (a)");
            nested(&format!("SELECT {step} AS a FROM ("), &core, ") x", times)
        };
        assert_eq!(session.rows(&doubled(2)).await.len(), 1);
        assert_eq!(session.state(&doubled(9)).await, "54000", "{step}");
    }
    let dates = |count| format!("SELECT length(to_char(TIMESTAMP '2024-01-01', repeat('%F', {count})))");
    assert_eq!(session.rows(&dates(100)).await, ["1000"]);
    assert_eq!(session.state(&dates(400_000)).await, "54000");
}

#[tokio::test]
async fn a_value_that_a_join_repeats_past_what_a_batch_holds() {
    let scratch = Scratch::with_options("", |options| options.partitions = Some(1)).await;
    let mut session = scratch.session("admin").await;
    let joined = |bytes| {
        format!(
            "SELECT text, value FROM (SELECT repeat('x', {bytes} + value) AS text FROM generate_series(1, 1)) a,
                generate_series(1, 8000)"
        )
    };
    assert_eq!(session.rows(&joined(10)).await.len(), 8000);
    assert_eq!(session.state(&joined(1_000_000)).await, "54000");
    assert_eq!(session.state(&format!("CREATE TABLE copies AS {}", joined(1_000_000))).await, "54000");
}

#[tokio::test]
async fn length_memory_and_time() {
    let scratch = Scratch::with_options("CREATE TABLE t (a BIGINT)", |options| {
        options.limits.statement_bytes = 1000;
        options.limits.memory_bytes = 32 << 20;
        options.statement_timeout = Some(Duration::from_secs(5));
    })
    .await;
    let mut session = scratch.session("admin").await;
    assert_eq!(session.rows(&format!("SELECT 1{}", " ".repeat(990))).await, ["1"]);
    assert_eq!(session.state(&format!("SELECT 1{}", " ".repeat(1000))).await, "54000");

    let gathered =
        |rows: u64| format!("SELECT cardinality(array_agg(value + 1)) FROM generate_series(1, {rows})");
    assert_eq!(session.rows(&gathered(1000)).await, ["1000"]);
    assert_eq!(session.state(&gathered(1_000_000_000)).await, "54000");

    assert_eq!(
        session
            .state(
                "INSERT INTO t WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT n FROM r"
            )
            .await,
        "57014"
    );
    assert_eq!(session.rows("SELECT count(*) FROM t").await, ["0"]);
}

#[tokio::test]
async fn a_governed_table_streams_through_far_less_memory_than_it_fills() {
    let scratch = Scratch::with_options(
        "CREATE TABLE big AS SELECT value % 4 AS zone, repeat('x', 400) AS filler FROM generate_series(1, 50000);
         CREATE TABLE zones AS SELECT 1 AS zone; CREATE ROLE ana; GRANT SELECT ON big, zones TO ana;
         CREATE ROW FILTER listed ON big USING (zone IN (SELECT zone FROM zones))",
        |options| (options.limits.memory_bytes, options.batch_rows) = (4 << 20, 1000),
    )
    .await;
    assert_eq!(scratch.session("ana").await.rows("SELECT sum(length(filler)) FROM big").await, ["5000000"]);
}

#[tokio::test]
async fn a_view_past_a_limit_is_not_taken_for_a_broken_one() {
    let scratch = Scratch::new("CREATE TABLE t (a INT); CREATE VIEW v AS SELECT 1 FROM t x, t y, t z").await;
    let mut session =
        scratch.reopened(|options| options.limits.plan_size = 400).session("admin").await.unwrap();
    assert!(session.rows("SELECT * FROM t").await.is_empty());
    assert_eq!(session.state("SELECT * FROM v").await, "54001");
}

#[tokio::test]
async fn a_plan_may_be_just_as_large_as_the_limit() {
    let scratch = Scratch::with_options("", |options| options.limits.plan_size = 101).await;
    let mut session = scratch.session("admin").await;
    assert_eq!(session.rows("SELECT 1").await, ["1"]);
    assert_eq!(session.state("SELECT 1, 2").await, "54001");
}
