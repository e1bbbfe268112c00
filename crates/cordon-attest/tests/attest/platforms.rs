//! Where quotes come from: the test root, and stand-ins for the platforms' folders.

use std::process::Command;
use std::{env, fs};

use cordon_attest::test_root::VARIABLE;
use cordon_attest::*;

use crate::{TestPlatform, changed, intel, now, sgx_and_tdx};

fn verify(verifier: &Verifier, platform: &TestPlatform) -> Result<Verified> {
    verifier.verify(&platform.quote(&[7; 64]).unwrap(), &platform.collateral().unwrap(), now())
}

#[test]
fn test_quotes_verify_under_their_own_root_alone() {
    for platform in sgx_and_tdx() {
        let verified = verify(&platform.trusted_by(intel()), &platform).unwrap();
        assert_eq!((&verified.tee, verified.report_data), (&platform.tee().unwrap(), [7; 64]));
        assert!(serde_json::to_string(&verified).unwrap().contains(&"c0".repeat(32)));
        for other in [intel(), TestPlatform::generate().unwrap().trusted_by(intel())] {
            assert!(matches!(verify(&other, &platform), Err(Error::Quote(_))));
        }
    }
}

#[test]
fn debug_enclaves_and_weak_platforms_fail() {
    for platform in sgx_and_tdx() {
        let strict = platform.trusted_by(intel());
        let lenient = platform.trusted_by(Verifier::new(&["outofdate".into()]).unwrap());
        let error = verify(&lenient, &changed(&platform, |debug| debug.is_debug = true)).unwrap_err();
        assert!(error.to_string().contains("Debug"), "{error}");
        let old = changed(&platform, |old| old.status = "OutOfDate".into());
        assert!(matches!(verify(&strict, &old), Err(Error::Status(_))));
        assert_eq!(verify(&lenient, &old).unwrap().tcb_status, "OutOfDate");
        assert!(verify(&lenient, &changed(&platform, |revoked| revoked.status = "Revoked".into())).is_err());
    }
}

#[test]
fn quotes_are_read_from_the_platforms_files() {
    let [tdx, sgx] = sgx_and_tdx();
    let entry = format!("sys/kernel/config/tsm/report/cordon-{}", "07".repeat(16));
    for (maker, folder, input, output) in
        [(sgx, "dev/attestation", "user_report_data", "quote"), (tdx, &entry, "inblob", "outblob")]
    {
        let root = tempfile::tempdir().unwrap();
        assert!(matches!(Platform::detect(root.path()), Err(Error::NoPlatform)));
        let folder = root.path().join(folder);
        fs::create_dir_all(&folder).unwrap();
        let platform = Platform::detect(root.path()).unwrap();
        assert!(platform.quote(&[7; 64]).unwrap_err().to_string().contains(input));

        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(input), "").unwrap();
        let answer =
            |quote: &[u8]| fs::write(folder.join(output), quote).map(|()| platform.quote(&[7; 64])).unwrap();
        let quote = maker.quote(&[7; 64]).unwrap();
        assert_eq!(answer(&quote).unwrap(), quote);
        assert_eq!(fs::read(folder.join(input)).unwrap(), [7; 64]);
        assert!(answer(&maker.quote(&[8; 64]).unwrap()).unwrap_err().to_string().contains("another process"));
        assert!(answer(b"some other report").unwrap_err().to_string().contains("only SGX and TDX"));
    }
}

/// Runs itself again with the variable set, as a test of the command would run the binary.
#[test]
fn the_environment_gives_a_process_its_test_platform() {
    let folder = tempfile::tempdir().unwrap();
    if env::var_os(VARIABLE).is_some() {
        let Platform::Test(platform) = Platform::detect(folder.path()).unwrap() else {
            panic!("not the saved one")
        };
        assert!(verify(&intel(), &platform).is_ok());
        return;
    }
    let file = folder.path().join("platform.json");
    TestPlatform::generate().unwrap().save(&file).unwrap();
    let mut again = Command::new(env::current_exe().unwrap());
    let output = again.arg("the_environment_gives_a_process").env(VARIABLE, file).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
}

/// The compiler is given no dependencies, so it fails either way. What matters is which error it meets.
#[test]
fn the_test_root_does_not_compile_into_a_release() {
    let is_refused = |assertions: &str| {
        let folder = tempfile::tempdir().unwrap();
        let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
        rustc.args([
            "--edition=2024",
            "--crate-type=lib",
            "--emit=metadata",
            "--cfg",
            r#"feature="test-root""#,
        ]);
        rustc.args(["-C", assertions, concat!(env!("CARGO_MANIFEST_DIR"), "/src/lib.rs"), "--out-dir"]);
        String::from_utf8_lossy(&rustc.arg(folder.path()).output().unwrap().stderr).contains("forge a quote")
    };
    assert!(is_refused("debug-assertions=off") && !is_refused("debug-assertions=on"));
}
