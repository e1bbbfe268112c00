//! Certificates in the shape of Intel's: a root, a platform CA, a platform's key, and a signer of collateral.

use rcgen::{BasicConstraints, CertificateParams, CertificateRevocationListParams, CustomExtension, DnType};
use rcgen::{IsCa, Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose, date_time_ymd};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair as _};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, hex_bytes};

pub(super) const FIRST_YEAR: i32 = 2020;
pub(super) const LAST_YEAR: i32 = 2100;
/// The platform's family, which its certificate and its collateral must agree on.
pub(super) const FMSPC: [u8; 6] = *b"cordon";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Authority {
    #[serde(with = "hex_bytes")]
    pub(super) root: Vec<u8>,
    #[serde(with = "hex_bytes")]
    pub(super) root_revocations: Vec<u8>,
    #[serde(with = "hex_bytes")]
    pub(super) platform_revocations: Vec<u8>,
    pub(super) platform_ca_chain: String,
    pub(super) platform: Signer,
    pub(super) collateral: Signer,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Signer {
    #[serde(with = "hex_bytes")]
    pkcs8: Vec<u8>,
    /// In PEM, from its own certificate to the root.
    pub(super) chain: String,
}

impl Authority {
    pub(super) fn generate() -> Result<Self, rcgen::Error> {
        let (root_key, root_terms) = (new_key()?, terms("Cordon test root", true));
        let root = root_terms.self_signed(&root_key)?;
        let root_issuer = Issuer::new(root_terms, root_key);
        let (ca_key, ca_terms) = (new_key()?, terms("Cordon test platform CA", true));
        let platform_ca_chain = ca_terms.signed_by(&ca_key, &root_issuer)?.pem() + &root.pem();
        let ca_issuer = Issuer::new(ca_terms, ca_key);

        let mut platform_terms = terms("Cordon test platform", false);
        let extension = CustomExtension::from_oid_content(&[1, 2, 840, 113_741, 1, 13, 1], sgx_extension());
        platform_terms.custom_extensions.push(extension);
        Ok(Self {
            root: root.der().to_vec(),
            root_revocations: no_revocations(&root_issuer)?,
            platform_revocations: no_revocations(&ca_issuer)?,
            platform: Signer::new(&platform_terms, &ca_issuer, &platform_ca_chain)?,
            collateral: Signer::new(&terms("Cordon test collateral", false), &root_issuer, &root.pem())?,
            platform_ca_chain,
        })
    }
}

impl Signer {
    fn new(
        terms: &CertificateParams,
        issuer: &Issuer<'_, KeyPair>,
        chain: &str,
    ) -> Result<Self, rcgen::Error> {
        let key = new_key()?;
        Ok(Self { pkcs8: key.serialize_der(), chain: terms.signed_by(&key, issuer)?.pem() + chain })
    }

    /// The two halves of the signature, side by side.
    pub(super) fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(self.key()?.sign(&SystemRandom::new(), message)?.as_ref().to_vec())
    }

    /// The two coordinates of the public key, without the byte that says they are uncompressed.
    pub(super) fn point(&self) -> Result<Vec<u8>> {
        Ok(self.key()?.public_key().as_ref().iter().skip(1).copied().collect())
    }

    fn key(&self) -> Result<EcdsaKeyPair> {
        let key =
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &self.pkcs8, &SystemRandom::new());
        key.map_err(|_| Error::System)
    }
}

/// Intel uses P-256 throughout, and the verifier accepts nothing else.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

fn terms(name: &str, is_ca: bool) -> CertificateParams {
    let mut terms = CertificateParams::default();
    terms.distinguished_name.push(DnType::CommonName, name);
    (terms.not_before, terms.not_after) = (date_time_ymd(FIRST_YEAR, 1, 1), date_time_ymd(LAST_YEAR, 1, 1));
    if is_ca {
        terms.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        terms.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    }
    terms
}

fn no_revocations(issuer: &Issuer<'_, KeyPair>) -> Result<Vec<u8>, rcgen::Error> {
    let list = CertificateRevocationListParams {
        this_update: date_time_ymd(FIRST_YEAR, 1, 1),
        next_update: date_time_ymd(LAST_YEAR, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: Vec::new(),
        key_identifier_method: KeyIdMethod::Sha256,
    };
    Ok(list.signed_by(issuer)?.der().to_vec())
}

/// The platform's identity and security versions, as DER pairs of an identifier and a value.
fn sgx_extension() -> Vec<u8> {
    const INTEGER: u8 = 0x02;
    const OCTETS: u8 = 0x04;
    const IDENTIFIER: u8 = 0x06;
    const ENUMERATED: u8 = 0x0a;
    const SEQUENCE: u8 = 0x30;
    // 1.2.840.113741.1.13.1
    const SGX_ARC: [u8; 9] = [0x2a, 0x86, 0x48, 0x86, 0xf8, 0x4d, 0x01, 0x0d, 0x01];
    // Nothing here reaches 256 bytes.
    let der = |tag: u8, body: &[u8]| {
        let long_form: &[u8] = if body.len() < 0x80 { &[] } else { &[0x81] };
        [&[tag], long_form, &[body.len() as u8], body].concat()
    };
    let pair = |arc: &[u8], tag, body: &[u8]| {
        der(SEQUENCE, &[der(IDENTIFIER, &[&SGX_ARC, arc].concat()), der(tag, body)].concat())
    };
    let versions = [pair(&[2, 17], INTEGER, &[0]), pair(&[2, 18], OCTETS, &[0; 16])].concat();
    let (platform_id, certifier_id) = (pair(&[1], OCTETS, &[0; 16]), pair(&[3], OCTETS, &[0; 2]));
    let (family, kind) = (pair(&[4], OCTETS, &FMSPC), pair(&[5], ENUMERATED, &[0]));
    der(SEQUENCE, &[platform_id, pair(&[2], SEQUENCE, &versions), certifier_id, family, kind].concat())
}
