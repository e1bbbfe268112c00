//! Training beyond the small tables, and models as tables.

use crate::*;

fn stored(json: &Value) -> RecordBatch {
    table(&json!({"format": [1], "part": [0], "json": [json.to_string()]}))
}

/// Two features, of which the first is often NULL if `is_patchy`, and a noisy label.
fn synthetic(rows: usize, is_patchy: bool) -> RecordBatch {
    let mut random = fastrand::Rng::with_seed(1);
    let [a, b, noise] = [(); 3].map(|()| Vec::from_iter((0..rows).map(|_| random.f64())));
    let label = BooleanArray::from_iter((0..rows).map(|row| Some(a[row] - b[row] + 2.0 * noise[row] > 1.0)));
    let a = Float64Array::from_iter(a.iter().map(|a| (!is_patchy || random.bool()).then_some(a * 1e6 + 1e9)));
    let columns: [(_, ArrayRef); 3] =
        [("a", Arc::new(a)), ("b", Arc::new(Float64Array::from(b))), ("y", Arc::new(label))];
    RecordBatch::try_from_iter(columns).unwrap()
}

#[test]
fn logistic_training_of_a_large_table_reaches_the_optimum() {
    let input = synthetic(110_000, false);
    let sorted = arrow::compute::sort_to_indices(&input["y"], None, None).unwrap();
    for input in [arrow::compute::take_record_batch(&input, &sorted).unwrap(), input] {
        let large = |trial| Trial { batch_rows: 8192, ..trial };
        let model = large(trial("lr_train", &input, json!({"label": "y", "l2_norm": 0}))).model();
        let scored = large(trial("lr_predict", &input, json!({"keep": ["y", "b"]})).using(&model)).result();
        let [pred, y, b] =
            ["pred", "y", "b"].map(|name| Vec::from_iter(figures(&scored, name).into_iter().flatten()));
        // At the optimum the residuals are orthogonal to the intercept and to each feature.
        for column in [vec![1.0; b.len()], b] {
            let slope: f64 = (0..y.len()).map(|row| (pred[row] - y[row]) * column[row]).sum();
            assert!(slope.abs() < 0.001, "{slope}");
        }
    }
}

