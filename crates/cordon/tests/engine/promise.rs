//! The promise: two databases in which a role sees the same give it the same rows, errors and metadata.
//!
//! Each seed makes random rules, and rows that those let through. The two databases then get
//! different hidden rows and different values behind the masks, full of zeros, huge numbers and
//! text that is no number, and the role runs the same random statements on both.

use std::collections::BTreeSet;

use cordon::{Error, Session};

use crate::cluster::TestCluster;
use crate::lookups::Lookups;
use crate::random::{Dice, literal, seeds};
use crate::support::{Ask, Scratch, sorted};

const COLUMNS: &str =
    "id INT, zone TEXT, n INT, s TEXT, pin TEXT, pay BIGINT, private INT, exa_row_tenant TEXT";

/// Each hides just the rows of the zone `vault`, which makes both databases easy to fill.
const ROW_RULES: [&str; 8] = [
    "CREATE ROW FILTER f ON t USING (zone <> 'vault')",
    "CREATE ROW FILTER f ON t USING (zone LIKE '%ll%')",
    "CREATE ROW FILTER f ON t USING (nullif(zone, 'vault') = zone)",
    "CREATE ROW FILTER f ON t USING (zone IN (SELECT name FROM zones WHERE reader = current_user)) RUN AS admin",
    "CREATE ROW FILTER f ON t USING (EXISTS (SELECT 1 FROM zones z WHERE z.name = t.zone AND reader = 'ana')) RUN AS admin",
    "CREATE ROW FILTER f ON t USING (zone NOT IN (SELECT name FROM zones WHERE reader <> 'ana')) RUN AS admin",
    "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (zone = 'hall'); CREATE POLICY q ON t USING (upper(zone) = 'MILL')",
    "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (true); CREATE POLICY q ON t AS RESTRICTIVE USING (length(zone) = 4)",
];
/// More that may bind `ana` at the same time. The marker always does, and hides rows that the row rule would pass.
const EXTRAS: [&str; 4] = [
    "",
    "CREATE ROW FILTER g ON t USING (100 / length(zone) > 0)",
    "GRANT SELECT PLAINTEXT(id, zone, n, s, pin, pay) ON t TO ana",
    r#"CREATE USAGE POLICY ON t AS '{"rules": [{"rule_id": "sql", "grantee_party_ids": ["ana"],
       "columns": ["id", "zone", "n", "s", "pin", "pay"], "op_constraints": [{"op_name": "OP_SQL"}]}]}'"#,
];
/// Each keeps at most the last character of a `pin`.
const PIN_MASKS: [&str; 4] = ["NULL", "'0'", "right(pin, 1)", "CASE WHEN n > 2 THEN right(pin, 1) END"];
/// Each keeps at most the hundreds of a `pay`.
const PAY_MASKS: [&str; 3] = ["NULL", "mask_bucket(pay, 100)", "(SELECT count(*) FROM zones)"];

