//! Dates, times and intervals as they are written.

use arrow::array::timezone::Tz;
use arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config, string_to_time_nanoseconds,
};
use arrow::datatypes::{IntervalMonthDayNano, TimeUnit};
use chrono::{NaiveDate, NaiveTime, Offset, TimeDelta, TimeZone};

use super::number::is_digits;

pub(crate) const UTC: &str = "UTC";
pub(crate) const NANOS_PER_SECOND: i64 = 1_000_000_000;
const SECONDS_PER_DAY: i64 = 86_400;

pub(crate) fn nanos_per(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => NANOS_PER_SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// A date, perhaps with a time and an offset from UTC.
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    day: Day,
    /// Nanoseconds since midnight.
    pub(crate) time: Option<i64>,
    /// Seconds east of UTC.
    pub(crate) offset: Option<i32>,
    /// Whether the date is written like `2024-01-31`.
    pub(crate) is_iso: bool,
}

#[derive(Clone, Copy)]
enum Day {
    Known(NaiveDate),
    /// `03/04/2024`
    YearLast(u32, u32, i32),
    /// `03/04/24`
    ShortYear(u32, u32, u32),
}

impl Stamp {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        // Bounds the work spent on prose.
        if !(6..=64).contains(&text.len()) {
            return None;
        }
        let (date, time, offset) = match text.split_once(':') {
            None => (text, None, None),
            Some((before, _)) => {
                let (date, clock) =
                    text.split_at_checked(before.trim_end_matches(|c: char| c.is_ascii_digit()).len())?;
                let (clock, offset) = split_offset(clock)?;
                (
                    date.strip_suffix(['T', 't', ' '])?.trim_end_matches([' ', ',']),
                    Some(time_of_day(clock)?),
                    offset,
                )
            }
        };
        let day = numeric_day(date).or_else(|| spelled_day(date).map(Day::Known))?;
        let is_iso =
            date.len() == 10 && date.as_bytes().get(4) == Some(&b'-') && matches!(day, Day::Known(_));
        Some(Self { day, time, offset, is_iso })
    }

    pub(crate) fn needs_order(&self) -> bool {
        !matches!(self.day, Day::Known(_))
    }

    pub(crate) fn has_short_year(&self) -> bool {
        matches!(self.day, Day::ShortYear(..))
    }

    pub(crate) fn date(&self, order: Option<DateOrder>) -> Option<NaiveDate> {
        // POSIX's rule for years of two digits.
        let full = |year: u32| year as i32 + if year < 69 { 2000 } else { 1900 };
        let (year, month, day) = match (self.day, order) {
            (Day::Known(date), _) => return Some(date),
            (_, None) | (Day::YearLast(..), Some(DateOrder::Ymd)) => return None,
            (Day::YearLast(day, month, year), Some(DateOrder::Dmy))
            | (Day::YearLast(month, day, year), Some(DateOrder::Mdy)) => (year, month, day),
            (Day::ShortYear(day, month, year), Some(DateOrder::Dmy))
            | (Day::ShortYear(month, day, year), Some(DateOrder::Mdy))
            | (Day::ShortYear(year, month, day), Some(DateOrder::Ymd)) => (full(year), month, day),
        };
        NaiveDate::from_ymd_opt(year, month, day)
    }

    /// Days since 1970, unless that would drop a time of day.
    pub(super) fn days(&self, order: Option<DateOrder>) -> Option<i32> {
        let is_midnight = self.time.unwrap_or(0) == 0 && self.offset.unwrap_or(0) == 0;
        Some(self.date(order)?.to_epoch_days()).filter(|_| is_midnight)
    }

    /// Units since 1970 in UTC, if the count is whole. A time without an offset is in `zone`, or else in UTC.
    pub(crate) fn instant(&self, order: Option<DateOrder>, unit: TimeUnit, zone: Option<&Tz>) -> Option<i64> {
        let (date, time) = (self.date(order)?, self.time.unwrap_or(0));
        let offset = match (self.offset, zone) {
            (None, Some(zone)) => {
                let local = date.and_time(NaiveTime::MIN).checked_add_signed(TimeDelta::nanoseconds(time))?;
                zone.offset_from_local_datetime(&local).single()?.fix().local_minus_utc()
            }
            (offset, _) => offset.unwrap_or(0),
        };
        let seconds = i64::from(date.to_epoch_days()) * SECONDS_PER_DAY - i64::from(offset);
        let units = i128::from(seconds) * i128::from(NANOS_PER_SECOND / nanos_per(unit));
        (units + i128::from(whole_units(time, unit)?)).try_into().ok()
    }
}

