//! Single-use nonces, which keep a quote from being presented twice.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use parking_lot::{Mutex, MutexGuard};

use crate::channel::random_bytes;
use crate::{Error, Nonce, Result};

const LIFETIME: Duration = Duration::from_secs(300);
const MAX_PER_ROLE: usize = 32;
const MAX_IN_ALL: usize = 4096;

/// The nonces that a server has issued and not yet seen again. Each lasts five minutes.
#[derive(Debug, Default)]
pub struct Nonces(Mutex<VecDeque<Issued>>);

#[derive(Debug)]
struct Issued {
    nonce: Nonce,
    role: String,
    at: SystemTime,
}

impl Nonces {
    /// A nonce that only `role` can use. A role that has too many loses its own oldest, so that it
    /// can neither fill the store nor push out another's.
    pub fn issue(&self, role: &str, now: SystemTime) -> Result<Nonce> {
        let nonce = Nonce(random_bytes()?);
        let mut live = self.live(now);
        let own: Vec<_> =
            live.iter().enumerate().filter(|(_, issued)| issued.role == role).map(|(at, _)| at).collect();
        if let Some(oldest) = own.first().filter(|_| own.len() >= MAX_PER_ROLE) {
            live.remove(*oldest);
        }
        if live.len() >= MAX_IN_ALL {
            return Err(Error::Busy);
        }
        live.push_back(Issued { nonce, role: role.into(), at: now });
        Ok(nonce)
    }

    pub(crate) fn redeem(&self, nonce: &Nonce, role: &str, now: SystemTime) -> Result<()> {
        let mut live = self.live(now);
        let index = live.iter().position(|issued| issued.role == role && issued.nonce == *nonce);
        index.and_then(|index| live.remove(index)).map(drop).ok_or(Error::Nonce)
    }

    fn live(&self, now: SystemTime) -> MutexGuard<'_, VecDeque<Issued>> {
        let mut all = self.0.lock();
        // Either way round: threads read the clock out of order, and it can be set back.
        all.retain(|issued| {
            now.duration_since(issued.at).unwrap_or_else(|ahead| ahead.duration()) <= LIFETIME
        });
        all
    }
}
