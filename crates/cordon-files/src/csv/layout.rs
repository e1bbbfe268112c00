//! Detecting the delimiter, the title and the header from a sample.

use super::Dialect;
use super::sample::{self, Row};
use crate::error::{Result, count, excerpt};
use crate::options::{FileFormat, ReadOptions};
use crate::record::Syntax;
use crate::source::Source;

/// Of two that split a file equally well the later wins, since it is rarer inside values.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

/// How a delimited file is laid out.
#[derive(Clone)]
pub(crate) struct Layout {
    pub(crate) has_header: bool,
    pub(super) dialect: Dialect,
    skip_lines: u64,
    /// The writer quotes even a missing value, so `""` cannot mean the empty string.
    pub(super) quotes_everything: bool,
    pub(super) keeps_blank_rows: bool,
    /// The number of fields that all sampled rows below the header have, or 0 if they differ.
    pub(super) row_width: usize,
    pub(super) notices: Vec<String>,
}

/// The sample as one delimiter splits it.
struct Candidate {
    delimiter: u8,
    title: Vec<Row>,
    table: Vec<Row>,
}

impl Layout {
    pub(crate) fn detect(source: &Source, options: &ReadOptions) -> Result<Self> {
        let declared = source.text(None)?.peek_line()?.and_then(declared_delimiter);
        let skip_lines = options.skip_lines.unwrap_or(0).max(u64::from(declared.is_some()));
        let split = |delimiter| -> Result<Candidate> {
            let mut text = source.text(None)?;
            text.skip_lines(skip_lines)?;
            let mut title = sample::take(text, Dialect::new(delimiter).with_padding(true));
            let may_have_title = options.skip_lines.is_none() && options.header != Some(false);
            let table = title.split_off(if may_have_title { sample::title_rows(&title) } else { 0 });
            Ok(Candidate { delimiter, title, table })
        };
        let known = options.delimiter.or(declared).or((source.format == FileFormat::Tsv).then_some(b'\t'));
        let chosen = match known {
            Some(delimiter) => split(delimiter)?,
            None => match best_split(DELIMITERS.into_iter().map(split).collect::<Result<_>>()?) {
                Some(candidate) => candidate,
                // One column. Its commas are stray fields, unless something says that they are data.
                None if source.named == Some(FileFormat::Tsv) => split(b'\t')?,
                None => match split(b';')? {
                    whole if whole.has_decimal_commas() => whole,
                    _ => split(b',')?,
                },
            },
        };
        Ok(chosen.into_layout(options, skip_lines))
    }

    /// Fills in the options that reproduce this layout.
    pub(crate) fn describe(&self, options: &mut ReadOptions) {
        options.delimiter = Some(self.dialect.delimiter);
        options.header = Some(self.has_header);
        options.skip_lines = Some(self.skip_lines);
    }
}

/// Excel's `sep=;` line.
fn declared_delimiter(line: &str) -> Option<u8> {
    let (key, value) = line.trim_matches('"').split_once('=')?;
    let (&delimiter, padding) = value.as_bytes().split_first()?;
    let is_declaration = key.eq_ignore_ascii_case("sep") && padding.iter().all(|&byte| byte == delimiter);
    (is_declaration && delimiter.is_ascii()).then_some(delimiter)
}

/// The best candidate, unless each finds just one column.
fn best_split(candidates: Vec<Candidate>) -> Option<Candidate> {
    candidates.into_iter().filter(|candidate| candidate.width() > 1).max_by_key(Candidate::score)
}

impl Candidate {
    fn width(&self) -> usize {
        self.table.first().map_or(0, |row| row.record.len())
    }

    /// Whether the first row and the rest agree on a space after each delimiter.
    fn is_padded(&self) -> bool {
        let [first, below @ ..] = self.table.as_slice() else { return false };
        let mut evidence = below.iter().filter_map(|row| row.is_padded).peekable();
        first.is_padded == Some(true) && evidence.peek().is_some() && evidence.all(|is_padded| is_padded)
    }

    /// Most rows as wide as the header is best. But a table that starts at the top and has a few bad
    /// rows must not lose to one that takes the header for a title and splits inside the values.
    fn score(&self) -> (bool, usize) {
        let fits = |row: &Row| row.record.len() == self.width();
        let fitting = self.table.iter().filter(|row| fits(row)).count();
        let starts_at_top = self.title.is_empty() && self.table.get(1).is_some_and(fits);
        (starts_at_top && fitting * 2 > self.table.len(), fitting)
    }

    fn has_decimal_commas(&self) -> bool {
        let has_bare_comma =
            |row: &Row| row.record.cells().any(|cell| cell.syntax == Syntax::Bare && cell.text.contains(','));
        sample::is_column_of_numbers(&self.table) && self.table.iter().any(has_bare_comma)
    }

    fn into_layout(self, options: &ReadOptions, skip_lines: u64) -> Layout {
        let mut layout = Layout {
            has_header: options.header.unwrap_or(true),
            dialect: Dialect::new(self.delimiter).with_padding(self.is_padded()),
            skip_lines,
            quotes_everything: false,
            keeps_blank_rows: options.null.as_deref() == Some(""),
            row_width: 0,
            notices: Vec::new(),
        };
        let [first, below @ ..] = self.table.as_slice() else { return layout };
        let line = first.record.line;

        if let Some(title) = self.title.first() {
            layout.skip_lines = line - 1;
            layout.notices.push(format!(
                "skipped {} above the header, starting with {}; --skip-lines sets how many",
                count(line - 1 - skip_lines, "line"),
                excerpt(title.record.cells().find(|cell| !cell.is_blank()).unwrap_or_default().text),
            ));
        } else if options.header.is_none() && sample::is_data(first, below) {
            layout.has_header = false;
            layout.notices.push(format!(
                "line {line} looks like data, and was read as a row; --header true makes it the header"
            ));
        }
        let is_all_quoted = |row: &Row| row.record.cells().all(|cell| cell.syntax == Syntax::Quoted);
        layout.quotes_everything =
            first.has_needless_quotes(layout.dialect) && self.table.iter().all(is_all_quoted);
        if let [row, others @ ..] = below
            && others.iter().all(|other| other.record.len() == row.record.len())
        {
            layout.row_width = row.record.len();
        }
        layout
    }
}
