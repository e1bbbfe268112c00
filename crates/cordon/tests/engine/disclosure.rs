//! Properties of disclosure constraints, for random labels and random queries.

use cordon::{Error, Session, SqlState};

use crate::random::{Dice, literal, seeds};
use crate::support::{Ask, Scratch, sorted};

/// `secret` is never among them, so it is UNKNOWN.
const COLUMNS: [&str; 4] = ["id", "a", "b", "s"];
const RELEASES: [&str; 6] = [
    "PLAINTEXT_AFTER_AGGREGATE",
    "PLAINTEXT_AFTER_GROUP_BY",
    "PLAINTEXT_AFTER_COMPARE",
    "PLAINTEXT_AS_JOIN_PAYLOAD",
    "REVEAL_RANK",
    "PLAINTEXT_AFTER_JOIN",
];

/// The party owns `m`. The table `t` is another's.
const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "query",
        &[
            "SELECT <number> FROM <From> WHERE <condition>",
            "SELECT <condition>, <Column> FROM <From>",
            "SELECT <aggregate>, <aggregate> FROM <From> WHERE <condition>",
            "SELECT <number>, <aggregate> FROM <From> GROUP BY 1",
            "SELECT count(*) FROM <From> WHERE <condition> GROUP BY <Column> HAVING <Summary>(<Column>) > <N>",
            "SELECT b, max(n) FROM (SELECT b, count(*) AS n, min(a) FROM t GROUP BY b, 1) GROUP BY b",
            "SELECT DISTINCT <number> FROM <From> WHERE <condition>",
            "SELECT k, <number> FROM m <Join> JOIN <From> ON k = <Column> AND <condition>",
            "SELECT v, <aggregate> FROM m, <From> WHERE k = id AND <condition> GROUP BY v",
            "SELECT k FROM m WHERE v IN (SELECT <number> FROM <From> WHERE <condition>)",
            "SELECT k, v > (SELECT max(<Column>) FROM <From>) FROM m",
            "SELECT k FROM m WHERE EXISTS (SELECT 1 FROM <From> WHERE <Column> = v)",
            "SELECT rank() OVER (ORDER BY <Column>) FROM <From> WHERE <condition>",
            "SELECT <Column> FROM <From> ORDER BY <Column>, id LIMIT 3",
            "SELECT max(n) FROM (SELECT count(*) AS n FROM <From> WHERE <condition> GROUP BY <Column>)",
            "SELECT sum(x) FROM (SELECT a AS x FROM t WHERE <condition> UNION ALL SELECT a FROM <From>)",
            "SELECT b FROM t UNION SELECT b FROM <From>",
            "SELECT <Column> FROM t <SetOperator> SELECT v FROM m",
        ],
    ),
    ("aggregate", &["count(*)", "count(<number>)", "count(DISTINCT <Column>)", "<Summary>(<number>)"]),
    (
        "condition",
        &[
            "<Column> <Op> <N>",
            "<number> <Op> <number>",
            "(<condition> AND <condition>)",
            "(<condition> OR <condition>)",
            "<Column> IS NOT NULL",
            "<Column> BETWEEN 1 AND <N>",
            "s LIKE '1%'",
        ],
    ),
    (
        "number",
        &[
            "<Column>",
            "<Column>",
            "CAST(s AS INT)",
            "(12 / <number>)",
            "(<number> + <N>)",
            "coalesce(<number>, <N>)",
            "CASE WHEN <condition> THEN <number> END",
        ],
    ),
    (
        "From",
        &[
            "t",
            "t",
            "lent t",
            "(SELECT *, 1 / CAST(secret AS INT) AS unused FROM t) t",
            "(SELECT *, rank() OVER (ORDER BY secret) AS unused FROM t) t",
            "(SELECT * FROM t WHERE id > 0) t",
        ],
    ),
    ("Column", &["id", "a", "b", "id", "a", "b", "id", "a", "b", "length(secret)"]),
    ("Summary", &["sum", "min", "max", "avg"]),
    ("Join", &["INNER", "INNER", "LEFT", "RIGHT"]),
    ("SetOperator", &["UNION ALL", "INTERSECT", "EXCEPT"]),
    ("Op", &["=", "<>", "<", ">="]),
    ("N", &["1", "2", "4"]),
];

type Outcome = Result<Vec<String>, Error>;

