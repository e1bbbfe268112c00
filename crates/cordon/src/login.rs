//! Checking passwords and keys, at a cost that strangers cannot turn against those who have them.
//!
//! Argon2id takes 64 MiB and a tenth of a second. So attempts take turns at it, and a password that
//! has unlocked its role's key once is known by a keyed hash from then on.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use cordon_policy::{ADMIN, Credential, Role, quote_name};
use cordon_seal::{HashKey, KeyProvider, LockedKey, PasswordKey, PublicKey, SecretKey};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use zeroize::Zeroizing;

use crate::failure::key_error;
use crate::{Error, Result, SqlState, runtime};

const MAX_UNLOCKS: usize = 4;
/// The hash answers at once, which would let a stranger guess far faster than Argon2id allows. So each
/// guess is charged about what that would have taken, and the hash rests while the debt is too high.
const GUESS_COST: Duration = Duration::from_millis(200);
const MAX_GUESS_DEBT: Duration = Duration::from_secs(60);
/// The answer to a failure waits this long for each earlier one of the same role and address.
const DELAY_STEP: Duration = Duration::from_millis(100);
const MAX_DELAY: Duration = Duration::from_secs(2);
const FAILURES_KEPT: Duration = Duration::from_secs(60);

/// A [`Credential`](crate::Credential) that can move to another thread.
pub(crate) enum Proof {
    None,
    /// With the address that it came from, unless it is from whoever holds the file.
    Password(Zeroizing<String>, Option<IpAddr>),
    Key(Arc<dyn KeyProvider>),
}

/// What a login has put into a session's hands. Without a login, that is nothing.
#[derive(Clone, Default)]
pub(crate) struct Keys {
    pub(crate) provider: Option<Arc<dyn KeyProvider>>,
    /// The same key, if a password unlocked it.
    pub(crate) secret: Option<Arc<SecretKey>>,
}

/// A role's name, and the address that gives it.
type Claim = (String, Option<IpAddr>);

#[derive(Debug)]
pub(crate) struct Logins {
    hasher: HashKey,
    known: Mutex<HashMap<String, Known>>,
    /// One at a time, so that a pool that opens all its connections at once pays for one.
    by_claim: Turns<Claim>,
    /// So that one address's burst cannot queue ahead of all the others.
    by_origin: Turns<Option<IpAddr>>,
    unlocks: Turns<()>,
    failures: Mutex<HashMap<Claim, (u32, Instant)>>,
}

struct Known {
    /// The role's locked key. A new password, or a new role of the same name, has another.
    locked: String,
    hash: String,
    key: Arc<SecretKey>,
    free_of_debt: Instant,
}

impl Logins {
    pub(crate) fn new() -> Result<Self> {
        let secret = cordon_seal::random_bytes::<32>().map_err(key_error)?;
        let unlocks = runtime::cores().min(MAX_UNLOCKS);
        Ok(Self {
            hasher: HashKey::derive(&secret, "logins").map_err(key_error)?,
            known: Mutex::default(),
            by_claim: Turns::new(1),
            by_origin: Turns::new(unlocks),
            unlocks: Turns::new(unlocks),
            failures: Mutex::default(),
        })
    }

    /// The role's key, or none for an `admin` that has no credential.
    pub(crate) async fn check(&self, name: &str, role: Option<&Role>, proof: &Proof) -> Result<Keys> {
        // A key is someone's in particular, so whoever gives one does not mean an unprotected `admin`.
        let holds_the_file = matches!(proof, Proof::None | Proof::Password(_, None));
        if holds_the_file && name == ADMIN && role.is_some_and(|role| role.credential.is_none()) {
            return Ok(Keys::default());
        }
        let credential = role.filter(|role| role.login).and_then(|role| role.credential.as_ref());
        let keys = match (credential, proof) {
            (Some(Credential::Key(public)), Proof::Key(key)) => {
                let public: PublicKey = public.parse().map_err(key_error)?;
                let is_held = runtime::blocking(|| public.is_held_by(&**key)).map_err(key_error)?;
                is_held.then(|| Keys { provider: Some(key.clone()), secret: None })
            }
            (Some(Credential::Password(locked)), Proof::Password(password, origin)) => {
                let key = self.check_password((name.into(), *origin), Some(locked), password).await?;
                let locked = locked.parse().map_err(key_error)?;
                key.map(|key| Keys {
                    provider: Some(Arc::new(PasswordKey::new(key.clone(), &locked))),
                    secret: Some(key),
                })
            }
            (_, Proof::Password(password, origin)) => {
                self.check_password((name.into(), *origin), None, password).await.map(|_| None)?
            }
            (_, Proof::None | Proof::Key(_)) => None,
        };
        keys.ok_or_else(|| login_failed(name))
    }

