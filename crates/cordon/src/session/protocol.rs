//! What the server, the command and the fuzz targets need beyond the public interface. It changes along with them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use cordon_files::{Chunk, CopyFormat};
use datafusion::arrow::datatypes::SchemaRef;
use tokio::sync::mpsc;

use super::cursors::Portal;
use super::settings::known::{self, IDLE_TIMEOUT, MIN_MESSAGES, TIME_ZONE};
use super::{Job, Session};
pub use crate::failure::{attestation_error, file_error, io_error, operation_error, unreadable};
pub use crate::script::holds_secret;
use crate::statements::{Fetch, FetchKind, Prepared, Statement};
pub use crate::statements::{ReleaseRequest, SERVER_KEY, require_database};
use crate::{Limits, Parameter, Reply, Result};

/// The settings that a client is told of whenever they change, as it spells them.
const REPORTED: [&str; 13] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    known::DEFAULT_READ_ONLY,
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    known::IS_SUPERUSER,
    "server_encoding",
    "server_version",
    known::SESSION_USER,
    "standard_conforming_strings",
    "TimeZone",
];

/// The state of a session between two statements.
#[derive(Debug)]
pub struct Status {
    /// That of its transaction.
    pub standing: Standing,
    /// Whether all other writers are waiting for it.
    pub holds_write_lock: bool,
    /// The limit that it has set for itself.
    pub idle_transaction_timeout: Option<Duration>,
    /// Whether it wants them.
    pub shows_notices: bool,
}

/// Where a session stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Outside any transaction.
    Idle,
    /// Inside one.
    InTransaction,
    /// Inside one that must be rolled back.
    Failed,
}

/// How the rows of a `COPY` travel.
#[derive(Clone, Debug)]
pub enum CopyLayout {
    /// As text or CSV.
    Text(CopyFormat),
    /// As the protocol's binary values.
    Binary,
}

/// A `COPY FROM STDIN` that waits for its rows.
#[derive(Debug)]
pub struct CopyIn {
    /// The columns that they must have.
    pub columns: SchemaRef,
    /// How the client will send them.
    pub layout: CopyLayout,
    /// Takes them, and then `None`. Without that the statement fails.
    pub rows: mpsc::Sender<Result<Option<Chunk>>>,
}

/// Parses one statement, and does nothing with it.
pub fn check_syntax(sql: &str) -> Result<()> {
    Statement::parse(sql, &Limits::default()).map(drop)
}

#[doc(hidden)]
impl Session {
    /// From now on, statements outside `BEGIN` share a transaction until
    /// [`end_implicit_transaction`](Self::end_implicit_transaction). `COPY TO STDOUT` gives its rows
    /// in its reply, and `COPY FROM STDIN` asks for them here.
    pub async fn serve_protocol(&mut self) -> mpsc::Receiver<CopyIn> {
        let (sender, requests) = mpsc::channel(1);
        self.connection.lock().await.copy_peer = Some(sender);
        requests
    }

    /// Commits what has run outside `BEGIN`, and gives the notices of that.
    pub async fn end_implicit_transaction(&mut self) -> Result<Vec<String>> {
        if !self.connection.lock().await.is_in_implicit_transaction() {
            return Ok(Vec::new());
        }
        Ok(self.submit(Job::EndImplicitTransaction).await?.notices().into())
    }

    /// Does what a statement's failure does.
    pub async fn fail_transaction(&mut self) {
        self.steer(|connection| connection.abandon_statement(true)).await;
    }

    pub async fn status(&self) -> Status {
        let connection = self.connection.lock().await;
        let settings = &connection.variables.settings;
        Status {
            standing: connection.standing(),
            holds_write_lock: connection.holds_lock(),
            idle_transaction_timeout: settings.time_limit(IDLE_TIMEOUT, None),
            shows_notices: !matches!(settings.get(MIN_MESSAGES), Some("warning" | "error")),
        }
    }

    /// Nothing, unless a statement since the last call could have changed one.
    pub async fn reported_settings(&self) -> Vec<(&'static str, String)> {
        let mut connection = self.connection.lock().await;
        let now = (Arc::downgrade(&connection.snapshot), &connection.variables);
        if connection
            .reported
            .as_ref()
            .is_some_and(|(rules, variables)| rules.ptr_eq(&now.0) && variables == now.1)
        {
            return Vec::new();
        }
        connection.reported = Some((now.0, now.1.clone()));
        let settings = connection.settings();
        REPORTED.into_iter().filter_map(|name| Some((name, settings.get(name)?.into()))).collect()
    }

    /// Applies a setting that the client connects with, and perhaps has a notice for it.
    pub async fn set_at_start(&mut self, name: &str, value: &str) -> Result<Option<String>> {
        if name.eq_ignore_ascii_case("role") {
            return self
                .execute(&format!("SET ROLE {}", cordon_policy::quote_always(value)), &[])
                .await
                .map(|_| None);
        }
        match self.connection.lock().await.variables.settings.set_initial(name, value) {
            // JDBC sends its machine's zone unasked, and works with the one that it is told in return.
            Err(_) if name.eq_ignore_ascii_case(TIME_ZONE) => {
                Ok(Some(format!("the time zone is UTC, and not {value}")))
            }
            other => other.map(|()| None),
        }
    }

    /// Takes up `name` as `PREPARE` does.
    pub async fn prepare(&mut self, name: &str, sql: &str) -> Result<()> {
        Prepared::new(sql.into(), Vec::new()).store(name.into(), &mut *self.connection.lock().await)
    }

    pub async fn deallocate(&mut self, name: &str) {
        self.connection.lock().await.prepared.remove(name);
    }

    pub async fn prepared_names(&self) -> HashSet<String> {
        self.connection.lock().await.prepared.keys().cloned().collect()
    }

    pub async fn max_prepared(&self) -> usize {
        self.connection.lock().await.shared.options.max_prepared
    }

    /// Like [`execute`](Self::execute). If the reply has `limit` rows, the rest are in the cursor `name`.
    pub async fn execute_portal(
        &mut self,
        name: &str,
        sql: &str,
        parameters: &[Parameter],
        limit: Option<usize>,
    ) -> Result<Reply<'_>> {
        self.submit(Job::sql(sql, parameters, limit.map(|rows| Portal { name: name.into(), rows }))).await
    }

    pub async fn fetch(&mut self, name: &str, limit: Option<usize>) -> Result<Reply<'_>> {
        let fetch = Fetch { name: name.into(), count: limit.unwrap_or(usize::MAX), kind: FetchKind::Resume };
        self.submit(Job::Fetch(fetch)).await
    }

    pub async fn has_cursor(&self, name: &str) -> bool {
        self.connection.lock().await.cursors.contains_key(name)
    }

    pub async fn cursor_columns(&self, name: &str) -> Option<SchemaRef> {
        Some(self.connection.lock().await.cursors.get(name)?.columns())
    }

    pub async fn close_cursor(&mut self, name: &str) {
        if self.has_cursor(name).await {
            let name = name.to_owned();
            self.steer(move |connection| connection.close_cursors(|other, _| other == name)).await;
        }
    }
}
