//! From a client's first bytes to a session: TLS, the password, and the settings that it brings.

use std::collections::BTreeMap;
use std::net::IpAddr;

use cordon::protocol::require_database;
use cordon::{Credential, Error, Session, SqlState};
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::response::SslResponse;
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey, Startup,
};
use tokio::time::timeout;
use zeroize::Zeroizing;

use crate::failure::{Failure, Result, notice, violation};
use crate::lobby::Seat;
use crate::roster::{CancelKey, Membership};
use crate::server::Shared;
use crate::wire::{Opening, Wire};

/// The names of extensions to the protocol start with this. None is supported.
const EXTENSION: &str = "_pq_.";

type Parameters = BTreeMap<String, String>;

pub(crate) async fn log_in(
    wire: &mut Wire,
    peer: IpAddr,
    seat: &Seat,
    shared: &Shared,
) -> Result<(Session, Membership)> {
    let greeting = async {
        let mut parameters = negotiate(wire, peer, shared).await?;
        let role = parameters.remove("user").filter(|role| !role.is_empty());
        let role = role.ok_or_else(|| Error::new(SqlState::LoginRefused, "the client named no role"))?;
        Ok::<_, Failure>((role, parameters, ask_for_password(wire).await?))
    };
    let limit = shared.config.login_timeout;
    let (role, mut parameters, password) = timeout(limit, greeting).await.map_err(|_| {
        violation(format!("the client did not log in within {limit:?}")).with_hint("raise --login-timeout")
    })??;
    seat.note_password();
    let credential = Credential::Remote { password: &password, origin: seat.origin };
    let mut session = wire.while_connected(shared.database.login(&role, credential)).await??;

    wire.send(Authentication::Ok)?;
    parameters
        .remove("database")
        .filter(|name| !name.is_empty())
        .map_or(Ok(()), |name| require_database(&name))?;
    let membership = shared.roster.join(session.canceller(), shared.config.connections)?;
    for (name, value) in settings(parameters)? {
        if let Some(text) = session.set_at_start(&name, &value).await? {
            wire.send(notice(&text))?;
        }
    }
    let CancelKey { process, secret } = membership.key;
    wire.send(BackendKeyData::new(process, SecretKey::I32(secret)))?;
    Ok((session, membership))
}

/// Answers requests for encryption, up to the message that asks for a session.
async fn negotiate(wire: &mut Wire, peer: IpAddr, shared: &Shared) -> Result<Parameters> {
    let (mut may_ask_tls, mut may_ask_gss, mut is_private) = (true, true, peer.to_canonical().is_loopback());
    let startup = loop {
        match (wire.receive_opening().await?, &shared.config.tls) {
            (Opening::Tls, Some(tls)) if may_ask_tls => {
                wire.send(SslResponse::Accept)?;
                wire.start_tls(tls).await?;
                (may_ask_tls, may_ask_gss, is_private) = (false, false, true);
            }
            (Opening::Tls, None) if std::mem::take(&mut may_ask_tls) => wire.send(SslResponse::Refuse)?,
            (Opening::Gss, _) if std::mem::take(&mut may_ask_gss) => wire.send(SslResponse::Refuse)?,
            (Opening::Tls | Opening::Gss, _) => {
                return Err(violation("encryption was asked for twice").into());
            }
            (Opening::Cancel(CancelRequest { pid, secret_key, .. }), _) => {
                if let Some(secret) = secret_key.as_i32() {
                    shared.roster.cancel(CancelKey { process: pid, secret });
                }
                return Err(Failure::Gone);
            }
            (Opening::Startup(startup), _) => break startup,
        }
    };
    if !is_private {
        return Err(Error::new(SqlState::LoginRefused, "a client from another machine must use TLS")
            .with_hint("connect with sslmode=verify-full, or at least sslmode=require")
            .into());
    }
    let (extensions, parameters): (Parameters, _) =
        startup.parameters.into_iter().partition(|(name, _)| name.starts_with(EXTENSION));
    if startup.protocol_number_minor > 0 || !extensions.is_empty() {
        wire.send(NegotiateProtocolVersion::new(
            Startup::PROTOCOL_VERSION_3_0,
            extensions.into_keys().collect(),
        ))?;
    }
    Ok(parameters)
}

/// The file holds no verifier that SCRAM could use, since that would be cheaper to guess against.
async fn ask_for_password(wire: &mut Wire) -> Result<Zeroizing<String>> {
    wire.send(Authentication::CleartextPassword)?;
    Ok(wire.receive().await?.into_password()?)
}

/// Those in `options` come first, so that a parameter of the same name prevails.
fn settings(mut parameters: Parameters) -> cordon::Result<Vec<(String, String)>> {
    if parameters.remove("replication").is_some_and(|value| !["false", "off", "no", "0"].contains(&&*value)) {
        return Err(Error::new(SqlState::Unsupported, "replication is not supported"));
    }
    let mut words = words(&parameters.remove("options").unwrap_or_default()).into_iter();
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let assignment = match word.strip_prefix("-c").or_else(|| word.strip_prefix("--")) {
            Some("") => words.next(),
            attached => attached.map(String::from),
        };
        let (name, value) = assignment.as_deref().and_then(|text| text.split_once('=')).ok_or_else(|| {
            Error::new(SqlState::Syntax, "the client's options hold what is no setting")
                .with_hint("write each as -c name=value, with a backslash before a space in the value")
        })?;
        settings.push((name.replace('-', "_"), value.into()));
    }
    settings.extend(parameters);
    Ok(settings)
}

/// Splits at blanks that no backslash escapes.
fn words(options: &str) -> Vec<String> {
    let (mut words, mut word, mut chars) = (Vec::new(), String::new(), options.chars());
    while let Some(c) = chars.next() {
        match c {
            '\\' => word.extend(chars.next()),
            _ if c.is_ascii_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(c),
        }
    }
    words.into_iter().chain([word]).filter(|word| !word.is_empty()).collect()
}
