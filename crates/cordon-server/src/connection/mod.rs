//! A client that is logged in: one message after another, each answered before the next is read.
//!
//! The statements between two `ReadyForQuery` messages share a transaction unless they begin or end
//! one themselves, as in PostgreSQL. The library keeps that transaction, and is told here where it ends.

mod copy;
mod extended;
mod portal;
mod results;
mod simple;

use std::collections::{BTreeMap, HashMap};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use cordon::protocol::{CopyIn, Standing};
use cordon::{Canceller, Error, Session, SqlState};
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::response::{ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;
use tokio::sync::mpsc;
use tokio::time::sleep;

use self::portal::{Portal, Statement};
use crate::failure::{Failure, Result, error_response, violation};
use crate::server::{Shared, shutting_down};
use crate::wire::{Frame, Wire};

pub(crate) struct Connection {
    client: Client,
    session: Session,
    canceller: Canceller,
    statements: HashMap<String, Arc<Statement>>,
    portals: HashMap<String, Portal>,
    /// The settings as the client last heard of them.
    reported: BTreeMap<&'static str, String>,
    phase: Phase,
}

/// What a running statement needs, while its reply has borrowed the session.
struct Client {
    wire: Wire,
    copy_requests: mpsc::Receiver<CopyIn>,
    shared: Arc<Shared>,
    shows_notices: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The last message sent was `ReadyForQuery`.
    Ready,
    Busy,
    /// A message of the extended protocol has failed, so all up to the next `Sync` are dropped.
    Skipping,
}

impl Connection {
    pub(crate) async fn new(mut wire: Wire, mut session: Session, shared: Arc<Shared>) -> Self {
        wire.size_limit = (shared.config.message_bytes, "--max-message-size");
        let (copy_requests, canceller) = (session.serve_protocol().await, session.canceller());
        let (statements, portals, reported) = Default::default();
        let client = Client { wire, copy_requests, shared, shows_notices: true };
        Self { client, session, canceller, statements, portals, reported, phase: Phase::Busy }
    }

    pub(crate) fn into_parts(self) -> (Wire, Session) {
        (self.client.wire, self.session)
    }

    pub(crate) async fn serve(&mut self) -> Result<Infallible> {
        self.announce_readiness().await?;
        loop {
            let frame = self.next_message().await?;
            let kind = frame.kind();
            match (self.phase, kind) {
                (_, b'X') => return Err(Failure::Gone),
                (_, b'S') | (Phase::Busy, _) => {}
                // What is left of a COPY that has failed.
                (Phase::Ready, b'c' | b'd' | b'f') | (Phase::Skipping, _) => continue,
                // A cancel that came while nothing ran is not meant for what runs next.
                (Phase::Ready, _) => self.canceller.withdraw(),
            }
            self.phase = Phase::Busy;
            if let Err(failure) = self.answer(frame).await {
                self.report(failure).await?;
                self.phase = Phase::Skipping;
            }
            if matches!(kind, b'Q' | b'S' | b'F') {
                self.announce_readiness().await?;
            }
            self.client.wire.flush_if_full().await?;
        }
    }

    async fn answer(&mut self, frame: Frame) -> Result<()> {
        match frame.decode()? {
            Request::Query(query) => self.query(query.query.into()).await,
            Request::Parse(parse) => self.parse(parse).await,
            Request::Bind(bind) => self.bind(bind).await,
            Request::Describe(describe) => self.describe(describe).await,
            Request::Execute(execute) => self.execute(execute).await,
            Request::Close(close) => self.close(close).await,
            Request::Sync(_) => self.commit().await,
            Request::Flush(_) => self.client.wire.flush().await,
            Request::CopyData(_) | Request::CopyDone(_) | Request::CopyFail(_) => Ok(()),
            _ => Err(Failure::Fatal(violation("the client sent a message that only a server sends"))),
        }
    }

    /// Commits what has run outside `BEGIN`.
    async fn commit(&mut self) -> Result<()> {
        self.client.tell(&self.session.end_implicit_transaction().await?)
    }

    /// Waits no longer than the state of the transaction, and of the server, allows.
    async fn next_message(&mut self) -> Result<Frame> {
        let Client { wire, shared, shows_notices, .. } = &mut self.client;
        let (status, config) = (self.session.status().await, &shared.config);
        let (patience, flag) = match status.holds_write_lock {
            true if config.stall_timeout < config.idle_transaction_timeout => {
                (config.stall_timeout, "--stall-timeout")
            }
            _ => (config.idle_transaction_timeout, "--idle-transaction-timeout"),
        };
        (wire.patience, *shows_notices) = (patience, status.shows_notices);
        let limit = match (status.standing, status.holds_write_lock) {
            (Standing::Idle, false) => Duration::MAX,
            _ => patience.min(status.idle_transaction_timeout.unwrap_or(Duration::MAX)),
        };
        let has_nothing_to_finish = self.phase == Phase::Ready && !status.holds_write_lock;
        tokio::select! {
            biased;
            () = shared.draining.cancelled(), if has_nothing_to_finish => Err(shutting_down()),
            frame = wire.receive() => frame,
            () = async { sleep(limit).await }, if limit < Duration::MAX => Err(Failure::Fatal(
                Error::new(SqlState::IdleTransaction, format!("the transaction was idle for {limit:?}, and is rolled back"))
                    .with_hint(format!("end it sooner, or raise {flag}"))
            )),
        }
    }

    /// Tells the client of a failure that the connection outlives, and gives back any other.
    async fn report(&mut self, failure: Failure) -> Result<()> {
        let Failure::Statement { error, position } = failure else { return Err(failure) };
        self.session.fail_transaction().await;
        self.client.wire.send(error_response("ERROR", &error, position))?;
        self.client.wire.flush().await
    }

    async fn announce_readiness(&mut self) -> Result<()> {
        for (name, value) in self.session.reported_settings().await {
            if self.reported.insert(name, value.clone()).as_ref() != Some(&value) {
                self.client.wire.send(ParameterStatus::new(name.into(), value))?;
            }
        }
        let status = match self.session.status().await.standing {
            Standing::Idle => TransactionStatus::Idle,
            Standing::InTransaction => TransactionStatus::Transaction,
            Standing::Failed => TransactionStatus::Error,
        };
        if status == TransactionStatus::Idle {
            self.portals.clear();
        }
        self.phase = Phase::Ready;
        self.client.wire.send(ReadyForQuery::new(status))?;
        self.client.wire.flush().await
    }

    /// Statements and portals share their names with those of `PREPARE` and `DECLARE`, so SQL can end them.
    async fn forget_what_ended(&mut self, command: &str) {
        if matches!(command, "DEALLOCATE" | "DEALLOCATE ALL" | "DISCARD ALL") {
            let kept = self.session.prepared_names().await;
            self.statements.retain(|name, _| name.is_empty() || kept.contains(name));
        }
        let has_ended_transaction = matches!(command, "COMMIT" | "ROLLBACK")
            && self.session.status().await.standing == Standing::Idle;
        if has_ended_transaction || matches!(command, "CLOSE CURSOR ALL" | "DISCARD ALL") {
            self.portals.clear();
        }
    }
}
