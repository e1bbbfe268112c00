//! Connections, each in a read-only transaction while a scan has it.

use std::sync::Arc;
use std::time::Duration;

use cordon_guard::{Error, Result, SqlState};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_postgres::Client;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::address::Address;
use super::password;
use super::types::RemoteColumn;
use crate::root_cause;

/// How long a server may take to let a connection in, and to answer on one that was idle.
const PATIENCE: Duration = Duration::from_secs(5);
const PATIENCE_WITH_IDLE: Duration = Duration::from_secs(2);
const MAX_IDLE: usize = 8;
const IDLE_TIME: Duration = Duration::from_secs(30);
/// Values arrive as text, so their forms are fixed here, whatever the server's defaults.
const BEGIN: &str = "BEGIN READ ONLY; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; \
                     SET LOCAL TimeZone = 'UTC'; SET LOCAL bytea_output = hex; SET LOCAL extra_float_digits = 3";

/// The connections that wait for the next scan, with the time since when.
#[derive(Debug, Default)]
pub(crate) struct Pool(Mutex<Vec<(Link, Instant)>>);

/// Dropping it closes the connection, and stops what the server is doing for it.
pub(super) struct Link {
    pub(super) client: Client,
    /// Whether the server has every character, and orders text by its bytes as Arrow does.
    pub(super) is_utf8: bool,
    address: Address,
    tls: MakeRustlsConnect,
    driver: AbortHandle,
    is_busy: bool,
}

impl Pool {
    pub(super) async fn take(&self, address: &Address) -> Result<Link> {
        let idle = self.0.lock().extract_if(.., |(link, _)| link.address == *address).next();
        if let Some((mut link, _)) = idle
            && matches!(timeout(PATIENCE_WITH_IDLE, link.begin()).await, Ok(Ok(())))
        {
            return Ok(link);
        }
        let connected = timeout(PATIENCE, async {
            let mut link = Link::open(address).await?;
            link.begin().await.map(|()| link)
        });
        connected.await.map_err(|_| unreachable(address, &format!("no answer within {PATIENCE:?}")))?
    }

    pub(super) async fn give_back(self: &Arc<Self>, mut link: Link) {
        link.is_busy = false;
        let has_ended =
            matches!(timeout(PATIENCE_WITH_IDLE, link.client.batch_execute("COMMIT")).await, Ok(Ok(())));
        let (mut idle, pool) = (self.0.lock(), Arc::downgrade(self));
        if has_ended && idle.len() < MAX_IDLE {
            idle.push((link, Instant::now()));
            tokio::spawn(async move {
                sleep(IDLE_TIME).await;
                pool.upgrade().inspect(|pool| pool.0.lock().retain(|(_, since)| since.elapsed() < IDLE_TIME));
            });
        }
    }
}

impl Link {
    async fn open(address: &Address) -> Result<Self> {
        let (config, tls) = (address.config()?, address.tls()?);
        let (client, connection) =
            config.connect(tls.clone()).await.map_err(|cause| remote_error(address, &cause))?;
        let is_utf8 = connection.parameter("server_encoding") == Some("UTF8");
        let driver = tokio::spawn(connection).abort_handle();
        Ok(Self { client, is_utf8, address: address.clone(), tls, driver, is_busy: false })
    }

    async fn begin(&mut self) -> Result<()> {
        self.client.batch_execute(BEGIN).await.map_err(|cause| self.error(&cause))?;
        self.is_busy = true;
        Ok(())
    }

    /// The columns of `query`, which is not run. Its tables keep them until the transaction ends.
    pub(super) async fn columns(&self, query: &str) -> Result<Vec<RemoteColumn>> {
        let statement = self.client.prepare(query).await.map_err(|cause| self.error(&cause))?;
        Ok(statement.columns().iter().map(RemoteColumn::of).collect())
    }

    pub(super) fn error(&self, cause: &tokio_postgres::Error) -> Error {
        remote_error(&self.address, cause)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.driver.abort();
        if let Some(runtime) = Handle::try_current().ok().filter(|_| self.is_busy) {
            let (token, tls) = (self.client.cancel_token(), self.tls.clone());
            runtime.spawn(async move { timeout(PATIENCE, token.cancel_query(tls)).await.is_ok() });
        }
    }
}

impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.address)
    }
}

/// The server's own codes are not passed on, or a client would take them for Cordon's verdict on itself.
fn remote_error(address: &Address, error: &tokio_postgres::Error) -> Error {
    let Some(refusal) = error.as_db_error() else {
        let cause = root_cause(error).to_string();
        let error = unreachable(address, &cause);
        return if cause.contains("password") { error.with_hint(password::HINT) } else { error };
    };
    match refusal.code().code().get(..2) {
        Some("28") => unreachable(address, refusal.message()).with_hint(password::HINT),
        Some("08" | "3D" | "53" | "57") => unreachable(address, refusal.message()),
        _ => Error::new(SqlState::Io, format!("{address}: {}", refusal.message()))
            .with_hint("check the table and its grants there; if its columns have changed, make the external table again"),
    }
}

fn unreachable(address: &Address, cause: &str) -> Error {
    Error::new(SqlState::Unreachable, format!("{address}: {cause}"))
        .with_hint("check that it runs, and the address, sslmode and sslrootcert in LOCATION")
}
