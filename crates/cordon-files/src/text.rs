//! Bytes to text, a window at a time.

use std::io::{self, BufRead, Cursor, Read};
use std::mem;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use crate::encoding;
use crate::error::{Error, ErrorKind, Result};

/// How much is read at a time.
pub(crate) const BLOCK_BYTES: usize = 64 << 10;

/// Without a limit, one unclosed quote would pull the whole file into memory.
pub(crate) const DEFAULT_MAX_ROW_MB: usize = 256;

/// Reads a script or a rule file in UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Line ends are left alone. Input longer than `max_bytes` is refused, and so is any other encoding.
pub fn read_text(input: impl Read, max_bytes: usize) -> Result<String> {
    let mut bytes = Vec::new();
    input.take((max_bytes as u64).saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() > max_bytes {
        return Err(Error::new(ErrorKind::TooLarge, format!("the text is longer than {max_bytes} bytes"))
            .with_hint("split it into smaller files, or raise the limit"));
    }
    let encoding = encoding::evident(&bytes).unwrap_or(UTF_8);
    let mut text = Text::new(Box::new(Cursor::new(bytes)), Some(encoding));
    let mut whole = String::new();
    while text.extend().map_err(|error| error.with_hint("save the file as UTF-8"))? {
        whole.push_str(text.rest());
        text.consume(text.rest().len());
    }
    Ok(whole)
}

/// A window on decoded text that knows its line number.
///
/// A parser tries to take one record from [`rest`](Self::rest). If the record is cut short, it
/// calls [`extend`](Self::extend) and tries again, so it never has to resume half-way.
pub(crate) struct Text {
    input: Box<dyn BufRead + Send>,
    decoder: Decoder,
    basis: Basis,
    state: State,
    window: String,
    start: usize,
    position: Position,
    pub(crate) max_row_mb: usize,
}

/// Why the decoder is the one that it is.
#[derive(Clone, Copy, PartialEq)]
enum Basis {
    Known,
    AsciiSoFar,
    GuessedWestern,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    Ended,
    /// The bytes after the window do not decode.
    Stuck,
}

/// Counts lines that end in LF, CRLF or CR.
#[derive(Clone, Copy)]
struct Position {
    line: u64,
    after_cr: bool,
}

impl Position {
    fn after(self, passed: &[u8]) -> Self {
        let follows_cr =
            |at: usize| at.checked_sub(1).map_or(self.after_cr, |at| passed.get(at) == Some(&b'\r'));
        let ends = memchr::memchr2_iter(b'\r', b'\n', passed)
            .filter(|&at| !(passed.get(at) == Some(&b'\n') && follows_cr(at)));
        Self { line: self.line + ends.count() as u64, after_cr: follows_cr(passed.len()) }
    }
}

impl Text {
    /// Without an `encoding`, the first bytes beyond ASCII decide it, however late they come.
    /// A byte-order mark overrules both.
    pub(crate) fn new(input: Box<dyn BufRead + Send>, encoding: Option<&'static Encoding>) -> Self {
        Self {
            input,
            decoder: encoding.unwrap_or(UTF_8).new_decoder(),
            basis: if encoding.is_some() { Basis::Known } else { Basis::AsciiSoFar },
            state: State::Open,
            window: String::new(),
            start: 0,
            position: Position { line: 1, after_cr: false },
            max_row_mb: DEFAULT_MAX_ROW_MB,
        }
    }

    pub(crate) fn encoding(&self) -> &'static Encoding {
        self.decoder.encoding()
    }

    pub(crate) fn notice(&self) -> Option<String> {
        let notice = "the file is not UTF-8, so it was read as Windows-1252; --encoding names another";
        (self.basis == Basis::GuessedWestern).then(|| notice.to_owned())
    }

    /// The text that is decoded and not yet consumed.
    pub(crate) fn rest(&self) -> &str {
        self.window.get(self.start..).unwrap_or_default()
    }

    /// The line on which [`rest`](Self::rest) starts.
    pub(crate) fn line(&self) -> u64 {
        self.position.line
    }

    /// The line of the byte at `offset` in [`rest`](Self::rest).
    pub(crate) fn line_at(&self, offset: usize) -> u64 {
        self.position.after(self.rest().as_bytes().get(..offset).unwrap_or_default()).line
    }

    pub(crate) fn consume(&mut self, bytes: usize) {
        self.position = self.position.after(self.rest().as_bytes().get(..bytes).unwrap_or_default());
        self.start += bytes;
    }

    /// Moves to the start of a line, past the LF of a CRLF. Returns false at the end of the input.
    pub(crate) fn start_line(&mut self) -> Result<bool> {
        loop {
            if self.rest().is_empty() && !self.extend()? {
                return Ok(false);
            }
            if !(self.position.after_cr && self.rest().starts_with('\n')) {
                return Ok(true);
            }
            self.consume(1);
        }
    }

    /// The next line without its end, which stays unconsumed.
    pub(crate) fn peek_line(&mut self) -> Result<Option<&str>> {
        if !self.start_line()? {
            return Ok(None);
        }
        while !self.rest().contains(['\r', '\n']) && self.extend_line()? {}
        Ok(self.rest().split(['\r', '\n']).next())
    }

    pub(crate) fn skip_lines(&mut self, lines: u64) -> Result<()> {
        for _ in 0..lines {
            let Some(length) = self.peek_line()?.map(str::len) else { break };
            self.consume(length + 1);
        }
        Ok(())
    }

    /// Like [`extend`](Self::extend), but supplies the end of a last line that lacks one.
    pub(crate) fn extend_line(&mut self) -> Result<bool> {
        if self.extend()? {
            return Ok(true);
        }
        let unfinished = !self.rest().ends_with('\n');
        if unfinished {
            self.window.push('\n');
        }
        Ok(unfinished)
    }

    /// Lengthens [`rest`](Self::rest). Returns false at the end of the input.
    pub(crate) fn extend(&mut self) -> Result<bool> {
        self.window.drain(..mem::take(&mut self.start));
        let (before, limit) = (self.window.len(), self.max_row_mb << 20);
        if before > limit {
            let message = format!("the row is longer than {} MB", self.max_row_mb);
            let error = Error::new(ErrorKind::TooLarge, message).at_line(self.line());
            return Err(error.with_hint(
                "look for a quote or a bracket that never closes; for a file, --max-row-mb sets the limit",
            ));
        }
        // A long record is parsed again after each call, and doubling keeps that linear.
        let wanted = limit.min(before * 2);
        while self.state == State::Open && self.window.len() <= wanted {
            self.decode_block()?;
        }
        if self.state == State::Stuck && self.window.len() == before {
            return Err(self.undecodable());
        }
        Ok(self.window.len() > before)
    }

    fn decode_block(&mut self) -> Result<()> {
        if self.basis == Basis::AsciiSoFar
            && self.input.fill_buf()?.first().is_some_and(|byte| !byte.is_ascii())
        {
            self.guess_encoding()?;
        }
        let block = match self.input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            other => other?,
        };
        let last = block.is_empty();
        let block = block.get(..BLOCK_BYTES).unwrap_or(block);
        let foreign =
            (self.basis == Basis::GuessedWestern).then(|| encoding::first_foreign_byte(block)).flatten();
        let usable = match self.basis {
            Basis::AsciiSoFar => Encoding::ascii_valid_up_to(block),
            Basis::Known | Basis::GuessedWestern => foreign.unwrap_or(block.len()),
        };
        let block = block.get(..usable).unwrap_or(block);

        self.window.reserve(self.decoder.max_utf8_buffer_length(block.len()).unwrap_or(BLOCK_BYTES));
        let (result, read) = self.decoder.decode_to_string_without_replacement(block, &mut self.window, last);
        self.input.consume(read);
        if foreign.is_some() || matches!(result, DecoderResult::Malformed(..)) {
            self.state = State::Stuck;
        } else if last {
            self.state = State::Ended;
        }
        Ok(())
    }

    fn guess_encoding(&mut self) -> Result<()> {
        let mut ahead = Vec::new();
        self.input.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut ahead)?;
        self.basis = Basis::Known;
        if encoding::guess(&ahead) == WINDOWS_1252 {
            self.basis = Basis::GuessedWestern;
            self.decoder = WINDOWS_1252.new_decoder_without_bom_handling();
        }
        let behind = mem::replace(&mut self.input, Box::new(io::empty()));
        self.input = Box::new(Cursor::new(ahead).chain(behind));
        Ok(())
    }

    fn undecodable(&self) -> Error {
        let message = match self.basis {
            Basis::GuessedWestern => {
                "the text is not all UTF-8, nor does it look like Windows-1252".to_owned()
            }
            Basis::Known | Basis::AsciiSoFar => format!("the text is not valid {}", self.encoding().name()),
        };
        Error::new(ErrorKind::Encoding, message)
            .at_line(self.line_at(self.rest().len()))
            .with_hint("save the file as UTF-8, or name its encoding, as in --encoding windows-1251")
    }
}
