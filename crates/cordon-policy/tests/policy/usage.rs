//! Usage policies: what loads, and what each rule allows.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use cordon_policy::usage::*;
use serde_json::{Value, json};

use crate::library;

const XGB: OperationName = OperationName { call: "xgb_train", policy: "OP_XGB" };
const VIF: OperationName = OperationName { call: "vif", policy: "OP_STATS_VIF" };

fn load_text(json: &str) -> Result<UsagePolicy, PolicyError> {
    let parameters = vec![
        ("max_depth", ParameterType::Number),
        ("label", ParameterType::Text),
        ("shuffle", ParameterType::Boolean),
        ("features", ParameterType::List),
        ("booster", ParameterType::Choice(&["gbtree", "dart"])),
    ];
    let operations = [Operation { name: XGB, parameters }, Operation { name: VIF, parameters: vec![] }];
    UsagePolicy::new(json, &["a", "b", "c"], &library().0, &operations)
}

/// A rule that lets staff do anything, with some fields replaced.
fn rule(fields: Value) -> Value {
    let mut rule =
        json!({"rule_id": "r", "grantee_party_ids": ["staff"], "op_constraints": [{"op_name": "*"}]});
    rule.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    rule
}

fn load(rules: &[Value]) -> Result<UsagePolicy, PolicyError> {
    load_text(&json!({"rules": rules}).to_string())
}

fn constrained(constraint: &str) -> Result<UsagePolicy, PolicyError> {
    load(&[rule(json!({"global_constraints": [constraint]}))])
}

struct Ask {
    role: &'static str,
    operation: OperationName,
    columns: &'static [&'static str],
    tee: Option<&'static str>,
    release: bool,
}

