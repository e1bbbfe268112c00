//! Agreement with pandas, statsmodels, scikit-learn and XGBoost, which `oracle.py` runs.

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::*;

static ORACLE: LazyLock<Value> = LazyLock::new(|| {
    let home = || env::home_dir().unwrap().join(".cache");
    let cache =
        env::var_os("XDG_CACHE_HOME").filter(|path| !path.is_empty()).map_or_else(home, PathBuf::from);
    let mut python = Command::new(cache.join("cordon/venv-analysis/bin/python"));
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/ops/oracle.py")).env("OMP_NUM_THREADS", "1");
    let output = python.output().unwrap_or_else(|error| panic!("{error}: run .ci/install-oracles"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
});

fn on_cancer(operation: &'static str, arguments: Value) -> Trial {
    trial(operation, &table(&ORACLE["cancer"]), arguments)
}

#[track_caller]
fn assert_rows(report: &RecordBatch, rows: &Value) {
    for name in rows[0].as_object().unwrap().keys() {
        assert_column(
            report,
            name,
            &rows.as_array().unwrap().iter().map(|row| row[name].clone()).collect(),
            1e-6,
        );
    }
}

#[test]
fn statistics_agree_with_pandas() {
    let report = on_cancer("table_statistics", json!({})).result();
    assert_eq!(report.num_columns(), 27);
    assert_rows(&report, &ORACLE["statistics"]);
}

#[test]
fn correlation_and_vif_agree_with_pandas_and_statsmodels() {
    for operation in ["pearsonr", "vif"] {
        assert_rows(
            &on_cancer(operation, json!({"features": ORACLE["features"]})).result(),
            &ORACLE[operation],
        );
    }
}

#[test]
fn woe_agrees_with_pandas() {
    for method in ["quantile", "bucket"] {
        let arguments = json!({"features": ORACLE["binned"], "label": "target", "binning_method": method});
        let binning = on_cancer("woe_binning", arguments);
        assert_rows(&binning.result(), &ORACLE["iv"][method]);
        let substituted = on_cancer("woe_substitution", json!({})).using(&binning.model()).result();
        assert_columns(&substituted, &ORACLE["woe"][method]);
        assert_column(&substituted, "id", &ORACLE["cancer"]["id"], 0.0);
    }
}

#[test]
fn evaluations_agree_with_scikit_learn() {
    for (operation, parameter, answers) in
        [("biclassification_eval", "report", "evaluation"), ("prediction_bias_eval", "bucket_method", "bias")]
    {
        for (choice, rows) in ORACLE[answers].as_object().unwrap() {
            let arguments = json!({"label": "target", "score": "score", parameter: choice});
            assert_rows(&on_cancer(operation, arguments).result(), rows);
        }
    }
}

#[test]
fn regressions_agree_with_scikit_learn() {
    for (answers, input, mut arguments, tolerance) in [
        ("logistic", "cancer", json!({"label": "target", "features": ORACLE["features"]}), 1e-5),
        ("ridge", "diabetes", json!({"label": "target", "reg_type": "linear"}), 1e-6),
    ] {
        let input = table(&ORACLE[input]);
        for (penalty, predictions) in ORACLE[answers].as_object().unwrap() {
            arguments["l2_norm"] = penalty.parse::<f64>().unwrap().into();
            let model = trial("lr_train", &input, arguments.clone()).model();
            assert_column(
                &trial("lr_predict", &input, json!({})).using(&model).result(),
                "pred",
                predictions,
                tolerance,
            );
        }
    }
}

/// Trains on the first three quarters of a table, and predicts the rest.
fn held_out(input: &str, case: &Value) -> RecordBatch {
    let parts = trial("train_test_split", &table(&ORACLE[input]), json!({"shuffle": false})).run().unwrap();
    let mut arguments = case["arguments"].clone();
    arguments["label"] = "target".into();
    let model = trial("xgb_train", &parts[0], arguments).model();
    trial("xgb_predict", &parts[1], json!({"keep": "target"})).using(&model).result()
}

#[test]
fn trees_are_as_good_as_xgboosts() {
    for case in ORACLE["classifiers"].as_array().unwrap() {
        let evaluation = trial(
            "biclassification_eval",
            &held_out("cancer", case),
            json!({"label": "target", "score": "pred"}),
        );
        assert_column(&evaluation.result(), "auc", &json!([case["quality"]]), 0.01);
    }
    let scored = held_out("diabetes", &ORACLE["regressor"]);
    let pairs =
        figures(&scored, "pred").into_iter().flatten().zip(figures(&scored, "target").into_iter().flatten());
    let error =
        (pairs.map(|(pred, target)| (pred - target).powi(2)).sum::<f64>() / scored.num_rows() as f64).sqrt();
    assert!((error / ORACLE["regressor"]["quality"].as_f64().unwrap() - 1.0).abs() < 0.05, "{error}");
}

#[test]
fn psi_agrees_with_pandas() {
    let cancer = &ORACLE["cancer"];
    let every_third =
        |name: &str| Value::from_iter(cancer[name].as_array().unwrap().iter().rev().step_by(3).cloned());
    let left = table(&json!({"id": cancer["id"], "target": cancer["target"]}));
    let right = table(&json!({"id": every_third("id"), "score": every_third("score")}));
    assert_columns(&trial("psi", &left, json!({"key": "id"})).and(&right).result(), &ORACLE["join"]);
}
