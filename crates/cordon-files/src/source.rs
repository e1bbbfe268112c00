//! The bytes of a file, readable more than once.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::Encoding;

use crate::error::{Error, ErrorKind, Result};
use crate::options::{FileFormat, ReadOptions};
use crate::text::{BLOCK_BYTES, DEFAULT_MAX_ROW_MB, Text};
use crate::{encoding, sniff};

/// Hears how many bytes of the file a pass has covered.
pub(crate) type Progress = Arc<dyn Fn(u64) + Send + Sync>;

/// Gives the bytes from their start, each time that it is called.
pub(crate) type Reopen = Box<dyn Fn() -> io::Result<Box<dyn Read + Send>> + Send + Sync>;

pub(crate) enum Bytes {
    File(File),
    Stream(Reopen),
}

pub(crate) struct Source {
    bytes: Bytes,
    pub(crate) size: u64,
    pub(crate) format: FileFormat,
    /// The format that the extension claims.
    pub(crate) named: Option<FileFormat>,
    encoding: Option<&'static Encoding>,
    max_row_mb: usize,
}

impl Source {
    pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let file = open_rewindable(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                Error::new(ErrorKind::NotFound, format!("file {} does not exist", path.display()))
            }
            _ => Error::from(error).at(format_args!("cannot read {}", path.display())),
        })?;
        let size = file.metadata()?.len();
        Self::of(Bytes::File(file), size, path, options)
    }

    pub(crate) fn of(bytes: Bytes, size: u64, path: &Path, options: &ReadOptions) -> Result<Self> {
        let mut head = Vec::new();
        bytes.reader()?.take(4096).read_to_end(&mut head)?;

        let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let encoding = marked.or(options.encoding).or_else(|| encoding::evident(&head));
        let named = sniff::named_format(path);
        let format = sniff::format(&head, encoding, options.file_format, named)
            .map_err(|error| error.at(path.display()))?;
        let max_row_mb = options.max_row_mb.unwrap_or(DEFAULT_MAX_ROW_MB);
        Ok(Self { bytes, size, format, named, encoding, max_row_mb })
    }

    /// The file from its start, for a format that is not read in order.
    pub(crate) fn rewound(&self) -> Result<File> {
        match &self.bytes {
            Bytes::File(file) => Ok(rewound(file)?),
            Bytes::Stream(_) => Err(Error::new(ErrorKind::Unsupported, "the file is Parquet, and not text")),
        }
    }

    pub(crate) fn text(&self, progress: Option<Progress>) -> Result<Text> {
        let metered = Metered { file: self.bytes.reader()?, done: 0, progress };
        let mut text = Text::new(Box::new(BufReader::with_capacity(BLOCK_BYTES, metered)), self.encoding);
        text.max_row_mb = self.max_row_mb;
        Ok(text)
    }
}

impl Bytes {
    fn reader(&self) -> io::Result<Box<dyn Read + Send>> {
        match self {
            Self::File(file) => Ok(Box::new(rewound(file)?)),
            Self::Stream(reopen) => reopen(),
        }
    }
}

/// Handles share one offset, so only the newest may be read.
fn rewound(file: &File) -> io::Result<File> {
    let mut file = file.try_clone()?;
    file.rewind()?;
    Ok(file)
}

fn open_rewindable(path: &Path) -> io::Result<File> {
    let mut file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a directory, not a file"));
    }
    if !metadata.is_file() {
        let mut spool = tempfile::tempfile()?;
        io::copy(&mut file, &mut spool)?;
        file = spool;
    }
    Ok(file)
}

struct Metered {
    file: Box<dyn Read + Send>,
    done: u64,
    progress: Option<Progress>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(buffer)?;
        self.done += read as u64;
        if let Some(progress) = &self.progress {
            progress(self.done);
        }
        Ok(read)
    }
}
