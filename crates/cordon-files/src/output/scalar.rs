//! Floats, dates, times and intervals, spelled as PostgreSQL spells them.

use std::fmt::{self, Display, Formatter, LowerExp};

use chrono::{Datelike, NaiveDate};

use crate::value::NANOS_PER_SECOND;

const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND as i128;

/// The shortest text that reads back as the same float.
pub(super) struct Float<F>(pub(super) F);

impl<F: Copy + Display + LowerExp + Into<f64>> Display for Float<F> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let value: f64 = self.0.into();
        if value.is_infinite() {
            return f.write_str(if value < 0.0 { "-Infinity" } else { "Infinity" });
        }
        if value.is_nan() || value == 0.0 || (1e-4..1e15).contains(&value.abs()) {
            return write!(f, "{}", self.0);
        }
        let text = format!("{:e}", self.0);
        let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
        let (sign, digits) = exponent.strip_prefix('-').map_or(('+', exponent), |digits| ('-', digits));
        write!(f, "{mantissa}e{sign}{digits:0>2}")
    }
}

/// Days since 1970. A year outside 0 to 9999 has a sign, as in ISO 8601.
pub(super) struct Date(pub(super) i128);

impl Display for Date {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        // Arrow's range is wider than chrono's, but the calendar repeats every 400 years.
        const DAYS_PER_CYCLE: i128 = 146_097;
        let date = NaiveDate::from_epoch_days(self.0.rem_euclid(DAYS_PER_CYCLE) as i32).ok_or(fmt::Error)?;
        match i128::from(date.year()) + 400 * self.0.div_euclid(DAYS_PER_CYCLE) {
            year @ 0..=9999 => write!(f, "{year:04}")?,
            year => write!(f, "{year:+05}")?,
        }
        write!(f, "-{:02}-{:02}", date.month(), date.day())
    }
}

/// Nanoseconds, as hours, minutes and seconds.
pub(super) struct Time(pub(super) i128);

impl Display for Time {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let second = i128::from(NANOS_PER_SECOND);
        let (seconds, mut fraction, mut digits) = (self.0.abs() / second, self.0.abs() % second, 9);
        write!(f, "{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        if fraction == 0 {
            return Ok(());
        }
        while fraction % 10 == 0 {
            fraction /= 10;
            digits -= 1;
        }
        write!(f, ".{fraction:0digits$}")
    }
}

/// Nanoseconds since 1970. An instant in any zone is shown in UTC.
pub(super) struct Timestamp {
    pub(super) nanos: i128,
    pub(super) is_zoned: bool,
}

impl Display for Timestamp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (date, time) =
            (Date(self.nanos.div_euclid(NANOS_PER_DAY)), Time(self.nanos.rem_euclid(NANOS_PER_DAY)));
        write!(f, "{date} {time}{}", if self.is_zoned { "+00" } else { "" })
    }
}

pub(super) struct Interval {
    pub(super) months: i32,
    pub(super) days: i128,
    pub(super) nanos: i128,
}

impl Interval {
    pub(super) fn of_duration(nanos: i128) -> Self {
        Self { months: 0, days: nanos / NANOS_PER_DAY, nanos: nanos % NANOS_PER_DAY }
    }
}

impl Display for Interval {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let months = i128::from(self.months);
        // After a negative part, a positive one has a sign, lest the minus seem to cover it.
        let lead = |previous: Option<i128>, amount: i128| match previous {
            None => "",
            Some(..0) if amount > 0 => " +",
            Some(_) => " ",
        };
        let mut previous = None;
        for (amount, unit) in [(months / 12, "year"), (months % 12, "mon"), (self.days, "day")] {
            if amount != 0 {
                write!(f, "{}{amount} {unit}{}", lead(previous, amount), if amount == 1 { "" } else { "s" })?;
                previous = Some(amount);
            }
        }
        if self.nanos != 0 || previous.is_none() {
            write!(f, "{}{}", lead(previous, self.nanos), Time(self.nanos))?;
        }
        Ok(())
    }
}
