//! Opening a file, and logging in to it.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cordon_attest::{Nonces, Verifier};
use cordon_audit::Log;
use cordon_external::Sources;
use cordon_policy::usage::Tee;
use cordon_seal::{KeyFile, KeyProvider, Keyring};
use parking_lot::{Mutex, MutexGuard};
use tokio::task::JoinHandle;
use zeroize::Zeroizing;

use crate::failure::{attestation_error, key_error, unknown_role};
use crate::login::{Keys, Logins, Proof, login_failed};
use crate::outside::Outside;
use crate::session::{Strays, User, WriteQueue};
use crate::snapshot::Snapshot;
use crate::source::ColumnCache;
use crate::storage::Storage;
use crate::{Error, FileKey, Options, Result, Session, SqlState, audit, runtime};

/// One database file. It is cheap to clone, and other processes may have the same file open.
#[derive(Clone, Debug)]
pub struct Database(pub(crate) Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) path: PathBuf,
    pub(crate) options: Options,
    pub(crate) outside: Outside,
    pub(crate) trail: Option<Arc<Log>>,
    pub(crate) writers: WriteQueue,
    pub(crate) strays: Strays,
    pub(crate) cache: Arc<ColumnCache>,
    pub(crate) sources: Sources,
    pub(crate) simulated_tee: OnceLock<Tee>,
    pub(crate) verifier: Verifier,
    pub(crate) nonces: Nonces,
    /// Those of the superuser who has unlocked the database, for every session.
    pub(crate) unlocked: Mutex<Keys>,
    /// The present key, which may no longer be that of the options.
    file_key: Mutex<Option<FileKey>>,
    logins: Logins,
    /// As the last login found it, so that a stranger's attempt does not read the whole catalog.
    latest: Mutex<Option<Arc<Snapshot>>>,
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
    /// A key that is kept anywhere else.
    Key(&'a Arc<dyn KeyProvider>),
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
        Storage::open(
            &path,
            options.create,
            options.lock_timeout,
            options.file_key.as_ref(),
            &Keyring::default(),
        )?;
        Ok(Self(Arc::new(Shared {
            verifier: Verifier::new(&options.allowed_tcb_statuses).map_err(attestation_error)?,
            logins: Logins::new()?,
            cache: ColumnCache::new(options.cache_bytes).into(),
            sources: Sources::default(),
            unlocked: Mutex::default(),
            file_key: Mutex::new(options.file_key.clone()),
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
    ///
    /// It holds no key to sealed tables, unless a superuser has [unlocked](Session::unlock) the database.
    pub async fn session(&self, role: &str) -> Result<Session> {
        let (shared, name) = (self.0.clone(), role.to_owned());
        on_engine(async move {
            let keyring = shared.keyring(&Keys::default())?;
            let (storage, snapshot) = shared.connect(None, &keyring)?;
            let id = snapshot.catalog.roles.get(&name).ok_or_else(|| unknown_role(&name))?.id;
            Session::new(shared, storage, snapshot, User { name, id, keys: Keys::default(), keyring })
        })
        .await
    }

    /// A session of `role`, if `credential` is its own. An unknown role fails as a wrong password does.
    pub async fn login(&self, role: &str, credential: Credential<'_>) -> Result<Session> {
        let (shared, name, proof) = (self.0.clone(), role.to_owned(), credential.into_proof()?);
        on_engine(async move {
            // The check may wait for its turn, and the role change meanwhile.
            for _ in 0..2 {
                let (rules, are_fresh) = shared.before_login()?;
                let role = rules.catalog.roles.get(&name).cloned();
                let keys = shared.logins.check(&name, role.as_deref(), &proof).await?;
                let keyring = shared.keyring(&keys)?;
                let (storage, snapshot) = shared.connect(are_fresh.then_some(rules), &keyring)?;
                let Some(role) = role.filter(|role| snapshot.catalog.roles.get(&name) == Some(role)) else {
                    continue;
                };
                runtime::blocking(|| bind_password(&storage, &name, &keys, &proof))?;
                return Session::new(shared, storage, snapshot, User { name, id: role.id, keys, keyring });
            }
            Err(login_failed(&name))
        })
        .await
    }
}

impl Credential<'_> {
    pub(crate) fn into_proof(self) -> Result<Proof> {
        Ok(match self {
            Self::None => Proof::None,
            Self::Password(password) => Proof::Password(Zeroizing::new(password.into()), None),
            Self::Remote { password, origin } => {
                Proof::Password(Zeroizing::new(password.into()), Some(origin))
            }
            Self::KeyFile(path) => Proof::Key(Arc::new(KeyFile::open(path).map_err(key_error)?)),
            Self::Key(provider) => Proof::Key(provider.clone()),
        })
    }
}

/// Has a password that is older than the file's root vouch for it from now on, if the file can be written.
fn bind_password(storage: &Storage, role: &str, keys: &Keys, proof: &Proof) -> Result<()> {
    let (Some(key), Some(provider), Proof::Password(password, _)) = (&keys.secret, &keys.provider, proof)
    else {
        return Ok(());
    };
    if !provider.known_roots().map_err(key_error)?.is_empty() {
        return Ok(());
    }
    match storage.with(|store| store.bind_password(key, password, role)) {
        Err(error)
            if !matches!(error.state(), SqlState::Locked | SqlState::ReadOnly | SqlState::DiskFull) =>
        {
            Err(error)
        }
        _ => Ok(()),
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
    pub(crate) fn storage(&self, keyring: &Keyring) -> Result<Storage> {
        let key = self.file_key().clone();
        Storage::open(&self.path, false, self.options.lock_timeout, key.as_ref(), keyring)
    }

    /// No connection can be opened while this is held.
    pub(crate) fn file_key(&self) -> MutexGuard<'_, Option<FileKey>> {
        self.file_key.lock()
    }

    fn keyring(&self, own: &Keys) -> Result<Keyring> {
        let (keyring, lent) = (Keyring::default(), self.unlocked.lock().clone());
        let mut providers = lent.provider.into_iter().chain(own.provider.clone());
        runtime::blocking(|| providers.try_for_each(|provider| keyring.add(provider))).map_err(key_error)?;
        Ok(keyring)
    }

    /// A new connection to the file, and the rules as they are now, which may be those that are `known`.
    fn connect(&self, known: Option<Arc<Snapshot>>, keyring: &Keyring) -> Result<(Storage, Arc<Snapshot>)> {
        runtime::blocking(|| {
            let storage = self.storage(keyring)?;
            storage.with(|store| store.begin_read())?;
            let snapshot =
                known.map_or_else(|| Snapshot::load(&storage), |known| known.refreshed(&storage))?;
            storage.with(|store| store.rollback()).map(|()| (storage, snapshot))
        })
    }

    /// The rules to check a login against, and whether its session can do without reading them again.
    ///
    /// Each session reads for itself, so that it finds any damage, and checks with its own keys what a root signed.
    fn before_login(&self) -> Result<(Arc<Snapshot>, bool)> {
        let latest = || self.latest.lock();
        let known = latest().clone();
        let (storage, snapshot) = self.connect(known.clone(), &Keyring::default())?;
        let is_new = known.is_none_or(|known| !Arc::ptr_eq(&known, &snapshot));
        Ok((latest().insert(snapshot).clone(), is_new && storage.with(|store| store.root())?.is_none()))
    }
}
