//! Decimals, held as a whole number of units of their last place.

use crate::types::FLOAT_DIGITS;

pub(super) fn to_text(units: i128, scale: u8) -> String {
    let digits = format!("{:0width$}", units.unsigned_abs(), width = usize::from(scale) + 1);
    let (whole, fraction) = digits.split_at(digits.len() - usize::from(scale));
    format!("{}{whole}{}{fraction}", if units < 0 { "-" } else { "" }, if scale > 0 { "." } else { "" })
}

/// `None` unless `text` is a number with no digit beyond `scale`.
pub(super) fn from_text(text: &str, scale: u8) -> Option<i128> {
    let (number, exponent) = text.trim().split_once(['e', 'E']).unwrap_or((text.trim(), "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = fraction.trim_end_matches('0');
    let digits: i128 = [whole, fraction].concat().parse().ok()?;
    let shift = i64::from(exponent.parse::<i32>().ok()?) + i64::from(scale) - fraction.len() as i64;
    let factor = 10_i128.checked_pow(shift.unsigned_abs().try_into().ok()?)?;
    if shift >= 0 { digits.checked_mul(factor) } else { (digits % factor == 0).then_some(digits / factor) }
}

/// `None` unless a float gives the value back.
pub(super) fn to_float(units: i128, scale: u8) -> Option<f64> {
    if is_short(units) && scale <= FLOAT_DIGITS {
        return Some(units as f64 / 10_u64.pow(scale.into()) as f64);
    }
    to_text(units, scale).parse().ok().filter(|float| from_float(*float, scale) == Some(units))
}

/// The float's first 15 digits count, as when SQLite prints it. The rest is the noise of arithmetic.
pub(super) fn from_float(float: f64, scale: u8) -> Option<i128> {
    if scale <= FLOAT_DIGITS {
        let factor = 10_u64.pow(scale.into()) as f64;
        let units = (float * factor).round() as i64;
        if is_short(units.into()) && units as f64 / factor == float {
            return Some(units.into());
        }
    }
    from_text(&format!("{float:.14e}"), scale)
}

fn is_short(units: i128) -> bool {
    units.unsigned_abs() < 10_u128.pow(FLOAT_DIGITS.into())
}
