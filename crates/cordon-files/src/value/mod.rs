//! Text to typed values. Each parser is exact: what it would have to round or cut, it refuses.

mod builder;
mod number;
mod time;

pub(crate) use builder::{ColumnBuilder, Origin};
pub(crate) use number::{DecimalMark, FLOAT_DIGITS, Number};
pub(crate) use time::{DateOrder, NANOS_PER_SECOND, Stamp, UTC, nanos_per, time_of_day};

/// How a column writes the values that differ between countries. Where one is unknown, only the
/// form that is the same everywhere is read: `1234.5` and `2024-01-31`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Forms {
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal_mark: Option<DecimalMark>,
}

impl Forms {
    /// Whether `text` is a number, but not with this decimal mark.
    pub(crate) fn needs_other_mark(self, text: &str) -> bool {
        let is_number = |mark| Number::parse(text, mark).is_some();
        !is_number(self.decimal_mark)
            && [DecimalMark::Point, DecimalMark::Comma].map(Some).into_iter().any(is_number)
    }

    /// Whether `text` is a date, but not in this order.
    pub(crate) fn needs_other_order(self, text: &str) -> bool {
        let is_date = |order| Stamp::parse(text).and_then(|stamp| stamp.date(order)).is_some();
        !is_date(self.date_order)
            && [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].map(Some).into_iter().any(is_date)
    }
}

/// Whether `text` is one of the usual ways to write a missing number, date or boolean.
pub(crate) fn is_null_word(text: &str) -> bool {
    const WORDS: [&str; 17] = [
        "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "none", "nil", "\\n", "-", "--",
        "\u{2013}", ".", "?",
    ];
    WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// The only spellings that make a column boolean: `Y`, `no` and `1` may mean other things.
pub(crate) fn true_or_false(text: &str) -> Option<bool> {
    let is_true = text.eq_ignore_ascii_case("true");
    (is_true || text.eq_ignore_ascii_case("false")).then_some(is_true)
}

/// The spellings that a boolean column accepts, which are PostgreSQL's.
fn boolean(text: &str) -> Option<bool> {
    let is_any = |words: [&str; 6]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    let is_true = is_any(["true", "t", "yes", "y", "on", "1"]);
    (is_true || is_any(["false", "f", "no", "n", "off", "0"])).then_some(is_true)
}

/// Reads PostgreSQL's `bytea`: `\x` and hexadecimal digits, or text with octal escapes.
fn bytes(text: &str, out: &mut Vec<u8>) -> Option<()> {
    out.clear();
    if let Some(digits) = text.strip_prefix("\\x") {
        out.resize(digits.len() / 2, 0);
        return hex::decode_to_slice(digits, out).ok();
    }
    let mut rest = text.as_bytes();
    loop {
        let (byte, tail) = match rest {
            [] => return Some(()),
            [b'\\', b'\\', tail @ ..] => (b'\\', tail),
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', tail @ ..] => {
                ((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'), tail)
            }
            [b'\\', ..] => return None,
            [byte, tail @ ..] => (*byte, tail),
        };
        out.push(byte);
        rest = tail;
    }
}
