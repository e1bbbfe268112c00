//! Choosing the type and the decimal mark of a column of numbers.

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};

use super::Sighting;
use super::tally::{Conventions, Doubt, Verdict};
use crate::record::{Cell, Syntax};
use crate::value::{DecimalMark, FLOAT_DIGITS, Number};

/// Every integer of this many digits fits 64 bits.
const INT64_DIGITS: u8 = 18;

pub(super) struct Numbers {
    /// The readings that are still possible; never none.
    readings: Vec<Reading>,
    /// The table says that these are numbers, so `007` is 7 and `"7"` in JSON is too.
    is_declared: bool,
    is_mark_given: bool,
    first_with_mark: Option<Sighting>,
    has_infinity: bool,
    scratch: String,
}

/// The numbers of a column, as one decimal mark reads them.
struct Reading {
    mark: DecimalMark,
    whole_digits: i64,
    /// The fewest and the most digits after the mark.
    scales: Option<(i64, i64)>,
    has_exponent: bool,
    has_groups: bool,
    fits_int64: bool,
    fits_float64: bool,
}

impl Numbers {
    pub(super) fn new(given: Option<DecimalMark>, is_declared: bool) -> Self {
        let marks = [DecimalMark::Point, DecimalMark::Comma].into_iter();
        Self {
            readings: marks
                .filter(|&mark| given.is_none_or(|given| given == mark))
                .map(Reading::new)
                .collect(),
            is_declared,
            is_mark_given: given.is_some(),
            first_with_mark: None,
            has_infinity: false,
            scratch: String::new(),
        }
    }

    pub(super) fn accepts(&mut self, cell: Cell<'_>, line: u64) -> bool {
        let may_be_number = cell.syntax != Syntax::String || self.is_declared;
        if may_be_number && let Some(digits) = short_integer_digits(cell.text) {
            self.readings.iter_mut().for_each(|reading| reading.widen(digits, 0));
            return true;
        }
        let is_literal = cell.syntax == Syntax::Literal;
        let mut numbers = [None; 2];
        for (number, reading) in numbers.iter_mut().zip(&self.readings).filter(|_| may_be_number) {
            *number = Number::parse(cell.text, Some(reading.mark).filter(|_| !is_literal))
                .filter(|number| self.is_declared || is_literal || !number.looks_like_code());
        }
        if numbers.iter().all(Option::is_none) {
            let is_infinity =
                cell.text.ends_with(char::is_alphabetic) && cell.text.parse().is_ok_and(f64::is_infinite);
            self.has_infinity |= is_infinity;
            return is_infinity;
        }
        let mut numbers = numbers.into_iter();
        self.readings.retain_mut(|reading| {
            numbers.next().flatten().inspect(|number| reading.add(number, &mut self.scratch)).is_some()
        });
        if self.first_with_mark.is_none() && !is_literal && cell.text.contains(['.', ',']) {
            self.first_with_mark = Some(Sighting::new(line, cell.text));
        }
        true
    }

    /// The mark that this column shows the file to use.
    pub(super) fn proven_mark(&self) -> Option<DecimalMark> {
        match self.readings.as_slice() {
            [only] if self.first_with_mark.is_some() && !only.may_be_addresses() => Some(only.mark),
            _ => None,
        }
    }

    pub(super) fn verdict(&self, file: &Conventions, has_nan: bool) -> Result<Verdict, Doubt<'_>> {
        let mark = match (self.readings.as_slice(), &self.first_with_mark) {
            ([_, _], Some(value)) => Some(borrow_mark(value, file)?),
            _ => None,
        };
        let Some(reading) = self.readings.iter().find(|reading| mark.is_none_or(|mark| mark == reading.mark))
        else {
            return Ok(Verdict::of(DataType::Utf8));
        };
        let expects_commas =
            self.is_mark_given || file.delimiter == Some(b';') || file.marks == [DecimalMark::Comma];
        let is_text = reading.scales.is_none() || (reading.may_be_addresses() && !expects_commas);
        let mut verdict = match reading.data_type(has_nan, self.has_infinity) {
            _ if self.is_declared => Verdict::of(DataType::Float64),
            _ if is_text => return Ok(Verdict::of(DataType::Utf8)),
            Some(data_type) => Verdict::of(data_type),
            None => return Ok(Verdict::text_because("no type of number holds all its digits")),
        };
        if let Some(Sighting { line, excerpt }) = &self.first_with_mark {
            verdict.forms.decimal_mark = Some(reading.mark);
            if !self.is_mark_given && (reading.mark == DecimalMark::Comma || reading.has_groups) {
                let mark = if reading.mark == DecimalMark::Comma { "comma" } else { "point" };
                verdict
                    .remarks
                    .push(format!("was read with a decimal {mark}, starting with {excerpt} on line {line}"));
            }
        }
        Ok(verdict)
    }
}

