//! Operations as a program meets them: simulation, progress, cancelling, memory and sealing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::{Ask, Scratch};

const SETUP: &str = r#"
    CREATE ROLE bob;
    CREATE TABLE t AS SELECT n AS a, n * 7 % 11 AS b, n % 2 AS label FROM generate_series(1, 20000) n;
    CREATE USAGE POLICY ON t AS '{"rules": [{"rule_id": "measured", "grantee_party_ids": ["bob"],
      "op_constraints": [{"op_name": "vif", "constraints": ["r.env.tee.sgx.mr_enclave == \"ab\""]},
                         {"op_name": "feature_filter"}]}]}'"#;
const VIF: &str = "CALL vif(input => 't')";
const FILTER: &str = "CALL feature_filter(input => 't', drop_features => 'a', output => 'rest')";

#[tokio::test]
async fn a_simulation_is_a_superusers_and_says_so_in_a_notice_and_the_trail() {
    let trail = tempfile::tempdir().unwrap();
    let scratch =
        Scratch::with_options(SETUP, |options| options.audit_file = Some(trail.path().join("trail"))).await;
    let (mut bob, tee) = (scratch.session("bob").await, r#"{"sgx": {"mr_enclave": "AB"}}"#);
    assert_eq!(bob.state(VIF).await, "42501");
    assert_eq!(bob.simulate_tee(tee).await.unwrap_err().state().code(), "42501");
    scratch.session("admin").await.simulate_tee(tee).await.unwrap();

    assert!(bob.execute(VIF, &[]).await.unwrap().notices().concat().contains("simulated"));
    assert!(std::fs::read_to_string(trail.path().join("trail")).unwrap().contains("simulated"));
    assert!(bob.execute(FILTER, &[]).await.unwrap().notices().is_empty());
}

#[tokio::test]
async fn training_shows_progress_and_a_cancelled_one_leaves_nothing() {
    let scratch = Scratch::new(SETUP).await;
    let (mut admin, reports) = (scratch.session("admin").await, Arc::new(AtomicUsize::new(0)));
    let (canceller, counted) = (admin.canceller(), reports.clone());
    let cancel_once = move |_| {
        if counted.fetch_add(1, Ordering::Relaxed) == 0 {
            canceller.cancel();
        }
    };
    admin.on_progress(cancel_once).await;
    let train = "CALL xgb_train(input => 't', label => 'label', output => 'model', num_boost_round => 1000)";
    assert_eq!(admin.state(train).await, "57014");
    assert_eq!(admin.state("SELECT * FROM model").await, "42P01");
    assert!(reports.load(Ordering::Relaxed) > 0);
}

#[tokio::test]
async fn past_the_memory_limit_only_what_streams_runs() {
    let small =
        |options: &mut cordon::Options| (options.limits.memory_bytes, options.batch_rows) = (300_000, 500);
    let scratch = Scratch::with_options(SETUP, small).await;
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.rows(VIF).await.len(), 3);
    let refusal = admin.error("CALL table_statistics(input => 't')").await;
    assert_eq!((refusal.state().code(), refusal.hint()), ("54000", Some("the limit is --max-memory")));
}

#[tokio::test]
async fn what_derives_from_a_sealed_table_is_sealed_whichever_came_first() {
    for is_sealed_first in [true, false] {
        let scratch = Scratch::unlocked().await;
        scratch.run(&SETUP.replace("20000", "20")).await;
        scratch.give_key("bob").await;
        let seal = async || scratch.run("ALTER TABLE t ENABLE ENCRYPTION").await;
        if is_sealed_first {
            seal().await;
        }
        scratch.session("bob").await.run(FILTER).await;
        seal().await;
        let verified = scratch.database.verify(None).unwrap();
        assert_eq!((verified.sealed_tables, verified.sealed_rows), (2, 40));

        scratch.run("APPROVE EXPORT OF rest FOR bob").await;
        assert_eq!(scratch.session("bob").await.rows("SELECT count(b) FROM rest").await, ["20"]);
        assert_eq!(scratch.alone("bob").await.state("SELECT count(b) FROM rest").await, "42501");
    }
}
