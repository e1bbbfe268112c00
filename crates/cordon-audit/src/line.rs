//! The bytes of a line.

use std::io;

use chrono::{SecondsFormat, Utc};
use ring::digest::{SHA256, digest};
use serde::Serialize;

use crate::Event;

pub(crate) const FORMAT: u32 = 1;
pub(crate) const START: &[u8] = b"{\"format\":";
/// The `previous` of a trail's first line.
pub(crate) const NO_LINE: &str = "";
/// Starts the last field, whose value is the hash of all that comes before it.
const OWN_HASH: &str = ",\"hash\":\"";

#[derive(Serialize)]
struct Line<'a> {
    format: u32,
    time: String,
    #[serde(flatten)]
    event: &'a Event<'a>,
    previous: &'a str,
}

pub(crate) fn hash(bytes: &[u8]) -> String {
    hex::encode(digest(&SHA256, bytes))
}

/// The line for `event`, without its line end.
pub(crate) fn compose(event: &Event, previous: &str) -> io::Result<String> {
    let time = Utc::now().to_rfc3339_opts(SecondsFormat::Micros, true);
    let json = serde_json::to_string(&Line { format: FORMAT, time, event, previous })?;
    let body = inert(json.strip_suffix('}').unwrap_or(&json));
    Ok(format!("{body}{OWN_HASH}{}\"}}", hash(body.as_bytes())))
}

/// Whether `line` is as it was written.
pub(crate) fn matches_own_hash(line: &str) -> bool {
    line.rsplit_once(OWN_HASH)
        .is_some_and(|(body, rest)| rest.strip_suffix("\"}") == Some(&hash(body.as_bytes())))
}

/// Escapes what JSON allows as it is, but a terminal or an editor would act on.
fn inert(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            escaped += &format!("\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    escaped
}
