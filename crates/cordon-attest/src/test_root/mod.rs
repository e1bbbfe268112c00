//! A make-believe platform, with a root of its own in place of Intel's. For tests only.
//!
//! To test a whole binary, [`save`](TestPlatform::save) one and name the file in [`VARIABLE`]. That
//! process then verifies quotes against its root alone, and gets its own quotes from it.

mod authority;
mod collateral;
mod quote;

use std::path::Path;
use std::{env, fs, io};

use cordon_policy::usage::Tee;
use dcap_qvl::quote::Quote;
use serde::{Deserialize, Serialize};

use self::authority::Authority;
use crate::verify::claims;
use crate::{Error, Platform, Result, Verifier};

/// The environment variable that names a saved platform.
pub const VARIABLE: &str = "CORDON_TEST_PLATFORM";

/// An enclave on a make-believe machine. Change a clone to get another under the same root.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TestPlatform {
    /// Whether it is a TDX trust domain, and not an SGX enclave.
    pub is_tdx: bool,
    /// The byte that fills `mr_enclave` or `mr_ta`.
    pub code: u8,
    /// The byte that fills `mr_signer` or `mr_boot`.
    pub signer: u8,
    /// Whether its host can read its memory.
    pub is_debug: bool,
    /// The TCB status that its collateral gives it.
    pub status: String,
    authority: Authority,
}

impl TestPlatform {
    /// An up-to-date SGX enclave under a new root, valid from 2020 to 2100.
    pub fn generate() -> Result<Self> {
        let authority = Authority::generate().map_err(|_| Error::System)?;
        Ok(Self {
            is_tdx: false,
            code: 0xc0,
            signer: 0x51,
            is_debug: false,
            status: "UpToDate".into(),
            authority,
        })
    }

    /// The measurements that its quotes have.
    pub fn tee(&self) -> Result<Tee> {
        Quote::parse(&self.quote(&[0; 64])?).map(|quote| claims(&quote.report).0).map_err(|_| Error::System)
    }

    /// `verifier`, trusting this root in place of Intel's.
    pub fn trusted_by(&self, mut verifier: Verifier) -> Verifier {
        verifier.test_root = Some(self.root());
        verifier
    }

    /// Writes the file for [`VARIABLE`].
    pub fn save(&self, path: &Path) -> io::Result<()> {
        fs::write(path, serde_json::to_vec(self)?)
    }

    pub(crate) fn from_environment() -> Result<Option<Self>> {
        let Some(path) = env::var_os(VARIABLE) else { return Ok(None) };
        let loaded = fs::read(&path).and_then(|json| Ok(serde_json::from_slice(&json)?));
        loaded.map(Some).map_err(|cause| Error::Platform { path: path.into(), cause })
    }

    pub(crate) fn root(&self) -> Vec<u8> {
        self.authority.root.clone()
    }
}

impl From<TestPlatform> for Platform {
    fn from(platform: TestPlatform) -> Self {
        Self::Test(Box::new(platform))
    }
}
