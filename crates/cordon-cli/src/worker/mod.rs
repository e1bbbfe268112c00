//! `cordon worker`: the enclave's side of an attested release.
//!
//! Its host sees its files and its output. So tables rest on the disk only encrypted, and a report is
//! printed only once the server has accepted it.

mod compute;
mod remote;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use cordon::protocol::{ReleaseRequest, SERVER_KEY, attestation_error};
use cordon::{Error, Options, SqlState};
use cordon_attest::{Applicant, Platform};
use cordon_files::OutputFormat;
use cordon_policy::quote_text;
use cordon_process::size;
use futures::TryStreamExt;
use serde::de::DeserializeOwned;
use tokio_postgres::Client;

use self::remote::{Remote, refusal};
use crate::arguments::Format;
use crate::attest::read_collateral;
use crate::console::{Failed, print_batch, say};

const PIECE_BYTES: u64 = 1 << 20;

#[derive(Args)]
pub(crate) struct WorkerArguments {
    #[command(flatten)]
    remote: Remote,
    /// The operation, as CALL name(parameter => value, ...)
    #[arg(short, long, value_name = "SQL")]
    command: String,
    /// Intel's certificates and TCB levels for this platform, as dcap-qvl's JSON
    #[arg(long, value_name = "FILE")]
    collateral: PathBuf,
    /// The memory that the operation may hold [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<usize>,
    /// How to print a report
    #[arg(long, default_value = "table")]
    format: Format,
}

pub(crate) async fn run(arguments: &WorkerArguments) -> Result<(), Failed> {
    let platform = Platform::detect(Path::new("/")).map_err(attestation_error)?;
    let (collateral, client) = (read_collateral(&arguments.collateral)?, arguments.remote.connect().await?);
    let challenge =
        client.query_one(&format!("ATTEST REQUEST {}", arguments.command), &[]).await.map_err(refusal)?;
    let (nonce, request): (&str, &str) =
        (challenge.try_get(0).map_err(refusal)?, challenge.try_get(1).map_err(refusal)?);
    let asked: ReleaseRequest = from_json(request.as_bytes())?;
    let applied = Applicant::apply(
        &arguments.remote.user,
        request.into(),
        from_json(nonce.as_bytes())?,
        &platform,
        collateral,
    );
    let (applicant, application) = applied.map_err(attestation_error)?;

    let mut parts =
        download(&client, &serde_json::to_string(&application).map_err(std::io::Error::from)?).await?;
    let key =
        parts.remove(&SERVER_KEY).ok_or_else(|| Error::new(SqlState::Protocol, "the server sent no key"))?;
    let worker = applicant.admitted(from_json(key)?).map_err(attestation_error)?;
    let memory = arguments.max_memory.unwrap_or(Options::default().limits.memory_bytes);
    let computed = compute::run(&asked, &worker, parts.into_values().collect(), memory)?;

    let mut digests = Vec::new();
    for (part, (file, digest)) in (0..).zip(computed.tables) {
        upload(&client, part, file).await?;
        digests.push(digest);
    }
    let receipt = worker.receipt(digests, &platform).map_err(attestation_error)?;
    let receipt = serde_json::to_string(&receipt).map_err(std::io::Error::from)?;
    client.batch_execute(&format!("ATTEST RECEIPT ({})", quote_text(&receipt))).await.map_err(refusal)?;

    let format = arguments.format.into();
    let Some(report) = computed.report else {
        return if format == OutputFormat::Table { say("CALL") } else { Ok(()) };
    };
    Ok(print_batch(&report, format)?)
}

/// Each part of the release, in a file of its own.
async fn download(client: &Client, application: &str) -> Result<BTreeMap<i64, File>, Failed> {
    let mut pieces =
        std::pin::pin!(client.query_raw("ATTEST RELEASE ($1)", [application]).await.map_err(refusal)?);
    let mut parts = BTreeMap::<i64, File>::new();
    while let Some(piece) = pieces.try_next().await.map_err(refusal)? {
        let part = piece.try_get(0).map_err(refusal)?;
        let mut file = parts.remove(&part).map_or_else(tempfile::tempfile, Ok)?;
        file.write_all(piece.try_get(1).map_err(refusal)?)?;
        parts.insert(part, file);
    }
    parts.values_mut().try_for_each(Seek::rewind)?;
    Ok(parts)
}

async fn upload(client: &Client, part: i64, mut file: File) -> Result<(), Failed> {
    file.rewind()?;
    let mut piece = Vec::new();
    while (&mut file).take(PIECE_BYTES).read_to_end(&mut piece)? > 0 {
        client
            .execute("ATTEST RETURN ($1, $2)", &[&part, &std::mem::take(&mut piece)])
            .await
            .map_err(refusal)?;
    }
    Ok(())
}

fn from_json<T: DeserializeOwned>(json: impl Read) -> cordon::Result<T> {
    serde_json::from_reader(json).map_err(|cause| {
        Error::new(SqlState::Protocol, format!("the server's answer cannot be read: {cause}"))
            .with_hint("give both the same release of Cordon")
    })
}
