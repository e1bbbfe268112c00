//! One role's connection to a database.

mod connection;
mod cursors;
mod file;
mod keys;
mod lookups;
pub mod protocol;
mod reply;
mod run;
mod settings;
mod supervise;
mod transaction;

use std::io::{BufRead, Write};
use std::sync::Arc;

use cordon_seal::Keyring;
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use tokio::sync::{Mutex, oneshot};

pub(crate) use connection::Connection;
pub(crate) use file::WriteQueue;
pub(crate) use reply::Head;
pub use reply::Reply;
pub(crate) use settings::{Settings, known};
pub use supervise::Canceller;
pub(crate) use supervise::Strays;

use self::run::Job;
use self::transaction::Transaction;
use crate::database::Shared;
use crate::login::Keys;
use crate::snapshot::Snapshot;
use crate::statements::KeyPragma;
use crate::storage::Storage;
use crate::{Description, FileKey, Finding, Import, Parameter, Progress, Result, runtime, split_statement};

/// One role's connection to a database, with its own settings and transaction.
///
/// Each statement commits alone unless it follows `BEGIN`, and sees the rules as they are when it
/// starts. Dropping the session rolls back what is not committed.
pub struct Session {
    /// The running statement holds the lock until it has cleaned up, even if its caller has gone.
    connection: Arc<Mutex<Connection>>,
    canceller: Canceller,
    keyring: Keyring,
}

/// Where `COPY ... FROM STDIN` reads and `COPY ... TO STDOUT` writes.
pub trait CopyChannel: Send + Sync {
    /// The data for one statement.
    fn input(&self) -> Box<dyn BufRead + Send>;
    /// The place for one statement's data.
    fn output(&self) -> Box<dyn Write + Send>;
}

/// The role that started a session.
#[derive(Clone, Debug)]
pub(crate) struct User {
    pub(crate) name: String,
    pub(crate) id: u32,
    pub(crate) keys: Keys,
    /// Those, any that unlocked the database, and all that they have opened.
    pub(crate) keyring: Keyring,
}

impl Session {
    pub(crate) fn new(
        shared: Arc<Shared>,
        storage: Storage,
        snapshot: Arc<Snapshot>,
        user: User,
    ) -> Result<Self> {
        let connection = Connection::new(shared, storage, snapshot, user)?;
        let (canceller, keyring) = (connection.canceller.clone(), connection.user.keyring.clone());
        Ok(Self { canceller, keyring, connection: Arc::new(Mutex::new(connection)) })
    }

    pub(crate) fn keyring(&self) -> Keyring {
        self.keyring.clone()
    }

