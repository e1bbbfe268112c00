//! Awkward inputs: each gets a right answer or a clear error.

use arrow::datatypes::TimeUnit;

use crate::*;

#[test]
fn every_numeric_type_gives_the_same_answer() {
    use DataType::*;
    let dictionary = Dictionary(Box::new(Int8), Box::new(Int32));
    let decimals = [Decimal32(5, 2), Decimal64(12, 0), Decimal128(20, 3), Decimal256(50, 4)];
    let plain = [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float16, Float32, dictionary];
    let results = |input: &RecordBatch| {
        let mut results: Vec<_> =
            numeric_trials(input).iter().flat_map(|trial| trial.run().unwrap()).collect();
        // The statistics name the type.
        results[0].remove_column(1);
        results
    };
    let (whole, expected) = (retyped(&retyped(&small(), "x", &Int32), "y", &Int32), results(&small()));
    assert_eq!(results(&retyped(&small(), "y", &Boolean)), expected);
    for data_type in plain.into_iter().chain(decimals) {
        assert_eq!(
            results(&retyped(&retyped(&whole, "x", &data_type), "y", &data_type)),
            expected,
            "{data_type}"
        );
    }
}

#[test]
fn null_and_nan_are_missing_and_an_infinity_is_an_error() {
    let with_last = |value| {
        let values = (1..8).map(|value| Some(f64::from(value))).chain([value]);
        numeric_trials(&with_column(&small(), "x", Arc::new(Float64Array::from_iter(values))))
    };
    for (null, nan) in with_last(None).iter().zip(with_last(Some(f64::NAN))) {
        if ["table_statistics", "woe_binning", "xgb_train"].contains(&null.operation) {
            assert_eq!(null.run().unwrap(), nan.run().unwrap());
        } else {
            [null, &nan]
                .iter()
                .for_each(|trial| assert_fails(trial.run(), "22023", "\"x\" holds NULL or NaN"));
        }
    }
    assert_columns(&with_last(None)[0].result(), &json!({"count": [7], "null_count": [1], "mean": [4]}));
    with_last(Some(f64::NEG_INFINITY))
        .iter()
        .for_each(|trial| assert_fails(trial.run(), "22023", "an infinity"));
}

#[test]
fn extreme_numbers_give_no_false_figure() {
    let huge = with_column(
        &small(),
        "x",
        Arc::new(Float64Array::from(Vec::from_iter([f64::MAX, f64::MIN].repeat(4)))),
    );
    for trial in numeric_trials(&huge) {
        match trial.operation {
            "table_statistics" => assert_columns(
                &trial.result(),
                &json!({"min": [f64::MIN], "max": [f64::MAX], "var": [null], "q2": [0]}),
            ),
            "xgb_train" | "biclassification_eval" | "woe_binning" => assert!(trial.run().is_ok()),
            _ => assert_fails(trial.run(), "22023", "too large"),
        }
    }
    let far = table(&json!({"a": [1e15 + 1.0, 1e15 + 2.0, 1e15 + 3.0], "b": [6e-100, 4e-100, 2e-100]}));
    assert_columns(&trial("pearsonr", &far, json!({})).result(), &json!({"correlation": [1, -1, -1, 1]}));
    assert_columns(&trial("table_statistics", &far, json!({"features": "a"})).result(), &json!({"var": [1]}));
}

#[test]
fn text_is_counted_but_is_no_number() {
    for data_type in [
        DataType::Utf8,
        DataType::Utf8View,
        DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8)),
    ] {
        let input = retyped(&retyped(&small(), "x", &DataType::Utf8), "x", &data_type);
        let mut trials = numeric_trials(&input).into_iter();
        let expected = json!({"datatype": ["TEXT"], "count": [8], "na_ratio": [0], "min": [null]});
        assert_columns(&trials.next().unwrap().result(), &expected);
        trials.for_each(|trial| assert_fails(trial.call(), "22023", "\"x\" is TEXT, not a number"));

        let by_name = json!({"features": "z", "label": "who", "positive_label": "a", "bin_num": 1});
        assert_columns(
            &trial("woe_binning", &retyped(&small(), "who", &data_type), by_name).result(),
            &json!({"iv": [0]}),
        );
    }
    assert_fails(
        trial("woe_binning", &small(), json!({"label": "y", "positive_label": "yes"})).call(),
        "22023",
        "label's type",
    );
}

