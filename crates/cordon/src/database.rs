//! Opening a file, and logging in to it.

use std::fmt;
use std::io::Write;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use cordon_attest::{Nonces, Verifier};
use cordon_audit::Log;
use cordon_policy::Role;
use cordon_policy::usage::Tee;
use cordon_seal::SecretKey;
use tokio::task::JoinHandle;
use zeroize::Zeroizing;

use crate::failure::{attestation_error, key_error, unknown_role};
use crate::login::{Logins, Proof, login_failed};
use crate::outside::Outside;
use crate::session::{Strays, User, WriteQueue};
use crate::snapshot::Snapshot;
use crate::storage::Storage;
use crate::{AccessControl, Error, Limits, Result, Session, SqlState, audit, runtime};

/// One database file. It is cheap to clone, and other processes may have the same file open.
#[derive(Clone, Debug)]
pub struct Database(Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) path: PathBuf,
    pub(crate) options: Options,
    pub(crate) outside: Outside,
    pub(crate) trail: Option<Arc<Log>>,
    pub(crate) writers: WriteQueue,
    pub(crate) strays: Strays,
    pub(crate) simulated_tee: OnceLock<Tee>,
    pub(crate) verifier: Verifier,
    pub(crate) nonces: Nonces,
    logins: Logins,
    /// As the last login found it, so that a stranger's attempt does not read the whole catalog.
    latest: Mutex<Option<Arc<Snapshot>>>,
}

/// How a [`Database`] is opened, and how its statements run.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Whether a missing file is created. It is by default.
    pub create: bool,
    /// What one statement may ask for.
    pub limits: Limits,
    /// How long one statement may run. By default there is no limit.
    pub statement_timeout: Option<Duration>,
    /// How long a writer waits for another. Five seconds by default.
    pub lock_timeout: Duration,
    /// How many parts of a query run at once. By default one for each core.
    pub partitions: Option<usize>,
    /// How many rows are worked on at a time. 8192 by default.
    pub batch_rows: usize,
    /// How many prepared statements a session may hold. 10,000 by default.
    pub max_prepared: usize,
    /// How many cursors it may have open. 100 by default.
    pub max_cursors: usize,
    /// Sources of rules besides the file's own. They bind everyone but superusers.
    pub access_control: Vec<Arc<dyn AccessControl>>,
    /// Another such source: a file of Trino's access-control rules, which is read again when it changes.
    pub rules_file: Option<PathBuf>,
    /// And another: the URL of a package of Open Policy Agent that answers Trino's requests.
    pub opa_url: Option<String>,
    /// How long that may take to answer one request. Five seconds by default.
    pub opa_timeout: Duration,
    /// The file to which each statement adds two lines. One that cannot add the first does not run.
    pub audit_file: Option<PathBuf>,
    /// The TCB statuses besides `UpToDate` with which an enclave may be given data.
    pub allowed_tcb_statuses: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            create: true,
            limits: Limits::default(),
            statement_timeout: None,
            lock_timeout: Duration::from_secs(5),
            partitions: None,
            batch_rows: 8192,
            max_prepared: 10_000,
            max_cursors: 100,
            access_control: Vec::new(),
            rules_file: None,
            opa_url: None,
            opa_timeout: Duration::from_secs(5),
            audit_file: None,
            allowed_tcb_statuses: Vec::new(),
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("create", &self.create)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}