/// The mark for a column that has only numbers like `1,234` or only numbers like `1.234`.
fn borrow_mark<'a>(value: &'a Sighting, file: &Conventions) -> Result<DecimalMark, Doubt<'a>> {
    // A point is a decimal point unless the file comes from where it may not be, as semicolons hint.
    let is_plain = value.excerpt.contains('.') && file.delimiter != Some(b';');
    match file.marks.as_slice() {
        // Between commas, a quoted `1,5` may be a list. That is too little to multiply by 1000 on.
        [DecimalMark::Comma] if is_plain && file.delimiter == Some(b',') => None,
        [mark] => Some(*mark),
        _ => is_plain.then_some(DecimalMark::Point),
    }
    .ok_or(Doubt {
        value,
        readings: "its mark may start a fraction or separate thousands",
        hint: "pass --decimal-mark . or --decimal-mark , to name the mark that starts a fraction",
    })
}

/// The number of digits in the commonest kind of value, which every reading takes alike.
fn short_integer_digits(text: &str) -> Option<i64> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_plain =
        digits.bytes().all(|byte| byte.is_ascii_digit()) && (digits == "0" || !digits.starts_with('0'));
    (is_plain && (1..=FLOAT_DIGITS).contains(&digits.len())).then_some(digits.len() as i64)
}

impl Reading {
    fn new(mark: DecimalMark) -> Self {
        Self {
            mark,
            whole_digits: 0,
            scales: None,
            has_exponent: false,
            has_groups: false,
            fits_int64: true,
            fits_float64: true,
        }
    }

    fn add(&mut self, number: &Number<'_>, scratch: &mut String) {
        let whole_digits = number.whole_digits();
        self.widen(whole_digits, number.scale().max(0));
        self.has_exponent |= number.has_exponent();
        self.has_groups |= number.is_grouped();
        self.fits_int64 =
            self.fits_int64 && (whole_digits <= INT64_DIGITS.into() || number.integer::<i64>().is_some());
        self.fits_float64 = self.fits_float64 && number.survives_as_float(scratch);
    }

    fn widen(&mut self, whole_digits: i64, scale: i64) {
        self.whole_digits = self.whole_digits.max(whole_digits);
        self.scales =
            Some(self.scales.map_or((scale, scale), |(fewest, most)| (fewest.min(scale), most.max(scale))));
    }

    /// `192.168.100.200` is a number where points separate thousands, and nowhere else.
    fn may_be_addresses(&self) -> bool {
        self.mark == DecimalMark::Comma && self.has_groups && self.scales == Some((0, 0))
    }

    /// The type that loses no digit and prints the numbers most nearly as they were written.
    fn data_type(&self, has_nan: bool, has_infinity: bool) -> Option<DataType> {
        let (fewest, scale) = self.scales?;
        let is_float_like = fewest != scale || self.has_exponent || has_nan || has_infinity;
        if is_float_like && self.fits_float64 {
            return Some(DataType::Float64);
        }
        if has_infinity {
            return None;
        }
        if scale == 0 && self.fits_int64 {
            return Some(DataType::Int64);
        }
        // The precision leaves room for larger values than this file happens to have.
        let digits = u8::try_from(self.whole_digits + scale)
            .ok()
            .filter(|&digits| digits <= DECIMAL128_MAX_PRECISION)?;
        let precision =
            if digits <= INT64_DIGITS && scale <= 6 { INT64_DIGITS } else { DECIMAL128_MAX_PRECISION };
        Some(DataType::Decimal128(precision, scale.try_into().ok()?))
    }
}
