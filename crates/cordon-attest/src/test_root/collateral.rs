//! Collateral for the make-believe platform, whose security versions are all 0.

use dcap_qvl::QuoteCollateralV3;
use serde_json::json;

use super::TestPlatform;
use super::authority::{FIRST_YEAR, FMSPC, LAST_YEAR};
use crate::{Collateral, Result};

impl TestPlatform {
    /// What verifying its quotes takes. Its JSON is a `--collateral` file.
    pub fn collateral(&self) -> Result<Collateral> {
        let zeros = |bytes: usize| "00".repeat(bytes);
        let (from, until) = (format!("{FIRST_YEAR}-01-01T00:00:00Z"), format!("{LAST_YEAR}-01-01T00:00:00Z"));
        let versions = vec![json!({"svn": 0}); 16];
        let tcb_info = json!({
            "id": if self.is_tdx { "TDX" } else { "SGX" }, "version": 3,
            "issueDate": from, "nextUpdate": until,
            "fmspc": hex::encode(FMSPC), "pceId": zeros(2), "tcbType": 0, "tcbEvaluationDataNumber": 1,
            "tdxModule": {"mrsigner": zeros(48), "attributes": zeros(8), "attributesMask": zeros(8)},
            "tcbLevels": [{
                "tcb": {"sgxtcbcomponents": versions, "tdxtcbcomponents": versions, "pcesvn": 0},
                "tcbDate": from, "tcbStatus": self.status,
            }],
        });
        let qe_identity = json!({
            "id": if self.is_tdx { "TD_QE" } else { "QE" }, "version": 2,
            "issueDate": from, "nextUpdate": until,
            "tcbEvaluationDataNumber": 1, "mrsigner": zeros(32), "isvprodid": 0,
            "miscselect": zeros(4), "miscselectMask": zeros(4),
            "attributes": zeros(16), "attributesMask": zeros(16),
            "tcbLevels": [{"tcb": {"isvsvn": 0}, "tcbDate": from, "tcbStatus": "UpToDate"}],
        });
        let (tcb_info, qe_identity) = (tcb_info.to_string(), qe_identity.to_string());
        let (authority, signer) = (&self.authority, &self.authority.collateral);
        Ok(Collateral(QuoteCollateralV3 {
            pck_crl_issuer_chain: authority.platform_ca_chain.clone(),
            root_ca_crl: authority.root_revocations.clone(),
            pck_crl: authority.platform_revocations.clone(),
            tcb_info_issuer_chain: signer.chain.clone(),
            tcb_info_signature: signer.sign(tcb_info.as_bytes())?,
            tcb_info,
            qe_identity_issuer_chain: signer.chain.clone(),
            qe_identity_signature: signer.sign(qe_identity.as_bytes())?,
            qe_identity,
            pck_certificate_chain: None,
        }))
    }
}
