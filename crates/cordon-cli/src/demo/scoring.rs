//! Usage policies: an analyst trains and judges a model on two owners' data, and never reads that.

use super::story::Step;

pub(super) const SETUP: &str = include_str!("scoring.sql");

pub(super) const STEPS: [Step; 12] = [
    (
        "Two owners, one model. Their usage policies let an analyst run named operations, and read nothing.",
        "analyst",
        "SELECT * FROM loans",
    ),
    ("", "analyst", "CALL psi(input => 'loans', other => 'baskets', key => 'customer', output => 'joined')"),
    ("", "analyst", "CALL train_test_split(input => 'joined', train => 'train', test => 'test')"),
    (
        "",
        "analyst",
        "CALL lr_train(input => 'train', label => 'defaulted', ids => 'customer', output => 'model')",
    ),
    (
        "",
        "analyst",
        "CALL lr_predict(input => 'test', model => 'model', keep => ARRAY['customer', 'defaulted'], output => 'scores')",
    ),
    ("", "analyst", "CALL biclassification_eval(input => 'scores', label => 'defaulted', score => 'pred')"),
    (
        "What is derived stays under both policies, and leaves only if both owners approve.",
        "analyst",
        "CALL table_statistics(input => 'joined')",
    ),
    ("", "analyst", "REQUEST EXPORT OF scores"),
    ("", "bank", "APPROVE EXPORT OF scores FOR analyst"),
    ("", "analyst", "SELECT * FROM scores LIMIT 3"),
    ("", "shop", "APPROVE EXPORT OF scores FOR analyst"),
    ("", "analyst", "SELECT * FROM scores LIMIT 3"),
];