#[test]
fn an_empty_table_has_null_figures_or_an_error() {
    let empty = small().slice(0, 0);
    for trial in numeric_trials(&empty) {
        let expected = match trial.operation {
            "table_statistics" => json!({"total_count": [0], "na_ratio": [null], "sum": [null]}),
            "pearsonr" => json!({"correlation": [null, null, null, null]}),
            "vif" => json!({"vif": [null, null]}),
            "biclassification_eval" => json!({"total": [0], "auc": [null], "ks": [null], "f1_score": [null]}),
            _ => {
                assert_fails(trial.run(), "22023", "no rows");
                continue;
            }
        };
        assert_columns(&trial.result(), &expected);
    }
    assert_fails(trial("train_test_split", &empty, json!({})).run(), "22023", "no rows");
    assert_eq!(trial("feature_filter", &empty, json!({"drop_features": "x"})).result().num_rows(), 0);
    let keys = small().project(&[0]).unwrap();
    assert_eq!(trial("psi", &keys, json!({"key": "x"})).and(&empty).result().num_rows(), 0);
}

#[test]
fn too_few_values_leave_figures_null() {
    let input = table(&json!({
        "none": [null, null, null], "one": [5, null, null], "two": [1, 3, null], "three": [1, 2, 6],
        "same": [0.1, 0.1, 0.1],
    }));
    let expected = json!({
        "mean": [null, 5, 2, 3, 0.1], "var": [null, null, 2, 7, 0], "q1": [null, 5, 1.5, 1.5, 0.1],
        "skew": [null, null, null, 1.457863, null], "kurtosis": [null, null, null, null, null],
    });
    assert_columns(&trial("table_statistics", &input, json!({})).result(), &expected);
}

#[test]
fn constant_and_collinear_columns() {
    let (x, z) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0], [7, 5, 8, 4, 6, 2, 3, 9]);
    let y = [0, 0, 1, 0, 1, 0, 1, 1];
    let input =
        table(&json!({"x": x, "twin": x.map(|x| 0.3 * x + 0.7), "same": vec![0.1; 8], "z": z, "y": y}));
    let on = |operation, arguments| Trial { batch_rows: 3, ..trial(operation, &input, arguments) };
    let correlation = on("pearsonr", json!({"features": ["x", "same"]})).result();
    assert_columns(&correlation, &json!({"correlation": [1, null, null, null]}));
    let alone = figures(&on("vif", json!({"features": ["x", "z"]})).result(), "vif")[1];
    let together = on("vif", json!({"features": ["x", "twin", "same", "z"]})).result();
    assert_columns(&together, &json!({"vif": [null, null, null, alone]}));
    assert_columns(
        &on("woe_binning", json!({"features": "same", "label": "y"})).result(),
        &json!({"iv": [0]}),
    );
    let bias = on("prediction_bias_eval", json!({"label": "y", "score": "same"})).result();
    assert_columns(&bias, &json!({"bias": [0.4]}));

    // Without a penalty, columns that add nothing change no prediction.
    for kind in ["logistic", "linear"] {
        let predict = |features: &[&str]| {
            let model =
                on("lr_train", json!({"label": "y", "features": features, "reg_type": kind, "l2_norm": 0}))
                    .model();
            on("lr_predict", json!({})).using(&model).result()
        };
        assert_column(
            &predict(&["x", "twin", "same"]),
            "pred",
            &json!(figures(&predict(&["x"]), "pred")),
            2e-6,
        );
    }
    let stump =
        on("xgb_train", json!({"label": "y", "features": "same", "min_child_weight": 0, "lambda": 0}))
            .model();
    assert_columns(&on("xgb_predict", json!({})).using(&stump).result(), &json!({"pred": vec![0.5; 8]}));
}

