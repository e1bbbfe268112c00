//! What the values of one column have in common.

use arrow::datatypes::{DataType, TimeUnit};

use super::Sighting;
use super::dates::Dates;
use super::numbers::Numbers;
use crate::error::{Error, ErrorKind, count};
use crate::record::{Cell, Syntax};
use crate::value::{self, DateOrder, DecimalMark, Forms, Number};

/// One misfit makes a column text. Looking at a few more shows whether that one was a slip.
const MAX_MISFITS: u64 = 8;

pub(super) struct Tally {
    declared: Option<DataType>,
    forms: Forms,
    family: Option<Family>,
    fits: u64,
    misfits: Occurrences,
    /// Why the first misfit is one, if it has the look of a number or a date.
    near_miss: Option<NearMiss>,
    /// Words for a missing value, other than NaN.
    null_words: Occurrences,
    /// NaN is a value in a column of floats, and a missing value in any other.
    nans: Occurrences,
}

enum Family {
    Booleans,
    Numbers(Numbers),
    Dates(Dates),
    Times,
}

#[derive(Clone, Copy)]
enum NearMiss {
    Code,
    /// It would fit, but for this flag.
    Against(&'static str),
}

#[derive(Default)]
struct Occurrences {
    count: u64,
    first: Option<Sighting>,
}

/// What a column is, and how it is written.
pub(super) struct Verdict {
    pub(super) data_type: DataType,
    pub(super) forms: Forms,
    /// Each continues the words "column such-and-such".
    pub(super) remarks: Vec<String>,
}

/// A value with two readings that nothing in the file decides between.
pub(super) struct Doubt<'a> {
    pub(super) value: &'a Sighting,
    pub(super) readings: &'static str,
    pub(super) hint: &'static str,
}

/// The forms that the columns of a file prove.
pub(super) struct Conventions {
    pub(super) delimiter: Option<u8>,
    pub(super) marks: Vec<DecimalMark>,
    pub(super) orders: Vec<DateOrder>,
}

impl Tally {
    pub(super) fn new(declared: Option<DataType>, forms: Forms) -> Self {
        let family = match &declared {
            Some(number) if number.is_numeric() => {
                Some(Family::Numbers(Numbers::new(forms.decimal_mark, true)))
            }
            Some(DataType::Date32 | DataType::Timestamp(..)) => {
                Some(Family::Dates(Dates::new(forms.date_order, true)))
            }
            _ => None,
        };
        let (misfits, null_words, nans) = Default::default();
        Self { declared, forms, family, fits: 0, misfits, near_miss: None, null_words, nans }
    }

    pub(super) fn has_values(&self) -> bool {
        self.fits + self.misfits.count + self.null_words.count + self.nans.count > 0
    }

    pub(super) fn see(&mut self, cell: Cell<'_>, line: u64) {
        if self.misfits.count > MAX_MISFITS && self.declared.as_ref().is_none_or(takes_any_text) {
            return;
        }
        let cell = Cell { text: cell.text.trim(), ..cell };
        if cell.text.is_empty() {
            return;
        }
        if self.accepts(cell, line) {
            self.fits += 1;
        } else if cell.text.eq_ignore_ascii_case("nan") {
            self.nans.add(line, cell.text);
        } else if value::is_null_word(cell.text) {
            self.null_words.add(line, cell.text);
        } else {
            if self.misfits.count == 0 {
                self.near_miss = NearMiss::of(cell.text, self.forms);
            }
            self.misfits.add(line, cell.text);
        }
    }

    fn accepts(&mut self, cell: Cell<'_>, line: u64) -> bool {
        if let Some(family) = &mut self.family {
            return family.accepts(cell, line);
        }
        if self.declared.is_none() {
            let families = [
                Family::Booleans,
                Family::Numbers(Numbers::new(self.forms.decimal_mark, false)),
                Family::Dates(Dates::new(self.forms.date_order, false)),
                Family::Times,
            ];
            self.family =
                families.into_iter().find_map(|mut family| family.accepts(cell, line).then_some(family));
        }
        self.family.is_some()
    }

    /// The family, unless a misfit has made the column text.
    fn standing_family(&self) -> Option<&Family> {
        self.family.as_ref().filter(|_| self.declared.is_some() || self.misfits.count == 0)
    }