/// Nanoseconds since midnight, from `9:30`, `21:30:00.5` or `9:30 PM`.
pub(crate) fn time_of_day(text: &str) -> Option<i64> {
    // Arrow would take a bare number as nanoseconds, and cut a longer fraction short.
    let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
    let is_too_fine = fraction.bytes().skip(9).any(|byte| matches!(byte, b'1'..=b'9'));
    if !text.contains(':') || is_too_fine {
        return None;
    }
    string_to_time_nanoseconds(text).ok().filter(|&nanos| nanos < SECONDS_PER_DAY * NANOS_PER_SECOND)
}

pub(super) fn whole_units(nanos: i64, unit: TimeUnit) -> Option<i64> {
    (nanos % nanos_per(unit) == 0).then(|| nanos / nanos_per(unit))
}

/// Reads `1 year 2 mons -3 days +04:05:06.5` and `90 minutes`.
pub(super) fn interval(text: &str) -> Option<IntervalMonthDayNano> {
    let (words, clock) = match text.rsplit_once(' ').unwrap_or(("", text)) {
        (words, clock) if clock.contains(':') => (words, Some(clock)),
        _ => (text, None),
    };
    let mut interval = match (words, clock) {
        ("", Some(_)) => IntervalMonthDayNano::ZERO,
        _ => {
            let config = IntervalParseConfig::new(IntervalUnit::Second);
            parse_interval_month_day_nano_config(&words.replace('+', ""), config).ok()?
        }
    };
    if let Some(clock) = clock {
        let (hours, within_hour) = clock.split_once(':')?;
        let within_hour = time_of_day(&format!("0:{within_hour}"))?;
        let hours_in_nanos = hours.parse::<i64>().ok()?.checked_mul(3600 * NANOS_PER_SECOND)?;
        let nanos =
            hours_in_nanos.checked_add(if hours.starts_with('-') { -within_hour } else { within_hour })?;
        interval.nanoseconds = interval.nanoseconds.checked_add(nanos)?;
    }
    Some(interval)
}

/// Takes `Z`, `UTC`, `+01`, `+0100` or `+01:00` off the end of a time.
fn split_offset(text: &str) -> Option<(&str, Option<i32>)> {
    if let Some(clock) = ["Z", "z", "UTC", "GMT"].iter().find_map(|name| text.strip_suffix(name)) {
        return Some((clock.trim_end(), Some(0)));
    }
    let Some((clock, offset)) = text.split_once(['+', '-']) else { return Some((text, None)) };
    let (hours, minutes) = offset.split_once(':').or_else(|| offset.split_at_checked(2))?;
    let hours = small_number(hours).filter(|&hours| hours < 24)?;
    let minutes =
        if minutes.is_empty() { 0 } else { small_number(minutes).filter(|&minutes| minutes < 60)? };
    let seconds = (hours * 3600 + minutes * 60) as i32;
    Some((clock.trim_end(), Some(if text.contains('-') { -seconds } else { seconds })))
}

fn numeric_day(text: &str) -> Option<Day> {
    let separator = text.chars().find(|c| !c.is_ascii_digit()).filter(|c| matches!(c, '-' | '/' | '.'))?;
    let (first, rest) = text.split_once(separator)?;
    let (second, third) = rest.split_once(separator)?;
    let second = small_number(second)?;
    let year = |text: &str| text.parse().ok().filter(|_| is_digits(text));
    Some(match (first.len(), third.len()) {
        (4, _) => Day::Known(NaiveDate::from_ymd_opt(year(first)?, second, small_number(third)?)?),
        (_, 4) => Day::YearLast(small_number(first)?, second, year(third)?),
        (_, 2) => Day::ShortYear(small_number(first)?, second, small_number(third)?),
        _ => return None,
    })
}

/// A date with the name of its month, or with a signed year outside 0 to 9999.
fn spelled_day(text: &str) -> Option<NaiveDate> {
    let formats: &[&str] = match text.chars().next()? {
        '+' | '-' => &["%Y-%m-%d"],
        '0'..='9' => &["%d %B %Y", "%d-%B-%Y"],
        _ => &["%B %d, %Y", "%B %d %Y"],
    };
    // `%Y` would take the `24` of `31 Jan 24` for the year 24, and `May 2024` for 20 May of that year.
    let has_full_year = text.split([' ', '-', '+']).any(|part| part.len() >= 4 && is_digits(part));
    let has_three_parts = text.split([' ', '-']).filter(|part| !part.is_empty()).count() == 3;
    if !(has_full_year && has_three_parts) {
        return None;
    }
    formats.iter().find_map(|format| NaiveDate::parse_from_str(text, format).ok())
}

fn small_number(text: &str) -> Option<u32> {
    text.parse().ok().filter(|_| text.len() <= 2 && is_digits(text))
}
