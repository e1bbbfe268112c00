//! What a call says before it reads a row.

use std::collections::BTreeSet;
use std::time::SystemTime;

use cordon_policy::usage::{Operation, OperationName, ParameterType, UsagePolicy, Use};
use cordon_policy::{Catalog, Role};

use crate::*;

#[test]
fn arguments_are_checked_against_the_signature() {
    let given = |pairs: &[(&str, &str)]| {
        Vec::from_iter(pairs.iter().map(|(name, value)| (name.to_string(), json!(value))))
    };
    assert_fails(Arguments::new("harvest", []), "42883", "train_test_split");
    assert_fails(Arguments::new("vif", []), "22023", "parameter input: vif needs it");
    assert_fails(Arguments::new("vif", given(&[("input", "a"), ("input", "b")])), "22023", "twice");
    let arguments =
        Arguments::new("lr_predict", given(&[("input", "t"), ("model", "m"), ("output", "o")])).unwrap();
    assert_eq!((arguments.inputs(), arguments.model()), (vec!["t"], Some("m")));

    for (parameter, allowed, refused, sqlstate, says) in [
        ("max_depth", json!(16), json!(17), "22023", "max_depth: it must be a whole number from 1 to 16"),
        ("max_depth", json!(1), json!(1.5), "22023", "whole number"),
        ("learning_rate", json!(1), json!(0), "22023", "above 0 and at most 1"),
        ("seed", json!(0), json!(null), "22023", "0 or more"),
        ("objective", json!("reg:squarederror"), json!("rank"), "22023", "'binary:logistic' or"),
        ("booster", json!("gbtree"), json!("dart"), "0A000", "use 'gbtree'"),
        ("features", json!("x"), json!(["x", "x"]), "22023", "different column names"),
        ("features", json!(["x"]), json!([]), "22023", "at least one"),
        ("features", json!(["z"]), json!(["y"]), "22023", "also the label"),
        ("features", json!(["z"]), json!(["w"]), "42703", "\"w\" does not exist in input"),
        ("ids", json!(["who"]), json!(["whom"]), "42703", "parameter ids"),
        ("ids", json!(["who"]), json!([]), "22023", "\"who\" is TEXT, not a number"),
    ] {
        let with = |value| {
            trial("xgb_train", &small(), json!({"label": "y", "ids": "who", parameter: value})).call()
        };
        assert!(with(allowed).is_ok(), "{parameter}");
        assert_fails(with(refused), sqlstate, says);
    }
    assert_fails(trial("vif", &small(), json!({"feature": "x"})).call(), "22023", "it takes input, features");
    assert_fails(trial("train_test_split", &small(), json!({"test": "train"})).call(), "22023", "of its own");
    for dropped in [json!([]), json!(["x", "y", "z", "who"])] {
        assert_fails(
            trial("feature_filter", &small(), json!({"drop_features": dropped})).call(),
            "22023",
            "at least one",
        );
    }
}

/// The columns read, and each column made with its sources. A source in `other` has a prime.
fn outline(trial: &Trial) -> String {
    let call = trial.call().unwrap();
    let mut parts: Vec<_> = call.reads().iter().map(|read| read.columns.join(" ")).collect();
    for output in call.outputs().iter().take(1) {
        for (field, lineage) in output.schema.fields().iter().zip(&output.lineage) {
            let sources =
                lineage.columns.iter().map(|(input, column)| format!(" {column}{}", "'".repeat(*input)));
            let model = if lineage.from_model { " model" } else { "" };
            parts.push(format!("{} <-{}{model}", field.name(), String::from_iter(sources)));
        }
    }
    parts.join("; ")
}

/// One of each shape of call, with its outline.
fn outlined() -> Vec<(Trial, &'static str)> {
    let on = |operation, arguments| trial(operation, &small(), arguments);
    let training = on("lr_train", json!({"label": "y", "ids": ["who", "z"]}));
    let (model, rule) = (training.model(), on("woe_binning", json!({"label": "y", "features": "x"})).model());
    let (narrow, other) = (small().project(&[0, 1]).unwrap(), small().project(&[2, 0]).unwrap());
    vec![
        (on("pearsonr", json!({})), "x z y"),
        (on("table_statistics", json!({})), "x z y who"),
        (on("biclassification_eval", json!({"label": "y", "score": "y"})), "y"),
        (on("feature_filter", json!({"drop_features": ["z", "y"]})), "x who; x <- x; who <- who"),
        (training, "x y; format <- x y; part <- x y; json <- x y"),
        (
            on("lr_predict", json!({"keep": ["who", "x"]})).using(&model),
            "x who; pred <- x model; who <- who; x <- x",
        ),
        (trial("woe_substitution", &narrow, json!({})).using(&rule), "x z; x <- x model; z <- z"),
        (trial("train_test_split", &narrow, json!({})), "x z; x <- x; z <- z"),
        (
            trial("psi", &narrow, json!({"key": "x"})).and(&other),
            "x z; y x; x <- x x'; z <- x z x'; y <- x x' y'",
        ),
    ]
}

