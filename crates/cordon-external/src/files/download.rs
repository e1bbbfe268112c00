//! An object as a reader that blocks. It is fetched in ranges, so no request has to last as long as the scan.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use object_store::path::Path;
use object_store::{GetOptions, ObjectStore};
use tokio::runtime::Handle;

use super::s3::store_error;

/// A look at a file's start should not fetch much of it.
const FIRST_RANGE: u64 = 128 << 10;
const LONGEST_RANGE: u64 = 8 << 20;

/// It must be read on a thread that may block.
#[derive(Clone)]
pub(super) struct Download {
    store: Arc<dyn ObjectStore>,
    runtime: Handle,
    path: Path,
    size: u64,
    /// So that all the ranges are of one version.
    tag: Option<String>,
    fetched: u64,
    unread: Bytes,
}

impl Download {
    pub(super) fn new(store: Arc<dyn ObjectStore>, path: Path, size: u64, tag: Option<String>) -> Self {
        Self { store, runtime: Handle::current(), path, size, tag, fetched: 0, unread: Bytes::new() }
    }

    fn fetch(&mut self) -> object_store::Result<()> {
        let end = self.size.min(self.fetched + (3 * self.fetched).clamp(FIRST_RANGE, LONGEST_RANGE));
        let options = GetOptions::new().with_range(Some(self.fetched..end)).with_if_match(self.tag.clone());
        self.unread =
            self.runtime.block_on(async { self.store.get_opts(&self.path, options).await?.bytes().await })?;
        self.fetched += self.unread.len() as u64;
        Ok(())
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() && self.fetched < self.size {
            self.fetch().map_err(|cause| io::Error::other(store_error(&cause, &self.path).message()))?;
            if self.unread.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        (&mut self.unread).reader().read(buffer)
    }
}