const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "statement",
        &[
            "SELECT <number> FROM <From> WHERE <condition>",
            "SELECT zone, <number>, <number> FROM <From>",
            "SELECT * FROM <From> WHERE <condition>",
            "SELECT count(*), min(<number>), max(pin) FROM <From>",
            "SELECT <number> AS k, count(*) FILTER (WHERE <condition>) FROM <From> GROUP BY 1 HAVING min(<number>) >= 0",
            "SELECT id FROM <From> ORDER BY <number>, id LIMIT 3",
            "SELECT id, rank() OVER (PARTITION BY zone ORDER BY <number>) FROM <From>",
            "SELECT id, k FROM <From> <Join> JOIN (SELECT <number> AS k FROM t WHERE <condition>) other ON k = <number>",
            "SELECT <number> FROM <From> <SetOperator> SELECT <number> FROM t WHERE <condition>",
            "SELECT id FROM <From> WHERE <number> IN (SELECT <number> FROM t WHERE <condition>)",
            "SELECT id, (SELECT max(<number>) FROM t) FROM <From> WHERE <condition>",
            "WITH RECURSIVE r(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM r JOIN t ON k = id WHERE <condition>) SELECT k FROM r",
            "SELECT <Unknown> FROM <From>",
            "EXPLAIN SELECT <number> FROM <From> WHERE <condition>",
            "UPDATE t SET s = CAST(<number> AS TEXT) WHERE <condition> RETURNING *",
            "DELETE FROM t WHERE id = <N> AND <condition> RETURNING *",
            "INSERT INTO t (id, zone, s) SELECT id + 100, zone, pin FROM t WHERE id = <N> AND <condition> RETURNING *",
            "<Metadata>",
        ],
    ),
    (
        "condition",
        &[
            "<Column> <Op> <N>",
            "<number> <Op> <number>",
            "(<condition> AND <condition>)",
            "(<condition> OR <condition>)",
            "NOT (<condition>)",
            "<number> IS NULL",
            "<number> IN (<N>, <N>)",
            "<Text> LIKE '%1%'",
            "<Text> = 'TOP-SECRET'",
            "regexp_like('a', <Text>)",
        ],
    ),
    (
        "number",
        &[
            "<Column>",
            "<Column>",
            "<N>",
            "CAST(<Text> AS INT)",
            "(100 / <number>)",
            "(<number> % <number>)",
            "CAST(<number> AS TINYINT)",
            "CASE WHEN <condition> THEN <number> ELSE <number> END",
            "coalesce(<number>, <number>)",
            "length(<Text>)",
        ],
    ),
    (
        "lookup",
        &[
            "SELECT id, zone, n, s, pin, pay FROM <From> WHERE <Key> = $1",
            "SELECT <number>, pin FROM <From> WHERE <Key> = $1",
            "SELECT id, pay FROM <From> WHERE <Key> = $1 AND <condition>",
            "SELECT <number> FROM <From> WHERE <condition> AND id = $1 LIMIT 1",
        ],
    ),
    ("Key", &["id", "id", "n", "pay"]),
    ("From", &["t", "t", "(SELECT * FROM t) t", "invoked t"]),
    ("Join", &["INNER", "LEFT", "RIGHT", "FULL"]),
    ("SetOperator", &["UNION", "UNION ALL", "EXCEPT", "INTERSECT"]),
    ("Column", &["id", "n", "pay"]),
    ("Text", &["s", "pin"]),
    ("Op", &["=", "<>", "<", ">="]),
    ("N", &["1", "2", "4"]),
    ("Unknown", &["private", "privat", "t.private", "rowid"]),
    (
        "Metadata",
        &[
            "DESCRIBE t",
            "SHOW POLICIES",
            "SHOW GRANTS",
            "SHOW CREATE TABLE t",
            "SELECT * FROM information_schema.columns",
        ],
    ),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Storage {
    Stored,
    Indexed,
    Sealed,
    Parquet,
    Csv,
    /// Parquet, read by a cluster.
    Cluster,
}

