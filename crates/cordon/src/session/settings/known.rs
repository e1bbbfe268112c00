//! The settings that PostgreSQL's clients read and set. A value that would not be honoured is refused.

use std::time::Duration;

use crate::{Error, Result, SqlState};

pub(crate) const SEARCH_PATH: &str = "search_path";
pub(crate) const TIME_ZONE: &str = "timezone";
pub(crate) const STATEMENT_TIMEOUT: &str = "statement_timeout";
pub(crate) const LOCK_TIMEOUT: &str = "lock_timeout";
pub(crate) const IDLE_TIMEOUT: &str = "idle_in_transaction_session_timeout";
pub(crate) const DEFAULT_ISOLATION: &str = "default_transaction_isolation";
pub(crate) const DEFAULT_READ_ONLY: &str = "default_transaction_read_only";
pub(crate) const ISOLATION: &str = "transaction_isolation";
pub(crate) const READ_ONLY: &str = "transaction_read_only";
pub(crate) const MIN_MESSAGES: &str = "client_min_messages";
pub(crate) const IS_SUPERUSER: &str = "is_superuser";
pub(crate) const SESSION_USER: &str = "session_authorization";

pub(crate) const ISOLATION_LEVELS: [&str; 4] =
    ["read committed", "read uncommitted", "repeatable read", "serializable"];
const MESSAGE_LEVELS: [&str; 9] =
    ["debug5", "debug4", "debug3", "debug2", "debug1", "log", "notice", "warning", "error"];
const UTC: [&str; 10] = ["utc", "uct", "gmt", "gmt0", "gmt+0", "gmt-0", "universal", "zulu", "0", "+00:00"];
/// PostgreSQL cuts a name here too.
const LABEL_CHARS: usize = 63;

enum Values {
    /// It tells of the engine or the session, and cannot be set.
    Fact,
    /// It can be set, but just to what it is.
    Only,
    Any,
    Switch,
    OneOf(&'static [&'static str]),
    Time,
    /// Gives the value as `SHOW` has it.
    Checked(fn(&str) -> Option<String>, &'static str),
}

pub(super) struct Known {
    pub(super) name: &'static str,
    pub(super) default: &'static str,
    values: Values,
}

const fn known(name: &'static str, default: &'static str, values: Values) -> Known {
    Known { name, default, values }
}

pub(super) static KNOWN: &[Known] = &[
    known("application_name", "", Values::Checked(label, "")),
    known("bytea_output", "hex", Values::Only),
    known("client_encoding", "UTF8", Values::Checked(encoding, "it is always UTF8")),
    known(MIN_MESSAGES, "notice", Values::OneOf(&MESSAGE_LEVELS)),
    known("datestyle", "ISO, MDY", Values::Checked(date_style, "dates are always in ISO form")),
    known(DEFAULT_ISOLATION, "read committed", Values::OneOf(&ISOLATION_LEVELS)),
    known(DEFAULT_READ_ONLY, "off", Values::Switch),
    // Each of these asks for all the digits.
    known("extra_float_digits", "1", Values::OneOf(&["1", "2", "3"])),
    known(IDLE_TIMEOUT, "0", Values::Time),
    known("in_hot_standby", "off", Values::Fact),
    known("integer_datetimes", "on", Values::Fact),
    known("intervalstyle", "postgres", Values::Only),
    known(IS_SUPERUSER, "off", Values::Fact),
    known("jit", "off", Values::Only),
    known("lc_collate", "C", Values::Fact),
    known("lc_ctype", "C", Values::Fact),
    known(LOCK_TIMEOUT, "0", Values::Time),
    known("max_identifier_length", "63", Values::Fact),
    known("max_index_keys", "32", Values::Fact),
    known(SEARCH_PATH, cordon_policy::DEFAULT_SCHEMA, Values::Any),
    known("server_encoding", "UTF8", Values::Fact),
    // Drivers choose their catalog queries by it.
    known("server_version", concat!("15.0 (Cordon ", env!("CARGO_PKG_VERSION"), ")"), Values::Fact),
    known("server_version_num", "150000", Values::Fact),
    known(SESSION_USER, "", Values::Fact),
    known("standard_conforming_strings", "on", Values::Only),
    known(STATEMENT_TIMEOUT, "0", Values::Time),
    known("synchronous_commit", "on", Values::Only),
    known(
        TIME_ZONE,
        "UTC",
        Values::Checked(
            time_zone,
            "it is always UTC; convert with to_local_time(value AT TIME ZONE 'Europe/Paris')",
        ),
    ),
    known(ISOLATION, "read committed", Values::Fact),
    known(READ_ONLY, "off", Values::Fact),
];

