//! Real quotes under Intel's root, read from the samples that dcap-qvl ships.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use cordon_attest::*;
use serde_json::Value;

use crate::{TestPlatform, at, intel};

const JULY_2025: u64 = 1_751_587_200;
const DAY: u64 = 86_400;
const SGX_STATUS: &str = "ConfigurationAndSWHardeningNeeded";

static SAMPLES: LazyLock<PathBuf> = LazyLock::new(|| {
    // Other platforms' packages may not have been downloaded.
    let arguments =
        ["metadata", "--offline", "--locked", "--format-version=1", "--filter-platform=host-tuple"];
    let output = Command::new(env!("CARGO")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let package =
        metadata["packages"].as_array().unwrap().iter().find(|package| package["name"] == "dcap-qvl");
    Path::new(package.unwrap()["manifest_path"].as_str().unwrap()).with_file_name("sample")
});

fn sample(name: &str) -> (Vec<u8>, Collateral) {
    let json = fs::read_to_string(SAMPLES.join(format!("{name}_collateral.json"))).unwrap();
    (fs::read(SAMPLES.join(name)).unwrap(), Collateral::from_json(&json).unwrap())
}

fn lenient() -> Verifier {
    Verifier::new(&[SGX_STATUS.into()]).unwrap()
}

#[test]
fn the_sgx_quote_needs_its_status_allowed() {
    let (quote, collateral) = sample("sgx_quote");
    for strict in [intel(), Verifier::new(&["SWHardeningNeeded".into()]).unwrap()] {
        let error = strict.verify(&quote, &collateral, at(JULY_2025)).unwrap_err();
        assert!(error.to_string().contains(&format!("--allow-status {SGX_STATUS}")), "{error}");
    }
    let json = serde_json::to_value(lenient().verify(&quote, &collateral, at(JULY_2025)).unwrap()).unwrap();
    assert_eq!((&json["platform"], &json["tcb_status"]), (&"sgx".into(), &SGX_STATUS.into()));
    assert_eq!(json["sgx"]["mr_enclave"], "33d8736db756ed4997e04ba358d27833188f1932ff7b1d156904d3f560452fbb");
    assert_eq!(json["sgx"]["mr_signer"], "815f42f11cf64430c30bab7816ba596a1da0130c3b028b673133a66cf9a3e0e6");
    assert_eq!(json["advisory_ids"][0], "INTEL-SA-00289");
    assert!(json["report_data"].as_str().unwrap().starts_with(&hex::encode("Hello, world!\0")));
    assert!(matches!(Verifier::new(&["Revoked".into()]), Err(Error::UnknownStatus { .. })));
}

#[test]
fn tdx_measurements_are_the_quotes_registers() {
    for (name, time, body) in [("tdx_quote", JULY_2025, 48), ("tdx_quote_td15ex", 1_792_713_600, 54)] {
        let (quote, collateral) = sample(name);
        let json = serde_json::to_value(intel().verify(&quote, &collateral, at(time)).unwrap()).unwrap();
        let bytes = |from: usize, to: usize| hex::encode(&quote[body + from..body + to]);
        assert_eq!((&json["platform"], &json["tcb_status"]), (&"tdx".into(), &"UpToDate".into()));
        assert_eq!(json["tdx"]["mr_plat"], bytes(16, 112) + &bytes(136, 328));
        assert_eq!(json["tdx"]["mr_boot"], bytes(328, 424));
        assert_eq!(json["tdx"]["mr_ta"], bytes(424, 520));
    }
    let (quote, collateral) = sample("tdx_quote_outdated");
    assert!(matches!(intel().verify(&quote, &collateral, at(1_772_668_800)), Err(Error::Quote(_))));
}

#[test]
fn expired_and_altered_quotes_fail() {
    for name in ["sgx_quote", "tdx_quote"] {
        let (quote, collateral) = sample(name);
        let fails = |quote: &[u8], time| {
            matches!(lenient().verify(quote, &collateral, at(time)), Err(Error::Quote(_)))
        };
        assert!(!fails(&quote, JULY_2025));
        for time in [0, JULY_2025 - 30 * DAY, JULY_2025 + 30 * DAY] {
            assert!(fails(&quote, time), "{name} at {time}");
        }
        for place in (0..1000).step_by(37) {
            let mut altered = quote.clone();
            altered[place] ^= 1;
            assert!(
                fails(&altered, JULY_2025) && fails(&quote[..place], JULY_2025),
                "{name} at byte {place}"
            );
        }
        let flattered = serde_json::to_string(&collateral).unwrap().replace("OutOfDate", "UpToDate");
        assert!(
            lenient().verify(&quote, &Collateral::from_json(&flattered).unwrap(), at(JULY_2025)).is_err()
        );
        let elsewhere = TestPlatform::generate().unwrap().trusted_by(lenient());
        assert!(elsewhere.verify(&quote, &collateral, at(JULY_2025)).is_err());
    }
    assert!(matches!(Collateral::from_json("{}"), Err(Error::Collateral(_))));
}

#[test]
fn a_recorded_quote_releases_nothing() {
    let (quote, collateral) = sample("tdx_quote");
    let nonces = Nonces::default();
    let application = serde_json::json!({
        "request": "", "nonce": nonces.issue("bob", at(JULY_2025)).unwrap(), "public_key": "09".repeat(32),
        "quote": hex::encode(quote), "collateral": collateral,
    });
    let application = serde_json::from_str(&application.to_string()).unwrap();
    assert!(matches!(
        Release::admit(application, "bob", &nonces, &intel(), at(JULY_2025)),
        Err(Error::Binding)
    ));
}
