//! Attested release: the four statements with which an enclave gets a call's inputs, and returns its results.
//!
//! ```text
//! ATTEST REQUEST CALL ...         a nonce, and the call as the request that the quote must bind
//! ATTEST RELEASE (application)    the server's key, then each input and the model, encrypted, in pieces
//! ATTEST RETURN (part, piece)     a piece of an output or, after those, of the report
//! ATTEST RECEIPT (receipt)        stores the outputs, and gives the report
//! ```

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Seek, Write};
use std::sync::Arc;
use std::time::SystemTime;

use cordon_attest::{Encryptor, Release, Results};
use cordon_guard::engine::Planner;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::ScalarValue;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sqlparser::ast::Expr;

use super::call::CallStatement;
use super::input::{Batches, Input};
use super::judge::{Draft, Judged};
use super::run::COMMAND;
use crate::catalog::RoleCatalog;
use crate::failure::{attestation_error, io_error, operation_error};
use crate::listing::{Listing, NUMBER, TEXT};
use crate::snapshot::Snapshot;
use crate::statements::describe::Types;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

/// The number of the part of a release that is the server's key, as JSON.
pub const SERVER_KEY: i64 = -1;
/// Two outputs, or one and a report.
const MAX_PARTS: i64 = 2;

/// What an enclave asks for, and promises to do.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReleaseRequest {
    /// The operation, with its parameters, tables and columns.
    pub call: cordon_ops::Request,
    /// How many rows its report, and each part of that, must cover.
    pub threshold: Option<usize>,
}

pub(crate) enum Attest {
    Request(CallStatement),
    Release(Vec<Expr>),
    Return(Vec<Expr>),
    Receipt(Vec<Expr>),
}

/// The release whose results a session is waiting for.
#[derive(Clone, Default)]
pub(crate) struct OpenExchange(Arc<Mutex<Option<Exchange>>>);

struct Exchange {
    release: Release,
    /// Only it may get the results.
    role: String,
    snapshot: Arc<Snapshot>,
    /// Still encrypted, by part.
    returned: BTreeMap<i64, File>,
}

impl Attest {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        tokens.after("ATTEST", |tokens| {
            match tokens.expect_any(&["REQUEST", "RELEASE", "RETURN", "RECEIPT"])? {
                "REQUEST" => CallStatement::parse(tokens)?.map_or_else(
                    || tokens.expected("the CALL of an operation"),
                    |call| Ok(Self::Request(call)),
                ),
                "RELEASE" => tokens.arguments(Tokens::expression).map(Self::Release),
                "RETURN" => tokens.arguments(Tokens::expression).map(Self::Return),
                _ => tokens.arguments(Tokens::expression).map(Self::Receipt),
            }
        })
    }

    pub(super) fn writes(&self) -> bool {
        matches!(self, Self::Receipt(_))
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        match self {
            Self::Request(call) => request(call, context).await,
            Self::Release(arguments) => release(message(arguments, context).await?, context).await,
            Self::Return(arguments) => keep_piece(&context.evaluate(arguments).await?, context),
            Self::Receipt(arguments) => receipt(message(arguments, context).await?, context).await,
        }
    }

    pub(super) fn describe(self, types: &mut Types) -> Result<Option<SchemaRef>> {
        match self {
            Self::Request(call) => {
                call.describe(types)?;
                Ok(Some(challenge().finish()?.schema()))
            }
            Self::Release(_) => Ok(Some(piece(0, Vec::new())?.schema())),
            Self::Return(arguments) => {
                arguments
                    .iter()
                    .zip([NUMBER, DataType::Binary])
                    .for_each(|(value, ty)| Planner::expect_type(value, &ty, types));
                Ok(None)
            }
            Self::Receipt(_) => Err(Error::new(
                SqlState::Unsupported,
                "the columns of ATTEST RECEIPT are not known beforehand",
            )
            .with_hint("send it as a simple query")),
        }
    }
}

