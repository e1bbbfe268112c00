//! `cordon attest`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::Subcommand;
use cordon::Result;
use cordon::protocol::{attestation_error, unreadable};
use cordon_attest::{Collateral, Verifier};

use crate::console::{Failed, say};
use crate::named::text_file;

/// Real ones have about five thousand.
const MAX_QUOTE_BYTES: u64 = 1 << 20;

#[derive(Subcommand)]
pub(crate) enum AttestCommand {
    /// Verify a quote without the network, and print its measurements and TCB status as JSON
    Verify {
        /// The quote, as the enclave wrote it
        quote: PathBuf,
        /// Intel's certificates and TCB levels for the platform, as dcap-qvl's JSON
        #[arg(long, value_name = "FILE")]
        collateral: PathBuf,
        /// Verify as of this time, and not now
        #[arg(long, value_name = "UNIX_TIME")]
        at: Option<u32>,
        /// Accept this TCB status besides UpToDate; may be repeated
        #[arg(long, value_name = "NAME")]
        allow_status: Vec<String>,
    },
}

pub(crate) fn run(command: &AttestCommand) -> Result<(), Failed> {
    let AttestCommand::Verify { quote, collateral, at, allow_status } = command;
    let (quote, collateral) = (read_quote(quote)?, read_collateral(collateral)?);
    let time = at
        .map_or_else(SystemTime::now, |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.into()));
    let verified =
        Verifier::new(allow_status).and_then(|verifier| verifier.verify(&quote, &collateral, time));
    say(serde_json::to_string_pretty(&verified.map_err(attestation_error)?).map_err(std::io::Error::from)?)
}

pub(crate) fn read_collateral(path: &Path) -> Result<Collateral> {
    Collateral::from_json(&text_file(path)?).map_err(attestation_error)
}

fn read_quote(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_QUOTE_BYTES).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|cause| unreadable(path, cause))
}
