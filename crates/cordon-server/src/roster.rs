//! The clients that are logged in, and the keys with which each can cancel its statements.

use std::collections::HashMap;
use std::sync::Arc;

use cordon::{Canceller, Error, Result, SqlState};
use parking_lot::Mutex;

/// Both halves are random, so that a stranger has 63 bits to guess.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CancelKey {
    pub(crate) process: i32,
    pub(crate) secret: i32,
}

#[derive(Clone, Default)]
pub(crate) struct Roster(Arc<Mutex<HashMap<CancelKey, Canceller>>>);

/// One client's place, until it is dropped.
pub(crate) struct Membership {
    roster: Roster,
    pub(crate) key: CancelKey,
}

impl Roster {
    pub(crate) fn join(&self, canceller: Canceller, capacity: usize) -> Result<Membership> {
        let key = CancelKey { process: random()? & i32::MAX, secret: random()? };
        let mut members = self.0.lock();
        if members.len() >= capacity {
            return Err(Error::new(
                SqlState::TooManyConnections,
                format!("all {capacity} connections are in use"),
            )
            .with_hint("close one, or raise --max-connections"));
        }
        members.insert(key, canceller);
        Ok(Membership { roster: self.clone(), key })
    }

    /// A wrong key does nothing, and looks no different.
    pub(crate) fn cancel(&self, key: CancelKey) {
        if let Some(canceller) = self.0.lock().get(&key) {
            canceller.cancel();
        }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.roster.0.lock().remove(&self.key);
    }
}

fn random() -> Result<i32> {
    cordon_seal::random_bytes().map(i32::from_be_bytes).map_err(|cause| Error::new(SqlState::Io, cause))
}
