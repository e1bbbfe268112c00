//! How the parts of a cluster reach each other: on loopback, or else under mutual TLS.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ballista_core::extension::EndpointOverrideFn;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use cordon_external::{is_loopback, root_cause, unreadable};
use cordon_guard::{Error, Result, SqlState};
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Server, ServerTlsConfig};

/// One message can hold a task for each core of an executor, or one batch of rows.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1 << 30;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// A peer that is silent for twice this long is taken for dead.
const PING_INTERVAL: Duration = Duration::from_secs(8);

/// `HOST:PORT`.
#[derive(Clone, Debug)]
pub struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

/// What one process uses for all its connections. The default is plain text, which only loopback may carry.
#[derive(Clone, Default)]
pub struct Network {
    tls: Option<(Certificate, Identity)>,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_in_host = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
        text.rsplit_once(':')
            .filter(|(host, _)| !host.is_empty() && host.chars().all(is_in_host))
            .and_then(|(host, port)| Some(Self { host: host.into(), port: port.parse().ok()? }))
            .ok_or("write HOST:PORT, such as 127.0.0.1:50050")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl Network {
    /// Mutual TLS, from PEM files: the `authority` that signs every part of the cluster, and this part's own.
    pub fn with_tls(authority: &Path, certificate: &Path, key: &Path) -> Result<Self> {
        let read = |path: &Path, label: &str| {
            let pem = std::fs::read_to_string(path).map_err(|cause| unreadable(path, cause))?;
            let wrong = || {
                Error::new(
                    SqlState::BadFile,
                    format!("{} holds no {} in PEM form", path.display(), label.to_lowercase()),
                )
            };
            pem.contains(&format!("{label}-----")).then_some(pem).ok_or_else(wrong)
        };
        let identity = Identity::from_pem(read(certificate, "CERTIFICATE")?, read(key, "PRIVATE KEY")?);
        let network = Self { tls: Some((Certificate::from_pem(read(authority, "CERTIFICATE")?), identity)) };
        network.server().map(|_| network)
    }

    pub(crate) fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Whoever reaches a cluster can read its files, and whoever poses as one is sent plans and small tables.
    pub(crate) fn check(&self, host: &str) -> Result<()> {
        if self.has_tls() || is_loopback(host) {
            return Ok(());
        }
        Err(Error::new(SqlState::BadArgument, format!("{host} is not a loopback address, so it needs mutual TLS"))
            .with_hint("give cordon-cluster --tls-ca, --tls-cert and --tls-key, and cordon --cluster-ca, --cluster-cert and --cluster-key"))
    }

    /// Also gives the address with the port that was chosen for 0.
    pub(crate) async fn listen(&self, address: &Address) -> Result<(TcpIncoming, Address)> {
        self.check(&address.host)?;
        let failed = |cause| Error::new(SqlState::Io, format!("cannot listen on {address}: {cause}"));
        let listener = TcpListener::bind(address.to_string()).await.map_err(failed)?;
        let port = listener.local_addr().map_err(failed)?.port();
        Ok((TcpIncoming::from(listener).with_nodelay(Some(true)), Address { port, ..address.clone() }))
    }

    pub(crate) fn server(&self) -> Result<Server> {
        let Some((authority, identity)) = self.tls.clone() else { return Ok(Server::builder()) };
        let tls = ServerTlsConfig::new().identity(identity).client_ca_root(authority);
        Server::builder().tls_config(tls).map_err(unusable_keys)
    }

    /// It connects when it is first used.
    pub(crate) fn scheduler(&self, address: &Address) -> Result<SchedulerGrpcClient<Channel>> {
        Ok(SchedulerGrpcClient::new(self.endpoint(address)?.connect_lazy())
            .max_encoding_message_size(MAX_MESSAGE_BYTES)
            .max_decoding_message_size(MAX_MESSAGE_BYTES))
    }

    /// Has Ballista make its own connections in the same way.
    pub(crate) fn for_ballista(&self) -> EndpointOverrideFn {
        let network = self.clone();
        Arc::new(move |given: Endpoint| {
            let address = given.uri().authority().map_or("", |authority| authority.as_str()).parse()?;
            Ok(network.endpoint(&address)?)
        })
    }

    fn endpoint(&self, address: &Address) -> Result<Endpoint> {
        self.check(&address.host)?;
        let scheme = if self.has_tls() { "https" } else { "http" };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
            .map_err(|_| Error::new(SqlState::BadArgument, format!("{address} is not an address")))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_INTERVAL)
            .http2_adaptive_window(true);
        let Some((authority, identity)) = self.tls.clone() else { return Ok(endpoint) };
        let tls = ClientTlsConfig::new().ca_certificate(authority).identity(identity);
        endpoint.tls_config(tls.domain_name(address.host.trim_matches(['[', ']']))).map_err(unusable_keys)
    }
}

fn unusable_keys(cause: tonic::transport::Error) -> Error {
    Error::new(SqlState::BadFile, format!("the cluster's TLS files cannot be used: {}", root_cause(&cause)))
        .with_hint("the key must be that of the certificate")
}
