//! The bytes of a file: readable more than once, and told apart by their content.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8};

use crate::encoding;
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Choice, FileFormat, ReadOptions};
use crate::text::{BLOCK_BYTES, DEFAULT_MAX_ROW_MB, Text};

/// Hears how many bytes of the file a pass has covered.
pub(crate) type Progress = Arc<dyn Fn(u64) + Send + Sync>;

/// The first bytes of files that people mistake for data files, what they are, and the remedy.
const NOT_TABLES: &[(&[u8], &str, &str)] = &[
    (b"PK\x03\x04", "a spreadsheet or a zip archive", "save the sheet as CSV, or unzip the archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel 97 workbook", "save the sheet as CSV"),
    (b"\x1F\x8B", "compressed with gzip", "decompress it with gunzip"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd", "decompress it with unzstd"),
    (b"\xFD7zXZ", "compressed with xz", "decompress it with unxz"),
    (b"BZh91AY", "compressed with bzip2", "decompress it with bunzip2"),
    (b"SQLite format 3\0", "a SQLite database", "open it as a database"),
    (b"ARROW1\0", "an Arrow file", "save it as Parquet"),
    (b"%PDF-", "a PDF document", "export the table as CSV"),
    (b"<?xml", "XML", "export the table as CSV or JSON"),
    (b"<!DOCTYPE", "a web page", "download the data itself"),
    (b"<!doctype", "a web page", "download the data itself"),
    (b"<html", "a web page", "download the data itself"),
    (b"\xFF\xFE\0\0", "UTF-32 text", "save it as UTF-8"),
    (b"\0\0\xFE\xFF", "UTF-32 text", "save it as UTF-8"),
];

pub(crate) struct Source {
    file: File,
    pub(crate) size: u64,
    pub(crate) format: FileFormat,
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
        let format = if head.starts_with(b"PAR1") && head.contains(&0) {
            options.file_format.unwrap_or(FileFormat::Parquet)
        } else {
            refuse_other_files(&head, encoding).map_err(|error| error.at(path.display()))?;
            let start = encoding.unwrap_or(UTF_8).decode(&head).0;
            options.file_format.unwrap_or_else(|| text_format(start.trim_start(), named_format(path)))
        };
        let max_row_mb = options.max_row_mb.unwrap_or(DEFAULT_MAX_ROW_MB);
        Ok(Self { size: file.metadata()?.len(), file, format, encoding, max_row_mb })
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

/// The format that the file's extension claims.
pub(crate) fn named_format(path: &Path) -> Option<FileFormat> {
    FileFormat::parse("file_format", path.extension()?.to_str()?).ok()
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

fn refuse_other_files(head: &[u8], encoding: Option<&'static Encoding>) -> Result<()> {
    if let Some((_, what, remedy)) = NOT_TABLES.iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Err(Error::new(ErrorKind::Unsupported, format!("the file is {what}")).with_hint(remedy));
    }
    let controls = head.iter().filter(|byte| matches!(byte, 0..=8 | 14..=26)).count();
    if encoding.is_none() && controls > 2 + head.len() / 20 {
        return Err(Error::new(ErrorKind::Unsupported, "the file is binary, not CSV, JSON or Parquet")
            .with_hint("if it is text after all, name its encoding with --encoding"));
    }
    Ok(())
}

/// Tells JSON from CSV, whose header may well be `[id],[name]`.
fn text_format(start: &str, named: Option<FileFormat>) -> FileFormat {
    let mut tokens = start.chars().filter(|c| !c.is_whitespace());
    let is_delimited = start.lines().next().is_some_and(|line| line.contains([',', ';', '\t', '|']));
    match (tokens.next(), tokens.next(), named) {
        (Some('['), Some('{' | '[' | ']') | None, _) | (Some('{'), Some('"' | '}') | None, _) => {
            FileFormat::Json
        }
        (Some(first), _, _) if is_delimited && (first.is_alphanumeric() || first == '"') => FileFormat::Csv,
        (_, _, Some(format @ (FileFormat::Json | FileFormat::JsonLines | FileFormat::Parquet))) => format,
        (Some('['), Some('"' | '0'..='9'), None) => FileFormat::Json,
        _ => FileFormat::Csv,
    }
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
