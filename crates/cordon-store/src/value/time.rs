//! Dates and times as ISO 8601 text that sorts as they do, and that SQLite's own functions read.

use arrow::compute::kernels::cast_utils::{string_to_datetime, string_to_time_nanoseconds};
use arrow::datatypes::IntervalMonthDayNano;
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Timelike, Utc};

const NANOS_PER_SECOND: i64 = 1_000_000_000;
const SECONDS_PER_DAY: i64 = 86_400;

/// `None` outside the years of four digits, where the text would not sort.
pub(super) fn date_text(days: i64) -> Option<String> {
    let date = DateTime::from_timestamp(days.checked_mul(SECONDS_PER_DAY)?, 0)?.date_naive();
    let year = u32::try_from(date.year()).ok().filter(|year| *year <= 9999)?;
    // Formatting would take longer than storing the row.
    let mut text = *b"0000-00-00";
    let mut number = year * 10_000 + date.month() * 100 + date.day();
    for digit in text.iter_mut().rev().filter(|digit| **digit != b'-') {
        *digit += (number % 10) as u8;
        number /= 10;
    }
    String::from_utf8(text.into()).ok()
}

pub(super) fn time_text(nanos: i64) -> Option<String> {
    let seconds = nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?;
    let time = NaiveTime::from_num_seconds_from_midnight_opt(seconds, 0)?;
    Some(match nanos % NANOS_PER_SECOND {
        0 => time.to_string(),
        fraction => format!("{time}.{}", format!("{fraction:09}").trim_end_matches('0')),
    })
}

pub(super) fn timestamp_text(ticks: i64, digits: u8, zoned: bool) -> Option<String> {
    let per_day = SECONDS_PER_DAY * ticks_per_second(digits);
    let time = time_text(ticks.rem_euclid(per_day) * (NANOS_PER_SECOND / ticks_per_second(digits)))?;
    Some(format!("{} {time}{}", date_text(ticks.div_euclid(per_day))?, if zoned { "+00:00" } else { "" }))
}

pub(super) fn interval_text(interval: IntervalMonthDayNano) -> String {
    format!("{} months {} days {} nanoseconds", interval.months, interval.days, interval.nanoseconds)
}

pub(super) fn parse_date(text: &str) -> Option<i64> {
    let seconds = match text.split('-').map(str::parse).collect::<Result<Vec<u16>, _>>().as_deref() {
        Ok(&[year, month, day]) if text.len() == "2024-01-31".len() => {
            let date = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into())?;
            date.and_time(NaiveTime::MIN).and_utc().timestamp()
        }
        _ => parse_timestamp(text, 0)?,
    };
    (seconds % SECONDS_PER_DAY == 0).then_some(seconds / SECONDS_PER_DAY)
}

pub(super) fn parse_time(text: &str) -> Option<i64> {
    string_to_time_nanoseconds(text).ok()
}

pub(super) fn parse_timestamp(text: &str, digits: u8) -> Option<i64> {
    // SQLite's functions let the seconds be left out.
    let time =
        string_to_datetime(&Utc, text).or_else(|_| string_to_datetime(&Utc, &format!("{text}:00"))).ok()?;
    let (nanos, per_tick) = (i64::from(time.nanosecond()), NANOS_PER_SECOND / ticks_per_second(digits));
    let ticks =
        i128::from(time.timestamp()) * i128::from(ticks_per_second(digits)) + i128::from(nanos / per_tick);
    ticks.try_into().ok().filter(|_| nanos % per_tick == 0)
}

pub(super) fn parse_interval(text: &str) -> Option<IntervalMonthDayNano> {
    let (months, rest) = text.split_once(" months ")?;
    let (days, rest) = rest.split_once(" days ")?;
    let nanos = rest.strip_suffix(" nanoseconds")?;
    Some(IntervalMonthDayNano::new(months.parse().ok()?, days.parse().ok()?, nanos.parse().ok()?))
}

fn ticks_per_second(digits: u8) -> i64 {
    10_i64.pow(digits.min(9).into())
}
