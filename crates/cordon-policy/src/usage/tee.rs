//! The measurements of an enclave: `r.env.tee`.

use serde::{Deserialize, Serialize};

/// What is known about the code that asks. It must come from a verified quote or from a
/// superuser's simulation, and never from a client.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub enum Tee {
    /// An Intel SGX enclave.
    Sgx(Sgx),
    /// An Intel TDX trust domain.
    Tdx(Tdx),
}

/// `r.env.tee.sgx`. Only a simulation leaves a measurement out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sgx {
    /// The code.
    #[serde(alias = "mr_encalve")]
    pub mr_enclave: Option<String>,
    /// The key that signed the code.
    pub mr_signer: Option<String>,
}

/// `r.env.tee.tdx`. Only a simulation leaves a measurement out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tdx {
    /// The TDX module, the firmware and the domain's configuration.
    pub mr_plat: Option<String>,
    /// What was booted.
    pub mr_boot: Option<String>,
    /// The application.
    pub mr_ta: Option<String>,
}

impl Tee {
    /// Reads JSON shaped like `r.env.tee`, in which `platform` may be left out.
    pub fn from_json(json: &str) -> Result<Self, serde_json::Error> {
        serde_json::from_str(json)
    }

    /// `r.env.tee.platform`.
    pub fn platform(&self) -> &'static str {
        match self {
            Self::Sgx(_) => "sgx",
            Self::Tdx(_) => "tdx",
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    platform: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sgx: Option<Sgx>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tdx: Option<Tdx>,
}

impl TryFrom<Written> for Tee {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        match (written.platform.map(|name| name.to_lowercase()).as_deref(), written.sgx, written.tdx) {
            (None, Some(sgx), None) => Ok(Self::Sgx(sgx)),
            (None, None, Some(tdx)) => Ok(Self::Tdx(tdx)),
            (Some("sgx"), sgx, None) => Ok(Self::Sgx(sgx.unwrap_or_default())),
            (Some("tdx"), None, tdx) => Ok(Self::Tdx(tdx.unwrap_or_default())),
            _ => Err(r#"give the measurements of one platform, under "sgx" or under "tdx""#),
        }
    }
}

impl From<Tee> for Written {
    fn from(tee: Tee) -> Self {
        let platform = Some(tee.platform().to_owned());
        match tee {
            Tee::Sgx(sgx) => Self { platform, sgx: Some(sgx), tdx: None },
            Tee::Tdx(tdx) => Self { platform, sgx: None, tdx: Some(tdx) },
        }
    }
}
