//! A `postgresql://` URL, which holds no secret, and what libpq's variables add to it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use cordon_guard::{Error, Result, SqlState};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use url::Url;

use super::password;
use crate::failure::bad_argument;
use crate::is_loopback;

const FORM: &str = "write postgresql://user@host:port/database";
/// A server that vanishes in mid-query is given up after about twice this.
const SILENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Address {
    /// A name, an address, or the folder of a socket.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) database: String,
    pub(super) user: String,
    uses_tls: bool,
    authorities: Option<String>,
}

impl Address {
    /// No error quotes `location`, in which someone may have put a password after all.
    pub(super) fn parse(location: &str) -> Result<Self> {
        let url = Url::parse(location).ok().filter(|url| matches!(url.scheme(), "postgresql" | "postgres"));
        let url = url.ok_or_else(|| bad_argument("LOCATION is no URL of PostgreSQL", FORM))?;
        let has_stray_at = url.path().contains('@') || url.fragment().is_some();
        if url.password().is_some() || has_stray_at || url.query_pairs().any(|(name, _)| name == "password") {
            return Err(bad_argument(
                "LOCATION cannot hold a password, since the catalog keeps it",
                password::HINT,
            ));
        }
        let known = ["host", "port", "user", "dbname", "sslmode", "sslrootcert"];
        if url.query_pairs().any(|(name, _)| !known.contains(&&*name)) {
            return Err(bad_argument(
                "LOCATION has an unknown parameter",
                &format!("these are known: {}", known.join(", ")),
            ));
        }
        let setting = |name: &str, in_url: &str, variable: &str| {
            let parameter =
                url.query_pairs().find(|(given, _)| given == name).map(|(_, value)| value.into_owned());
            let in_url = Some(percent_decode_str(in_url).decode_utf8_lossy().into_owned());
            [parameter, in_url, std::env::var(variable).ok()]
                .into_iter()
                .flatten()
                .find(|value| !value.is_empty())
        };
        let host = setting("host", url.host_str().unwrap_or_default().trim_matches(['[', ']']), "PGHOST");
        let host = host.unwrap_or("localhost".into());
        let port = setting("port", &url.port().map_or(String::new(), |port| port.to_string()), "PGPORT");
        let port = port
            .map_or(Ok(5432), |port| port.parse())
            .map_err(|_| bad_argument("the port is no number", FORM))?;
        let user = setting("user", url.username(), "PGUSER").or_else(|| std::env::var("USER").ok());
        let user = user.ok_or_else(|| bad_argument("no user is named", FORM))?;
        // Whatever asks for TLS gets the certificate and the name checked too.
        let uses_tls = match setting("sslmode", "", "PGSSLMODE").as_deref() {
            None | Some("allow" | "prefer") => !(host.starts_with('/') || is_loopback(&host)),
            Some("disable") => false,
            Some("require" | "verify-ca" | "verify-full") => true,
            Some(_) => return Err(bad_argument("there is no such sslmode", "write verify-full or disable")),
        };
        Ok(Self {
            database: setting("dbname", url.path().trim_start_matches('/'), "PGDATABASE")
                .unwrap_or(user.clone()),
            authorities: setting("sslrootcert", "", "PGSSLROOTCERT").filter(|file| file != "system"),
            host,
            port,
            user,
            uses_tls,
        })
    }

    /// With the password as it is now.
    pub(super) fn config(&self) -> Result<Config> {
        let mut config = Config::new();
        config
            .host(&self.host)
            .port(self.port)
            .dbname(&self.database)
            .user(&self.user)
            .application_name("cordon");
        config.ssl_mode(if self.uses_tls { SslMode::Require } else { SslMode::Disable });
        config
            .keepalives_idle(SILENCE)
            .keepalives_interval(SILENCE / 5)
            .keepalives_retries(5)
            .tcp_user_timeout(2 * SILENCE);
        if let Some(password) = password::find(self)? {
            config.password(password.as_bytes());
        }
        Ok(config)
    }

    pub(super) fn tls(&self) -> Result<MakeRustlsConnect> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.authorities {
            _ if !self.uses_tls => Vec::new(),
            None => rustls_native_certs::load_native_certs().certs,
            Some(file) => {
                CertificateDer::pem_file_iter(file).and_then(Iterator::collect).map_err(|cause| {
                    Error::new(SqlState::Io, format!("cannot read the certificates in {file}: {cause}"))
                })?
            }
        });
        #[expect(deprecated, reason = "ring has no post-quantum exchange, but the binary has it already")]
        let config = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(|cause| Error::new(SqlState::Internal, cause))?;
        Ok(MakeRustlsConnect::new(config.with_root_certificates(roots).with_no_client_auth()))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PostgreSQL at {}:{}", self.host, self.port)
    }
}
