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

pub(crate) struct Source {
    file: File,
    pub(crate) size: u64,
    pub(crate) format: FileFormat,
    /// The format that the extension claims.
    pub(crate) named: Option<FileFormat>,
    encoding: Option<&'static Encoding>,
    max_row_mb: usize,
}

impl Source {
    pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let mut file = open_rewindable(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                Error::new(ErrorKind::NotFound, format!("file {} does not exist", path.display()))
            }
            _ => Error::from(error).at(format_args!("cannot read {}", path.display())),
        })?;
        let mut head = Vec::new();
        file.by_ref().take(4096).read_to_end(&mut head)?;

        let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let encoding = marked.or(options.encoding).or_else(|| encoding::evident(&head));
        let named = sniff::named_format(path);
        let format = sniff::format(&head, encoding, options.file_format, named)
            .map_err(|error| error.at(path.display()))?;
        let max_row_mb = options.max_row_mb.unwrap_or(DEFAULT_MAX_ROW_MB);
        Ok(Self { size: file.metadata()?.len(), file, format, named, encoding, max_row_mb })
    }

    /// The file from its start. Handles share one offset, so only the newest may be read.
    pub(crate) fn rewound(&self) -> Result<File> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        Ok(file)
    }

    pub(crate) fn text(&self, progress: Option<Progress>) -> Result<Text> {
        let metered = Metered { file: self.rewound()?, done: 0, progress };
        let mut text = Text::new(Box::new(BufReader::with_capacity(BLOCK_BYTES, metered)), self.encoding);
        text.max_row_mb = self.max_row_mb;
        Ok(text)
    }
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
    file.rewind()?;
    Ok(file)
}

struct Metered {
    file: File,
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