impl Known {
    pub(super) fn find(name: &str) -> Option<&'static Self> {
        KNOWN.iter().find(|known| known.name == name)
    }

    /// `value` as `SHOW` has it, if the setting can take it. `None` is its default.
    pub(super) fn accept(&self, value: Option<&str>) -> Result<Option<String>> {
        let Self { name, default, values } = self;
        if matches!(values, Values::Fact) {
            return Err(Error::new(SqlState::FixedSetting, format!("setting {name} cannot be changed")));
        }
        let Some(value) = value else { return Ok(None) };
        let word = value.trim().to_lowercase();
        let (accepted, state, hint) = match values {
            Values::Any => return Ok(Some(value.into())),
            Values::Fact | Values::Only => {
                let is_same = switch(&word).unwrap_or(&word) == *default;
                (is_same.then(|| (*default).into()), SqlState::Unsupported, format!("it is always {default}"))
            }
            Values::Switch => {
                (switch(&word).map(Into::into), SqlState::BadArgument, "write on or off".into())
            }
            Values::OneOf(words) => (
                words.contains(&&*word).then_some(word),
                SqlState::BadArgument,
                format!("write {}", words.join(" or ")),
            ),
            Values::Time => {
                let hint = "write a number of milliseconds, or one with ms, s, min, h or d";
                (parse_time(&word).map(spell_time), SqlState::BadArgument, hint.into())
            }
            Values::Checked(check, hint) => (check(value), SqlState::Unsupported, (*hint).into()),
        };
        accepted
            .map(Some)
            .ok_or_else(|| Error::new(state, format!("setting {name} cannot be {value}")).with_hint(hint))
    }
}

pub(crate) fn switch(word: &str) -> Option<&'static str> {
    match word {
        "on" | "true" | "yes" | "1" => Some("on"),
        "off" | "false" | "no" | "0" => Some("off"),
        _ => None,
    }
}

fn label(text: &str) -> Option<String> {
    Some(text.chars().take(LABEL_CHARS).map(|c| if c.is_control() { '?' } else { c }).collect())
}

/// `SQL_ASCII` asks for the bytes as they are, which is what it gets.
fn encoding(name: &str) -> Option<String> {
    match name.replace(|c: char| !c.is_ascii_alphanumeric(), "").to_lowercase().as_str() {
        "utf8" | "unicode" => Some("UTF8".into()),
        "sqlascii" => Some("SQL_ASCII".into()),
        _ => None,
    }
}

/// The order would settle dates like `03/04/2024`, which are refused whatever it is.
fn date_style(style: &str) -> Option<String> {
    let order = style.to_uppercase().split(',').try_fold("MDY", |order, part| match part.trim() {
        "ISO" => Some(order),
        given => ["MDY", "DMY", "YMD"].into_iter().find(|order| *order == given),
    });
    order.map(|order| format!("ISO, {order}"))
}

/// Another zone would move `current_date`, and with it every rule that reads that.
fn time_zone(zone: &str) -> Option<String> {
    UTC.contains(&zone.to_lowercase().trim_start_matches("etc/")).then(|| "UTC".into())
}

const TIME_UNITS: [(&str, u32); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

pub(super) fn parse_time(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, millis) = TIME_UNITS.into_iter().rfind(|(known, _)| unit.is_empty() || unit == *known)?;
    let millis = (number.trim().parse::<f64>().ok()? * f64::from(millis)).ceil();
    (0.0..=f64::from(i32::MAX)).contains(&millis).then(|| Duration::from_millis(millis as u64))
}

pub(crate) fn spell_time(time: Duration) -> String {
    let millis = time.as_millis();
    let unit = TIME_UNITS.into_iter().find(|(_, size)| millis > 0 && millis.is_multiple_of((*size).into()));
    unit.map_or("0".into(), |(unit, size)| format!("{}{unit}", millis / u128::from(size)))
}
