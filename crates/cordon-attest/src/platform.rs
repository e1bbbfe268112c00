//! Getting a quote from the machine that this process runs on.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use dcap_qvl::quote::Quote;

use crate::binding::ReportData;
use crate::verify::claims;
use crate::{Error, Result};

const MAX_QUOTE_BYTES: u64 = 1 << 20;

/// A source of quotes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Platform {
    /// Gramine's attestation folder, in an SGX enclave.
    Gramine(PathBuf),
    /// Linux's configfs folder of TSM reports, in a TDX guest.
    Tsm(PathBuf),
    /// Quotes under a test root.
    #[cfg(feature = "test-root")]
    Test(Box<crate::test_root::TestPlatform>),
}

impl Platform {
    /// The platform whose folder exists under `root`, which is `/` outside tests.
    ///
    /// Only with the `test-root` feature, `CORDON_TEST_PLATFORM` can name one to use instead.
    pub fn detect(root: &Path) -> Result<Self> {
        #[cfg(feature = "test-root")]
        if let Some(platform) = crate::test_root::TestPlatform::from_environment()? {
            return Ok(platform.into());
        }
        let existing = |folder| Some(root.join(folder)).filter(|folder| folder.is_dir());
        let gramine = existing("dev/attestation").map(Self::Gramine);
        gramine.or_else(|| existing("sys/kernel/config/tsm/report").map(Self::Tsm)).ok_or(Error::NoPlatform)
    }

    /// A quote of this process's measurements that holds `report_data`.
    pub fn quote(&self, report_data: &ReportData) -> Result<Vec<u8>> {
        match self {
            Self::Gramine(folder) => {
                exchange(&folder.join("user_report_data"), &folder.join("quote"), report_data)
            }
            Self::Tsm(folder) => {
                // Each report is a folder of its own, which the kernel fills with files.
                let name: String = hex::encode(report_data).chars().take(32).collect();
                let entry = folder.join(format!("cordon-{name}"));
                match fs::create_dir(&entry) {
                    Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => {
                        return Err(Error::Platform { path: entry, cause });
                    }
                    _ => {}
                }
                let quote = exchange(&entry.join("inblob"), &entry.join("outblob"), report_data);
                // An entry that stays behind does no harm to the quote.
                let _ = fs::remove_dir(&entry);
                quote
            }
            #[cfg(feature = "test-root")]
            Self::Test(platform) => platform.quote(report_data),
        }
    }
}

fn exchange(input: &Path, output: &Path, report_data: &ReportData) -> Result<Vec<u8>> {
    // The file must be closed before the quote is read, since that is when the data takes effect.
    let written = OpenOptions::new().write(true).open(input).and_then(|mut file| file.write_all(report_data));
    written.map_err(|cause| Error::Platform { path: input.into(), cause })?;
    let failed = |cause| Error::Platform { path: output.into(), cause };
    let mut quote = Vec::new();
    File::open(output).and_then(|file| file.take(MAX_QUOTE_BYTES).read_to_end(&mut quote)).map_err(failed)?;
    match Quote::parse(&quote) {
        Ok(parsed) if claims(&parsed.report).1 == *report_data => Ok(quote),
        Ok(_) => {
            Err(failed(io::Error::other("another process asked for a quote at the same time; try again")))
        }
        Err(_) => {
            Err(failed(io::Error::other("it is not an Intel DCAP quote; only SGX and TDX are supported")))
        }
    }
}
