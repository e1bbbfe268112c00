//! Dates and times as PostgreSQL's clients write them, rewritten for the parsers of data files.

use std::borrow::Cow;

use arrow::datatypes::DataType;

/// PostgreSQL's limit, which also tells `09:00-17:00` from a time with an offset.
const MAX_OFFSET_HOURS: u8 = 15;

/// Rewrites eras and long years, and drops a time or an offset that the type has no place for, as
/// PostgreSQL does: JDBC sends an offset even with a date. `None` if what follows a sign is no offset.
pub(super) fn as_iso<'a>(text: &'a str, ty: &DataType) -> Option<Cow<'a, str>> {
    let text = text.trim();
    let is_early = text.contains(" BC");
    let mut iso = if is_early { text.replace(" BC", "").into() } else { Cow::Borrowed(text) };
    let end = match ty {
        DataType::Timestamp(_, Some(_)) => None,
        DataType::Date32 if iso.starts_with(|c: char| c.is_ascii_digit()) && iso.contains('-') => {
            iso.find([' ', 'T']).filter(|&end| iso.get(end + 1..).is_some_and(is_time_or_zone))
        }
        _ => match iso.find([':', ' ']).and_then(|from| Some(from + iso.get(from..)?.find(['+', '-'])?)) {
            Some(sign) if !is_offset(iso.get(sign..)?) => return None,
            sign => sign,
        },
    };
    if let Some(end) = end {
        iso.to_mut().truncate(end);
    }
    Some(match iso.split_once('-').and_then(|(year, rest)| Some((year.parse::<u32>().ok()?, rest))) {
        Some((year @ 1.., rest)) if is_early => format!("-{:04}-{rest}", year - 1).into(),
        _ if is_early => text.into(),
        Some((year @ 10_000.., rest)) => format!("+{year}-{rest}").into(),
        _ => iso,
    })
}

/// Whether `text`, which follows a date, says nothing of another day.
fn is_time_or_zone(text: &str) -> bool {
    let text = text.trim_start();
    let is_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.');
    let (time, zone) = text.split_at(text.find(|c| !is_clock(c)).unwrap_or(text.len()));
    if time.contains(':') {
        let offset = zone.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == ' ');
        return is_offset(offset.trim_end_matches(" AD")) || !zone.contains(|c: char| c.is_ascii_digit());
    }
    is_offset(text) || ["AD", "Z", "UTC", "GMT"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// `+5`, `-0330` or `+00:53:28`.
fn is_offset(text: &str) -> bool {
    let Some(offset) = text.strip_prefix(['+', '-']).map(str::trim_start) else { return false };
    let hours = match offset.split_once(':') {
        Some((hours, _)) => hours,
        None if offset.len() > 2 => offset.get(..offset.len() - 2).unwrap_or_default(),
        None => offset,
    };
    offset.bytes().all(|byte| byte.is_ascii_digit() || byte == b':')
        && hours.parse().is_ok_and(|hours: u8| hours <= MAX_OFFSET_HOURS)
}