#[test]
fn a_call_knows_what_it_reads_and_what_derives_from_what() {
    for (trial, expected) in outlined() {
        assert_eq!(outline(&trial), expected);
    }
}

#[test]
fn a_request_rebuilds_the_call_from_just_the_columns_read() {
    for (trial, _) in outlined() {
        let call = trial.call().unwrap();
        let mut request: Request =
            serde_json::from_str(&serde_json::to_string(&call.request()).unwrap()).unwrap();
        let whole: Vec<_> = trial.tables.iter().map(RecordBatch::schema).collect();
        let narrow = whole.iter().zip(call.reads()).map(|(schema, read)| {
            let indices: Vec<_> = read.columns.iter().map(|name| schema.index_of(name).unwrap()).collect();
            Arc::new(schema.project(&indices).unwrap())
        });
        let results = |call: &Call| {
            let mut host = Recorder::default();
            (trial.run_on(call, &mut host).unwrap().report, host.written)
        };
        for schemas in [&narrow.collect(), &whole] {
            assert_eq!(
                results(&Call::from_request(&request, schemas, trial.model.clone()).unwrap()),
                results(&call)
            );
        }
        request.reads[0].columns.push("z".into());
        assert_fails(Call::from_request(&request, &whole, trial.model.clone()), "42501", "exactly");
    }
}

/// The signatures as a policy's vocabulary.
fn vocabulary() -> Vec<Operation> {
    let type_of = |kind| match kind {
        Kind::Input | Kind::Model | Kind::Output | Kind::Column | Kind::Value => ParameterType::Text,
        Kind::Columns => ParameterType::List,
        Kind::Choice(choices) => ParameterType::Choice(choices),
        Kind::Boolean => ParameterType::Boolean,
        Kind::Integer(..) | Kind::Number(..) => ParameterType::Number,
    };
    let operation = |signature: &Signature| Operation {
        name: OperationName { call: signature.name, policy: signature.policy_name },
        parameters: signature
            .parameters
            .iter()
            .map(|parameter| (parameter.name, type_of(parameter.kind)))
            .collect(),
    };
    SIGNATURES.iter().map(operation).collect()
}

#[test]
fn a_policy_judges_a_calls_parameters_with_their_defaults() {
    let mut catalog = Catalog::default();
    catalog.roles.insert("lab".into(), Arc::new(Role::default()));
    let constraints = ["r.op.params.train_size >= 0.75 && r.op.params.shuffle"];
    let entries = json!([{"op_name": "OP_DATASET_SPLIT", "constraints": constraints}]);
    let json = json!({"rules": [{"rule_id": "r", "grantee_party_ids": ["lab"], "op_constraints": entries}]});
    let policy = UsagePolicy::new(&json.to_string(), &[], &catalog, &vocabulary()).unwrap();
    let allows = |arguments| {
        let call = trial("train_test_split", &small(), arguments).call().unwrap();
        let used = Use {
            who: &catalog.member("lab").unwrap(),
            operation: OperationName { call: call.signature().name, policy: call.signature().policy_name },
            parameters: call.parameters(),
            columns: &BTreeSet::new(),
            time: SystemTime::now(),
            tee: None,
        };
        policy.decide(&used).is_ok()
    };
    assert!(allows(json!({})) && !allows(json!({"train_size": 0.5})) && !allows(json!({"shuffle": false})));

    // A constraint on several operations is typed by the first that has the parameter.
    let all: Vec<_> = vocabulary().into_iter().flat_map(|operation| operation.parameters).collect();
    assert!(all.iter().all(|(name, kind)| all.iter().all(|(other, same)| name != other || kind == same)));
}

#[test]
fn the_manual_has_every_signature() {
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/operations.md")).unwrap();
    for signature in SIGNATURES {
        let (mut main, mut rows) = (Vec::new(), Vec::new());
        for Parameter { name, kind, omitted } in signature.parameters {
            match omitted {
                Omitted::Default(json) if *kind != Kind::Columns => {
                    rows.push(format!("| `{name}` | `{}` | {kind} |", json.replace('"', "'")));
                }
                _ => main.push(*name),
            }
        }
        rows.push(format!("| `{}({})` | `{}` |", signature.name, main.join(", "), signature.policy_name));
        rows.iter().for_each(|row| assert!(manual.contains(row), "docs/operations.md lacks {row}"));
    }
}