/// One database, with a session of the table's owner and one of the party.
struct Study {
    owner: Session,
    party: Session,
    _scratch: Scratch,
}

impl Study {
    /// Odd seeds get a Parquet file. `secrets` alone decides the values of `secret`.
    async fn new(seed: u64, secrets: u64, options: &str) -> Self {
        let (mut dice, mut secrets) = (Dice::new(seed), Dice::new(secrets));
        let rows = (1..=24).map(|id| {
            let (a, b, s) =
                (literal(dice.number()), literal(dice.number()), dice.pick(&["'1'", "'12'", "'x'", "NULL"]));
            format!("({id}, {a}, {b}, {s}, {})", secrets.pick(&["'0'", "'7'", "'SECRET'", "NULL"]))
        });
        let rows = rows.collect::<Vec<_>>().join(", ");
        let scratch = Scratch::with_options("", |options| options.batch_rows = 7).await;
        let external = format!(
            "COPY t TO '{}'; DROP TABLE t; CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't.parquet';",
            scratch.path("t.parquet").display()
        );
        let setup = format!(
            "BEGIN; CREATE ROLE party;
             CREATE TABLE t (id INT, a INT, b INT, s TEXT, secret TEXT); INSERT INTO t VALUES {rows}; {}
             ALTER TABLE t SET ({options}); CREATE VIEW lent AS SELECT * FROM t; GRANT SELECT ON lent TO party;
             CREATE TABLE m AS SELECT CAST(value AS INT) AS k, CAST(value % 3 AS INT) AS v FROM generate_series(2, 30, 2);
             ALTER TABLE m OWNER TO party; COMMIT",
            if seed % 2 == 1 { &external } else { "" }
        );
        scratch.run(&setup).await;
        Self {
            owner: scratch.session("admin").await,
            party: scratch.session("party").await,
            _scratch: scratch,
        }
    }

    async fn ask(&mut self, grant: &str, sql: &str) -> Outcome {
        self.owner.run(grant).await;
        self.party.try_rows(sql).await.map(sorted)
    }
}