#[tokio::test]
async fn what_is_hidden_makes_no_difference() {
    let (mut answered, mut states) = (0, BTreeSet::new());
    for seed in seeds(18) {
        let mut dice = Dice::new(seed);
        let storage = [
            Storage::Stored,
            Storage::Indexed,
            Storage::Sealed,
            Storage::Parquet,
            Storage::Csv,
            Storage::Cluster,
        ][seed as usize % 6];
        let (rules, visible, partitions) = (rules(&mut dice), visible_rows(&mut dice), dice.pick(&[1, 4]));
        let mut twins = Vec::new();
        for hidden in [dice.below(2), 3 + dice.below(60)] {
            twins.push(
                database(&with_secrets(&visible, hidden, &mut dice), storage, &rules, partitions).await,
            );
        }
        let (mut first, mut second) = (twins[0].session("ana").await, twins[1].session("ana").await);
        for _ in 0..40 {
            let sql = dice.expand(GRAMMAR, "statement", 3);
            let (one, other) = (outcome(&mut first, &sql).await, outcome(&mut second, &sql).await);
            let context = format!("seed {seed}, {storage:?}, {partitions} partitions\n{rules}\n{sql}");
            assert!(!format!("{one:?}{other:?}").contains("SECRET-"), "{context}\n{one:?}\n{other:?}");
            match (one, other) {
                // Partitions race, so of two visible rows that each fail, either may be reported.
                (Err(one), Err(other))
                    if (partitions > 1 || storage == Storage::Cluster)
                        && [&one, &other].iter().all(|error| error.state().code().starts_with("22")) => {}
                (one, other) => {
                    assert_eq!(one, other, "{context}");
                    answered += usize::from(one.as_ref().is_ok_and(|rows| !rows.is_empty()));
                    states.extend(one.err().map(|error| error.state().code()));
                }
            }
        }
    }
    assert!(answered > 200, "only {answered} statements gave rows");
    assert!(
        states.is_superset(&["22012", "22P02", "42703"].into()) && !states.contains("XX000"),
        "{states:?}"
    );
}

/// A statement's first run in a session is planned as any other, so it is the oracle for a kept plan.
#[tokio::test]
async fn nor_does_it_to_a_kept_plan() {
    let mut from_kept_plans = 0;
    for seed in seeds(6) {
        let mut dice = Dice::new(seed);
        let (rules, visible) = (rules(&mut dice), visible_rows(&mut dice));
        let plain = database(&with_secrets(&visible, 0, &mut dice), Storage::Indexed, &rules, 1).await;
        let loaded = database(&with_secrets(&visible, 40, &mut dice), Storage::Indexed, &rules, 1).await;
        let (mut oracle, mut keeper) =
            (plain.session("ana").await, Lookups::new(loaded.session("ana").await));
        for _ in 0..8 {
            let sql = dice.expand(GRAMMAR, "lookup", 2);
            for (run, key) in [1, 2, 0, 4, 7, 11, 200].into_iter().enumerate() {
                let unseen = format!("{sql}{}", " ".repeat(run));
                let expected = oracle.try_rows_with(&unseen, &[key.into()]).await.map(sorted);
                assert_eq!(
                    keeper.ask(&sql, key).await.map(sorted),
                    expected,
                    "seed {seed}, key {key}\n{rules}\n{sql}"
                );
            }
        }
        from_kept_plans += keeper.kept;
    }
    assert!(from_kept_plans > 20, "only {from_kept_plans} answers came from kept plans");
}

/// The comparison has teeth: it tells the same two databases apart when no rule hides the difference.
#[tokio::test]
async fn without_the_rules_it_does() {
    let mut dice = Dice::new(0);
    let visible = visible_rows(&mut dice);
    let mut outcomes = Vec::new();
    for hidden in [0, 40] {
        let scratch = database(&with_secrets(&visible, hidden, &mut dice), Storage::Stored, "", 1).await;
        outcomes.push(
            outcome(&mut scratch.session("ana").await, "SELECT CAST(s AS INT) FROM t WHERE zone = 'vault'")
                .await,
        );
    }
    assert_eq!(outcomes[0], Ok(Vec::new()));
    assert!(outcomes[1].as_ref().unwrap_err().message().contains("SECRET-"));
}

async fn outcome(session: &mut Session, sql: &str) -> Result<Vec<String>, Error> {
    session.try_rows(sql).await.map(sorted)
}

fn rules(dice: &mut Dice) -> String {
    let (rows, pin, pay) = (dice.pick(&ROW_RULES), dice.pick(&PIN_MASKS), dice.pick(&PAY_MASKS));
    format!(
        "{rows}; CREATE MASK pin ON t (pin) USING ({pin}); CREATE MASK pay ON t (pay) USING ({pay}) RUN AS admin; {}",
        dice.pick(&EXTRAS)
    )
}

