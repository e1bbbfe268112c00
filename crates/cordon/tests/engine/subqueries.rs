//! Random conditions with subqueries let just those rows through that SQLite finds for them.
//!
//! The guard rewrites subqueries, and a slip there, with a NULL under a NOT, would show a hidden row.

use crate::random::{Dice, literal, seeds};
use crate::support::{Ask, Scratch, sorted};

const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "condition",
        &[
            "<Test>",
            "<Test>",
            "(<condition> AND <condition>)",
            "(<condition> OR <condition>)",
            "NOT (<condition>)",
            "(<Test>) IS NULL",
        ],
    ),
    (
        "Test",
        &[
            "t.<Column> <Op> <N>",
            "t.<Column> IN (SELECT x FROM u WHERE <Some>)",
            "t.<Column> NOT IN (SELECT x FROM u WHERE <Some>)",
            "t.a IN (SELECT x FROM u WHERE y = t.b)",
            "t.a NOT IN (SELECT x FROM u WHERE y = t.b)",
            "EXISTS (SELECT 1 FROM u WHERE <Some>)",
            "EXISTS (SELECT 1 FROM u WHERE x = t.<Column> AND <Some>)",
            "NOT EXISTS (SELECT 1 FROM u WHERE x <Op> t.<Column>)",
            "t.<Column> <Op> (SELECT max(x) FROM u WHERE <Some>)",
            "t.a <Op> (SELECT min(x) FROM u WHERE y = t.b)",
            "(SELECT count(*) FROM u WHERE x = t.<Column>) <Op> <N>",
            "<N> IN (SELECT x FROM u)",
            "t.<Column> IN (SELECT x FROM u UNION SELECT y FROM u WHERE <Some>)",
            "t.<Column> NOT IN (SELECT DISTINCT x + 1 FROM u WHERE y <Op> t.b)",
            "<N> NOT IN (SELECT count(*) FROM u WHERE x = t.a)",
            "EXISTS (SELECT count(*) FROM u WHERE x = t.a)",
            "EXISTS (SELECT y FROM u WHERE x = t.a GROUP BY y HAVING count(*) > 1)",
            "EXISTS (SELECT 1 FROM u WHERE x = t.a LIMIT 1)",
            "EXISTS (SELECT 1 FROM u LEFT JOIN u v ON v.x = u.y WHERE u.x = t.a AND v.id IS NULL)",
            "t.b <Op> (SELECT x FROM u WHERE u.id = t.a)",
            "t.b <Op> (SELECT x FROM u WHERE y = t.a ORDER BY u.id DESC LIMIT 1)",
            "(SELECT coalesce(sum(x), 3) FROM u WHERE y = t.a) <Op> <N>",
            "EXISTS (SELECT * FROM u, u v WHERE u.x = t.a AND v.x = t.b)",
            "t.a IN (SELECT u.x FROM u JOIN u v ON u.y = v.y WHERE v.x = t.b)",
            "t.a NOT IN (SELECT u.x FROM u JOIN u v ON u.y = v.y WHERE v.x = t.b)",
            "(SELECT max(u.x) AS x FROM u, u v WHERE v.x = t.a AND u.y = v.y) <Op> <N>",
            "(t.a NOT IN (0, 1, 7, 8) OR t.a NOT IN (2, 3, 4, 9))",
            "(t.a IN (0, 1, 7, 8) AND t.a IN (2, 3, 4, 9))",
            "(t.a IN (0, 1, 2, 3) AND t.a NOT IN (1, 7, 8, nullif(1, 1)))",
            "(SELECT 1 FROM u WHERE u.id = t.a) IS NULL",
            "EXISTS (SELECT 1 FROM u JOIN u v ON v.x = t.a AND v.y = u.x)",
            "(SELECT 1 FROM u WHERE id = <N> AND <Some>) IS NULL",
            "t.a IN (<N>, NULL)",
            "t.a NOT IN (<N>, <N>, 4, 5, NULL)",
            "(t.a, t.b) <Op> (<N>, <N>)",
            "t.a IS DISTINCT FROM t.b",
        ],
    ),
    ("Some", &["true", "y <Op> <N>", "x IS NOT NULL", "y > 9"]),
    ("Column", &["a", "b"]),
    ("Op", &["=", "<>", "<", ">="]),
    ("N", &["0", "1", "3"]),
];

#[tokio::test]
async fn rules_and_queries_agree_with_sqlite() {
    for seed in seeds(8) {
        let mut dice = Dice::new(seed);
        let mut rows = |count| {
            (0..count)
                .map(|id| format!("({id}, {}, {})", literal(dice.number()), literal(dice.number())))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let setup = format!(
            "CREATE TABLE t (id INT, a INT, b INT, flag BOOLEAN); INSERT INTO t (id, a, b) VALUES {};
             CREATE TABLE u (id INT, x INT, y INT); INSERT INTO u VALUES {};
             CREATE ROLE ana; CREATE ROLE ben; GRANT SELECT ON t, u TO PUBLIC",
            rows(14),
            rows(5)
        );
        let scratch =
            Scratch::with_options(&setup, |options| options.partitions = Some(1 + seed as usize % 2 * 3))
                .await;
        let (mut admin, mut ana, sqlite) =
            (scratch.session("admin").await, scratch.session("ana").await, scratch.sqlite());
        let mut ben = scratch.session("ben").await;
        for _ in 0..15 {
            let condition = dice.expand(GRAMMAR, "condition", 3);
            let query = format!("SELECT CAST(id AS TEXT) FROM t WHERE {condition}");
            let expected = sorted(
                sqlite.prepare(&query).unwrap().query_map([], |row| row.get(0)).unwrap().flatten().collect(),
            );

            admin.run(&format!("CREATE OR REPLACE ROW FILTER random ON t TO ana USING ({condition})")).await;
            assert_eq!(
                sorted(ana.rows("SELECT id FROM t").await),
                expected,
                "seed {seed}, as a rule: {condition}"
            );
            assert_eq!(sorted(admin.rows(&query).await), expected, "seed {seed}, as a query: {condition}");

            // A mask takes fewer shapes, and must refuse the others.
            match admin
                .try_rows(&format!("CREATE OR REPLACE MASK random ON t (flag) TO ben USING ({condition})"))
                .await
            {
                Ok(_) => assert_eq!(
                    sorted(ben.rows("SELECT id FROM t WHERE flag").await),
                    expected,
                    "seed {seed}, as a mask: {condition}"
                ),
                Err(error) => assert!(
                    error.state().code() == "0A000" && condition.contains("(SELECT"),
                    "{condition}: {error:?}"
                ),
            }
        }
    }
}
