//! Quotes and the exchange, tested without enclave hardware.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod exchange;
mod platforms;
mod recorded;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cordon_attest::test_root::TestPlatform;
use cordon_attest::*;

fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}

fn now() -> SystemTime {
    at(1_800_000_000)
}

fn intel() -> Verifier {
    Verifier::new(&[]).unwrap()
}

fn sgx_and_tdx() -> [TestPlatform; 2] {
    let sgx = TestPlatform::generate().unwrap();
    [changed(&sgx, |tdx| tdx.is_tdx = true), sgx]
}

fn changed(platform: &TestPlatform, change: impl FnOnce(&mut TestPlatform)) -> TestPlatform {
    let mut platform = platform.clone();
    change(&mut platform);
    platform
}