    /// Runs one statement, with `parameters` for `$1`, `$2` and so on.
    ///
    /// A write has taken effect when this returns. A query's rows are computed as the reply is read.
    /// Dropping this future, or the reply, stops the statement.
    ///
    /// ```
    /// use futures::TryStreamExt;
    ///
    /// # #[tokio::main] async fn main() -> cordon::Result<()> {
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let mut session = cordon::Database::open(folder.path().join("a.db"))?.session("admin").await?;
    /// let sql = "SELECT * FROM generate_series(1, 50000) WHERE value > $1";
    /// let mut reply = session.execute(sql, &[100.into()]).await?;
    /// let mut rows = 0;
    /// while let Some(batch) = reply.try_next().await? {
    ///     rows += batch.num_rows();
    /// }
    /// assert_eq!(rows, 49900);
    /// # Ok(()) }
    /// ```
    pub async fn execute(&mut self, sql: &str, parameters: &[Parameter]) -> Result<Reply<'_>> {
        self.submit(Job::sql(sql, parameters, None)).await
    }

    /// The parameters and the columns of one statement, which is checked against the rules but not run.
    ///
    /// `types` may give the types of the first parameters. The others are inferred from their use.
    ///
    /// ```
    /// use cordon::arrow::datatypes::DataType;
    ///
    /// # #[tokio::main] async fn main() -> cordon::Result<()> {
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let mut session = cordon::Database::open(folder.path().join("a.db"))?.session("admin").await?;
    /// session.execute_script("CREATE TABLE visits (day DATE, fee INT)").await?;
    /// let description = session.describe("DELETE FROM visits WHERE day < $1 RETURNING fee", &[]).await?;
    /// assert_eq!(description.parameters, [DataType::Date32]);
    /// assert_eq!(description.columns.unwrap().field(0).data_type(), &DataType::Int32);
    /// # Ok(()) }
    /// ```
    pub async fn describe(&mut self, sql: &str, types: &[Option<DataType>]) -> Result<Description> {
        if let Some(known) = self.connection.lock().await.recall_description(sql, types) {
            return Ok(known);
        }
        let (sender, description) = oneshot::channel();
        self.submit(Job::Describe(zeroize::Zeroizing::new(sql.into()), types.into(), sender)).await?;
        description.await.map_err(|_| runtime::panicked())
    }

    /// A handle with which another task or thread can stop this session's statements.
    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// Runs the statements of `script` in turn, up to the first that fails, and discards their rows.
    pub async fn execute_script(&mut self, script: &str) -> Result<()> {
        let mut rest = script;
        while !rest.is_empty() {
            let (statement, after) = split_statement(rest).unwrap_or((rest, ""));
            self.execute(statement, &[]).await?.try_for_each(async |_| Ok(())).await?;
            rest = after;
        }
        Ok(())
    }

    /// Loads a data file into a new or existing table, under the rules, and whole or not at all.
    pub async fn import(&mut self, import: Import) -> Result<Reply<'_>> {
        self.submit(Job::Import(import)).await
    }

    /// Looks for rules that are broken, or that likely do not do what was meant. For superusers.
    pub async fn check(&mut self) -> Result<Vec<Finding>> {
        let (sender, findings) = oneshot::channel();
        self.submit(Job::Check(sender)).await?;
        findings.await.map_err(|_| runtime::panicked())
    }

    /// Lets this session's `COPY` statements use `STDIN` and `STDOUT`.
    pub async fn set_copy_channel(&mut self, channel: Arc<dyn CopyChannel>) {
        self.connection.lock().await.copy_channel = Some(channel);
    }

    /// Has `report` called, from another thread, as this session's operations advance.
    pub async fn on_progress(&mut self, report: impl Fn(Progress) + Send + Sync + 'static) {
        self.connection.lock().await.watcher = Some(Arc::new(report));
    }

    /// For trying usage policies out: from now on, all sessions of this [`Database`](crate::Database) count as
    /// running in an enclave. `json` is shaped like `r.env.tee`. It is for superusers, and can be done once.
    pub async fn simulate_tee(&mut self, json: &str) -> Result<()> {
        self.connection.lock().await.context(Vec::new())?.simulate_tee(json)
    }

    /// Lends the key with which this superuser logged in to all later sessions of the
    /// [`Database`](crate::Database). Roles that a rule limits can then use sealed tables, under their rules.
    pub async fn unlock(&mut self) -> Result<()> {
        self.connection.lock().await.unlock()
    }

    /// Encrypts the whole file under `key`, or with `None` decrypts it, as `PRAGMA rekey` does.
    ///
    /// It is for superusers, and no other session may have the file open.
    pub async fn rekey(&mut self, key: Option<FileKey>) -> Result<()> {
        self.submit(Job::Key(KeyPragma::Rekey(key))).await.map(drop)
    }

    /// The role whose rights are in use: the session's own, unless `SET ROLE` chose another.
    pub async fn current_role(&self) -> String {
        self.connection.lock().await.identity().user().into()
    }

    /// Whether a `BEGIN` awaits its `COMMIT` or `ROLLBACK`.
    pub async fn in_transaction(&self) -> bool {
        self.connection.lock().await.transaction.is_some()
    }

    /// Ends the session, and waits until it has let go of the file.
    ///
    /// Dropping it does the same without waiting. A program that exits at once may then leave the
    /// last commits in the file's `-wal` companion, where they stay safe until it is next opened.
    pub async fn close(mut self) {
        self.steer(Connection::close).await;
    }

    /// For what waits for the file or drops a plan, and so needs one of the library's threads.
    async fn steer(&mut self, change: impl FnOnce(&mut Connection) + Send + 'static) {
        let mut connection = self.connection.clone().lock_owned().await;
        // The threads were started when the session was made.
        if let Ok(task) = runtime::spawn(async move { change(&mut connection) }) {
            let _ = task.await;
        }
    }

    async fn submit(&mut self, job: Job) -> Result<Reply<'_>> {
        let mut connection = self.connection.clone().lock_owned().await;
        // Handing a lookup to another thread would take longer than it does. But a trail can make it wait.
        if connection.shared.trail.is_none()
            && let Some(rows) = connection.look_up(&job)
        {
            return Ok(Reply::of_query(rows));
        }
        let (responder, reply) = reply::channel();
        runtime::spawn(async move { connection.serve(job, responder).await })?;
        reply.await
    }
}

impl std::fmt::Debug for Session {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}
