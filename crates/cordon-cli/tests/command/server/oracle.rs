//! Random policies and statements give a client the same rows and SQLSTATEs as a real PostgreSQL does.

use std::collections::BTreeMap;

use tokio_postgres::{Client, SimpleQueryMessage};

use super::harness::connect;
use super::{Ask, Server};
use crate::random::{Dice, literal, seeds};
use crate::real_postgres::Postgres;

const ROLES: &str = "
    CREATE ROLE boss LOGIN SUPERUSER PASSWORD 'boss-secret'; CREATE ROLE ana; CREATE ROLE ben; CREATE ROLE clerks; GRANT clerks TO ana;
    CREATE TABLE desks (who TEXT, n INT); INSERT INTO desks VALUES ('ana', 1), ('ana', 2), ('ben', 3), ('ben', NULL);
    GRANT SELECT ON desks TO PUBLIC";

/// Each write has `WHERE` and `RETURNING`, since without them PostgreSQL does not apply the policies for `SELECT`.
const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "policy",
        &[
            "AS <Kind> FOR ALL TO <Role> USING (<rule>)",
            "AS <Kind> FOR ALL TO <Role> USING (<rule>) WITH CHECK (<rule>)",
            "AS <Kind> FOR SELECT TO <Role> USING (<rule>)",
            "AS <Kind> FOR INSERT TO <Role> WITH CHECK (<rule>)",
            "AS <Kind> FOR UPDATE TO <Role> USING (<rule>)",
            "AS <Kind> FOR UPDATE TO <Role> USING (<rule>) WITH CHECK (<rule>)",
            "AS <Kind> FOR DELETE TO <Role> USING (<rule>)",
        ],
    ),
    (
        "rule",
        &[
            "<condition>",
            "<condition>",
            "owner = current_user",
            "(<rule> OR <rule>)",
            "<Column> = current_setting('app.n')::int",
            "<Column> IN (SELECT n FROM desks WHERE who = current_user)",
            "<Column> NOT IN (SELECT n FROM desks WHERE who <> current_user)",
            "EXISTS (SELECT 1 FROM desks WHERE n = a AND who = owner)",
        ],
    ),
    (
        "statement",
        &[
            "SELECT * FROM t WHERE <condition>",
            "SELECT owner, count(*), count(a), min(b) FROM t GROUP BY 1",
            "SELECT id, n FROM t <Join> JOIN desks ON n = <Column> AND <condition>",
            "SELECT id FROM t WHERE <Column> NOT IN (SELECT b FROM t WHERE <condition>)",
            "SELECT a FROM t EXCEPT SELECT b FROM t WHERE <condition>",
            "INSERT INTO t VALUES (<Id>, <N>, <N>, '<Who>')",
            "INSERT INTO t VALUES (<Id>, <N>, <N>, '<Who>') RETURNING *",
            "INSERT INTO t VALUES (<Id>, <N>, <N>, '<Who>') ON CONFLICT (id) DO UPDATE SET a = excluded.a RETURNING *",
            "UPDATE t SET <Column> = <N> WHERE id > 0 AND <condition> RETURNING *",
            "UPDATE t SET owner = '<Who>' WHERE id = <Id> RETURNING *",
            "DELETE FROM t WHERE id = <Id> AND <condition> RETURNING *",
        ],
    ),
    (
        "condition",
        &[
            "<Column> <Op> <N>",
            "<Column> <Op> <Column> + 1",
            "<Column> IS NOT NULL",
            "owner <Op> '<Who>'",
            "(<condition> OR <condition>)",
            "NOT (<condition> AND <condition>)",
        ],
    ),
    ("Kind", &["PERMISSIVE", "PERMISSIVE", "PERMISSIVE", "RESTRICTIVE"]),
    ("Role", &["PUBLIC", "PUBLIC", "clerks", "ana", "ben"]),
    ("Who", &["ana", "ben"]),
    ("Join", &["INNER", "LEFT", "RIGHT", "FULL"]),
    ("Column", &["a", "b"]),
    ("Op", &["=", "<>", ">", ">="]),
    ("N", &["1", "2", "3", "NULL"]),
    ("Id", &["1", "2", "3", "4", "20", "21", "22"]),
];

async fn outcome(client: &Client, sql: &str) -> Result<Vec<String>, String> {
    let messages = client.simple_query(sql).await.map_err(|error| error.code().unwrap().code().to_owned())?;
    let rows = messages.iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => {
            Some(format!("{:?}", Vec::from_iter((0..row.len()).map(|at| row.get(at)))))
        }
        _ => None,
    });
    let mut rows: Vec<_> = rows.collect();
    rows.sort();
    Ok(rows)
}

#[tokio::test]
async fn policies_mean_what_they_do_in_postgresql() {
    let (server, postgres) = (Server::start(ROLES), Postgres::start(ROLES));
    let mut address = tokio_postgres::Config::new();
    address.host("127.0.0.1").port(postgres.port).dbname("postgres").user("boss").password("boss-secret");
    let (cordon, oracle, mut tally) =
        (server.connect("boss").await, connect(&address).await.unwrap(), BTreeMap::new());
    for seed in seeds(20) {
        let mut dice = Dice::new(seed);
        let rows = (1..12).map(|id| {
            format!(
                "({id}, {}, {}, '{}')",
                literal(dice.number()),
                literal(dice.number()),
                dice.pick(&["ana", "ben"])
            )
        });
        let rows = Vec::from_iter(rows).join(", ");
        let policies: String = (0..1 + dice.below(7))
            .map(|n| format!("CREATE POLICY p{n} ON t {};\n", dice.expand(GRAMMAR, "policy", 3)))
            .collect();
        let setup = format!(
            "RESET ROLE; DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, owner TEXT); INSERT INTO t VALUES {rows};
             GRANT ALL ON t TO PUBLIC; ALTER TABLE t ENABLE ROW LEVEL SECURITY; {policies} SET app.n = '2'; SET ROLE {}",
            dice.pick(&["ana", "ana", "ben"])
        );
        tokio::join!(cordon.rows(&setup), oracle.rows(&setup));
        let statements = Vec::from_iter((0..16).map(|_| dice.expand(GRAMMAR, "statement", 2)));
        for sql in statements.iter().map(String::as_str).chain(["RESET ROLE; SELECT * FROM t"]) {
            let (ours, theirs) = tokio::join!(outcome(&cordon, sql), outcome(&oracle, sql));
            assert_eq!(ours, theirs, "seed {seed}\n{setup}\n{sql}");
            *tally.entry(ours.map(|rows| rows.is_empty())).or_insert(0) += 1;
        }
    }
    assert!(tally[&Ok(false)] > 60 && tally[&Err("42501".into())] > 20, "{tally:?}");
}