#[test]
fn labels_must_suit_the_operation() {
    let labelled = |label: f64| with_column(&small(), "y", Arc::new(Float64Array::from_value(label, 8)));
    for trial in numeric_trials(&labelled(1.0)).iter().skip(3) {
        match trial.operation {
            "biclassification_eval" => {
                assert_columns(&trial.result(), &json!({"auc": [null], "ks": [null], "f1_score": [1]}))
            }
            "prediction_bias_eval" => assert_columns(&trial.result(), &json!({"avg_label": [1, 1]})),
            _ if trial.arguments["reg_type"] == "linear" => assert!(trial.run().is_ok()),
            _ => assert_fails(trial.run(), "22023", "one class only"),
        }
    }
    let head = json!({"label": "y", "score": "x", "report": "head"});
    assert_fails(trial("biclassification_eval", &labelled(1.0), head).run(), "22023", "no negative rows");
    for index in [4, 6, 7, 8] {
        let error = numeric_trials(&labelled(4711.0))[index].run().unwrap_err().to_string();
        assert!(error.contains("only 0 and 1") && !error.contains("4711"), "{error}");
    }
}

#[test]
fn a_score_on_an_edge_and_an_empty_bucket() {
    let input = table(&json!({"s": [0, 0, 1, 1, 4, 4], "y": [0, 0, 0, 1, 1, 1]}));
    let bias =
        trial("prediction_bias_eval", &input, json!({"label": "y", "score": "s", "bucket_num": 4})).result();
    let intervals = ["(-0.004, 1]", "(1, 2]", "(2, 3]", "(3, 4]"];
    assert_columns(
        &bias,
        &json!({"interval": intervals, "is_na": [0, 1, 1, 0], "bias": [0.25, null, null, 3]}),
    );
    let evaluate = |minimum: u8| {
        let arguments = json!({
            "label": "y", "score": "s", "bucket_num": 4, "report": "equal_range",
            "min_item_cnt_per_bucket": minimum,
        });
        trial("biclassification_eval", &input, arguments)
    };
    assert_columns(
        &evaluate(2).result(),
        &json!({"total": [2, 0, 2, 2], "avg_score": [4, null, 1, 0], "precision": [1, 1, 0.75, 0.5]}),
    );
    assert_fails(evaluate(3).run(), "22023", "min_item_cnt_per_bucket");
}

#[test]
fn a_bucket_that_holds_its_left_endpoint_is_closed_there() {
    let arguments = json!({"label": "y", "score": "x", "bucket_num": 2, "bucket_method": "equal_frequency"});
    assert_columns(
        &trial("prediction_bias_eval", &small(), arguments).result(),
        &json!({"interval": ["[1, 4.5]", "(4.5, 8]"], "left_closed": [1, 0]}),
    );
}

#[test]
fn a_positive_label_is_not_rounded_to_a_class() {
    let input = retyped(&small(), "y", &DataType::Decimal128(5, 0));
    let binning = |positive| trial("woe_binning", &input, json!({"label": "y", "positive_label": positive}));
    assert_eq!(binning("1.00").result(), binning("1").result());
    assert_fails(binning("0.6").call(), "22023", "label's type, DECIMAL(5,0)");
}

#[test]
fn two_spellings_of_one_column_are_a_repeat() {
    let given = [("input".into(), json!("t")), ("features".into(), json!(["x", "X"]))];
    let folded = Arguments::new("vif", given).unwrap().with_names(|_, name| Ok(name.to_lowercase()));
    let call = folded.and_then(|arguments| Call::new(arguments, &[small().schema()], None));
    assert_fails(call, "22023", "different column names");
}