/// For each of [`COLUMNS`], its constraints.
struct Labels([Vec<&'static str>; 4]);

impl Labels {
    fn random(dice: &mut Dice) -> Self {
        Self(COLUMNS.map(|_| match dice.below(8) {
            0 => vec!["UNKNOWN"],
            1 => vec!["ENCRYPTED_ONLY"],
            2 | 3 => vec!["PLAINTEXT"],
            _ => RELEASES.into_iter().filter(|_| dice.one_in(2)).chain([RELEASES[0]]).collect(),
        }))
    }

    /// Spares the two cases that the manual lists, in which the derivation table itself takes a right away.
    fn add_a_release(&mut self, dice: &mut Dice) {
        let has_join = self.0.iter().any(|label| label.contains(&RELEASES[5]));
        let label = &mut self.0[dice.below(COLUMNS.len())];
        if *label != ["ENCRYPTED_ONLY"] {
            label.push(dice.pick(&RELEASES[..if has_join { 6 } else { 5 }]));
        }
    }

    fn grant(&self) -> String {
        let items = COLUMNS.iter().zip(&self.0).flat_map(|(column, label)| {
            label.iter().map(move |constraint| format!("SELECT {constraint}({column})"))
        });
        format!("GRANT SELECT UNKNOWN(secret), {} ON t TO party", items.collect::<Vec<_>>().join(", "))
    }
}

/// Calls `check` with random labels and a random query, and demands that it finds `least` cases to judge.
async fn for_random_cases(
    least: usize,
    mut check: impl AsyncFnMut(&mut [Study; 2], Labels, &str, &mut Dice) -> bool,
) {
    let mut judged = 0;
    for seed in seeds(4) {
        let mut dice = Dice::new(seed);
        let options = "group_threshold = 1";
        let mut twins = [Study::new(seed, 1, options).await, Study::new(seed, 2, options).await];
        for _ in 0..50 {
            let (labels, sql) = (Labels::random(&mut dice), dice.expand(GRAMMAR, "query", 3));
            judged += usize::from(check(&mut twins, labels, &sql, &mut dice).await);
        }
    }
    assert!(judged >= least, "only {judged} cases were judged");
}

#[tokio::test]
async fn an_accepted_query_gives_the_owners_rows_and_a_hint_gets_a_refused_one_accepted() {
    let mut hints = 0;
    for_random_cases(80, async |[study, _], labels, sql, _| {
        let mut grant = labels.grant();
        let rows = match study.ask(&grant, sql).await {
            Ok(rows) => rows,
            Err(refusal) => {
                assert_eq!(refusal.state(), SqlState::Refused, "{grant}\n{sql}\n{refusal:?}");
                let Some((_, hinted)) = refusal.hint().unwrap().split_once("to run: ") else { return false };
                (hints, grant) = (hints + 1, format!("{grant}; {hinted}"));
                match study.ask(&grant, sql).await {
                    // Once all that it reads is PLAINTEXT, it may fail as any query does.
                    Err(failure) if failure.state().code().starts_with("22") => return false,
                    outcome => outcome.unwrap_or_else(|error| panic!("{grant}\n{sql}\n{error:?}")),
                }
            }
        };
        // For the owner a bad cast is an error, and not NULL.
        let Ok(owners) = study.owner.try_rows(sql).await else { return false };
        // Even a threshold of one takes a count of no rows away.
        let alike = |rows: Vec<String>| {
            let cell = |cell| if cell == "0" && sql.contains("count(") { "NULL" } else { cell };
            sorted(rows.iter().map(|row| row.split(' ').map(cell).collect::<Vec<_>>().join(" ")).collect())
        };
        assert_eq!(alike(rows), alike(owners), "{grant}\n{sql}");
        true
    })
    .await;
    assert!(hints > 40, "only {hints} hints were tried");
}

#[tokio::test]
async fn a_further_release_never_refuses_an_accepted_query() {
    for_random_cases(30, async |[study, _], mut labels, sql, dice| {
        if study.ask(&labels.grant(), sql).await.is_err() {
            return false;
        }
        for _ in 0..3 {
            labels.add_a_release(dice);
            let outcome = study.ask(&labels.grant(), sql).await;
            assert!(outcome.is_ok(), "{}\n{sql}\n{outcome:?}", labels.grant());
        }
        true
    })
    .await;
}

#[tokio::test]
async fn the_values_of_an_unknown_column_change_no_result_and_no_error() {
    for_random_cases(30, async |[one, other], labels, sql, _| {
        let grant = labels.grant();
        let outcome = one.ask(&grant, sql).await;
        assert_eq!(outcome, other.ask(&grant, sql).await, "{grant}\n{sql}");
        outcome.is_ok()
    })
    .await;
}

/// The owner's query drops by hand what the threshold should.
#[tokio::test]
async fn the_threshold_drops_just_the_groups_with_too_few_source_rows_or_entities() {
    const GRANT: &str = "GRANT SELECT PLAINTEXT_AFTER_JOIN(id, b), SELECT PLAINTEXT_AFTER_GROUP_BY(a, s),
        SELECT PLAINTEXT_AFTER_AGGREGATE(id, b), SELECT PLAINTEXT_AFTER_COMPARE(id) ON t TO party";
    let (mut kept, mut dropped) = (0, 0);
    for seed in seeds(8) {
        let mut dice = Dice::new(seed);
        let (threshold, counted) = (2 + dice.below(3), dice.pick(&["id", "b"]));
        let entity = if counted == "b" { ", entity = 'b'" } else { "" };
        let mut study = Study::new(seed, 0, &format!("group_threshold = {threshold}{entity}")).await;
        for _ in 0..10 {
            let from = dice.pick(&["t", "lent", "t, m", "t JOIN m ON b = v", "m LEFT JOIN t ON k = id"]);
            let (key, bound) = (dice.pick(&["a", "s", "a % 2", "a, s"]), dice.below(12));
            let sql =
                format!("SELECT {key}, count(*) FROM {from} WHERE coalesce(id, 99) > {bound} GROUP BY {key}");
            let by_hand =
                study.owner.rows(&format!("{sql} HAVING count(DISTINCT {counted}) >= {threshold}")).await;
            (kept, dropped) =
                (kept + by_hand.len(), dropped + study.owner.rows(&sql).await.len() - by_hand.len());
            assert_eq!(study.ask(GRANT, &sql).await, Ok(sorted(by_hand)), "seed {seed}\n{sql}");
        }
    }
    assert!(kept > 50 && dropped > 50, "{kept} groups were kept, and {dropped} dropped");
}
