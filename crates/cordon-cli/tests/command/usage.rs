//! `cordon usage`, `--simulate-tee` and `cordon attest`.

use std::path::Path;
use std::process::Command;

use crate::Folder;

const YAML: &str = r#"
data_uuid: Samples
rules:
  - rule_id: measured
    grantee_party_ids: [bob]
    op_constraints:
      - op_name: OP_STATS_VIF
        constraints: ['r.env.tee.sgx.mr_enclave == "AB"']
"#;

#[test]
fn a_policy_file_is_set_whole_and_can_be_tried_in_a_simulation() {
    let folder = Folder::new();
    folder.ok("cordon sql a.db -c 'CREATE ROLE bob; CREATE TABLE samples AS SELECT n, n % 3 AS m FROM generate_series(1, 9) n'");
    folder.write("policy.yaml", YAML);
    folder.ok("cordon usage a.db policy.yaml");
    for (from, to, state) in [
        ("bob", "eve", "42704"),
        ("==", "=", "42P17"),
        ("Samples", "other", "42P01"),
        ("[bob]", "[bob", "42P17"),
    ] {
        assert!(
            folder
                .feed("cordon usage a.db -", YAML.replace(from, to))
                .err
                .starts_with(&format!("ERROR {state}")),
            "{to}"
        );
    }

    let call = "cordon sql a.db --as bob -c \"CALL vif(input => 'samples')\"";
    assert!(folder.fails(call).contains("mr_enclave"));
    let simulated = |code| {
        folder.feed(&format!("{call} --simulate-tee -"), format!(r#"{{"sgx": {{"mr_enclave": "{code}"}}}}"#))
    };
    assert!(simulated("cd").err.starts_with("ERROR 42501"));
    let allowed = simulated("ab");
    assert!(allowed.status == 0 && allowed.err.contains("simulated"), "{allowed:?}");
}

#[test]
fn intels_recorded_quote_verifies_unless_it_is_expired_or_altered() {
    let arguments =
        ["metadata", "--offline", "--locked", "--format-version=1", "--filter-platform=host-tuple"];
    let metadata = Command::new(env!("CARGO")).args(arguments).output().unwrap().stdout;
    let metadata: serde_json::Value = serde_json::from_slice(&metadata).unwrap();
    let package =
        metadata["packages"].as_array().unwrap().iter().find(|package| package["name"] == "dcap-qvl");
    let samples = Path::new(package.unwrap()["manifest_path"].as_str().unwrap()).with_file_name("sample");

    let (folder, mut quote) = (Folder::new(), std::fs::read(samples.join("tdx_quote")).unwrap());
    folder.write("collateral", std::fs::read(samples.join("tdx_quote_collateral.json")).unwrap());
    folder.write("quote", &quote);
    let verify = |time| format!("cordon attest verify quote --collateral collateral --at {time}");
    let verified: serde_json::Value = serde_json::from_str(&folder.ok(&verify(1_751_587_200))).unwrap();
    assert_eq!((&verified["platform"], &verified["tcb_status"]), (&"tdx".into(), &"UpToDate".into()));
    assert!(folder.fails(&verify(1_900_000_000)).starts_with("ERROR 42501"));
    quote[200] ^= 1;
    folder.write("quote", &quote);
    assert!(folder.fails(&verify(1_751_587_200)).starts_with("ERROR 42501"));
}