#[test]
fn training_that_is_cut_short_says_so() {
    let separable = table(&json!({"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}));
    let train = |max_iter: u32| {
        trial("lr_train", &separable, json!({"label": "y", "l2_norm": 0, "max_iter": max_iter}))
    };
    let notices =
        |trial: Trial| trial.run_on(&trial.call().unwrap(), &mut Recorder::default()).unwrap().notices;
    assert!(notices(train(2))[0].contains("raise max_iter") && notices(train(1000)).is_empty());
    let unseen = table(&json!({"x": [1, 4, null]}));
    let scored = trial("lr_predict", &unseen, json!({"pred_name": "p"})).using(&train(1000).model()).result();
    assert_columns(&scored, &json!({"p": [0, 1, null]}));
}

#[test]
fn trees_grow_at_the_ends_of_every_range() {
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..60 {
        let mut either = |low: f64, high: f64| if random.bool() { low } else { high };
        let arguments = json!({
            "label": "y", "num_boost_round": 4, "seed": round,
            "objective": if round % 2 == 0 { "binary:logistic" } else { "reg:squarederror" },
            "max_depth": either(2.0, 16.0) as u8, "max_bin": either(1.0, 253.0) as u8,
            "max_leaves": round % 3,
            "lambda": either(0.0, 1.0), "alpha": either(0.0, 0.5), "min_child_weight": either(0.0, 0.1),
            "subsample": either(0.02, 1.0), "colsample_bytree": either(0.01, 1.0), "learning_rate": 1,
        });
        let input = synthetic(20 + round * 5, round % 4 < 2);
        let training = trial("xgb_train", &input, arguments.clone());
        assert!(training.run().is_ok(), "{arguments}");
        assert_eq!(training.model(), training.model(), "{arguments}");
        assert_eq!(
            trial("xgb_predict", &input, json!({})).using(&training.model()).result()["pred"].null_count(),
            0
        );
    }
}

#[test]
fn trees_grown_in_parallel_are_repeatable_and_learn() {
    let input = synthetic(50_000, true);
    let arguments = json!({"label": "y", "num_boost_round": 3, "subsample": 0.9, "min_child_weight": 0});
    let train = |batch_rows| Trial { batch_rows, ..trial("xgb_train", &input, arguments.clone()) }.model();
    let model = train(8192);
    assert_eq!(model, train(1000));
    let scored = trial("xgb_predict", &input, json!({"keep": "y"})).using(&model).result();
    let summary = trial("biclassification_eval", &scored, json!({"label": "y", "score": "pred"})).result();
    assert!(figures(&summary, "auc")[0].unwrap() > 0.68, "{summary:?}");
}

#[test]
fn a_large_model_comes_back_from_its_rows_in_any_order() {
    let arguments =
        json!({"label": "y", "max_depth": 10, "max_bin": 100, "num_boost_round": 12, "min_child_weight": 0});
    let rows = trial("xgb_train", &synthetic(2000, true), arguments).result();
    let rows = retyped(&rows, "json", &DataType::Utf8View);
    let mut parts: Vec<_> = (0..rows.num_rows()).rev().map(|row| rows.slice(row, 1)).collect();
    assert!(parts.len() > 1);
    assert_eq!(Model::from_batches(&parts).unwrap(), Model::from_batches(&[rows]).unwrap());
    assert_fails(Model::from_batches(&parts[1..]), "22023", "damaged");
    parts.pop();
    assert_fails(Model::from_batches(&parts), "22023", "damaged");
}

#[test]
fn a_hostile_model_is_an_error() {
    let tree = |feature: usize, left: usize| {
        let split = json!({"feature": feature, "left_below": 4.5, "left": left, "right": 2, "null": 2});
        let nodes = json!([{"split": split}, {"leaf": 1}, {"leaf": 2}]);
        json!({"trees": {"logistic": false, "base": 1, "trees": [nodes]}})
    };
    let woe = |edges: Value| json!({"woe": [{"right_edges": edges, "woe": [1, 2], "null_woe": null}]});
    let linear = |weights: Value| json!({"linear": {"logistic": false, "intercept": 0, "weights": weights}});
    let table_of = |body: &Value| stored(&json!({"features": ["x"], "body": body}));
    let input = table(&json!({"x": [4, 5, 99, null]}));
    for (operation, column, sound, expected, unsound) in [
        ("xgb_predict", "pred", tree(0, 1), json!([2, 3, 3, 3]), vec![tree(0, 0), tree(0, 3), tree(1, 1)]),
        (
            "woe_substitution",
            "x",
            woe(json!([4, 5])),
            json!([1, 2, 2, null]),
            vec![woe(json!([5, 4])), woe(json!([]))],
        ),
        (
            "lr_predict",
            "pred",
            linear(json!([2])),
            json!([8, 10, 198, null]),
            vec![linear(json!([])), json!("x")],
        ),
    ] {
        let model = Model::from_batches(&[table_of(&sound)]).unwrap();
        assert_column(&trial(operation, &input, json!({})).using(&model).result(), column, &expected, 0.0);
        assert_fails(
            trial(operation, &table(&json!({"w": [1]})), json!({})).using(&model).call(),
            "42703",
            "\"x\"",
        );
        for other in
            ["xgb_predict", "woe_substitution", "lr_predict"].into_iter().filter(|other| *other != operation)
        {
            assert_fails(trial(other, &input, json!({})).using(&model).call(), "22023", "give a");
        }
        unsound
            .iter()
            .for_each(|body| assert_fails(Model::from_batches(&[table_of(body)]), "22023", "damaged"));
    }
    let deep = table(&json!({"format": [1], "part": [0], "json": ["[".repeat(100_000)]}));
    for batches in
        [vec![], vec![small()], vec![deep], vec![stored(&json!({"features": [], "body": {"woe": []}}))]]
    {
        assert_fails(Model::from_batches(&batches), "22023", "damaged");
    }
    assert_fails(Model::from_batches(&[table(&json!({"format": [2]}))]), "0A000", "newer release");
}