/// What a role proves itself with.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Credential<'a> {
    /// Nothing, which is enough for `admin` until that has a password or key.
    None,
    /// The password that locks the role's key.
    Password(&'a str),
    /// The same, from a client that does not hold the file. It never opens an `admin` that has no
    /// password, and repeated failures are answered slowly.
    Remote {
        /// The password.
        password: &'a str,
        /// The client's address. Attempts from different ones take turns.
        origin: IpAddr,
    },
    /// The file that holds the role's secret key.
    KeyFile(&'a Path),
}

impl Database {
    /// Opens a Cordon or SQLite file, or creates one.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, Options::default())
    }

    /// Opens a file with other than the default options.
    pub fn open_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        let absolute = |path: &Path| {
            std::path::absolute(path).map_err(|cause| Error::new(SqlState::Io, format!("bad path: {cause}")))
        };
        let (path, outside) = (absolute(path.as_ref())?, Outside::open(&options)?);
        let trail = options.audit_file.as_deref().map(absolute).transpose()?;
        let trail = trail.map(|trail| audit::open_trail(trail, &path)).transpose()?;
        Storage::open(&path, options.create, options.lock_timeout)?;
        Ok(Self(Arc::new(Shared {
            verifier: Verifier::new(&options.allowed_tcb_statuses).map_err(attestation_error)?,
            logins: Logins::new()?,
            path,
            options,
            outside,
            trail,
            writers: WriteQueue::default(),
            strays: Strays::default(),
            simulated_tee: OnceLock::new(),
            nonces: Nonces::default(),
            latest: Mutex::default(),
        })))
    }

    /// A session of `role`, on this program's word. Use it when you know who is asking.
    pub async fn session(&self, role: &str) -> Result<Session> {
        let (shared, name) = (self.0.clone(), role.to_owned());
        on_engine(async move {
            let (storage, snapshot) = shared.connect(None)?;
            let id = snapshot.catalog.roles.get(&name).ok_or_else(|| unknown_role(&name))?.id;
            Session::new(shared, storage, snapshot, User { name, id, key: None })
        })
        .await
    }

    /// A session of `role`, if `credential` is its own. An unknown role fails as a wrong password does.
    pub async fn login(&self, role: &str, credential: Credential<'_>) -> Result<Session> {
        let proof = match credential {
            Credential::None => Proof::None,
            Credential::Password(password) => Proof::Password(Zeroizing::new(password.into()), None),
            Credential::Remote { password, origin } => {
                Proof::Password(Zeroizing::new(password.into()), Some(origin))
            }
            Credential::KeyFile(path) => Proof::Key(SecretKey::read_file(path).map_err(key_error)?),
        };
        let (shared, name) = (self.0.clone(), role.to_owned());
        on_engine(async move {
            let role = shared.role(&name)?;
            let key = shared.logins.check(&name, role.as_deref(), proof).await?;
            // The check may have waited for its turn, and the role have changed meanwhile.
            let (storage, snapshot) = shared.connect(None)?;
            let is_same = |then: &Arc<Role>| {
                let now = snapshot.catalog.roles.get(&name);
                now.is_some_and(|now| {
                    (now.id, now.login, &now.credential) == (then.id, then.login, &then.credential)
                })
            };
            let id = role.filter(is_same).ok_or_else(|| login_failed(&name))?.id;
            Session::new(shared, storage, snapshot, User { name, id, key })
        })
        .await
    }

    /// Writes the whole file as SQL from which stock `sqlite3` rebuilds it, rules included.
    ///
    /// No rule applies: like copying the file, this is for whoever holds it.
    pub fn dump(&self, out: &mut dyn Write) -> Result<()> {
        self.0.storage()?.with(|store| store.dump(out))
    }
}

/// Dropping this future stops `task` where it next waits.
async fn on_engine(task: impl Future<Output = Result<Session>> + Send + 'static) -> Result<Session> {
    struct Owned(JoinHandle<Result<Session>>);
    impl Drop for Owned {
        fn drop(&mut self) {
            self.0.abort();
        }
    }
    (&mut Owned(runtime::spawn(task)?).0).await.map_err(|_| runtime::panicked())?
}

impl Shared {
    pub(crate) fn storage(&self) -> Result<Storage> {
        Storage::open(&self.path, false, self.options.lock_timeout)
    }

    /// A new connection to the file, and the rules as they are now, which may be those that are `known`.
    fn connect(&self, known: Option<Arc<Snapshot>>) -> Result<(Storage, Arc<Snapshot>)> {
        runtime::blocking(|| {
            let storage = self.storage()?;
            storage.with(|store| store.begin_read())?;
            let snapshot =
                known.map_or_else(|| Snapshot::load(&storage), |known| known.refreshed(&storage))?;
            storage.with(|store| store.rollback()).map(|()| (storage, snapshot))
        })
    }

    fn role(&self, name: &str) -> Result<Option<Arc<Role>>> {
        let latest = || self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let known = latest().clone();
        let (_, snapshot) = self.connect(known)?;
        Ok(latest().insert(snapshot).catalog.roles.get(name).cloned())
    }
}

/// Writes a new secret key to `path`, which must not exist, and gives the public key for
/// `CREATE ROLE ... KEY '...'`.
pub fn generate_key(path: impl AsRef<Path>) -> Result<String> {
    let key = SecretKey::generate().map_err(key_error)?;
    key.write_file(path.as_ref()).map_err(key_error)?;
    Ok(key.public_key().map_err(key_error)?.to_string())
}
