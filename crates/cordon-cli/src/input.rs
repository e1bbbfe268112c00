//! Reads a script a statement at a time, so that each runs as soon as it has arrived.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;

use cordon::protocol::unreadable;
use cordon::{CopyChannel, Error, Result, SqlState, split_statement};
use encoding_rs_io::DecodeReaderBytesBuilder;
use parking_lot::Mutex;

/// Past this size, only a line that ends in a semicolon makes the text worth scanning again.
const SHORT_STATEMENT: usize = 1 << 16;

/// Where statements come from.
pub(crate) enum Script {
    Text(String),
    File(PathBuf),
    StandardInput,
}

pub(crate) struct Input {
    /// What errors call it, unless it was given with `-c`.
    pub(crate) name: Option<String>,
    lines: Arc<Mutex<Lines>>,
    /// What has been read, and how much of that has been handed out.
    pending: String,
    taken: usize,
    /// The line on which the rest of `pending` starts.
    line: usize,
    max_bytes: usize,
    peeked: VecDeque<Piece>,
}

/// A statement, or a command that starts with a dot.
pub(crate) struct Piece {
    pub(crate) text: String,
    pub(crate) line: usize,
}

/// The script's lines, which the data of a `COPY` may be among.
struct Lines {
    reader: Box<dyn BufRead + Send>,
    count: usize,
    /// Whether its lines end in CRLF, which is then no part of a string that spans them.
    has_crlf: Option<bool>,
}

impl Input {
    pub(crate) fn open(script: Script, max_bytes: usize) -> Result<Self> {
        let (name, reader): (_, Box<dyn Read + Send>) = match script {
            Script::Text(text) => (None, Box::new(Cursor::new(text))),
            Script::StandardInput => (Some("standard input".into()), Box::new(io::stdin())),
            Script::File(path) => {
                let file = File::open(&path).map_err(|cause| unreadable(&path, cause));
                (Some(path.display().to_string()), Box::new(file?))
            }
        };
        let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(reader);
        let lines = Lines {
            reader: Box::new(BufReader::new(decoded)),
            count: 0,
            has_crlf: name.is_none().then_some(false),
        };
        Ok(Self {
            name,
            lines: Arc::new(Mutex::new(lines)),
            pending: String::new(),
            taken: 0,
            line: 1,
            max_bytes,
            peeked: VecDeque::new(),
        })
    }

    /// As in psql, the data of a `COPY` in a script follows it, and that of a `-c` is on standard input.
    pub(crate) fn copy_channel(&self) -> Arc<dyn CopyChannel> {
        Arc::new(Channel(self.name.is_some().then(|| self.lines.clone())))
    }

    pub(crate) fn next(&mut self) -> Result<Option<Piece>> {
        self.peeked.pop_front().map_or_else(|| self.read_piece(), |piece| Ok(Some(piece)))
    }

    /// The text of the next piece, or of the one that is `ahead` of that.
    pub(crate) fn peek(&mut self, ahead: usize) -> Result<Option<&str>> {
        while self.peeked.len() <= ahead
            && let Some(piece) = self.read_piece()?
        {
            self.peeked.push_back(piece);
        }
        Ok(self.peeked.get(ahead).map(|piece| piece.text.as_str()))
    }

    fn read_piece(&mut self) -> Result<Option<Piece>> {
        let mut may_be_complete = true;
        loop {
            let rest = self.pending.get(self.taken..).unwrap_or_default();
            if let Some((statement, _)) = may_be_complete.then(|| split_statement(rest)).flatten() {
                return Ok(Some(self.take(statement.len())));
            }
            // The session refuses it, and says what the limit is.
            if rest.len() > self.max_bytes {
                return Ok(Some(self.take(rest.len())));
            }
            let (length, is_blank) = (rest.len(), rest.lines().all(is_blank));
            let Some((number, line)) = self.read_line()? else {
                if may_be_complete {
                    return Ok((!is_blank).then(|| self.take(length)));
                }
                may_be_complete = true;
                continue;
            };
            if is_blank {
                (self.pending, self.taken, self.line) = (String::new(), 0, number);
                if line.starts_with('.') {
                    return Ok(Some(Piece { text: line, line: number }));
                }
            }
            may_be_complete =
                if length < SHORT_STATEMENT { line.contains(';') } else { ends_in_semicolon(&line) };
            self.pending += &line;
        }
    }

