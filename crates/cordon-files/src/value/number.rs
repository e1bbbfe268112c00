//! Numbers as they are written, digit for digit.

use std::fmt::Write;
use std::str::FromStr;

use arrow::array::ArrowNativeTypeOp;

/// Any decimal of this many digits comes back unchanged from a 64-bit float.
pub(crate) const FLOAT_DIGITS: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

#[derive(Clone, Copy)]
pub(crate) struct Number<'a> {
    sign: Option<char>,
    /// May hold thousands separators.
    whole: &'a str,
    fraction: Option<&'a str>,
    /// With its `e` or `E`.
    exponent: Option<(&'a str, i32)>,
}

impl<'a> Number<'a> {
    /// Without a `mark`, the mark is a point and a comma is not allowed.
    pub(crate) fn parse(text: &'a str, mark: Option<DecimalMark>) -> Option<Self> {
        let (point, thousands) = match mark {
            None => (b'.', None),
            Some(DecimalMark::Point) => (b'.', Some(',')),
            Some(DecimalMark::Comma) => (b',', Some('.')),
        };
        let sign = text.chars().next().filter(|c| matches!(c, '+' | '-' | '\u{2212}'));
        let text = text.get(sign.map_or(0, char::len_utf8)..)?;
        let (mantissa, exponent) = split_before(text, |byte| matches!(byte, b'e' | b'E'));
        let exponent = match exponent {
            "" => None,
            written => Some((written, written.get(1..)?.parse().ok()?)),
        };
        let (whole, fraction) = split_before(mantissa, |byte| byte == point);
        let fraction = fraction.get(1..);

        let has_digits = !whole.is_empty() || fraction.is_some_and(|digits| !digits.is_empty());
        // Digits grouped by plain spaces, with no fraction, are as likely a telephone number.
        let separates = |c| {
            Some(c) == thousands
                || "\u{a0}\u{202f}\u{2009}'\u{2019}".contains(c)
                || (c == ' ' && fraction.is_some())
        };
        let is_valid = fraction.is_none_or(is_digits) && (is_digits(whole) || is_grouped(whole, separates));
        (has_digits && is_valid).then_some(Self { sign, whole, fraction, exponent })
    }

    /// Whether this is more likely a label that only its exact text identifies: `00501`,
    /// `+15550100`, `12E3` or `1.`.
    pub(crate) fn looks_like_code(&self) -> bool {
        let has_leading_zero = self.whole.len() > 1 && self.whole.starts_with('0');
        let is_telephone = self.sign == Some('+') && self.whole.len() >= 7;
        let has_bare_e = self.exponent.is_some_and(|(text, _)| text.strip_prefix('E').is_some_and(is_digits));
        has_leading_zero || self.fraction.map_or(is_telephone || has_bare_e, str::is_empty)
    }

    pub(crate) fn has_exponent(&self) -> bool {
        self.exponent.is_some()
    }

    pub(crate) fn is_grouped(&self) -> bool {
        !is_digits(self.whole)
    }

    /// How many digits come after the mark once the exponent is applied; negative for `1e3`.
    pub(crate) fn scale(&self) -> i64 {
        self.fraction.map_or(0, str::len) as i64 - self.exponent.map_or(0, |(_, power)| i64::from(power))
    }

    /// How many digits come before the mark once the exponent is applied.
    pub(crate) fn whole_digits(&self) -> i64 {
        self.significant_digits().count() as i64 - self.scale()
    }

    /// The number times ten to the `scale`, if that is a whole number in the range of `N`.
    pub(crate) fn scaled<N: ArrowNativeTypeOp>(&self, scale: i8) -> Option<N> {
        let ten = N::usize_as(10);
        let shift = i64::from(scale) - self.scale();
        let kept = usize::try_from(self.digits().count() as i64 + shift.min(0)).unwrap_or(0);
        let mut digits = self.digits();
        let mut value = digits.by_ref().take(kept).try_fold(N::ZERO, |value, digit| {
            value.mul_checked(ten).ok()?.add_checked(N::usize_as(usize::from(digit - b'0'))).ok()
        })?;
        if digits.any(|digit| digit != b'0') {
            return None;
        }
        if !value.is_zero() {
            value = (0..shift).try_fold(value, |value, _| value.mul_checked(ten).ok())?;
        }
        Some(if self.is_negative() { value.neg_wrapping() } else { value })
    }

    pub(crate) fn integer<N: TryFrom<i128>>(&self) -> Option<N> {
        self.scaled::<i128>(0)?.try_into().ok()
    }

    /// The nearest float, unless the number is too large or too small for one.
    pub(crate) fn float<F: FromStr + Copy + Into<f64>>(&self, scratch: &mut String) -> Option<F> {
        scratch.clear();
        scratch.extend(self.is_negative().then_some('-'));
        scratch.extend(self.digits().map(char::from));
        write!(scratch, "e{}", -self.scale()).ok()?;
        let float: F = scratch.parse().ok()?;
        let is_in_range = match float.into() {
            0.0 => self.significant_digits().next().is_none(),
            other => other.is_finite(),
        };
        is_in_range.then_some(float)
    }

    /// Whether a 64-bit float would print back with the same digits.
    pub(crate) fn survives_as_float(&self, scratch: &mut String) -> bool {
        if !self.has_exponent() && self.digits().count() <= FLOAT_DIGITS {
            return true;
        }
        let Some(float) = self.float::<f64>(scratch) else { return false };
        scratch.clear();
        let Ok(()) = write!(scratch, "{float:e}") else { return false };
        let mut written = self.significant_digits();
        let mut shortest = scratch.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit);
        shortest.all(|digit| written.next().unwrap_or(b'0') == digit) && written.all(|digit| digit == b'0')
    }

    fn is_negative(&self) -> bool {
        self.sign.is_some_and(|sign| sign != '+')
    }

    fn digits(&self) -> impl Iterator<Item = u8> {
        self.whole.bytes().filter(u8::is_ascii_digit).chain(self.fraction.unwrap_or_default().bytes())
    }

    fn significant_digits(&self) -> impl Iterator<Item = u8> {
        self.digits().skip_while(|&digit| digit == b'0')
    }
}

pub(super) fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `whole` is digits in groups of three, with one kind of separator.
fn is_grouped(whole: &str, separates: impl Fn(char) -> bool) -> bool {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()).filter(|&c| separates(c)) else {
        return false;
    };
    let mut groups = whole.split(separator);
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

fn split_before(text: &str, is_cut: impl Fn(u8) -> bool) -> (&str, &str) {
    text.bytes().position(is_cut).and_then(|at| text.split_at_checked(at)).unwrap_or((text, ""))
}
