//! The table of operations. Argument checks, the policies' vocabulary and the manual all follow it.

use std::ops::Bound::{Excluded, Included};

use arrow::array::RecordBatch;

use crate::operation::{bias, boosting, classification, correlation, filter, predict, psi, regression};
use crate::operation::{split, statistics, woe};
use crate::planner::Planner;
use crate::run::Context;
use crate::{Call, Kind, Omitted, Parameter, Result};

/// An operation's names and parameters.
#[derive(Debug)]
pub struct Signature {
    /// As in `CALL`.
    pub name: &'static str,
    /// As in TrustedFlow's policies.
    pub policy_name: &'static str,
    /// Inputs and outputs are numbered in the order that they have here.
    pub parameters: &'static [Parameter],
    pub(crate) plan: fn(&mut Planner<'_>) -> Result<()>,
    pub(crate) run: fn(&Call, &mut Context<'_>) -> Result<Option<RecordBatch>>,
}

const fn required(name: &'static str, kind: Kind) -> Parameter {
    Parameter { name, kind, omitted: Omitted::Required }
}

const fn optional(name: &'static str, kind: Kind, json: &'static str) -> Parameter {
    Parameter { name, kind, omitted: Omitted::Default(json) }
}

const INPUT: Parameter = required("input", Kind::Input);
const OUTPUT: Parameter = required("output", Kind::Output);
const LABEL: Parameter = required("label", Kind::Column);
const SCORE: Parameter = required("score", Kind::Column);
const FEATURES: Parameter = Parameter { name: "features", kind: Kind::Columns, omitted: Omitted::FromInput };
const IDS: Parameter = optional("ids", Kind::Columns, "[]");
const BUCKET_NUM: Parameter = optional("bucket_num", BIN_COUNT, "10");
const BUCKET_MINIMUM: Parameter = optional("min_item_cnt_per_bucket", Kind::Integer(2, u64::MAX), "2");
const PREDICTION: &[Parameter] = &[
    INPUT,
    required("model", Kind::Model),
    optional("keep", Kind::Columns, "[]"),
    OUTPUT,
    optional("pred_name", Kind::Column, r#""pred""#),
];

const BIN_COUNT: Kind = Kind::Integer(1, 10_000);
const SEED: Kind = Kind::Integer(0, u64::MAX);
const FRACTION: Kind = Kind::Number(Excluded(0.0), Excluded(1.0));
const SHARE: Kind = Kind::Number(Excluded(0.0), Included(1.0));
const PENALTY: Kind = Kind::Number(Included(0.0), Included(10_000.0));

/// Every operation.
pub static SIGNATURES: &[Signature] = &[
    Signature {
        name: "psi",
        policy_name: "OP_PSI",
        parameters: &[INPUT, required("other", Kind::Input), required("key", Kind::Columns), OUTPUT],
        plan: psi::plan,
        run: psi::run,
    },
    Signature {
        name: "train_test_split",
        policy_name: "OP_DATASET_SPLIT",
        parameters: &[
            INPUT,
            required("train", Kind::Output),
            required("test", Kind::Output),
            optional("train_size", FRACTION, "0.75"),
            optional("shuffle", Kind::Boolean, "true"),
            optional("random_state", SEED, "1024"),
        ],
        plan: split::plan,
        run: split::run,
    },
    Signature {
        name: "feature_filter",
        policy_name: "OP_DATASET_FILTER",
        parameters: &[INPUT, required("drop_features", Kind::Columns), OUTPUT],
        plan: filter::plan,
        run: filter::run,
    },
    Signature {
        name: "table_statistics",
        policy_name: "OP_TABLE_STATISTICS",
        parameters: &[INPUT, FEATURES],
        plan: statistics::plan,
        run: statistics::run,
    },
    Signature {
        name: "woe_binning",
        policy_name: "OP_WOE_BINNING",
        parameters: &[
            INPUT,
            FEATURES,
            LABEL,
            OUTPUT,
            optional("binning_method", Kind::Choice(&["quantile", "bucket"]), r#""quantile""#),
            optional("bin_num", BIN_COUNT, "10"),
            optional("positive_label", Kind::Value, r#""1""#),
        ],
        plan: woe::plan_binning,
        run: woe::run_binning,
    },
    Signature {
        name: "woe_substitution",
        policy_name: "OP_WOE_SUBSTITUTION",
        parameters: &[INPUT, required("rule", Kind::Model), OUTPUT],
        plan: woe::plan_substitution,
        run: woe::run_substitution,
    },
    Signature {
        name: "pearsonr",
        policy_name: "OP_STATS_CORR",
        parameters: &[INPUT, FEATURES],
        plan: correlation::plan_pearson,
        run: correlation::run_pearson,
    },
    Signature {
        name: "vif",
        policy_name: "OP_STATS_VIF",
        parameters: &[INPUT, FEATURES],
        plan: correlation::plan_vif,
        run: correlation::run_vif,
    },
    Signature {
        name: "lr_train",
        policy_name: "OP_LR",
        parameters: &[
            INPUT,
            LABEL,
            FEATURES,
            IDS,
            OUTPUT,
            optional("reg_type", Kind::Choice(&["logistic", "linear"]), r#""logistic""#),
            optional("penalty", Kind::Choice(&["l2"]), r#""l2""#),
            optional("l2_norm", Kind::Number(Included(0.0), Excluded(10_000.0)), "1"),
            optional("tol", FRACTION, "0.0001"),
            optional("max_iter", Kind::Integer(1, 10_000), "1000"),
        ],
        plan: regression::plan,
        run: regression::run,
    },
    Signature {
        name: "xgb_train",
        policy_name: "OP_XGB",
        parameters: &[
            INPUT,
            LABEL,
            FEATURES,
            IDS,
            OUTPUT,
            optional(
                "objective",
                Kind::Choice(&["binary:logistic", "reg:squarederror"]),
                r#""binary:logistic""#,
            ),
            optional("num_boost_round", Kind::Integer(1, 1024), "10"),
            optional("max_depth", Kind::Integer(1, 16), "6"),
            optional("max_leaves", Kind::Integer(0, 32_768), "0"),
            optional("learning_rate", SHARE, "0.3"),
            optional("lambda", PENALTY, "1"),
            optional("alpha", PENALTY, "0"),
            optional("gamma", PENALTY, "0"),
            optional("min_child_weight", Kind::Number(Included(0.0), Included(1000.0)), "1"),
            optional("subsample", SHARE, "1"),
            optional("colsample_bytree", SHARE, "1"),
            optional("base_score", FRACTION, "0.5"),
            optional("max_bin", Kind::Integer(1, 253), "10"),
            optional("seed", SEED, "42"),
            optional("tree_method", Kind::Choice(&["auto", "exact", "approx", "hist"]), r#""auto""#),
            optional("booster", Kind::Choice(&["gbtree", "gblinear", "dart"]), r#""gbtree""#),
        ],
        plan: boosting::plan,
        run: boosting::run,
    },
    Signature {
        name: "lr_predict",
        policy_name: "OP_PREDICT",
        parameters: PREDICTION,
        plan: predict::plan_linear,
        run: predict::run,
    },
    Signature {
        name: "xgb_predict",
        policy_name: "OP_PREDICT",
        parameters: PREDICTION,
        plan: predict::plan_trees,
        run: predict::run,
    },
    Signature {
        name: "biclassification_eval",
        policy_name: "OP_BICLASSIFIER_EVALUATION",
        parameters: &[
            INPUT,
            LABEL,
            SCORE,
            optional(
                "report",
                Kind::Choice(&["summary", "equal_frequency", "equal_range", "head"]),
                r#""summary""#,
            ),
            BUCKET_NUM,
            BUCKET_MINIMUM,
        ],
        plan: classification::plan,
        run: classification::run,
    },
    Signature {
        name: "prediction_bias_eval",
        policy_name: "OP_PREDICTION_BIAS_EVALUATION",
        parameters: &[
            INPUT,
            LABEL,
            SCORE,
            optional("bucket_method", Kind::Choice(&["equal_width", "equal_frequency"]), r#""equal_width""#),
            BUCKET_NUM,
            BUCKET_MINIMUM,
        ],
        plan: bias::plan,
        run: bias::run,
    },
];
