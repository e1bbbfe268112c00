//! Which of a caller's predicates pass a barrier. Too few would lose the index, and too many could leak.

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE ana; GRANT SELECT ON DATABASE main TO ana;
    CREATE TABLE t (id INT, text TEXT, ok BOOL, list INT[], pin TEXT, flag BOOL); CREATE TABLE u (k INT, text TEXT);
    CREATE ROW FILTER f ON t USING (text LIKE '%a%');
    CREATE MASK pin ON t (pin) USING (right(pin, 1)); CREATE MASK flag ON t (flag) USING (NOT flag)";

async fn passes(scratch: &Scratch, from: &str, predicate: &str) -> bool {
    let plan =
        scratch.session("ana").await.rows(&format!("EXPLAIN SELECT 1 FROM {from} WHERE {predicate}")).await;
    plan.concat().contains("full_filters")
}

#[tokio::test]
async fn only_what_cannot_fail_and_reads_no_masked_column_passes_a_tables() {
    let scratch = Scratch::new(SETUP).await;
    for predicate in [
        "3 < id",
        "ok",
        "NOT ok",
        "ok IS NOT TRUE",
        "text IS NULL",
        "id IN (1, 2, 3, 4, 5)",
        "id = 1 OR text = 'a'",
    ] {
        assert!(passes(&scratch, "t", predicate).await, "{predicate}");
    }
    for predicate in [
        "100 / id > 1",
        "CAST(text AS INT) = 1",
        "text LIKE '%b%'",
        "list = [1]::INT[]",
        "id = 1 OR 100 / id > 1",
        "pin = '1'",
        "pin IS NULL",
        "flag",
        "NOT flag",
    ] {
        assert!(!passes(&scratch, "t", predicate).await, "{predicate}");
    }
}

#[tokio::test]
async fn only_what_reads_a_column_that_it_leaves_unchanged_passes_a_views() {
    let scratch = Scratch::new(SETUP).await;
    for (query, should_pass) in [
        ("SELECT id FROM t WHERE ok ORDER BY text", true),
        ("SELECT DISTINCT id FROM (SELECT * FROM t) x", true),
        ("SELECT id, count(*) FROM t GROUP BY id", true),
        ("SELECT id FROM t UNION ALL SELECT k FROM u", true),
        ("SELECT id FROM t JOIN u ON k = id", true),
        ("SELECT CAST(text AS INT) AS id FROM t WHERE ok", false),
        ("SELECT id FROM (SELECT CAST(text AS INT) AS id FROM t) x", false),
        ("SELECT max(id) AS id FROM t GROUP BY text", false),
        ("SELECT id FROM t UNION ALL SELECT CAST(text AS INT) FROM u", false),
        ("SELECT id FROM t JOIN (SELECT CAST(text AS INT) AS k FROM u) x ON k = id", false),
        ("SELECT id FROM t LIMIT 3", false),
    ] {
        scratch.run(&format!("DROP VIEW IF EXISTS v; CREATE VIEW v AS {query}")).await;
        assert_eq!(passes(&scratch, "v", "id = 3").await, should_pass, "{query}");
    }
}
