//! Opening a file, and logging in to it.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use cordon_audit::Log;
use cordon_policy::{ADMIN, Role, quote_name};
use cordon_seal::{LockedKey, PublicKey, SecretKey};
use zeroize::Zeroizing;

use crate::failure::{key_error, unknown_role};
use crate::outside::Outside;
use crate::session::User;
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
            access_control: Vec::new(),
            rules_file: None,
            opa_url: None,
            opa_timeout: Duration::from_secs(5),
            audit_file: None,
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
    /// The file that holds the role's secret key.
    KeyFile(&'a Path),
}

/// A [`Credential`] that can move to another thread.
enum Proof {
    None,
    Password(Zeroizing<String>),
    Key(SecretKey),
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
        Ok(Self(Arc::new(Shared { path, options, outside, trail })))
    }

    /// A session of `role`, on this program's word. Use it when you know who is asking.
    pub async fn session(&self, role: &str) -> Result<Session> {
        self.connect(role, |name, role| match role {
            Some(role) => Ok(User { name: name.into(), id: role.id, key: None }),
            None => Err(unknown_role(name)),
        })
        .await
    }

    /// A session of `role`, if `credential` is its own. An unknown role fails as a wrong password does.
    pub async fn login(&self, role: &str, credential: Credential<'_>) -> Result<Session> {
        let proof = match credential {
            Credential::None => Proof::None,
            Credential::Password(password) => Proof::Password(Zeroizing::new(password.into())),
            Credential::KeyFile(path) => Proof::Key(SecretKey::read_file(path).map_err(key_error)?),
        };
        self.connect(role, |name, role| authenticate(name, role, proof)).await
    }

    /// Writes the whole file as SQL from which stock `sqlite3` rebuilds it, rules included.
    ///
    /// No rule applies: like copying the file, this is for whoever holds it.
    pub fn dump(&self, out: &mut dyn Write) -> Result<()> {
        self.0.storage()?.with(|store| store.dump(out))
    }

    async fn connect(
        &self,
        role: &str,
        admit: impl FnOnce(&str, Option<&Role>) -> Result<User> + Send + 'static,
    ) -> Result<Session> {
        let (shared, name) = (self.0.clone(), role.to_owned());
        let connect = move || {
            let storage = shared.storage()?;
            storage.with(|store| store.begin_read())?;
            let snapshot = Snapshot::load(&storage)?;
            storage.with(|store| store.rollback())?;
            let user = admit(&name, snapshot.catalog.roles.get(&name).map(|role| &**role))?;
            Session::new(shared, storage, snapshot, user)
        };
        runtime::spawn(async { runtime::blocking(connect) })?.await.map_err(|_| runtime::panicked())?
    }
}

impl Shared {
    fn storage(&self) -> Result<Storage> {
        Storage::open(&self.path, false, self.options.lock_timeout)
    }
}

/// Writes a new secret key to `path`, which must not exist, and gives the public key for
/// `CREATE ROLE ... KEY '...'`.
pub fn generate_key(path: impl AsRef<Path>) -> Result<String> {
    let key = SecretKey::generate().map_err(key_error)?;
    key.write_file(path.as_ref()).map_err(key_error)?;
    Ok(key.public_key().map_err(key_error)?.to_string())
}

fn authenticate(name: &str, role: Option<&Role>, proof: Proof) -> Result<User> {
    use cordon_policy::Credential::{Key, Password};
    // A key is someone's in particular, so whoever gives one does not mean an unprotected `admin`.
    if let Some(admin) =
        role.filter(|role| name == ADMIN && role.credential.is_none() && !matches!(proof, Proof::Key(_)))
    {
        return Ok(User { name: name.into(), id: admin.id, key: None });
    }
    let role = role.filter(|role| role.login);
    let key = match (role.and_then(|role| role.credential.as_ref()), proof) {
        (Some(Password(locked)), Proof::Password(password)) => {
            locked.parse::<LockedKey>().map_err(key_error)?.unlock(&password, name).ok()
        }
        (Some(Key(public)), Proof::Key(key)) => {
            let public: PublicKey = public.parse().map_err(key_error)?;
            (key.public_key().map_err(key_error)? == public).then_some(key)
        }
        (_, Proof::Password(password)) => {
            LockedKey::spend_unlock_time(&password);
            None
        }
        (_, Proof::None | Proof::Key(_)) => None,
    };
    match role.zip(key) {
        Some((role, key)) => Ok(User { name: name.into(), id: role.id, key: Some(Arc::new(key)) }),
        None => Err(Error::new(SqlState::LoginFailed, format!("login failed for role {}", quote_name(name)))
            .with_hint("check the name and the password or key; a role needs LOGIN and one of the two")),
    }
}
