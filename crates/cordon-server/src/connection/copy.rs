//! `COPY ... FROM STDIN` and `TO STDOUT`.

use std::io::{self, BufRead, Read, Write};

use bytes::{Buf, Bytes};
use cordon::arrow::datatypes::SchemaRef;
use cordon::protocol::{CopyIn, CopyLayout, file_error};
use cordon::{Error, Reply, SqlState};
use cordon_files::Chunk;
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::copy::{CopyData, CopyDone, CopyInResponse, CopyOutResponse};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::Client;
use crate::failure::{Failure, Result, violation};
use crate::values::{Format, binary_copy, width};
use crate::wire::Wire;

impl Client {
    /// Passes the client's data on, until it says that there is no more.
    pub(super) async fn copy_in(&mut self, request: CopyIn) -> Result<()> {
        let (format, columns, formats) = header(&request.layout, &request.columns)?;
        self.wire.send(CopyInResponse::new(format, columns, formats))?;
        let (sender, pieces) = mpsc::channel(1);
        let rows = request.rows.clone();
        // A send fails only once the statement has failed, and its reply tells of that.
        let parser = tokio::task::spawn_blocking(move || {
            let parsed = parse(&request, Data { pieces, piece: Bytes::new() });
            parsed.map_err(|error| request.rows.blocking_send(Err(error))).is_ok()
        });
        loop {
            match self.next_piece().await {
                Ok(Some(piece)) => drop(sender.send(piece).await),
                Ok(None) => break,
                Err(Failure::Statement { error, .. }) => {
                    drop(rows.send(Err(error)).await);
                    return Ok(());
                }
                Err(other) => return Err(other),
            }
        }
        drop(sender);
        // Only this lets the statement succeed, so data that merely breaks off is never kept.
        if parser.await.is_ok_and(|is_parsed| is_parsed) {
            drop(rows.send(Ok(None)).await);
        }
        Ok(())
    }

    /// The statement holds the write lock, so the client may not keep it waiting for long.
    async fn next_piece(&mut self) -> Result<Option<Bytes>> {
        let limit = self.shared.config.stall_timeout;
        loop {
            let frame = timeout(limit, self.wire.receive()).await.map_err(|_| {
                let error = Error::new(SqlState::IdleTransaction, format!("COPY got no data for {limit:?}"));
                Failure::Fatal(error.with_hint("send it without pauses, or raise --stall-timeout"))
            })??;
            return match frame.decode()? {
                Request::CopyData(piece) => Ok(Some(piece.data)),
                Request::CopyDone(_) => Ok(None),
                Request::CopyFail(fail) => {
                    Err(Error::new(SqlState::Cancelled, format!("the client gave up COPY: {}", fail.message))
                        .into())
                }
                // A client sends these after `Execute` without knowing that it began a COPY.
                Request::Flush(_) | Request::Sync(_) => continue,
                Request::Terminate(_) => Err(Failure::Gone),
                _ => Err(violation("the client sent another message in the middle of COPY").into()),
            };
        }
    }

    /// Each row has a message of its own, which clients count on.
    pub(super) async fn copy_out(
        &mut self,
        reply: &mut Reply<'_>,
        layout: &CopyLayout,
        columns: &SchemaRef,
    ) -> Result<u64> {
        let (format, width, formats) = header(layout, columns)?;
        self.wire.send(CopyOutResponse::new(format, width, formats))?;
        let count = match layout {
            CopyLayout::Text(format) => {
                format.write_header(columns, &mut Messages(&mut self.wire)).map_err(file_error)?;
                self.stream(reply, |rows, wire| {
                    Ok(format.write_each(rows, &mut Messages(wire)).map_err(file_error)?)
                })
                .await?
            }
            CopyLayout::Binary => {
                let mut writer = binary_copy::Writer::default();
                let send = |wire: &mut Wire, data| wire.send(CopyData::new(data));
                let count = self
                    .stream(reply, |rows, wire| {
                        writer.rows(rows)?.into_iter().try_for_each(|row| send(wire, row))
                    })
                    .await?;
                send(&mut self.wire, writer.finish()).map(|()| count)?
            }
        };
        self.wire.send(CopyDone::new()).map(|()| count)
    }
}

fn header(layout: &CopyLayout, columns: &SchemaRef) -> cordon::Result<(i8, i16, Vec<i16>)> {
    let format = if matches!(layout, CopyLayout::Binary) { Format::Binary } else { Format::Text };
    Ok((format as i8, width(columns)?, vec![format as i16; columns.fields().len()]))
}

/// The parsers wait for their input, so this has a thread of its own. It stops at the data's end marker.
fn parse(request: &CopyIn, data: Data) -> cordon::Result<()> {
    let columns = request.columns.clone();
    let chunks: Box<dyn Iterator<Item = cordon::Result<Chunk>>> = match &request.layout {
        CopyLayout::Text(format) => Box::new(
            format.read(Box::new(data), columns).map_err(file_error)?.map(|chunk| chunk.map_err(file_error)),
        ),
        CopyLayout::Binary => Box::new(binary_copy::read(data, columns)?),
    };
    for chunk in chunks {
        if request.rows.blocking_send(Ok(Some(chunk?))).is_err() {
            break;
        }
    }
    Ok(())
}

/// The client's data as one run of bytes, wherever its messages were cut.
struct Data {
    pieces: mpsc::Receiver<Bytes>,
    piece: Bytes,
}

impl BufRead for Data {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.piece.is_empty()
            && let Some(piece) = self.pieces.blocking_recv()
        {
            self.piece = piece;
        }
        Ok(&self.piece)
    }

    fn consume(&mut self, bytes: usize) {
        self.piece.advance(bytes.min(self.piece.len()));
    }
}

impl Read for Data {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(out).inspect(|bytes| self.consume(*bytes))
    }
}

/// Makes a message of each write.
struct Messages<'w>(&'w mut Wire);

impl Write for Messages<'_> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let sent = self.0.send(CopyData::new(Bytes::copy_from_slice(data)));
        sent.map(|()| data.len()).map_err(|_| io::Error::other("a row is too large for the protocol"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