    fn take(&mut self, length: usize) -> Piece {
        let piece = Piece {
            text: self.pending.get(self.taken..self.taken + length).unwrap_or_default().into(),
            line: self.line,
        };
        self.taken += length;
        self.line += piece.text.matches('\n').count();
        piece
    }

    fn read_line(&self) -> Result<Option<(usize, String)>> {
        let name = self.name.as_deref().unwrap_or("the script");
        let mut lines = self.lines.lock();
        let line = lines
            .next(self.max_bytes.saturating_add(1))
            .map_err(|cause| Error::new(SqlState::Io, format!("cannot read {name}: {cause}")))?;
        if line.len() > self.max_bytes {
            return Err(Error::new(
                SqlState::TooLarge,
                format!("line {} of {name} is longer than {} bytes", lines.count, self.max_bytes),
            )
            .with_hint("split it, load the data with cordon import, or raise --max-statement-size"));
        }
        let line = String::from_utf8(line).ok().filter(|line| !line.contains('\0')).ok_or_else(|| {
            Error::new(SqlState::BadEncoding, format!("line {} of {name} is not UTF-8 text", lines.count))
                .with_hint("save the script as UTF-8, or as UTF-16 with a byte-order mark")
        })?;
        Ok((!line.is_empty()).then_some((lines.count, line)))
    }
}

/// Whether a line of SQL is empty, or only a comment.
pub(crate) fn is_blank(line: &str) -> bool {
    line.trim().is_empty() || line.trim_start().starts_with("--")
}

/// A comment may follow it.
fn ends_in_semicolon(line: &str) -> bool {
    line.trim_end().ends_with(';') || line.split(';').skip(1).any(|rest| rest.trim_start().starts_with("--"))
}

impl Lines {
    /// Empty at the end.
    fn next(&mut self, max_bytes: usize) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        self.reader.by_ref().take(max_bytes as u64).read_until(b'\n', &mut line)?;
        self.count += 1;
        // With CR alone for line ends the script is one line, and its first comment would swallow the rest.
        if self.has_crlf.is_none() && !line.ends_with(b"\n") {
            line.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        }
        if *self.has_crlf.get_or_insert(line.ends_with(b"\r\n")) && line.ends_with(b"\r\n") {
            line.remove(line.len() - 2);
        }
        Ok(line)
    }
}

/// Standard input and output, or for input the lines of a script.
pub(crate) struct Channel(Option<Arc<Mutex<Lines>>>);

impl Channel {
    pub(crate) fn standard() -> Arc<dyn CopyChannel> {
        Arc::new(Self(None))
    }
}

impl CopyChannel for Channel {
    fn input(&self) -> Box<dyn BufRead + Send> {
        match &self.0 {
            Some(lines) => {
                Box::new(BufReader::new(InlineData { lines: Some(lines.clone()), line: Cursor::default() }))
            }
            None => Box::new(BufReader::new(io::stdin())),
        }
    }

    fn output(&self) -> Box<dyn Write + Send> {
        Box::new(io::stdout())
    }
}

/// The lines of a script up to `\.`, and not a byte more.
struct InlineData {
    lines: Option<Arc<Mutex<Lines>>>,
    line: Cursor<Vec<u8>>,
}

impl Read for InlineData {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(lines) =
            self.lines.as_ref().filter(|_| self.line.position() as usize == self.line.get_ref().len())
        {
            let continues_a_line = self.line.get_ref().last().is_some_and(|byte| *byte != b'\n');
            let line = lines.lock().next(SHORT_STATEMENT)?;
            if line.trim_ascii_end() == b"\\." && !continues_a_line {
                self.lines = None;
            } else {
                self.line = Cursor::new(line);
            }
        }
        self.line.read(buffer)
    }
}
