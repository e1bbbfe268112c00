//! Choosing the type and the order of a column of dates.

use arrow::datatypes::{DataType, TimeUnit};

use super::Sighting;
use super::tally::{Conventions, Doubt, Verdict};
use crate::record::{Cell, Syntax};
use crate::value::{DateOrder, Stamp, UTC};

pub(super) struct Dates {
    /// The orders that are still possible; never none.
    orders: Vec<DateOrder>,
    is_order_given: bool,
    /// The table says that these are dates, so a JSON string need not be in ISO form.
    is_declared: bool,
    needs_order: bool,
    /// The first value that is a different date in each order.
    first_doubtful: Option<Sighting>,
    /// The first value like `03/04/24`, whose year could be any of its three numbers.
    first_short_year: Option<Sighting>,
    has_time: bool,
    has_zoned: bool,
    has_local: bool,
    fits_micros: bool,
    fits_nanos: bool,
}

impl Dates {
    pub(super) fn new(given: Option<DateOrder>, is_declared: bool) -> Self {
        Self {
            orders: given.map_or_else(|| vec![DateOrder::Dmy, DateOrder::Mdy], |order| vec![order]),
            is_order_given: given.is_some(),
            is_declared,
            needs_order: false,
            first_doubtful: None,
            first_short_year: None,
            has_time: false,
            has_zoned: false,
            has_local: false,
            fits_micros: true,
            fits_nanos: true,
        }
    }

    pub(super) fn accepts(&mut self, cell: Cell<'_>, line: u64) -> bool {
        let Some(stamp) = Stamp::parse(cell.text) else { return false };
        if cell.syntax == Syntax::String && !stamp.is_iso && !self.is_declared && !self.is_order_given {
            return false;
        }
        if stamp.has_short_year() && !self.is_order_given {
            // With points or dashes, it is as likely a version or a bank's sort code.
            let is_date = self.is_declared || cell.text.contains('/');
            if is_date {
                self.first_short_year.get_or_insert_with(|| Sighting::new(line, cell.text));
            }
            return is_date;
        }
        let date = |order: &DateOrder| stamp.date(Some(*order));
        let Some(order) = self.orders.iter().copied().find(|order| date(order).is_some()) else {
            return false;
        };
        if stamp.needs_order() {
            self.needs_order = true;
            self.orders.retain(|order| date(order).is_some());
            if matches!(self.orders.as_slice(), [one, other] if date(one) != date(other)) {
                self.first_doubtful.get_or_insert_with(|| Sighting::new(line, cell.text));
            }
        }
        self.has_time |= stamp.time.is_some();
        self.has_zoned |= stamp.offset.is_some();
        self.has_local |= stamp.offset.is_none();
        self.fits_micros &= stamp.instant(Some(order), TimeUnit::Microsecond, None).is_some();
        self.fits_nanos &= stamp.instant(Some(order), TimeUnit::Nanosecond, None).is_some();
        true
    }

    /// The order that this column shows the file to use.
    pub(super) fn proven_order(&self) -> Option<DateOrder> {
        match self.orders.as_slice() {
            [only] if self.needs_order => Some(*only),
            _ => None,
        }
    }

    pub(super) fn verdict(&self, file: &Conventions) -> Result<Verdict, Doubt<'_>> {
        if let Some(value) = &self.first_short_year {
            return Err(Doubt {
                value,
                readings: "the day, the month and the year may come in any order",
                hint: "pass --date-order dmy, mdy or ymd (years 69 to 99 are in the 1900s), or keep the column with --text",
            });
        }
        let zone = self.has_zoned.then(|| UTC.into());
        let mut verdict = Verdict::of(match self {
            Self { is_declared: true, .. } | Self { has_time: false, .. } => DataType::Date32,
            Self { has_zoned: true, has_local: true, .. } => {
                return Ok(Verdict::text_because("only some of its times have a zone"));
            }
            Self { fits_micros: true, .. } => DataType::Timestamp(TimeUnit::Microsecond, zone),
            Self { fits_nanos: true, .. } => DataType::Timestamp(TimeUnit::Nanosecond, zone),
            _ => return Ok(Verdict::text_because("no timestamp has both its range and its precision")),
        });
        verdict.forms.date_order =
            match (self.orders.as_slice(), &self.first_doubtful, file.orders.as_slice()) {
                _ if !self.needs_order => None,
                ([only], ..) | (_, _, [only]) => Some(*only),
                (orders, None, _) => orders.first().copied(),
                (_, Some(value), _) => {
                    let hint = "pass --date-order dmy or --date-order mdy";
                    return Err(Doubt { value, readings: "the day or the month may come first", hint });
                }
            };
        if let (Some(order), Some(Sighting { line, excerpt })) =
            (verdict.forms.date_order, &self.first_doubtful)
        {
            let first = if order == DateOrder::Dmy { "day" } else { "month" };
            verdict.remarks.push(format!(
                "has {excerpt} on line {line}, read with the {first} first like the file's other dates"
            ));
        }
        Ok(verdict)
    }
}