/// What both databases have in common of a row.
struct Visible {
    start: String,
    last_of_pin: usize,
    hundreds_of_pay: usize,
}

/// Most seeds give rows on which little fails, so that a failure from a hidden row would stand out.
fn visible_rows(dice: &mut Dice) -> Vec<Visible> {
    let is_rough = dice.one_in(3);
    let row = |id| {
        let n = literal(dice.number().filter(|n| is_rough || *n != 0));
        let s = dice.pick(&["'1'", "'7'", "'12'", "NULL", if is_rough { "'n/a'" } else { "'3'" }]);
        let start = format!("{id}, '{}', {n}, {s}", dice.pick(&["hall", "mill"]));
        Visible { start, last_of_pin: 1 + dice.below(9), hundreds_of_pay: 1 + dice.below(3) }
    };
    (1..9).map(row).collect()
}

fn with_secrets(visible: &[Visible], hidden: usize, dice: &mut Dice) -> Vec<String> {
    let masked = |row: &Visible| {
        let (pin, pay) = (
            format!("SECRET-({}{}", dice.below(999), row.last_of_pin),
            row.hundreds_of_pay * 100 + dice.below(100),
        );
        format!("({}, '{pin}', {pay}, {}, 'ana')", row.start, dice.below(999))
    };
    let mut rows: Vec<_> = visible.iter().map(masked).collect();
    for _ in 0..hidden {
        let (n, pay) =
            (dice.pick(&["0", "1", "2147483647", "NULL"]), dice.pick(&["0", "4", "9223372036854775807"]));
        let (zone, tenant) = dice.pick(&[("vault", "ana"), ("vault", "ana"), ("hall", "SECRET-ben")]);
        let row = format!(
            "({}, '{zone}', {n}, 'SECRET-({}', 'TOP-SECRET', {pay}, 0, '{tenant}')",
            dice.below(12),
            dice.below(999)
        );
        rows.insert(dice.below(rows.len() + 1), row);
    }
    rows
}

async fn database(rows: &[String], storage: Storage, rules: &str, partitions: usize) -> Scratch {
    let cluster = if storage == Storage::Cluster { Some(TestCluster::start().await as _) } else { None };
    let scratch = Scratch::with_options("", |options| {
        (options.partitions, options.cluster) = (Some(partitions), cluster)
    })
    .await;
    let external = |file: &str, declaration: &str| {
        let path = scratch.path(file);
        format!(
            "COPY t TO '{}'; DROP TABLE t; CREATE EXTERNAL TABLE t {declaration} LOCATION '{file}'",
            path.display()
        )
    };
    let layout = match storage {
        Storage::Stored => String::new(),
        Storage::Sealed => {
            scratch.unlock().await;
            "ALTER TABLE t ENABLE ENCRYPTION".into()
        }
        Storage::Indexed => {
            ["id", "n", "s", "pin", "pay"].map(|column| format!("CREATE INDEX ON t ({column});")).concat()
        }
        Storage::Parquet | Storage::Cluster => external("t.parquet", "STORED AS PARQUET"),
        Storage::Csv => external("t.csv", &format!("({COLUMNS}) STORED AS CSV")),
    };
    let setup = format!(
        "BEGIN;
         CREATE TABLE t ({COLUMNS}); INSERT INTO t VALUES {}; {layout};
         CREATE TABLE zones AS SELECT * FROM (VALUES ('hall', 'ana'), ('mill', 'ana'), ('vault', 'ben')) v (name, reader);
         CREATE VIEW invoked WITH (security_invoker = true) AS SELECT id, zone, n, s, pin, pay FROM t;
         CREATE ROLE ana; GRANT SELECT ON invoked TO ana;
         GRANT SELECT (id, zone, n, s, pin, pay), INSERT, UPDATE, DELETE ON t TO ana;
         {rules}; COMMIT",
        rows.join(", ")
    );
    scratch.run(&setup).await;
    scratch
}
