//! The worker's login to the owner's server.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use cordon::{Error, Result, SqlState};
use cordon_policy::DATABASE;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_postgres::{Client, Config, NoTls};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};

use crate::connect::password;

/// The protocol's request for TLS: its length, and its code.
const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];

#[derive(Args)]
pub(super) struct Remote {
    /// The server that has the data
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:5433")]
    connect: String,
    /// The role to log in as; its password comes from CORDON_PASSWORD or a prompt
    #[arg(long, value_name = "ROLE")]
    pub(super) user: String,
    /// The certificate that the server's must be signed by, in PEM form; needed for any but a loopback address
    #[arg(long, value_name = "FILE")]
    tls_root: Option<PathBuf>,
}

impl Remote {
    pub(super) async fn connect(&self) -> Result<Client> {
        let mut socket = TcpStream::connect(&self.connect).await.map_err(|cause| self.failed(cause))?;
        let Some(root) = &self.tls_root else {
            if !socket.peer_addr().is_ok_and(|peer| peer.ip().to_canonical().is_loopback()) {
                return Err(self
                    .failed("without TLS, the password would cross the network in the clear")
                    .with_hint("give --tls-root"));
            }
            return self.log_in(socket).await;
        };
        socket.write_all(&TLS_REQUEST).await.map_err(|cause| self.failed(cause))?;
        if socket.read_u8().await.map_err(|cause| self.failed(cause))? != b'S' {
            return Err(self.failed("it does not offer TLS"));
        }
        let host = self.connect.rsplit_once(':').map_or("", |(host, _)| host).trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned()).map_err(|cause| self.failed(cause))?;
        let connector =
            trusting(root).map_err(|cause| self.failed(format_args!("{}: {cause}", root.display())))?;
        self.log_in(connector.connect(name, socket).await.map_err(|cause| self.failed(cause))?).await
    }

    async fn log_in(&self, stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Result<Client> {
        let mut config = Config::new();
        config.user(&self.user).dbname(DATABASE).password(password(&self.user)?.as_bytes());
        let (client, connection) = config.connect_raw(stream, NoTls).await.map_err(refusal)?;
        tokio::spawn(connection);
        Ok(client)
    }

    fn failed(&self, cause: impl Display) -> Error {
        Error::new(SqlState::Io, format!("cannot connect to {}: {cause}", self.connect))
    }
}

fn trusting(root: &Path) -> Result<TlsConnector, Box<dyn std::error::Error>> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(root)? {
        roots.add(certificate?)?;
    }
    #[expect(deprecated, reason = "ring has no post-quantum exchange, but the binary has it already")]
    let config = ClientConfig::builder_with_provider(Arc::new(crypto::ring::default_provider()));
    Ok(Arc::new(
        config.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth(),
    )
    .into())
}

/// The server's error as it gave it, or else why the connection failed.
pub(super) fn refusal(error: tokio_postgres::Error) -> Error {
    let Some(told) = error.as_db_error() else {
        return Error::new(SqlState::Io, format!("the connection failed: {error}"));
    };
    let error =
        Error::new(SqlState::of_code(told.code().code()).unwrap_or(SqlState::Internal), told.message());
    let error = told.detail().into_iter().fold(error, Error::with_detail);
    told.hint().into_iter().fold(error, Error::with_hint)
}
