//! What the user reads: results on standard output, errors and notices on standard error.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};

use cordon::arrow::array::RecordBatch;
use cordon::{Error, Place, Reply, SqlState};
use cordon_files::{ErrorKind, OutputFormat, ResultWriter, printable};
use futures::TryStreamExt;
use unicode_width::UnicodeWidthStr;

use crate::input::is_blank;

/// How much of a long line is shown on each side of the start of an error.
const CHARS_BEFORE: usize = 50;
const CHARS_AFTER: usize = 60;

/// A failure of which the user has been told. Converting an error into this tells them.
pub(crate) struct Failed;

/// A statement, and where it stands in its script.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(crate) sql: &'a str,
    /// The line on which `sql` starts.
    pub(crate) line: usize,
    /// The script's name, unless the user has just typed it.
    pub(crate) script: Option<&'a str>,
}

impl From<Error> for Failed {
    fn from(error: Error) -> Self {
        report(&error, None)
    }
}

impl From<io::Error> for Failed {
    fn from(error: io::Error) -> Self {
        Error::new(SqlState::Io, error).into()
    }
}

pub(crate) fn report(error: &Error, source: Option<Source>) -> Failed {
    let mut text = format!("{}\n", printable(&error.to_string()));
    for (label, line) in [("DETAIL", error.detail()), ("HINT", error.hint())] {
        let _ = line.map(|line| writeln!(text, "{label}: {}", printable(line)));
    }
    if let Some(source) = source {
        let underlined = error
            .place()
            .filter(|_| !cordon::protocol::holds_secret(source.sql))
            .and_then(|place| underline(source, place));
        text += &underlined.or_else(|| context(source)).unwrap_or_default();
    }
    let _ = io::stderr().write_all(text.as_bytes());
    Failed
}

fn underline(source: Source, place: Place) -> Option<String> {
    let line: Vec<_> = source.sql.lines().nth(place.line.checked_sub(1)?)?.chars().collect();
    let (before, rest) = line.split_at_checked(place.column.checked_sub(1)?)?;
    let (skipped, before) = before.split_at(before.len().saturating_sub(CHARS_BEFORE));
    let (shown, cut) = rest.split_at(rest.len().min(CHARS_AFTER));
    let text = |chars: &[char]| printable(&String::from_iter(chars).replace('\t', " ")).into_owned();
    let dots = |left_out: &[char]| if left_out.is_empty() { "" } else { "..." };

    let lead = format!("LINE {}: {}{}", source.line + place.line - 1, dots(skipped), text(before));
    let carets = "^".repeat(text(shown.get(..place.length).unwrap_or(shown)).width().max(1));
    Some(format!("{lead}{}{}\n{}{carets}\n", text(shown), dots(cut), " ".repeat(lead.width())))
}

fn context(source: Source) -> Option<String> {
    let preamble = source.sql.lines().take_while(|line| is_blank(line));
    Some(format!(
        "CONTEXT: the statement at line {} of {}\n",
        source.line + preamble.count(),
        printable(source.script?)
    ))
}

pub(crate) fn notice(text: &str) {
    let _ = writeln!(io::stderr(), "NOTICE: {}", printable(text));
}

/// `1 row`, or `2 rows`.
pub(crate) fn counted<N: Display + PartialEq + From<u8>>(count: N, noun: &str) -> String {
    format!("{count} {noun}{}", if count == N::from(1) { "" } else { "s" })
}

/// Prints a line of the program's own text. A reader that has left, as `head` does, is no failure.
pub(crate) fn say(line: impl Display) -> Result<(), Failed> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints a reply's notices and rows. In the `table` format, one without rows says what was done.
pub(crate) async fn print(reply: Reply<'_>, format: OutputFormat) -> cordon::Result<()> {
    reply.notices().iter().for_each(|text| notice(text));
    // What COPY prints is data, to which nothing may be added.
    if reply.schema().is_none() && format == OutputFormat::Table && !matches!(reply.command(), "" | "COPY") {
        let count = reply.rows_affected().map_or(String::new(), |rows| format!(" {rows}"));
        let _ = say(format_args!("{}{count}", reply.command()));
    }
    print_rows(reply, format).await
}

pub(crate) async fn print_rows(mut reply: Reply<'_>, format: OutputFormat) -> cordon::Result<()> {
    let Some(schema) = reply.schema() else { return Ok(()) };
    let mut writer = ResultWriter::new(io::stdout(), format, schema);
    while let Some(rows) = reply.try_next().await? {
        if let Err(error) = writer.write(&rows) {
            return unwritten(&error);
        }
    }
    writer.finish().or_else(|error| unwritten(&error))
}

pub(crate) fn print_batch(rows: &RecordBatch, format: OutputFormat) -> cordon::Result<()> {
    let mut writer = ResultWriter::new(io::stdout(), format, rows.schema());
    writer.write(rows).and_then(|()| writer.finish()).or_else(|error| unwritten(&error))
}

fn unwritten(error: &cordon_files::Error) -> cordon::Result<()> {
    match error.kind() {
        ErrorKind::Io(io::ErrorKind::BrokenPipe) => Ok(()),
        _ => Err(Error::new(SqlState::Io, format!("cannot print the result: {error}"))),
    }
}