    pub(super) fn verdict(&self, conventions: &Conventions) -> Result<Verdict, Doubt<'_>> {
        let mut verdict = match self.standing_family() {
            Some(Family::Booleans) => Verdict::of(DataType::Boolean),
            Some(Family::Numbers(numbers)) => numbers.verdict(conventions, self.nans.count > 0)?,
            Some(Family::Dates(dates)) => dates.verdict(conventions)?,
            Some(Family::Times) => Verdict::of(DataType::Time64(TimeUnit::Nanosecond)),
            None => Verdict::of(DataType::Utf8),
        };
        if let Some(declared) = &self.declared {
            verdict.data_type = declared.clone();
        } else {
            verdict.remarks.extend(self.why_text());
        }
        if !takes_any_text(&verdict.data_type) {
            verdict.remarks.extend(self.null_words.read_as_null());
            verdict.remarks.extend(match &self.nans.first {
                Some(Sighting { line, excerpt }) if verdict.data_type.is_floating() => Some(format!(
                    "has {excerpt} on line {line}, read as not-a-number; --null {excerpt} reads it as NULL"
                )),
                _ => self.nans.read_as_null(),
            });
        }
        Ok(verdict)
    }

    /// Names the value that made the column text, where the user may have expected another type.
    fn why_text(&self) -> Option<String> {
        let Sighting { line, excerpt } = self.misfits.first.as_ref()?;
        let reason = match self.near_miss {
            Some(NearMiss::Against(flag)) => format!("which does not agree with {flag}"),
            _ if self.fits < self.misfits.count => return None,
            Some(NearMiss::Code) => "which would not stay the same as a number".to_owned(),
            None => "which is unlike its other values".to_owned(),
        };
        Some(format!("is text because of {excerpt} on line {line}, {reason}"))
    }
}

impl NearMiss {
    fn of(text: &str, forms: Forms) -> Option<Self> {
        if forms.decimal_mark.is_some() && forms.needs_other_mark(text) {
            Some(Self::Against("--decimal-mark"))
        } else if forms.date_order.is_some() && forms.needs_other_order(text) {
            Some(Self::Against("--date-order"))
        } else {
            Number::parse(text, forms.decimal_mark).filter(Number::looks_like_code).map(|_| Self::Code)
        }
    }
}

fn takes_any_text(data_type: &DataType) -> bool {
    data_type.is_string()
        || matches!(data_type, DataType::Binary | DataType::LargeBinary | DataType::BinaryView)
}

impl Family {
    fn accepts(&mut self, cell: Cell<'_>, line: u64) -> bool {
        let is_string = cell.syntax == Syntax::String;
        match self {
            Self::Booleans => !is_string && value::true_or_false(cell.text).is_some(),
            Self::Numbers(numbers) => numbers.accepts(cell, line),
            Self::Dates(dates) => dates.accepts(cell, line),
            Self::Times => !is_string && value::time_of_day(cell.text).is_some(),
        }
    }
}

impl Occurrences {
    fn add(&mut self, line: u64, text: &str) {
        self.count += 1;
        self.first.get_or_insert_with(|| Sighting::new(line, text));
    }

    fn read_as_null(&self) -> Option<String> {
        let Sighting { line, excerpt } = self.first.as_ref()?;
        Some(format!(
            "has {} read as NULL, starting with {excerpt} on line {line}",
            count(self.count, "value")
        ))
    }
}

impl Verdict {
    pub(super) fn of(data_type: DataType) -> Self {
        Self { data_type, forms: Forms::default(), remarks: Vec::new() }
    }

    pub(super) fn text_because(reason: &str) -> Self {
        Self { remarks: vec![format!("is text because {reason}")], ..Self::of(DataType::Utf8) }
    }
}

impl Doubt<'_> {
    pub(super) fn into_error(self, index: usize, name: &str) -> Error {
        Error::new(ErrorKind::Ambiguous, format!("{} is ambiguous: {}", self.value.excerpt, self.readings))
            .at_cell(self.value.line, index, name)
            .with_hint(self.hint)
    }
}

impl Conventions {
    pub(super) fn of(tallies: &[Tally], delimiter: Option<u8>) -> Self {
        let (mut marks, mut orders) = (Vec::new(), Vec::new());
        for family in tallies.iter().filter_map(Tally::standing_family) {
            match family {
                Family::Numbers(numbers) => marks.extend(numbers.proven_mark()),
                Family::Dates(dates) => orders.extend(dates.proven_order()),
                Family::Booleans | Family::Times => {}
            }
        }
        // What is left has one element exactly if the columns agree.
        marks.dedup();
        orders.dedup();
        Self { delimiter, marks, orders }
    }
}
