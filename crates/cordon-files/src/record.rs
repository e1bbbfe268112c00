//! One row of any text format, before its cells have types.

use std::ops::Range;

use crate::error::Result;
use crate::header::Header;
use crate::text::Text;

/// A stream of records under a header.
pub(crate) trait Records: Send {
    /// Replaces `record` with the next one. Returns false at the end.
    fn read(&mut self, record: &mut Record) -> Result<bool>;

    /// The columns met so far. In JSON, any record may add some.
    fn header(&self) -> &Header;

    fn text(&self) -> &Text;

    /// What the user should know about the records read so far.
    fn notices(&self) -> Vec<String> {
        Vec::new()
    }
}

/// What a format says about a cell, beyond its text.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Syntax {
    #[default]
    Null,
    Bare,
    Quoted,
    /// A JSON string, array or object: text, even if it looks like a number.
    String,
    /// A JSON number or boolean, which no locale affects.
    Literal,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cell<'a> {
    pub(crate) text: &'a str,
    pub(crate) syntax: Syntax,
}

impl Cell<'_> {
    pub(crate) fn is_blank(self) -> bool {
        self.text.trim_start().is_empty()
    }

    /// This cell, or NULL if it holds the `null_word`.
    pub(crate) fn unless(self, null_word: Option<&str>) -> Self {
        match null_word {
            Some(word) if self.text == word || self.text.trim() == word => Self::default(),
            _ => self,
        }
    }
}

/// The cells of a row in one buffer, which the next row uses again.
#[derive(Default)]
pub(crate) struct Record {
    pub(crate) line: u64,
    text: String,
    cells: Vec<Option<(Range<usize>, Syntax)>>,
}

impl Record {
    pub(crate) fn restart(&mut self, line: u64) {
        self.line = line;
        self.text.clear();
        self.cells.clear();
    }

    pub(crate) fn push(&mut self, text: &str, syntax: Syntax) {
        let start = self.text.len();
        self.text.push_str(text);
        self.cells.push(Some((start..self.text.len(), syntax)));
    }

    /// Fills the cell at `index`, in any order. Returns false if it was filled before.
    pub(crate) fn place(&mut self, index: usize, text: &str, syntax: Syntax) -> bool {
        self.cells.resize(self.cells.len().max(index + 1), None);
        let start = self.text.len();
        self.text.push_str(text);
        self.cells.get_mut(index).is_some_and(|cell| cell.replace((start..self.text.len(), syntax)).is_none())
    }

    pub(crate) fn set_nulls(&mut self, is_null: impl Fn(Cell<'_>) -> bool) {
        for (range, syntax) in self.cells.iter_mut().flatten() {
            if is_null(Cell { text: self.text.get(range.clone()).unwrap_or_default(), syntax: *syntax }) {
                *syntax = Syntax::Null;
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len()
    }

    /// The memory that its buffers take.
    pub(crate) fn footprint(&self) -> usize {
        self.text.capacity() + self.cells.capacity() * size_of::<(Range<usize>, Syntax)>()
    }

    /// A cell that the record lacks is NULL.
    pub(crate) fn cell(&self, index: usize) -> Cell<'_> {
        match self.cells.get(index) {
            Some(Some((range, syntax))) => {
                Cell { text: self.text.get(range.clone()).unwrap_or_default(), syntax: *syntax }
            }
            _ => Cell::default(),
        }
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|index| self.cell(index))
    }
}
