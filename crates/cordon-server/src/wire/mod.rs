//! A client's socket, as messages of bounded size that take a bounded time.

mod frame;

use std::pin::pin;
use std::time::Duration;

use bytes::BytesMut;
use cordon::{Error, SqlState};
use pgwire::messages::Message;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

pub(crate) use self::frame::{Frame, Opening};
use crate::failure::{Failure, Result, error_response, violation};
use crate::{Config, Tls};

/// How much is gathered before it is sent, and how much is read ahead.
const BUFFER_BYTES: usize = 32 << 10;
/// A client that has stopped sending may still be reading, so a short statement is left to finish.
const AFTER_END_OF_INPUT: Duration = Duration::from_secs(1);
/// Closing a socket with unread input resets it, which can destroy the last error before it is read.
const LINGER: Duration = Duration::from_secs(2);

trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for S {}

/// Any of its futures can be dropped without losing a byte.
pub(crate) struct Wire {
    stream: Box<dyn Stream>,
    input: BytesMut,
    output: BytesMut,
    /// The size of the longest message that is accepted, and the flag that sets it.
    pub(crate) size_limit: (usize, &'static str),
    /// How long the client may take no output at all.
    pub(crate) patience: Duration,
    stall_timeout: Duration,
}

impl Wire {
    pub(crate) fn new(socket: TcpStream, config: &Config) -> Self {
        // Without it the connection is only slower.
        let _ = socket.set_nodelay(true);
        Self {
            stream: Box::new(socket),
            input: BytesMut::new(),
            output: BytesMut::new(),
            size_limit: (config.login_message_bytes, "--max-login-message-size"),
            patience: config.login_timeout,
            stall_timeout: config.stall_timeout,
        }
    }

    pub(crate) async fn receive_opening(&mut self) -> Result<Opening> {
        Ok(Opening::decode(self.receive_packet(0).await?)?)
    }

    /// Sends what has been gathered before it waits.
    pub(crate) async fn receive(&mut self) -> Result<Frame> {
        self.fill(1).await?;
        match self.input.first() {
            Some(&kind) if !frame::is_known(kind) => {
                Err(Failure::Fatal(violation(format!("no message has the type {kind:#04x}"))))
            }
            _ => self.receive_packet(1).await.map(Frame),
        }
    }

    /// Whether the next message has arrived already, and is an `Execute` of `portal`.
    pub(crate) fn will_execute(&self, portal: &str) -> bool {
        let rest =
            self.input.get(frame::HEADER_BYTES..).and_then(|body| body.strip_prefix(portal.as_bytes()));
        self.input.first() == Some(&b'E') && rest.is_some_and(|rest| rest.first() == Some(&0))
    }

    /// Everything up to the end of a message whose length stands at `offset`.
    async fn receive_packet(&mut self, offset: usize) -> Result<BytesMut> {
        self.fill(offset + 4).await?;
        let length = self.input.get(offset..).and_then(<[u8]>::first_chunk).copied().map(i32::from_be_bytes);
        let length = length.and_then(|length| usize::try_from(length).ok()).filter(|length| *length >= 4);
        let length = length.ok_or_else(|| Failure::Fatal(violation("a message has an impossible length")))?;
        let (limit, flag) = self.size_limit;
        if length > limit {
            let error = Error::new(SqlState::TooLarge, format!("a message is longer than {limit} bytes"));
            return Err(Failure::Fatal(error.with_hint(format!("send less at a time, or raise {flag}"))));
        }
        self.fill(offset + length).await?;
        let packet = self.input.split_to(offset + length);
        if length > BUFFER_BYTES {
            // An idle connection should not keep the room that one long message took.
            self.input = self.input.as_ref().into();
        }
        Ok(packet)
    }

    /// The buffer grows with what arrives, and not with what a length promises.
    async fn fill(&mut self, bytes: usize) -> Result<()> {
        while self.input.len() < bytes {
            self.flush().await?;
            if self.input.is_empty() {
                self.read().await?;
                continue;
            }
            let limit = self.stall_timeout;
            timeout(limit, self.read()).await.map_err(|_| {
                let error = violation(format!("the rest of a message did not come within {limit:?}"));
                Failure::Fatal(error.with_hint("raise --stall-timeout"))
            })??;
        }
        Ok(())
    }

    async fn read(&mut self) -> Result<()> {
        self.input.reserve(BUFFER_BYTES / 4);
        if self.stream.read_buf(&mut self.input).await? == 0 { Err(Failure::Gone) } else { Ok(()) }
    }

    /// Runs `work`, unless the client leaves first.
    pub(crate) async fn while_connected<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let departure = async {
            while self.input.len() < BUFFER_BYTES {
                if self.read().await.is_err() {
                    return sleep(AFTER_END_OF_INPUT).await;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            done = work => Ok(done),
            () = departure => Err(Failure::Gone),
        }
    }

    /// Gathers a message, which leaves with the next flush.
    pub(crate) fn send(&mut self, message: impl Message) -> Result<()> {
        let start = self.output.len();
        message.encode(&mut self.output).map_err(|_| {
            self.output.truncate(start);
            Error::new(SqlState::TooLarge, "the answer is too large for one message of the protocol").into()
        })
    }

    pub(crate) fn is_full(&self) -> bool {
        self.output.len() >= BUFFER_BYTES
    }

    pub(crate) async fn flush_if_full(&mut self) -> Result<()> {
        if self.is_full() { self.flush().await } else { Ok(()) }
    }

    pub(crate) async fn flush(&mut self) -> Result<()> {
        let is_long = self.output.len() > 4 * BUFFER_BYTES;
        while !self.output.is_empty() {
            match timeout(self.patience, self.stream.write_buf(&mut self.output)).await {
                Ok(Ok(1..)) => {}
                _ => return Err(Failure::Gone),
            }
        }
        if is_long {
            self.output = BytesMut::new();
        }
        Ok(timeout(self.patience, self.stream.flush()).await.map_err(|_| Failure::Gone)??)
    }

    pub(crate) async fn start_tls(&mut self, tls: &Tls) -> Result<()> {
        // Anyone on the way could have put those bytes there, and they would pass for encrypted.
        if !self.input.is_empty() {
            return Err(violation("unencrypted data followed the request for TLS").into());
        }
        self.flush().await?;
        let plain = std::mem::replace(&mut self.stream, Box::new(tokio::io::empty()));
        self.stream = Box::new(tls.0.accept(plain).await?);
        Ok(())
    }

    /// Tells the client why, if it is still there. `hurry` cuts the wait for it short.
    pub(crate) async fn close(mut self, failure: Failure, hurry: impl Future<Output = ()>) {
        let farewell = pin!(async {
            if let Failure::Statement { error, .. } | Failure::Fatal(error) = failure {
                self.send(error_response("FATAL", &error, None))?;
                self.flush().await?;
                self.stream.shutdown().await?;
                tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await?;
            }
            Ok::<_, Failure>(self.stream.shutdown().await?)
        });
        tokio::select! {
            biased;
            _ = timeout(LINGER, farewell) => {}
            () = hurry => {}
        }
    }
}
