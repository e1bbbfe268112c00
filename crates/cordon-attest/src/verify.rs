//! From a quote to its measurements, on dcap-qvl.

use std::time::{SystemTime, UNIX_EPOCH};

use cordon_policy::usage::{Sgx, Tdx, Tee};
use dcap_qvl::QuoteCollateralV3;
use dcap_qvl::quote::{Report, TDReport10};
use dcap_qvl::verify::QuoteVerifier;
use serde::{Deserialize, Serialize};

use crate::binding::ReportData;
use crate::{Error, Result, hex_bytes};

const UP_TO_DATE: &str = "UpToDate";
/// Every status but `Revoked`.
const ALLOWABLE: [&str; 8] = [
    UP_TO_DATE,
    "SWHardeningNeeded",
    "ConfigurationNeeded",
    "ConfigurationAndSWHardeningNeeded",
    "OutOfDate",
    "OutOfDateConfigurationNeeded",
    "TDRelaunchAdvised",
    "TDRelaunchAdvisedConfigurationNeeded",
];

/// Intel's revocation lists and TCB levels for a platform. They are signed, so anyone may supply them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Collateral(pub(crate) QuoteCollateralV3);

impl Collateral {
    /// Reads the JSON form that dcap-qvl's tools write.
    pub fn from_json(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|error| Error::Collateral(error.to_string()))
    }
}

/// Which quotes to believe.
#[derive(Clone, Debug)]
pub struct Verifier {
    #[cfg(feature = "test-root")]
    pub(crate) test_root: Option<Vec<u8>>,
    allowed: Vec<&'static str>,
}

/// What a quote proves. As JSON it is shaped like `r.env.tee`, with the other fields beside.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Verified {
    /// The measurements, in lower-case hex.
    #[serde(flatten)]
    pub tee: Tee,
    /// Such as `UpToDate`.
    pub tcb_status: String,
    /// Intel's security advisories that apply to the platform.
    pub advisory_ids: Vec<String>,
    /// What the enclave chose to put in the quote.
    #[serde(with = "hex_bytes")]
    pub report_data: ReportData,
}

impl Verifier {
    /// Trusts Intel's root, for platforms that are up to date or have one of `allowed_statuses`.
    ///
    /// Only with the `test-root` feature, `CORDON_TEST_PLATFORM` can name a root to trust instead.
    pub fn new(allowed_statuses: &[String]) -> Result<Self> {
        let known = |name: &String| {
            let unknown = || Error::UnknownStatus { name: name.clone(), known: ALLOWABLE.join(", ") };
            ALLOWABLE.into_iter().find(|status| status.eq_ignore_ascii_case(name)).ok_or_else(unknown)
        };
        Ok(Self {
            #[cfg(feature = "test-root")]
            test_root: crate::test_root::TestPlatform::from_environment()?.map(|platform| platform.root()),
            allowed: allowed_statuses.iter().map(known).collect::<Result<_>>()?,
        })
    }

    /// Verifies `quote` as of `time`, without the network. A debug enclave's quote fails.
    pub fn verify(&self, quote: &[u8], collateral: &Collateral, time: SystemTime) -> Result<Verified> {
        let seconds = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let verified = self.root().verify(quote, &collateral.0, seconds);
        let verified = verified.map_err(|error| Error::Quote(format!("{error:#}")))?;
        if verified.status != UP_TO_DATE && !self.allowed.contains(&verified.status.as_str()) {
            return Err(Error::Status(verified.status));
        }
        let (tee, report_data) = claims(&verified.report);
        Ok(Verified { tee, tcb_status: verified.status, advisory_ids: verified.advisory_ids, report_data })
    }

    fn root(&self) -> QuoteVerifier {
        #[cfg(feature = "test-root")]
        if let Some(root) = &self.test_root {
            return QuoteVerifier::new(root.clone());
        }
        QuoteVerifier::new_prod()
    }
}

/// What a report says, true or not.
pub(crate) fn claims(report: &Report) -> (Tee, ReportData) {
    let of_domain = |td: &TDReport10| {
        let joined = |parts: &[[u8; 48]]| Some(hex::encode(parts.as_flattened()));
        let platform =
            [td.mr_seam, td.mr_signer_seam, td.mr_td, td.mr_config_id, td.mr_owner, td.mr_owner_config];
        let (mr_boot, mr_ta) = (joined(&[td.rt_mr0, td.rt_mr1]), joined(&[td.rt_mr2, td.rt_mr3]));
        (Tee::Tdx(Tdx { mr_plat: joined(&platform), mr_boot, mr_ta }), td.report_data)
    };
    match report {
        Report::SgxEnclave(enclave) => {
            let (mr_enclave, mr_signer) =
                (Some(hex::encode(enclave.mr_enclave)), Some(hex::encode(enclave.mr_signer)));
            (Tee::Sgx(Sgx { mr_enclave, mr_signer }), enclave.report_data)
        }
        Report::TD10(report) => of_domain(report),
        Report::TD15(report) => of_domain(&report.base),
        Report::TD15Ex(report) => of_domain(&report.base.base),
    }
}