const ANA: Ask = Ask { role: "ana", operation: XGB, columns: &["a"], tee: None, release: false };
const ENCLAVE: Ask = Ask { tee: Some(r#"{"sgx": {"mr_enclave": "AB12", "mr_signer": "cd34"}}"#), ..ANA };
const DOMAIN: Ask = Ask { tee: Some(r#"{"tdx": {"mr_plat": "01", "mr_boot": "02", "mr_ta": "03"}}"#), ..ANA };

impl Ask {
    /// Asks at 2030-01-01 00:00:00 UTC.
    fn of(&self, policy: &UsagePolicy) -> Result<Permit, Refusal> {
        let parameters = json!({"max_depth": 6, "label": "it's", "shuffle": true, "booster": "gbtree"});
        let parameters =
            if self.operation == XGB { serde_json::from_value(parameters).unwrap() } else { BTreeMap::new() };
        let tee = self.tee.map(|json| Tee::from_json(json).unwrap());
        let used = Use {
            who: &library().0.member(self.role).unwrap(),
            operation: self.operation,
            parameters: &parameters,
            columns: &self.columns.iter().map(ToString::to_string).collect(),
            time: UNIX_EPOCH + Duration::from_secs(1_893_456_000),
            tee: tee.as_ref(),
        };
        if self.release { policy.decide_release(&used) } else { policy.decide(&used) }
    }

    fn truth(&self, constraint: &str) -> Option<bool> {
        match self.of(&constrained(constraint).unwrap()).map_err(|refusal| refusal.failures[0].1.clone()) {
            Ok(_) => Some(true),
            Err(Failure::False(_)) => Some(false),
            Err(other) => {
                assert_eq!(other, Failure::Unknown(constraint.into()));
                None
            }
        }
    }
}

#[test]
fn one_rule_must_have_the_role_the_operation_and_every_column() {
    let policy = load(&[
        rule(json!({"rule_id": "first", "columns": ["a"], "op_constraints": [{"op_name": "OP_XGB"}]})),
        rule(json!({"rule_id": "second", "columns": ["b"], "op_constraints": [{"op_name": "xgb_train"}]})),
        json!({"rule_id": "idle", "grantee_party_ids": ["ana"]}),
        rule(json!({"rule_id": "another's", "grantee_party_ids": ["olga"]})),
    ])
    .unwrap();
    assert_eq!(ANA.of(&policy).unwrap().rule, "first");
    assert_eq!(Ask { columns: &["b"], ..ANA }.of(&policy).unwrap().rule, "second");
    assert_eq!(
        Ask { columns: &["a", "b"], ..ANA }.of(&policy).unwrap_err().to_string(),
        "rule \"first\" does not list the column b; rule \"second\" does not list the column a; \
         rule \"idle\" does not list the operation OP_XGB"
    );
    assert!(Ask { operation: OperationName::SQL, ..ANA }.of(&policy).is_err());
    assert!(Ask { operation: OperationName::SQL, role: "olga", ..ANA }.of(&policy).is_ok());
    assert_eq!(Ask { role: "ben", ..ANA }.of(&policy).unwrap_err().to_string(), "no rule names this role");
    let open = load(&[rule(json!({"grantee_party_ids": ["public"]}))]).unwrap();
    assert!(Ask { role: "ben", ..ANA }.of(&open).is_ok());
}

#[test]
fn every_entry_for_the_operation_applies() {
    let any = json!({"op_name": "*", "constraints": ["r.op != 'OP_XGB'"]});
    let entries = json!([{"op_name": "XGB"}, {"op_name": "vif"}, any]);
    let policy = load(&[rule(json!({"op_constraints": entries}))]).unwrap();
    assert!(ANA.of(&policy).is_err());
    assert!(Ask { operation: VIF, ..ANA }.of(&policy).is_ok());
}

#[test]
fn constraints_are_true_false_or_unknown() {
    for (holds, fails) in [
        ("r.op == 'OP_XGB' && r.op_name == 'XGB' && 'xgb_train' == r.op", "r.op != 'XGB'"),
        (r#"r.op in ("vif", "OP_XGB")"#, r#"r.op in ("vif", "OP_SQL")"#),
        ("r.initiator_party_id == 'ana'", "r.initiator_party_id in ('staff', 'ANA')"),
        ("r.op.params.max_depth <= 6 && r.op.params.max_depth > -1e-3", "r.op.params.max_depth < 6"),
        ("6 >= r.op.params.max_depth", "5.5 >= r.op.params.max_depth"),
        (r"r.op.params.label == 'it\'s'", "r.op.params.booster == 'dart'"),
        ("r.op.params.shuffle", "!r.op.params.shuffle"),
        ("true || false && false", "(true || false) && false"),
        ("r.execution_time == '2030-01-01'", "r.env.request_time > '2030-01-01 00:00'"),
        ("r.execution_time == '2030-01-01T08:00:00+08:00'", "r.execution_time < '2030-01-01 07:00:00 +08'"),
        ("'2029-12-31T23:59:59.5Z' < r.execution_time", "r.execution_time <= '2029-12-31 23:59:59 UTC'"),
        ("r.env.tee.platform == 'sgx' || true", "r.env.tee.platform == 'sgx' && false"),
    ] {
        assert_eq!((ANA.truth(holds), ANA.truth(fails)), (Some(true), Some(false)), "{holds}");
    }
    for unknown in [
        "r.env.tee.sgx.mr_enclave != 'bad'",
        "!(r.env.tee.platform == 'tdx')",
        "!(r.env.tee.sgx.mr_signer in ('x', 'y')) || false",
        "r.env.tee.sgx.mr_encalve == 'ab12' && true",
    ] {
        assert_eq!((ANA.truth(unknown), ENCLAVE.truth(unknown)), (None, Some(true)), "{unknown}");
    }
    let tdx = "r.env.tee.tdx.mr_plat == '01' && r.env.tee.tdx.mr_boot == '02' && r.env.tee.tdx.mr_ta == '03'";
    assert_eq!((DOMAIN.truth(tdx), ENCLAVE.truth(tdx)), (Some(true), None));
    assert_eq!(Ask { operation: VIF, ..ANA }.truth("r.op.params.max_depth != 1"), None);
}

#[test]
fn a_permit_says_whether_measurements_mattered() {
    let measured =
        rule(json!({"rule_id": "measured", "global_constraints": ["r.env.tee.platform == 'SGX'"]}));
    let policy = load(&[measured, rule(json!({"columns": ["b"]}))]).unwrap();
    assert!(ENCLAVE.of(&policy).unwrap().relied_on_tee);
    assert!(!Ask { columns: &["b"], ..ENCLAVE }.of(&policy).unwrap().relied_on_tee);
}

#[test]
fn release_needs_pinned_code() {
    let release = |ask, constraint| Ask { release: true, ..ask }.of(&constrained(constraint).unwrap());
    for pinned in [
        "r.env.tee.sgx.mr_enclave == 'ab12'",
        "r.op == 'XGB' && ('CD34' == r.env.tee.sgx.mr_signer && true)",
        "r.env.tee.sgx.mr_enclave in ('00', 'ab12')",
    ] {
        assert!(release(ENCLAVE, pinned).unwrap().relied_on_tee);
        assert!(release(DOMAIN, pinned).is_err() && release(ANA, pinned).is_err());
    }
    assert!(release(DOMAIN, "r.env.tee.tdx.mr_ta == '03'").is_ok());
    for (ask, loose) in [
        (ENCLAVE, "true"),
        (ENCLAVE, "r.env.tee.platform == 'sgx'"),
        (ENCLAVE, "r.env.tee.sgx.mr_enclave != 'bad'"),
        (ENCLAVE, "r.env.tee.sgx.mr_enclave == 'ab12' || true"),
        (ENCLAVE, "!(r.env.tee.sgx.mr_enclave == 'bad')"),
        (ENCLAVE, "r.env.tee.sgx.mr_enclave == r.env.tee.sgx.mr_enclave"),
        (ENCLAVE, "r.env.tee.sgx.mr_enclave in ('00', r.env.tee.sgx.mr_enclave)"),
        (DOMAIN, "r.env.tee.tdx.mr_boot == '02'"),
    ] {
        assert_eq!(release(ask, loose).unwrap_err().failures[0].1, Failure::NotPinned, "{loose}");
    }
    let entries =
        json!([{"op_name": "XGB"}, {"op_name": "vif", "constraints": ["r.env.tee.sgx.mr_signer == 'cd34'"]}]);
    let policy = load(&[rule(json!({"op_constraints": entries}))]).unwrap();
    assert!(Ask { release: true, operation: VIF, ..ENCLAVE }.of(&policy).is_ok());
    assert!(Ask { release: true, ..ENCLAVE }.of(&policy).is_err());
}

#[test]
fn a_mistake_in_a_constraint_has_its_place() {
    let (deep, long) = ("(".repeat(5000), "true && ".repeat(10_000));
    for (constraint, at, says) in [
        ("", 1, "expected an attribute"),
        ("'é' == r.env.weather", 8, "unknown attribute r.env.weather"),
        ("r.op = 'vif'", 6, "write =="),
        ("r.op", 5, "expected =="),
        ("r.op == 'vif", 9, "closing '"),
        ("r.op == 'vif' true", 15, "expected &&"),
        ("(true", 6, "closing parenthesis"),
        ("r.op in ()", 10, "expected an attribute"),
        ("r.op != 'OP_XBG'", 9, "unknown operation"),
        ("r.op < 'vif'", 8, "no order"),
        ("r.op.params.depth < 3", 1, "unknown parameter depth"),
        ("r.op.params.max_depth == '3'", 26, "a number cannot be compared with text"),
        ("r.op.params.max_depth < 1e999", 25, "not a number"),
        ("r.op.params.features == 'a'", 1, "is a list"),
        ("r.op.params.booster != 'Dart'", 24, "never \"Dart\""),
        ("r.execution_time < '2030-02-30'", 20, "not a time"),
        (&deep, 34, "nested"),
        (&long, 65_536, "too long"),
    ] {
        let error = constrained(constraint).unwrap_err();
        let text = error.to_string();
        assert!(text.starts_with(&format!("rule \"r\", global constraint 1, character {at}: ")), "{text}");
        assert!(text.contains(says), "{text}");
        assert_eq!(error.sqlstate(), "42P17");
    }
}

#[test]
fn unknown_names_and_fields_are_errors() {
    let foreign = json!([{"op_name": "vif", "constraints": ["true", "r.op.params.max_depth < 3"]}]);
    for (fields, code, says) in [
        (json!({"colums": ["a"]}), "42P17", "unknown field `colums`"),
        (json!({"columns": null}), "42P17", "line 1"),
        (json!({"columns": ["z"]}), "42P17", "no column \"z\""),
        (json!({"columns": ["*", "a"]}), "42P17", "list it alone"),
        (json!({"op_constraints": [{"op_name": "OP_NONE"}]}), "42P17", "unknown operation"),
        (json!({"op_constraints": [{"op_name": "vif", "constraint": []}]}), "42P17", "unknown field"),
        (json!({"op_constraints": foreign}), "42P17", "constraint 2 of vif"),
        (json!({"grantee_party_ids": ["nobody"]}), "42704", "role \"nobody\""),
    ] {
        let error = load(&[rule(fields)]).unwrap_err();
        assert!(error.sqlstate() == code && error.to_string().contains(says), "{error}");
    }
    assert!(load(&[rule(json!({})), rule(json!({}))]).unwrap_err().to_string().contains("of its own"));
    assert!(load_text(&" ".repeat(2 << 20)).unwrap_err().to_string().contains("1 MiB"));
}

#[test]
fn a_policy_follows_its_columns_and_roles() {
    let mut policy = load(&[rule(json!({"columns": ["a"]}))]).unwrap();
    policy.rename_column("a", "c");
    assert!(ANA.of(&policy).is_err() && Ask { columns: &["c"], ..ANA }.of(&policy).is_ok());
    let mut starred = policy.clone();
    starred.rename_column("c", "*");
    policy.remove_column("c");
    for emptied in [&policy, &starred] {
        let reloaded = load_text(&emptied.to_json()).unwrap();
        assert_eq!(&reloaded, emptied);
        assert!(Ask { columns: &["c"], ..ANA }.of(&reloaded).is_err());
    }
    let mut all = load(&[rule(json!({"columns": ["*"]}))]).unwrap();
    assert!(all.roles().contains("staff") && ANA.of(&all).is_ok());
    all.remove_role("staff");
    assert!(all.roles().is_empty() && ANA.of(&all).is_err());
}

#[test]
fn a_stored_constraint_that_does_not_parse_refuses() {
    let stored = json!({"rules": [rule(json!({"global_constraints": ["r.later == 1"]}))]});
    let refusal = ANA.of(&serde_json::from_value(stored).unwrap()).unwrap_err();
    assert!(matches!(refusal.failures[0].1, Failure::Unreadable(_)));
}

#[test]
fn a_file_is_yaml_or_json() {
    let yaml = "data_uuid: books\nrules:\n- rule_id: r\n  grantee_party_ids: [staff]\n  columns: [a]\n  \
                op_constraints:\n  - op_name: OP_XGB\n    constraints:\n    - r.op.params.max_depth <= 6\n";
    let file = PolicyFile::parse(yaml).unwrap();
    assert_eq!(file.table, "books");
    assert!(ANA.of(&load_text(&file.json).unwrap()).is_ok());
    assert_eq!(PolicyFile::parse(&file.json).unwrap(), file);
    let blank = PolicyFile::parse(&yaml.replace("[a]", "")).and_then(|file| load_text(&file.json));
    assert!(blank.is_err() || ANA.of(&blank.unwrap()).is_err());
    for (from, to, says) in [
        ("columns", "colums", "colums"),
        ("data_uuid: books\n", "", "data_uuid"),
        ("  columns: [a]\n", "  columns: [a]\n  columns: [b]\n", "duplicate"),
    ] {
        let error = PolicyFile::parse(&yaml.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn simulated_measurements_are_of_one_platform() {
    assert_eq!(Tee::from_json(r#"{"platform": "tdx"}"#).unwrap(), Tee::Tdx(Tdx::default()));
    for wrong in
        ["{}", r#"{"sgx": {}, "tdx": {}}"#, r#"{"platform": "tdx", "sgx": {}}"#, r#"{"sgx": {"mr": ""}}"#]
    {
        assert!(Tee::from_json(wrong).is_err(), "{wrong}");
    }
}

#[test]
fn the_two_names_of_the_time_agree() {
    assert_eq!(ANA.truth("r.execution_time == r.env.request_time"), Some(true));
}
