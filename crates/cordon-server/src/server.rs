//! Listening, and the life of one client from its first byte to its last.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use cordon::{Database, Error, SqlState};
use cordon_process::cores;
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{LocalPoolHandle, TaskTracker};

use crate::Config;
use crate::connection::Connection;
use crate::failure::Failure;
use crate::lobby::{Lobby, Seat};
use crate::roster::Roster;
use crate::startup::log_in;
use crate::wire::Wire;

/// Connections that the system holds until they are accepted. A pool opens all of its own at once.
const BACKLOG: u32 = 1024;
/// Accepting fails while the process is out of files, and would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Each has an event loop of its own. Tokio's workers share one, which nobody watches while the worker that
/// had it answers a lookup, so two clients would take turns.
const THREADS_PER_CORE: usize = 2;

/// A socket on which a database is ready to be served.
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    shared: Arc<Shared>,
}

pub(crate) struct Shared {
    pub(crate) database: Database,
    pub(crate) config: Config,
    pub(crate) roster: Roster,
    /// From here on, a connection ends when it has nothing left to finish.
    pub(crate) draining: CancellationToken,
    /// From here on, it ends at once.
    stopped: CancellationToken,
}

impl Server {
    /// Listens on `address`, written as `HOST:PORT`. Without TLS, that must be a loopback address.
    pub async fn bind(database: Database, address: &str, config: Config) -> cordon::Result<Self> {
        let unusable = |state, cause: &dyn std::fmt::Display| {
            Error::new(state, format!("cannot listen on {address}: {cause}"))
        };
        let found = lookup_host(address).await.and_then(|found| {
            found.min_by_key(SocketAddr::is_ipv6).ok_or(std::io::ErrorKind::AddrNotAvailable.into())
        });
        let found = found.map_err(|cause| {
            unusable(SqlState::BadArgument, &cause).with_hint("write HOST:PORT, as in 127.0.0.1:5433")
        })?;
        if config.tls.is_none() && !found.ip().to_canonical().is_loopback() {
            return Err(unusable(
                SqlState::BadArgument,
                &"without TLS, passwords would cross the network in the clear",
            )
            .with_hint("give --tls-cert and --tls-key, or listen on 127.0.0.1"));
        }
        let (address, listener) =
            listen(found).and_then(|listener| Ok((listener.local_addr()?, listener))).map_err(|cause| {
                unusable(SqlState::Io, &cause).with_hint("choose another address with --listen")
            })?;
        let (roster, draining, stopped) = Default::default();
        Ok(Self {
            listener,
            address,
            shared: Arc::new(Shared { database, config, roster, draining, stopped }),
        })
    }

    /// Where it listens, with the port that the system chose if that was given as 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves clients until `shutdown` completes. Then it lets them finish for
    /// [`Config::drain_timeout`], rolls back what is left, and returns.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Self { listener, shared, .. } = self;
        let (lobby, clients) = (Lobby::default(), TaskTracker::new());
        let threads = LocalPoolHandle::new(cores() * THREADS_PER_CORE);
        let accept = async {
            loop {
                let accepted =
                    listener.accept().await.and_then(|(socket, peer)| Ok((socket.into_std()?, peer)));
                let Ok((socket, peer)) = accepted else {
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                };
                let seat = lobby.enter(peer.ip(), shared.config.pending_logins);
                let client = clients.track_future(attend(socket, peer, seat, shared.clone()));
                threads.spawn_pinned(|| client);
            }
        };
        tokio::select! {
            () = accept => {}
            () = shutdown => {}
        }
        drop(listener);
        clients.close();
        shared.draining.cancel();
        let _ = timeout(shared.config.drain_timeout, clients.wait()).await;
        shared.stopped.cancel();
        clients.wait().await;
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows this would let another program take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    // Accepted sockets inherit it, so a client whose machine has vanished is noticed in the end.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn attend(socket: std::net::TcpStream, peer: SocketAddr, seat: Seat, shared: Arc<Shared>) {
    let Ok(socket) = TcpStream::from_std(socket) else { return };
    let mut wire = Wire::new(socket, &shared.config);
    let login = tokio::select! {
        login = log_in(&mut wire, peer.ip(), &seat, &shared) => login,
        () = shared.draining.cancelled() => Err(shutting_down()),
        () = seat.eviction.cancelled() => Err(Failure::Fatal(
            Error::new(SqlState::TooManyConnections, "too many clients are logging in at once")
                .with_hint("connect again, or raise --max-pending-logins")
        )),
    };
    let (session, membership) = match login {
        Ok(admitted) => admitted,
        // It keeps its seat while it is told, so that the lobby bounds these sockets too.
        Err(failure) => return wire.close(failure, seat.eviction.cancelled()).await,
    };
    drop(seat);
    let mut connection = Connection::new(wire, session, shared.clone()).await;
    let Err(failure) = tokio::select! {
        ended = connection.serve() => ended,
        () = shared.stopped.cancelled() => Err(shutting_down()),
    };
    let (wire, session) = connection.into_parts();
    drop(membership);
    session.close().await;
    wire.close(failure, shared.draining.cancelled()).await;
}

pub(crate) fn shutting_down() -> Failure {
    Failure::Fatal(Error::new(SqlState::Shutdown, "the server is shutting down"))
}
