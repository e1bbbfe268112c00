//! The binary form of `numeric`, to and from its text, so that no digit is lost on the way.
//!
//! It is four 16-bit numbers and then digits in base 10000: how many of those there are, the power of
//! the first, the sign, and the number of decimal places to show.

use std::fmt::Write;

const NEGATIVE: u16 = 0x4000;
const GROUP: usize = 4;
/// Far beyond any decimal that can be stored. Ten bytes could otherwise spell a hundred thousand digits.
const MAX_GROUPS: usize = 100;

/// `text` is a plain decimal such as `-12.50`.
pub(super) fn encode(text: &str) -> Vec<u8> {
    let (sign, digits) = text.strip_prefix('-').map_or((0, text), |digits| (NEGATIVE, digits));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let (before, after) = (whole.len().next_multiple_of(GROUP), fraction.len().next_multiple_of(GROUP));
    let padded = format!("{whole:0>before$}{fraction:0<after$}");
    let value = |group: &[u8]| group.iter().fold(0, |value, digit| value * 10 + u16::from(digit & 0xf));
    let mut groups: Vec<_> =
        padded.as_bytes().chunks(GROUP).map(value).skip_while(|group| *group == 0).collect();
    let weight = if groups.is_empty() { 0 } else { groups.len() as i16 - (after / GROUP) as i16 - 1 };
    while groups.pop_if(|group| *group == 0).is_some() {}
    let header = [groups.len() as u16, weight.cast_unsigned(), sign, fraction.len() as u16];
    header.into_iter().chain(groups).flat_map(u16::to_be_bytes).collect()
}

pub(super) fn decode(bytes: &[u8]) -> Option<String> {
    let (words, []) = bytes.as_chunks() else { return None };
    let words: Vec<_> = words.iter().copied().map(u16::from_be_bytes).collect();
    let [count, weight, sign, places, ref groups @ ..] = words[..] else { return None };
    let mut text = String::from(match sign {
        0 => "",
        NEGATIVE => "-",
        0xc000 => return Some("NaN".into()),
        0xd000 => return Some("Infinity".into()),
        0xf000 => return Some("-Infinity".into()),
        _ => return None,
    });
    let (weight, places) = (i32::from(weight.cast_signed()), usize::from(places));
    let is_modest = (weight.unsigned_abs() as usize).max(places / GROUP) <= MAX_GROUPS;
    if groups.len() != usize::from(count) || groups.iter().any(|group| *group > 9999) || !is_modest {
        return None;
    }
    let group = |power: i32| usize::try_from(weight - power).ok().and_then(|at| groups.get(at)).unwrap_or(&0);
    write!(text, "{}", group(weight.max(0))).ok()?;
    for power in (0..weight).rev() {
        write!(text, "{:04}", group(power)).ok()?;
    }
    if places > 0 {
        let end = text.len() + 1 + places;
        text.push('.');
        for power in 1..=places.div_ceil(GROUP) as i32 {
            write!(text, "{:04}", group(-power)).ok()?;
        }
        text.truncate(end);
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_digit_and_the_scale_come_back() {
        let wide = "9".repeat(76);
        for text in
            ["0", "0.00", "1", "-1.5", "10000", "0.00001", "12345.67800", "18446744073709551615", &wide]
        {
            assert_eq!(decode(&encode(text)).as_deref(), Some(text));
        }
    }

    #[test]
    fn the_bytes_are_those_of_postgresql() {
        let bytes = encode("-12345.60");
        assert_eq!(bytes, [0, 3, 0, 1, 0x40, 0, 0, 2, 0, 1, 0x09, 0x29, 0x17, 0x70]);
        assert_eq!(decode(&bytes[..12]), None);
    }
}
