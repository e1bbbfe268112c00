//! The parts of a nested value, written as an array like `{1,NULL,"a b"}` or as JSON.

use std::borrow::Cow;

use serde_json::value::RawValue;

use crate::object::{Object, Str};

/// The text of one value, unless it is NULL.
pub(super) type Part<'a> = Option<Cow<'a, str>>;

pub(super) fn join<'a>(items: impl Iterator<Item = Option<&'a str>>) -> String {
    let mut array = String::from("{");
    for (index, item) in items.enumerate() {
        array.extend((index > 0).then_some(','));
        match item {
            None => array.push_str("NULL"),
            Some(item) if needs_quotes(item) => {
                array.extend(["\"", &item.replace('\\', "\\\\").replace('"', "\\\""), "\""]);
            }
            Some(item) => array.push_str(item),
        }
    }
    array + "}"
}

fn needs_quotes(item: &str) -> bool {
    item.is_empty()
        || item.eq_ignore_ascii_case("NULL")
        || item.contains(|c: char| c.is_whitespace() || "{},\"\\".contains(c))
}

/// The items of an array in either notation. One that is itself an array stays as it is written.
pub(super) fn items(text: &str) -> Option<Vec<Part<'_>>> {
    let Some(body) = text.trim().strip_prefix('{') else {
        return serde_json::from_str::<Vec<&RawValue>>(text).ok()?.into_iter().map(json_part).collect();
    };
    let body = body.strip_suffix('}')?;
    if body.trim_ascii().is_empty() {
        return Some(Vec::new());
    }
    let (mut items, mut start, mut depth) = (Vec::new(), 0, 0_usize);
    let (mut is_quoted, mut is_escaped) = (false, false);
    for (at, c) in body.char_indices() {
        match c {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '{' => depth += 1,
            '}' => depth = depth.checked_sub(1)?,
            ',' if depth == 0 => items.push(item(body.get(std::mem::replace(&mut start, at + 1)..at)?)?),
            _ => {}
        }
    }
    items.push(item(body.get(start..)?)?);
    (depth == 0 && !is_quoted && !is_escaped).then_some(items)
}

/// Whether `text` is an array in braces whose first item is another.
pub(super) fn has_dimensions(text: &str) -> bool {
    text.trim_start().strip_prefix('{').is_some_and(|body| body.trim_start().starts_with('{'))
}

fn item(written: &str) -> Option<Part<'_>> {
    let text = match written.trim_ascii() {
        "" => return None,
        null if null.eq_ignore_ascii_case("NULL") => return Some(None),
        inner if inner.starts_with('{') => return Some(Some(inner.into())),
        text => text.strip_prefix('"').map_or(Some(text), |quoted| quoted.strip_suffix('"'))?,
    };
    let (mut value, mut chars) = (String::with_capacity(text.len()), text.chars());
    while let Some(c) = chars.next() {
        value.push(match c {
            '\\' => chars.next()?,
            '"' => return None,
            _ => c,
        });
    }
    Some(Some(value.into()))
}

/// The keys and values of a JSON object, in their order.
pub(super) fn entries(text: &str) -> Option<Vec<(Cow<'_, str>, Part<'_>)>> {
    let Object(members) = serde_json::from_str(text).ok()?;
    members.into_iter().map(|(Str(key), value)| Some((key, json_part(value)?))).collect()
}

/// A number keeps its digits, which a float would not.
fn json_part(value: &RawValue) -> Option<Part<'_>> {
    Some(match value.get() {
        "null" => None,
        string if string.starts_with('"') => Some(Cow::Owned(serde_json::from_str(string).ok()?)),
        other => Some(other.into()),
    })
}
