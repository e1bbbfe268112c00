//! The promise: two databases in which a role sees the same give it the same rows, errors and metadata.

use std::collections::BTreeSet;

use cordon::{Error, Session};

use crate::cluster::TestCluster;
use crate::lookups::Lookups;
use crate::random::{Dice, seeds};
use crate::support::{Ask, Scratch, sorted};
use crate::twins::{COLUMNS, GRAMMAR, Twins};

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
        let (twins, partitions) = (Twins::new(&mut dice), dice.pick(&[1, 4]));
        let ([one, other], rules) = (databases(&twins, storage, partitions).await, &twins.rules);
        let (mut first, mut second) = (one.session("ana").await, other.session("ana").await);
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
        let twins = Twins::new(&mut dice);
        let ([plain, loaded], rules) = (databases(&twins, Storage::Indexed, 1).await, &twins.rules);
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
    let twins = Twins { rules: String::new(), ..Twins::new(&mut Dice::new(0)) };
    let [one, other] = databases(&twins, Storage::Stored, 1).await;
    let (mut first, mut second) = (one.session("ana").await, other.session("ana").await);
    let sql = "SELECT count(*) FROM t";
    assert_ne!(outcome(&mut first, sql).await, outcome(&mut second, sql).await);
    let error = second.error("SELECT CAST(s AS INT) FROM t WHERE zone = 'vault'").await;
    assert!(error.message().contains("SECRET-"));
}

async fn outcome(session: &mut Session, sql: &str) -> Result<Vec<String>, Error> {
    session.try_rows(sql).await.map(sorted)
}

async fn databases(twins: &Twins, storage: Storage, partitions: usize) -> [Scratch; 2] {
    let [few, many] = &twins.rows;
    [database(twins, few, storage, partitions).await, database(twins, many, storage, partitions).await]
}

async fn database(twins: &Twins, rows: &str, storage: Storage, partitions: usize) -> Scratch {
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
    scratch.run(&twins.setup(rows, &layout)).await;
    scratch
}
