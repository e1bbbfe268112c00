//! Quotes in Intel's layouts: version 3 for SGX, and version 4 for TDX.

use dcap_qvl::INTEL_QE_VENDOR_ID;
use ring::digest::{SHA256, digest};

use super::TestPlatform;
use crate::Result;

const ECDSA_P256: u16 = 2;
const CERTIFICATE_CHAIN: u16 = 5;
const QUOTING_ENCLAVE_REPORT: u16 = 6;

impl TestPlatform {
    /// A quote that holds `report_data`.
    pub fn quote(&self, report_data: &[u8; 64]) -> Result<Vec<u8>> {
        let (version, tee_type, report): (u16, u32, _) = if self.is_tdx {
            (4, 0x81, self.domain_report(report_data))
        } else {
            (3, 0, enclave_report(self.code, self.signer, self.is_debug, report_data))
        };
        let kinds = [version.to_le_bytes(), ECDSA_P256.to_le_bytes()].concat();
        let signed =
            [&kinds[..], &tee_type.to_le_bytes(), &[0; 4], &INTEL_QE_VENDOR_ID, &[0; 20], &report].concat();

        // One key is both the platform's and the quoting enclave's.
        let signer = &self.authority.platform;
        let (point, salt) = (signer.point()?, [0; 32]);
        let key_hash = digest(&SHA256, &[&point[..], &salt].concat());
        let own_report = enclave_report(0, 0, false, &[key_hash.as_ref(), &[0; 32]].concat());
        let (own_signature, salt_length) = (signer.sign(&own_report)?, (salt.len() as u16).to_le_bytes());
        let chain = tagged(CERTIFICATE_CHAIN, signer.chain.as_bytes());
        let mut certification = [&own_report[..], &own_signature, &salt_length, &salt, &chain].concat();
        if self.is_tdx {
            certification = tagged(QUOTING_ENCLAVE_REPORT, &certification);
        }
        let proof = with_length(&[signer.sign(&signed)?, point, certification].concat());
        Ok([signed, proof].concat())
    }

    fn domain_report(&self, report_data: &[u8]) -> Vec<u8> {
        const SEPT_VE_DISABLE: u64 = 1 << 28;
        let attributes = (SEPT_VE_DISABLE | u64::from(self.is_debug)).to_le_bytes();
        // The TDX module's fields, and after the attributes the domain's fixed measurements.
        [&[0; 120][..], &attributes, &[0; 200], &[self.signer; 96], &[self.code; 96], report_data].concat()
    }
}

fn enclave_report(code: u8, signer: u8, is_debug: bool, report_data: &[u8]) -> Vec<u8> {
    let attributes = (u128::from(is_debug) << 1).to_le_bytes();
    [&[0; 48][..], &attributes, &[code; 32], &[0; 32], &[signer; 32], &[0; 160], report_data].concat()
}

fn tagged(kind: u16, body: &[u8]) -> Vec<u8> {
    [kind.to_le_bytes().to_vec(), with_length(body)].concat()
}

fn with_length(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_le_bytes(), body].concat()
}
