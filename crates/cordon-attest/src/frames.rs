//! Bytes as a sequence of encrypted frames: the STREAM construction, on AES-256-GCM.
//!
//! ```text
//! "CORDONT" version(1) salt(32)  { length(4, big-endian; top bit: the last frame) ciphertext tag(16) }
//! ```
//!
//! A frame's nonce is its number and its length field is authenticated, so frames cannot be
//! reordered, dropped or added, and a stream cannot end early.

use std::io::{self, Cursor, Read, Write};

use ring::aead::{Aad, LessSafeKey, Nonce};
use ring::digest::{Context, SHA256};

use crate::channel::{Channel, Table, random_bytes};
use crate::{Digest, Error, Result};

const MAGIC: [u8; 7] = *b"CORDONT";
const VERSION: u8 = 1;
const FRAME_BYTES: usize = 1 << 16;
const TAG_BYTES: usize = 16;
const LAST: u32 = 1 << 31;

/// The encrypted side of a stream, with a hash of all that has passed.
struct Wire<T> {
    inner: T,
    hash: Context,
    frames: u64,
}

impl<T> Wire<T> {
    fn new(inner: T) -> Self {
        Self { inner, hash: Context::new(&SHA256), frames: 0 }
    }

    fn next_nonce(&mut self) -> Result<Nonce> {
        self.frames += 1;
        Ok(Nonce::try_assume_unique_for_key(&[[0; 4].as_slice(), &self.frames.to_be_bytes()].concat())?)
    }

    fn digest(&self) -> Result<Digest> {
        self.hash.clone().finish().as_ref().try_into().map(Digest).map_err(|_| Error::System)
    }
}

impl<W: Write> Wire<W> {
    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.hash.update(bytes);
        self.inner.write_all(bytes).map_err(Error::Io)
    }
}

impl<R: Read> Wire<R> {
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        let ended_early = |error: &io::Error| error.kind() == io::ErrorKind::UnexpectedEof;
        self.inner
            .read_exact(bytes)
            .map_err(|error| if ended_early(&error) { Error::Damaged } else { Error::Io(error) })?;
        self.hash.update(bytes);
        Ok(())
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }
}

pub(crate) struct FrameWriter<W> {
    wire: Wire<W>,
    key: LessSafeKey,
    pending: Vec<u8>,
}

impl<W: Write> FrameWriter<W> {
    pub(crate) fn new(channel: &Channel, table: Table, writer: W) -> Result<Self> {
        let salt = random_bytes()?;
        let mut wire = Wire::new(writer);
        wire.put(&[MAGIC.as_slice(), &[VERSION], &salt].concat())?;
        Ok(Self {
            wire,
            key: channel.key(table, &salt)?,
            pending: Vec::with_capacity(FRAME_BYTES + TAG_BYTES),
        })
    }

    pub(crate) fn get_mut(&mut self) -> &mut W {
        &mut self.wire.inner
    }

    pub(crate) fn finish(mut self) -> Result<(W, Digest)> {
        self.seal(LAST)?;
        self.wire.inner.flush().map_err(Error::Io)?;
        let digest = self.wire.digest()?;
        Ok((self.wire.inner, digest))
    }

    fn seal(&mut self, flag: u32) -> Result<()> {
        let length = (self.pending.len() as u32 | flag).to_be_bytes();
        self.key.seal_in_place_append_tag(self.wire.next_nonce()?, Aad::from(length), &mut self.pending)?;
        let written = self.wire.put(&length).and_then(|()| self.wire.put(&self.pending));
        self.pending.clear();
        written
    }
}

impl<W: Write> Write for FrameWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.pending.len() == FRAME_BYTES {
            self.seal(0).map_err(io::Error::other)?;
        }
        let taken = bytes.get(..FRAME_BYTES - self.pending.len()).unwrap_or(bytes);
        self.pending.extend_from_slice(taken);
        Ok(taken.len())
    }

    /// Keeps the unfinished frame, so that frames' lengths do not tell where batches end.
    fn flush(&mut self) -> io::Result<()> {
        self.wire.inner.flush()
    }
}

pub(crate) struct FrameReader<R> {
    wire: Wire<R>,
    key: LessSafeKey,
    opened: Cursor<Vec<u8>>,
    has_seen_last: bool,
}

impl<R: Read> FrameReader<R> {
    pub(crate) fn new(channel: &Channel, table: Table, reader: R) -> Result<Self> {
        let mut wire = Wire::new(reader);
        match (wire.array()?, wire.array()?) {
            (MAGIC, [VERSION]) => {}
            (MAGIC, [later]) if later > VERSION => return Err(Error::Newer),
            _ => return Err(Error::Damaged),
        }
        let key = channel.key(table, &wire.array()?)?;
        Ok(Self { wire, key, opened: Cursor::default(), has_seen_last: false })
    }

    /// Checks that the stream ends here, both inside the frames and after them.
    pub(crate) fn finish(&mut self) -> Result<Digest> {
        let is_over =
            self.read(&mut [0])? == 0 && io::copy(&mut (&mut self.wire.inner).take(1), &mut io::sink())? == 0;
        if is_over { self.wire.digest() } else { Err(Error::Damaged) }
    }

    fn open_next(&mut self) -> Result<()> {
        let length = self.wire.array()?;
        let (size, is_last) =
            ((u32::from_be_bytes(length) & !LAST) as usize, u32::from_be_bytes(length) & LAST != 0);
        if size > FRAME_BYTES {
            return Err(Error::Damaged);
        }
        let mut frame = vec![0; size + TAG_BYTES];
        self.wire.fill(&mut frame)?;
        self.key
            .open_in_place(self.wire.next_nonce()?, Aad::from(length), &mut frame)
            .map_err(|_| Error::Damaged)?;
        frame.truncate(size);
        (self.opened, self.has_seen_last) = (Cursor::new(frame), is_last);
        Ok(())
    }
}

impl<R: Read> Read for FrameReader<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.opened.read(bytes)?;
            if count > 0 || bytes.is_empty() || self.has_seen_last {
                return Ok(count);
            }
            // Never as an unexpected end of file, which Arrow takes for the end of its stream.
            self.open_next().map_err(io::Error::other)?;
        }
    }
}
