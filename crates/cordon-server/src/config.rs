//! How much clients may ask of the server.

use std::time::Duration;

use crate::Tls;

/// How a [`Server`](crate::Server) runs. The limits on statements are the [database's](cordon::Options).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Without it, the server listens only on a loopback address.
    pub tls: Option<Tls>,
    /// Clients that are logged in.
    pub connections: usize,
    /// Clients that are not yet.
    pub pending_logins: usize,
    /// The size of one message before login, in bytes.
    pub login_message_bytes: usize,
    /// The size of one message after it, and of the parameters of all a client's open portals.
    pub message_bytes: usize,
    /// How long a client has from connecting to giving its password.
    pub login_timeout: Duration,
    /// How long a transaction may wait for its client.
    pub idle_transaction_timeout: Duration,
    /// How long a client may keep silent in the middle of a message, or while it holds the write lock.
    pub stall_timeout: Duration,
    /// How long running statements and unfinished writes get when the server stops.
    pub drain_timeout: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            tls: None,
            connections: 500,
            pending_logins: 500,
            login_message_bytes: 16 << 10,
            message_bytes: 128 << 20,
            login_timeout: Duration::from_secs(10),
            idle_transaction_timeout: Duration::from_secs(3600),
            stall_timeout: Duration::from_secs(60),
            drain_timeout: Duration::from_secs(5),
        }
    }
}
