//! The server's certificate.

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::Arc;

use cordon::{Error, Result, SqlState};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};

/// A certificate and its key, ready for handshakes.
#[derive(Clone)]
pub struct Tls(pub(crate) TlsAcceptor);

impl Tls {
    /// Reads a chain of certificates, the server's own first, and that one's key, both in PEM form.
    pub fn from_files(chain: &Path, key: &Path) -> Result<Self> {
        let certificates = CertificateDer::pem_file_iter(chain)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .and_then(|all| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) })
            .map_err(|cause| unreadable(chain, "certificate", cause))?;
        let key = PrivateKeyDer::from_pem_file(key).map_err(|cause| unreadable(key, "private key", cause))?;
        #[expect(deprecated, reason = "ring has no post-quantum exchange, but the binary has it already")]
        let ciphers = Arc::new(crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(ciphers)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(certificates, key))
            .map_err(unusable)?;
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self(Arc::new(config).into()))
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tls")
    }
}

/// The parser's own message could quote a line of the key.
fn unreadable(path: &Path, wanted: &str, cause: pem::Error) -> Error {
    match cause {
        pem::Error::Io(cause) => unusable(format_args!("cannot read {}: {cause}", path.display())),
        _ => unusable(format_args!("{} holds no {wanted}", path.display())),
    }
}

fn unusable(cause: impl Display) -> Error {
    Error::new(SqlState::BadArgument, format!("cannot set up TLS: {cause}")).with_hint(
        "--tls-cert and --tls-key take PEM files: a certificate, and its own key without a password",
    )
}