async fn request(call: CallStatement, context: &mut Context) -> Result<Outcome> {
    let draft = Draft::of(call.arguments(context).await?, context).await?;
    draft.places(context)?;
    let nonce =
        context.catalog.shared.nonces.issue(context.role(), SystemTime::now()).map_err(attestation_error)?;
    let mut rows = challenge();
    rows.push([to_json(&nonce)?.into(), to_json(&request_for(&draft, &context.catalog).await?)?.into()]);
    Ok(Outcome::listing("ATTEST", rows.finish()?))
}

async fn request_for(draft: &Draft, catalog: &RoleCatalog) -> Result<ReleaseRequest> {
    let coverage = draft.coverage(catalog).await?;
    if coverage.as_ref().is_some_and(|coverage| !coverage.entities.is_empty()) {
        return Err(Error::new(
            SqlState::Unsupported,
            "an enclave cannot count entities, since it gets only the listed columns",
        )
        .with_hint("run this report with CALL"));
    }
    Ok(ReleaseRequest {
        call: draft.call.request(),
        threshold: coverage.map(|coverage| coverage.threshold.minimum),
    })
}

/// The call that the quote binds, if that is just what the server would have proposed, and the policies allow it.
async fn judged(release: &Release, context: &Context) -> Result<Judged> {
    let asked: ReleaseRequest = from_json(release.request())?;
    let judged =
        Judged::of(asked.call.arguments().map_err(operation_error)?, Some(release.tee()), context).await?;
    if request_for(judged.draft(), &context.catalog).await? != asked {
        return Err(operation_error(cordon_ops::Error::RequestMismatch));
    }
    context.catalog.audit.note_rule(format!("release to the enclave {}", to_json(release.tee())?));
    Ok(judged)
}

async fn release(application: cordon_attest::Application, context: &mut Context) -> Result<Outcome> {
    let (catalog, shared) = (context.catalog.clone(), &context.catalog.shared);
    let release =
        Release::admit(application, context.role(), &shared.nonces, &shared.verifier, SystemTime::now());
    let release = release.map_err(attestation_error)?;
    let judged = judged(&release, context).await?;
    let model = judged.draft().model.iter().map(|(_, rows)| stream::iter(rows.clone()).map(Ok).boxed());
    let tables = judged.read(&[], &catalog).await?.into_iter().chain(model).zip(judged.draft().reads());

    let mut parts = vec![stream::iter([piece(SERVER_KEY, to_json(&release.server_key())?.into())]).boxed()];
    for (part, (rows, (input, columns))) in tables.enumerate() {
        let positions =
            columns.iter().map(|column| input.schema.index_of(column)).collect::<Result<Vec<_>, _>>()?;
        let encryptor = release
            .send(part, input.schema.project(&positions)?.into(), Vec::new())
            .map_err(attestation_error)?;
        parts.push(encrypted(part as i64, rows, encryptor));
    }
    catalog.audit.proceed()?;
    *context.exchange.0.lock() = Some(Exchange {
        release,
        role: context.role().into(),
        snapshot: catalog.snapshot.clone(),
        returned: BTreeMap::new(),
    });
    Ok(Outcome::done("ATTEST")
        .with_stream(piece(0, Vec::new())?.schema(), stream::iter(parts).flatten().boxed()))
}

fn encrypted(part: i64, rows: Batches, encryptor: Encryptor<Vec<u8>>) -> Batches {
    let pieces = stream::try_unfold(Some((rows, encryptor)), move |state| async move {
        let Some((mut rows, mut encryptor)) = state else { return Ok(None) };
        Ok(Some(match rows.try_next().await? {
            Some(batch) => {
                encryptor.write(&batch).map_err(attestation_error)?;
                (piece(part, std::mem::take(encryptor.get_mut()))?, Some((rows, encryptor)))
            }
            None => (piece(part, encryptor.finish().map_err(attestation_error)?.0)?, None),
        }))
    });
    pieces.boxed()
}

