//! One whole message of a client, and the check that must pass before pgwire decodes it.
//!
//! pgwire's decoders trust the counts and lengths inside a message, and replace bytes that are not
//! UTF-8. The one would panic, and the other would store what the client did not send.

use bytes::BytesMut;
use cordon::{Error, Result, SqlState};
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::startup::{GssEncRequest, SslRequest, Startup};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage as Request};
use zeroize::{Zeroize, Zeroizing};

use crate::failure::violation;

/// The type and the length that precede a message's body.
pub(super) const HEADER_BYTES: usize = 5;

pub(crate) struct Frame(pub(super) BytesMut);

/// The messages that can start a connection, which have no type.
pub(crate) enum Opening {
    Tls,
    Gss,
    Cancel(CancelRequest),
    Startup(Startup),
}

/// Whether some client message has this type.
pub(super) fn is_known(kind: u8) -> bool {
    b"BCDEFHPQSXcdfp".contains(&kind)
}

impl Frame {
    pub(crate) fn kind(&self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }

    pub(crate) fn decode(mut self) -> Result<Request> {
        let mut body = Body(self.0.get(HEADER_BYTES..).unwrap_or_default());
        match self.kind() {
            b'Q' | b'f' => body.text().map(drop)?,
            b'P' => body.text().and_then(|_| body.text()).and_then(|_| body.list(|body| body.skip(4)))?,
            b'B' => {
                body.text().and_then(|_| body.text())?;
                body.list(|body| body.skip(2))?;
                body.list(Body::value)?;
                body.list(|body| body.skip(2))?;
            }
            b'C' | b'D' => body.skip(1).and_then(|()| body.text()).map(drop)?,
            b'E' => body.text().and_then(|_| body.skip(4))?,
            b'H' | b'S' | b'X' | b'c' => {}
            b'd' => body.skip(body.0.len())?,
            b'F' => {
                return Err(Error::new(
                    SqlState::Unsupported,
                    "the protocol's function calls are not supported",
                )
                .with_hint("call the function in a query"));
            }
            _ => return Err(violation("the client sent a password after logging in")),
        }
        body.end()?;
        let mut context = DecodeContext::default();
        (context.awaiting_frontend_ssl, context.awaiting_frontend_startup) = (false, false);
        Request::decode(&mut self.0, &context).map_err(violation)?.ok_or_else(malformed)
    }

    /// Leaves no copy behind in the buffer.
    pub(crate) fn into_password(mut self) -> Result<Zeroizing<String>> {
        if self.kind() != b'p' {
            return Err(violation("the client sent another message instead of its password"));
        }
        let mut body = Body(self.0.get(HEADER_BYTES..).unwrap_or_default());
        let password = body.text().and_then(|text| body.end().map(|()| Zeroizing::new(text.into())));
        self.0.as_mut().zeroize();
        password
    }
}

impl Opening {
    /// `packet` starts with its length, which is its true one.
    pub(super) fn decode(mut packet: BytesMut) -> Result<Self> {
        let (length, context) = (packet.len(), DecodeContext::default());
        let mut body = Body(&packet);
        body.skip(4)?;
        match i32::from_be_bytes(body.take()?) {
            SslRequest::BODY_MAGIC_NUMBER => body.end().map(|()| Self::Tls),
            GssEncRequest::BODY_MAGIC_NUMBER => body.end().map(|()| Self::Gss),
            _ if CancelRequest::is_cancel_request_packet(&packet) => {
                CancelRequest::decode_body(&mut packet.split_off(4), length, &context)
                    .map(Self::Cancel)
                    .map_err(violation)
            }
            version if version >> 16 == 3 => {
                while !body.text()?.is_empty() {
                    body.text()?;
                }
                body.end()?;
                Startup::decode_body(&mut packet.split_off(4), length, &context)
                    .map(Self::Startup)
                    .map_err(violation)
            }
            version => Err(Error::new(
                SqlState::Unsupported,
                format!("protocol {}.{} is not supported", version >> 16, version & 0xffff),
            )
            .with_hint("this server speaks version 3.0 of PostgreSQL's protocol")),
        }
    }
}

/// What is left of a message.
struct Body<'a>(&'a [u8]);

impl<'a> Body<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
        self.0 = rest;
        Ok(*taken)
    }

    fn skip(&mut self, bytes: usize) -> Result<()> {
        self.0.split_off(..bytes).map(drop).ok_or_else(malformed)
    }

    fn text(&mut self) -> Result<&'a str> {
        let text = std::ffi::CStr::from_bytes_until_nul(self.0).map_err(|_| malformed())?;
        self.skip(text.count_bytes() + 1)?;
        crate::values::utf8(text.to_bytes())
    }

    fn value(&mut self) -> Result<()> {
        match i32::from_be_bytes(self.take()?) {
            -1 => Ok(()),
            length => self.skip(length.try_into().map_err(|_| malformed())?),
        }
    }

    fn list(&mut self, item: impl Fn(&mut Self) -> Result<()>) -> Result<()> {
        (0..u16::from_be_bytes(self.take()?)).try_for_each(|_| item(self))
    }

    fn end(&self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(malformed()) }
    }
}

fn malformed() -> Error {
    violation("a message's content does not fit its length")
}
