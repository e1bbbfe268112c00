//! A constraint that loads can be judged, and never allows a use together with its negation.

#![no_main]

use std::time::UNIX_EPOCH;

use cordon_policy::usage::{
    Failure, Operation, OperationName, ParameterType, Refusal, Tee, UsagePolicy, Use,
};
use cordon_policy::{Catalog, Role};
use serde_json::json;

const TRAIN: OperationName = OperationName { call: "xgb_train", policy: "OP_XGB" };

/// `None` if it does not load.
fn judge(constraint: &str) -> Option<Result<(), Refusal>> {
    let mut catalog = Catalog::default();
    catalog.roles.insert("ana".into(), Role::default().into());
    let parameters = vec![
        ("max_depth", ParameterType::Number),
        ("label", ParameterType::Text),
        ("shuffle", ParameterType::Boolean),
        ("booster", ParameterType::Choice(&["gbtree", "dart"])),
    ];
    let entry = json!({"op_name": "*", "constraints": [constraint]});
    let json = json!({"rules": [{"rule_id": "r", "grantee_party_ids": ["ana"], "op_constraints": [entry]}]});
    let operations = [Operation { name: TRAIN, parameters }];
    let policy = UsagePolicy::new(&json.to_string(), &[], &catalog, &operations).ok()?;
    let used = Use {
        who: &catalog.member("ana").unwrap(),
        operation: TRAIN,
        parameters: &serde_json::from_value(json!({"max_depth": 6, "label": "y", "booster": "dart"}))
            .unwrap(),
        columns: &[].into(),
        time: UNIX_EPOCH,
        tee: Some(&Tee::from_json(r#"{"sgx": {"mr_enclave": "ab12", "mr_signer": "cd34"}}"#).unwrap()),
    };
    let decision = policy.decide(&used).map(drop);
    assert!(decision.is_ok() || policy.decide_release(&used).is_err());
    Some(decision)
}

libfuzzer_sys::fuzz_target!(|constraint: &str| {
    let Some(decision) = judge(constraint) else { return };
    match decision {
        Ok(()) => assert_ne!(judge(&format!("!({constraint})")), Some(Ok(()))),
        Err(refusal) => {
            assert!(matches!(refusal.failures[..], [(_, Failure::False(_) | Failure::Unknown(_))]))
        }
    }
});