fn keep_piece(arguments: &[ScalarValue], context: &Context) -> Result<Outcome> {
    let [ScalarValue::Int64(Some(part @ 0..MAX_PARTS)), ScalarValue::Binary(Some(bytes))] = arguments else {
        return Err(Error::new(
            SqlState::BadArgument,
            "ATTEST RETURN takes the number of a part, 0 or 1, and bytes",
        ));
    };
    let mut exchange = context.exchange.0.lock();
    let returned = &mut exchange.as_mut().ok_or_else(no_release)?.returned;
    let mut file = returned.remove(part).map_or_else(tempfile::tempfile, Ok).map_err(io_error)?;
    file.write_all(bytes).map_err(io_error)?;
    returned.insert(*part, file);
    Ok(Outcome::done("ATTEST"))
}

async fn receipt(receipt: cordon_attest::Receipt, context: &mut Context) -> Result<Outcome> {
    let exchange = context.exchange.0.lock().take().filter(|exchange| exchange.role == context.role());
    let Exchange { release, snapshot, mut returned, .. } = exchange.ok_or_else(no_release)?;
    let judged = judged(&release, context).await?;
    // Otherwise a name could now mean a table of the caller's own, and the results shed their lineage.
    let is_as_released = |input: &Input| {
        snapshot.catalog.relations.get(&input.name) == context.rules().relations.get(&input.name)
    };
    if !judged.draft().reads().all(|(input, _)| is_as_released(input)) {
        return Err(Error::new(
            SqlState::RulesChanged,
            "an input has been replaced or changed since its release",
        )
        .with_hint("run the worker again"));
    }
    let results = release
        .accept(receipt, &context.catalog.shared.verifier, SystemTime::now())
        .map_err(attestation_error)?;
    let call = &judged.draft().call;
    let schemas = call.outputs().iter().map(|output| &output.schema).chain(call.report());
    let tables = schemas
        .enumerate()
        .map(|(part, schema)| decrypted(&results, part, returned.remove(&(part as i64)), schema));
    let mut tables = tables.collect::<Result<Vec<_>>>()?;
    let report = call.report().and_then(|schema| Some((schema.clone(), tables.pop()?)));
    judged.draft().create_outputs(context)?.fill(tables).await?;
    Ok(match report {
        Some((schema, rows)) => Outcome::done(COMMAND).with_rows(schema, rows.try_collect().await?),
        None => Outcome::done(COMMAND),
    })
}

fn decrypted(results: &Results, part: usize, file: Option<File>, schema: &SchemaRef) -> Result<Batches> {
    let misfit =
        || Error::new(SqlState::Refused, "the enclave did not return the tables that the operation makes");
    let mut file = file.ok_or_else(misfit)?;
    file.rewind().map_err(io_error)?;
    let batches = results.receive(part, BufReader::new(file)).map_err(attestation_error)?;
    if batches.schema() != *schema {
        return Err(misfit());
    }
    Ok(stream::iter(batches).map_err(attestation_error).boxed())
}

fn challenge() -> Listing<2> {
    Listing::new([("nonce", TEXT), ("request", TEXT)])
}

fn piece(part: i64, bytes: Vec<u8>) -> Result<RecordBatch> {
    let mut rows = Listing::new([("part", NUMBER), ("piece", DataType::Binary)]);
    rows.push([part.into(), bytes.into()]);
    rows.finish()
}

async fn message<T: DeserializeOwned>(arguments: Vec<Expr>, context: &Context) -> Result<T> {
    let values = context.evaluate(arguments).await?;
    from_json(if let [text] = &values[..] { text.try_as_str().flatten().unwrap_or_default() } else { "" })
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| {
        Error::new(SqlState::BadArgument, format!("the message cannot be read: {cause}"))
            .with_hint("cordon worker sends these statements")
    })
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|cause| Error::new(SqlState::Internal, cause))
}

fn no_release() -> Error {
    Error::new(SqlState::WrongState, "no release awaits its results").with_hint("begin with ATTEST REQUEST")
}
