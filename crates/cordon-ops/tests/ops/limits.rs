//! The threshold, the memory limit, progress and cancellation.

use crate::*;

fn at_least(minimum: usize, entities: &[&'static str], trial: &Trial) -> Result<Vec<RecordBatch>> {
    let limits =
        Limits { threshold: Some(Threshold { minimum, entity_columns: entities.len() }), ..UNLIMITED };
    Trial { limits, entities: entities.to_vec(), batch_rows: 3, ..trial.clone() }.run()
}

#[track_caller]
fn assert_covers(most: usize, entities: &[&'static str], trial: &Trial) {
    assert_eq!(at_least(most, entities, trial).unwrap().len(), trial.run().unwrap().len());
    assert_fails(at_least(most + 1, entities, trial), "42501", &format!("fewer than {}", most + 1));
}

#[test]
fn reports_and_their_buckets_cover_enough_rows_and_entities() {
    let mut trials = numeric_trials(&small());
    for report in ["equal_range", "equal_frequency"] {
        trials.push(trial(
            "biclassification_eval",
            &small(),
            json!({"label": "y", "score": "x", "report": report, "bucket_num": 2}),
        ));
    }
    for trial in trials {
        if trial.call().unwrap().report().is_none() {
            assert!(at_least(100, &[], &trial).is_ok());
            continue;
        }
        let parts = if trial.arguments.to_string().contains("_num") { 2 } else { 1 };
        assert_covers(8 / parts, &[], &trial);
        assert_covers(4 / parts, &["z", "who"], &trial);
    }
}

#[test]
fn figures_that_rest_on_few_rows_are_refused() {
    let input = table(&json!({
        "rare": [1, 2, null, null, null, null, null, null],
        "common": [1, 2, 3, 4, 5, 6, 7, null],
        "never": vec![(); 8],
        "y": [0, 1, 0, 1, 0, 1, 0, 1],
        "who": ["a", "a", "b", "c", null, null, null, null],
        "zero": [0.0, -0.0, 0.0, -0.0, 0.0, 0.0, 0.0, 0.0],
    }));
    let statistics = |feature| trial("table_statistics", &input, json!({"features": ["y", feature]}));
    assert_covers(2, &[], &statistics("rare"));
    assert_covers(1, &["who"], &statistics("rare"));
    assert_covers(8, &[], &statistics("never"));
    assert_covers(3, &["who"], &statistics("never"));
    assert_covers(1, &["zero"], &statistics("never"));
    assert_covers(
        1,
        &[],
        &trial("woe_binning", &input, json!({"features": "common", "label": "y", "bin_num": 1})),
    );
    // The head of this curve is the two highest scores.
    let ranked = table(&json!({"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [0, 0, 0, 0, 0, 1, 0, 1]}));
    assert_covers(
        2,
        &[],
        &trial("biclassification_eval", &ranked, json!({"label": "y", "score": "x", "report": "head"})),
    );
    assert_covers(0, &[], &trial("vif", &small().slice(0, 0), json!({})));

    let with_null = trial("pearsonr", &input, json!({"features": "rare"}));
    assert_fails(at_least(8, &[], &with_null), "22023", "holds NULL");
    assert_fails(at_least(9, &[], &with_null), "42501", "fewer than 9");
}

#[test]
fn operations_stream_or_refuse_past_the_memory_limit() {
    let large = concat_batches(&small().schema(), &vec![small(); 1000]).unwrap();
    let large = with_column(&large, "x", Arc::new(Float64Array::from_iter_values((0..8000).map(f64::from))));
    let within =
        |memory, trial: &Trial| Trial { limits: Limits { memory, ..UNLIMITED }, ..trial.clone() }.run();
    let mut trials = numeric_trials(&large);
    let models = [("woe_substitution", 3), ("lr_predict", 4), ("xgb_predict", 6)]
        .map(|(name, at)| (name, trials[at].model()));
    trials.extend(models.map(|(operation, model)| trial(operation, &large, json!({})).using(&model)));
    trials.push(trial("feature_filter", &large, json!({"drop_features": "z"})));
    trials.push(trial("train_test_split", &large, json!({})));
    trials.push(trial("psi", &large, json!({"key": "x"})).and(&large.project(&[0]).unwrap()));
    for trial in trials {
        let streams = ["pearsonr", "vif", "woe_substitution", "lr_predict", "xgb_predict", "feature_filter"];
        if streams.contains(&trial.operation) || trial.arguments["reg_type"] == "linear" {
            assert!(within(10_000, &trial).is_ok(), "{}", trial.operation);
        } else {
            assert_fails(within(10_000, &trial), "54000", trial.operation);
            assert!(within(3_000_000, &trial).is_ok(), "{}", trial.operation);
        }
    }
    let long = retyped(&table(&json!({"text": ["x".repeat(20_000)]})), "text", &DataType::Utf8View);
    assert_fails(within(10_000, &trial("train_test_split", &long, json!({}))), "54000", "raise the limit");
}

#[test]
fn each_stage_reports_progress_and_can_be_cancelled() {
    let trials = numeric_trials(&small());
    for (index, unit) in [(1, "rows"), (0, "features"), (3, "features"), (4, "iterations"), (6, "trees")] {
        let (trial, mut host) = (&trials[index], Recorder::default());
        assert!(trial.run_on(&trial.call().unwrap(), &mut host).is_ok());
        assert!(
            host.progress
                .iter()
                .any(|step| matches!(step, Progress { unit: "rows", done: 8, total: None, .. }))
        );
        let mut host = Recorder { cancel_at: Some(unit), ..Recorder::default() };
        assert_fails(trial.run_on(&trial.call().unwrap(), &mut host), "57014", "cancelled");
        assert!(host.written.is_empty());
    }
}

#[test]
fn an_inputs_own_error_comes_back_and_a_wrong_batch_is_refused() {
    let call = trial("vif", &small(), json!({"features": "x"})).call().unwrap();
    let run = |batch| call.run(vec![Box::new([batch].into_iter())], UNLIMITED, &mut Recorder::default());
    assert!(
        matches!(run(Err(std::fmt::Error.into())), Err(Error::Host(error)) if error.is::<std::fmt::Error>())
    );
    assert!(run(Ok(small().project(&[0]).unwrap())).is_ok());
    for columns in [&[3][..], &[0, 1]] {
        assert_fails(run(Ok(small().project(columns).unwrap())), "XX000", "does not have");
    }
}