#[test]
fn psi_tells_apart_key_types_that_share_a_name() {
    let keys = |unit| {
        let whole = retyped(&table(&json!({"k": [1]})), "k", &DataType::Int64);
        retyped(&whole, "k", &DataType::Timestamp(unit, None))
    };
    let join = trial("psi", &keys(TimeUnit::Second), json!({"key": "k"})).and(&keys(TimeUnit::Nanosecond));
    assert_fails(join.call(), "22023", "Timestamp(s) in input and Timestamp(ns) in other");
}

#[test]
fn psi_matches_keys_as_sql_does() {
    let left =
        table(&json!({"k": [0.0, 1, null, null, 2], "n": ["a", "a", "a", "a", "b"], "l": [1, 2, 3, 4, 5]}));
    let right = table(&json!({"n": ["a", "a", "a", "b"], "k": [2, null, -0.0, 2], "r": [6, 7, 8, 9]}));
    let join = |left: &RecordBatch, right: &RecordBatch| Trial {
        batch_rows: 2,
        ..trial("psi", left, json!({"key": ["k", "n"]})).and(right)
    };
    let dictionary = DataType::Dictionary(Box::new(DataType::Int16), Box::new(DataType::Utf8));
    for (name, left_type, right_type) in [
        ("k", DataType::Float64, DataType::Float32),
        ("k", DataType::Int8, DataType::UInt64),
        ("k", DataType::Int64, DataType::Decimal128(10, 2)),
        ("n", DataType::Utf8View, dictionary),
    ] {
        let joined = join(&retyped(&left, name, &left_type), &retyped(&right, name, &right_type)).result();
        assert_eq!(names(&joined), ["k", "n", "l", "r"]);
        assert_columns(&joined, &json!({"l": [1, 5], "r": [8, 9]}));
    }
    assert_fails(join(&left, &retyped(&right, "k", &DataType::Utf8)).call(), "22023", "cast one");
    assert_fails(join(&left, &left).call(), "22023", "two columns named \"l\"");
    // A repeat counts whether or not it has a partner.
    for repeated in ["a", "secret"] {
        let (twice, once) = (table(&json!({"k": [repeated, "b", repeated]})), table(&json!({"k": ["a"]})));
        for (input, other, side) in [(&twice, &once, "input"), (&once, &twice, "other")] {
            let error = trial("psi", input, json!({"key": "k"})).and(other).run().unwrap_err().to_string();
            assert!(error.contains(&format!("repeated in {side}")) && !error.contains("secret"), "{error}");
        }
    }
}

#[test]
fn a_split_is_repeatable_and_loses_no_row() {
    let split = |rows: i32, batch_rows, arguments| {
        let input = table(&json!({"n": Vec::from_iter(0..rows)}));
        let parts = Trial { batch_rows, ..trial("train_test_split", &input, arguments) }.run().unwrap();
        [0, 1].map(|part| Vec::from_iter(figures(&parts[part], "n").into_iter().flatten().map(|n| n as i32)))
    };
    let [train, test] = split(1001, 64, json!({}));
    let mut all = [train.clone(), test.clone()].concat();
    all.sort_unstable();
    assert_eq!((train.len(), all), (750, Vec::from_iter(0..1001)));
    assert!((100..150).contains(&test.iter().filter(|n| **n < 500).count()));
    assert_eq!(split(1001, 7, json!({}))[0], train);
    assert_ne!(split(1001, 64, json!({"random_state": 1}))[0], train);
    assert_eq!(split(4, 3, json!({"shuffle": false, "train_size": 0.1})), [vec![0], vec![1, 2, 3]]);
    // A release that changed this would move rows between someone's training and test sets.
    assert_eq!(split(12, 5, json!({}))[1], [1, 3, 10]);
}
