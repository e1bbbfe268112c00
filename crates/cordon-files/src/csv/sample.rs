//! The first rows of a file, and where among them the table begins.

use super::{Dialect, Splitter};
use crate::record::{Cell, Record, Syntax};
use crate::text::Text;
use crate::value::{self, DecimalMark, Number, Stamp};

const MAX_ROWS: usize = 200;
const MAX_MB: usize = 1;
const MAX_TITLE_ROWS: usize = 50;

/// A row that is not blank.
pub(super) struct Row {
    pub(super) record: Record,
    pub(super) is_padded: Option<bool>,
    follows_blank: bool,
    looks: Vec<Look>,
}

/// What a cell could be.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    Blank,
    Missing,
    Word,
    /// The only kind of number that commonly names a column.
    Year,
    Number,
    Date,
    Other,
}

impl Look {
    fn of(cell: Cell<'_>) -> Self {
        let text = cell.text.trim();
        let is_number = |mark| Number::parse(text, Some(mark)).is_some();
        if text.is_empty() {
            Self::Blank
        } else if value::is_null_word(text) {
            Self::Missing
        } else if text.len() == 4 && text.parse().is_ok_and(|year: u16| (1800..2200).contains(&year)) {
            Self::Year
        } else if is_number(DecimalMark::Point) || is_number(DecimalMark::Comma) {
            Self::Number
        } else if Stamp::parse(text).is_some() {
            Self::Date
        } else if value::true_or_false(text).is_some() || value::time_of_day(text).is_some() {
            Self::Other
        } else {
            Self::Word
        }
    }

    fn is_present(self) -> bool {
        !matches!(self, Self::Blank | Self::Missing)
    }
}

impl Row {
    fn filled(&self) -> usize {
        self.looks.iter().filter(|&&look| look != Look::Blank).count()
    }

    fn is_names(&self) -> bool {
        self.looks.iter().all(|look| matches!(look, Look::Blank | Look::Word | Look::Year))
    }

    fn is_comment(&self) -> bool {
        self.record.cell(0).text.starts_with('#')
    }

    /// A comment, or a line of prose. A lone lower-case word is more likely the name of the only column.
    fn is_plainly_title(&self) -> bool {
        let first = self.record.cell(0).text;
        let is_identifier = first.chars().all(|c| c.is_lowercase() || c.is_ascii_digit() || c == '_');
        self.is_comment() || (self.filled() == 1 && !is_identifier)
    }

    /// Whether even a cell that needs no quotes has them.
    pub(super) fn has_needless_quotes(&self, dialect: Dialect) -> bool {
        self.record
            .cells()
            .any(|cell| cell.syntax == Syntax::Quoted && !cell.is_blank() && !dialect.needs_quotes(cell.text))
    }
}

/// Reads rows until there are enough, or until one is broken or huge: that one is for the full pass.
pub(super) fn take(mut text: Text, dialect: Dialect) -> Vec<Row> {
    text.max_row_mb = MAX_MB;
    let mut splitter = Splitter::new(text, dialect);
    let (mut rows, mut bytes, mut follows_blank) = (Vec::new(), 0, false);
    while rows.len() < MAX_ROWS && bytes < MAX_MB << 20 {
        let mut record = Record::default();
        if !splitter.read(&mut record).unwrap_or(false) {
            break;
        }
        bytes += record.bytes() + record.len();
        let is_blank = record.cells().all(Cell::is_blank);
        if !is_blank {
            let looks = record.cells().map(Look::of).collect();
            rows.push(Row { record, is_padded: splitter.was_padded(), follows_blank, looks });
        }
        follows_blank = is_blank;
    }
    rows
}

/// How many of the first rows are a title above the header.
pub(super) fn title_rows(rows: &[Row]) -> usize {
    let is_header = |index: usize| {
        let Some((above, [header, below @ ..])) = rows.split_at_checked(index) else { return false };
        let as_wide = below.iter().filter(|row| row.record.len() == header.record.len()).count();
        let heads_rows = as_wide * 2 > below.len();
        let is_fuller = above.iter().all(|row| row.filled() < header.filled());
        let names_values = || typed_columns(header, below).any(|(top, _)| top == Look::Word);
        // A list of one column may end with a few values that have a comma. Those are no table.
        let is_under_title = || {
            above.iter().all(Row::is_comment)
                || (above.len() <= as_wide && above.iter().all(Row::is_plainly_title))
        };
        let stands_out = || header.follows_blank || is_under_title() || names_values();
        let has_words = header.looks.contains(&Look::Word);
        let may_be_header =
            header.is_names() || (header.follows_blank && has_words && !is_data(header, below));
        heads_rows && is_fuller && may_be_header && stands_out()
    };
    (1..=MAX_TITLE_ROWS).rfind(|&index| is_header(index)).unwrap_or(0)
}

/// Whether `first` looks like the rows below it, and so is no header.
pub(super) fn is_data(first: &Row, below: &[Row]) -> bool {
    if below.is_empty() {
        return first.looks.iter().any(|look| matches!(look, Look::Number | Look::Date));
    }
    let mut alike = false;
    for column in typed_columns(first, below) {
        match column {
            (Look::Blank | Look::Missing, _) | (Look::Year, Look::Number) => {}
            (Look::Number, Look::Year) => alike = true,
            (top, rest) if top == rest => alike = true,
            _ => return false,
        }
    }
    alike
}

/// Whether every row after the first holds one number, as a single column with decimal commas does.
pub(super) fn is_column_of_numbers(rows: &[Row]) -> bool {
    let is_number = |row: &Row| matches!(row.looks.as_slice(), [Look::Number | Look::Year | Look::Missing]);
    rows.len() > 1 && rows.iter().skip(1).all(is_number)
}

/// For each column whose values in `below` are of one type, the look of its top cell and that type.
fn typed_columns(top: &Row, below: &[Row]) -> impl Iterator<Item = (Look, Look)> {
    top.looks.iter().enumerate().filter_map(|(index, &top)| {
        let mut looks =
            below.iter().filter_map(|row| row.looks.get(index).copied()).filter(|look| look.is_present());
        let first = looks.next()?;
        let common = looks.try_fold(first, |common, look| match (common, look) {
            (Look::Year, Look::Number) | (Look::Number, Look::Year) => Some(Look::Number),
            _ => (common == look).then_some(look),
        })?;
        (common != Look::Word).then_some((top, common))
    })
}