    /// Without a `locked` key it fails, by the same steps and in the same time as a wrong password.
    async fn check_password(
        &self,
        claim: Claim,
        locked: Option<&str>,
        password: &str,
    ) -> Result<Option<Arc<SecretKey>>> {
        let ((name, origin), hash) = (&claim, self.hasher.hash_hex(password.as_bytes()));
        if let Some(key) = self.recall(name, locked, &hash) {
            return Ok(Some(key));
        }
        let turn = self.by_claim.take(claim.clone()).await?;
        if let Some(key) = self.recall(name, locked, &hash) {
            return Ok(Some(key));
        }
        let turns = (self.by_origin.take(*origin).await?, self.unlocks.take(()).await?);
        let key = runtime::blocking(|| unlock(locked, password, name))?.map(Arc::new);
        if let Some((locked, key)) = locked.zip(key.clone()) {
            let mut known = self.known.lock();
            let free_of_debt = known.get(name).map_or_else(Instant::now, |known| known.free_of_debt);
            known.insert(name.clone(), Known { locked: locked.into(), hash, key, free_of_debt });
        }
        drop((turn, turns));
        if key.is_none() && origin.is_some() {
            tokio::time::sleep(self.count_failure(claim)).await;
        }
        Ok(key)
    }

    fn recall(&self, name: &str, locked: Option<&str>, hash: &str) -> Option<Arc<SecretKey>> {
        let (mut known, now) = (self.known.lock(), Instant::now());
        let known = known.get_mut(name).filter(|known| Some(&*known.locked) == locked)?;
        if known.free_of_debt > now + MAX_GUESS_DEBT {
            return None;
        }
        // The time that this takes tells only of hashes, which a stranger cannot choose.
        if known.hash == hash {
            return Some(known.key.clone());
        }
        known.free_of_debt = known.free_of_debt.max(now) + GUESS_COST;
        None
    }

    /// How long to hold back the answer. A right password never waits for this.
    fn count_failure(&self, claim: Claim) -> Duration {
        let mut failures = self.failures.lock();
        failures.retain(|_, (_, last)| last.elapsed() < FAILURES_KEPT);
        let earlier = failures.get(&claim).map_or(0, |(count, _)| *count);
        failures.insert(claim, (earlier.saturating_add(1), Instant::now()));
        DELAY_STEP.saturating_mul(earlier).min(MAX_DELAY)
    }
}

fn unlock(locked: Option<&str>, password: &str, role: &str) -> Result<Option<SecretKey>> {
    let Some(locked) = locked else {
        LockedKey::spend_unlock_time(password);
        return Ok(None);
    };
    Ok(locked.parse::<LockedKey>().map_err(key_error)?.unlock(password, role).ok())
}

pub(crate) fn login_failed(role: &str) -> Error {
    Error::new(SqlState::LoginFailed, format!("login failed for role {}", quote_name(role)))
        .with_hint("check the name and the password or key; a role needs LOGIN and one of the two")
}

impl std::fmt::Debug for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Keys")
    }
}

impl std::fmt::Debug for Known {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Known")
    }
}

/// A queue for each key, which lasts while someone is in it.
#[derive(Debug)]
struct Turns<K> {
    at_once: usize,
    queues: Mutex<HashMap<K, Weak<Semaphore>>>,
}

impl<K: Eq + Hash> Turns<K> {
    fn new(at_once: usize) -> Self {
        Self { at_once, queues: Mutex::default() }
    }

    async fn take(&self, key: K) -> Result<OwnedSemaphorePermit> {
        let queue = {
            let mut queues = self.queues.lock();
            queues.retain(|_, queue| queue.strong_count() > 0);
            let queue = queues
                .get(&key)
                .and_then(Weak::upgrade)
                .unwrap_or_else(|| Semaphore::new(self.at_once).into());
            queues.insert(key, Arc::downgrade(&queue));
            queue
        };
        queue.acquire_owned().await.map_err(|_| runtime::panicked())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_knows_one_password_of_one_credential_and_rests_after_many_guesses() {
        let logins = Logins::new().unwrap();
        let key = Arc::new(SecretKey::generate().unwrap());
        let known =
            Known { locked: "locked".into(), hash: "right".into(), key, free_of_debt: Instant::now() };
        logins.known.lock().insert("ana".into(), known);
        assert!(logins.recall("ana", Some("locked"), "wrong").is_none());
        assert!(logins.recall("ana", Some("locked anew"), "right").is_none());
        assert!(logins.recall("ana", None, "right").is_none());
        assert!(logins.recall("ana", Some("locked"), "right").is_some());
        (0..1000).for_each(|_| drop(logins.recall("ana", Some("locked"), "wrong")));
        assert!(logins.recall("ana", Some("locked"), "right").is_none());
    }

    #[test]
    fn failures_slow_only_their_own_role_and_address() {
        let (logins, here) = (Logins::new().unwrap(), Some([127, 0, 0, 1].into()));
        let delays: Vec<_> = (0..50).map(|_| logins.count_failure(("ana".into(), here))).collect();
        assert_eq!([delays[0], delays[1], delays[49]], [Duration::ZERO, DELAY_STEP, MAX_DELAY]);
        assert_eq!(logins.count_failure(("ben".into(), here)), Duration::ZERO);
        assert_eq!(logins.count_failure(("ana".into(), Some([127, 0, 0, 2].into()))), Duration::ZERO);
    }
}
