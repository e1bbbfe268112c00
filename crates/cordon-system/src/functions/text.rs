//! Functions with which clients put names, sizes and small documents into text.

use cordon_guard::{Error, Result, SqlState};
use cordon_policy::quote_text;

use super::{Call, Function, TEXT};
use crate::reference::Reference;
use crate::value::Value;

/// As in PostgreSQL.
const MAX_ARGUMENTS: usize = 100;

pub(super) fn find(name: &str) -> Option<Function> {
    Some(match name {
        "quote_ident" => Function::plain(1..=1, TEXT, |call| Ok(Reference::get()?.quoted(&call.text(0)))),
        "quote_literal" => Function::plain(1..=1, TEXT, |call| Ok(literal(call.value(0)))),
        "quote_nullable" => Function::plain(1..=1, TEXT, |call| Ok(literal(call.value(0)))).taking_null(),
        "format" => Function::plain(1..=MAX_ARGUMENTS, TEXT, format).taking_null(),
        "pg_size_pretty" => Function::plain(1..=1, TEXT, |call| call.number(0).map(size)),
        "json_build_object" | "jsonb_build_object" => {
            Function::plain(0..=MAX_ARGUMENTS, TEXT, json_object).taking_null()
        }
        _ => return None,
    })
}

fn literal(value: &Value) -> String {
    value.text().map_or("NULL".into(), |text| quote_text(&text))
}

fn format(call: Call) -> Result<Option<String>> {
    let Some(template) = call.value(0).text() else { return Ok(None) };
    let bad = |message| Error::new(SqlState::BadArgument, message);
    let (mut text, mut chars, mut values) = (String::new(), template.chars(), call.values.iter().skip(1));
    while let Some(c) = chars.next() {
        let mut value = || values.next().ok_or_else(|| bad("format has too few arguments"));
        match (c, (c == '%').then(|| chars.next()).flatten()) {
            ('%', Some('%')) => text.push('%'),
            ('%', Some('s')) => text += &value()?.text().unwrap_or_default(),
            ('%', Some('L')) => text += &literal(value()?),
            ('%', Some('I')) => {
                text +=
                    &Reference::get()?.quoted(&value()?.text().ok_or_else(|| bad("NULL cannot be a name"))?)
            }
            ('%', _) => return Err(bad("format knows only %s, %I, %L and %%")),
            _ => text.push(c),
        }
    }
    Ok(Some(text))
}

/// In the first unit that keeps the number below 10240.
fn size(bytes: i64) -> String {
    let (mut amount, mut unit) = (bytes as f64, "bytes");
    for larger in ["kB", "MB", "GB", "TB", "PB"] {
        if amount.round().abs() >= 10240.0 {
            (amount, unit) = (amount / 1024.0, larger);
        }
    }
    format!("{} {unit}", amount.round())
}

fn json_object(call: Call) -> Result<String> {
    let values = call.values.iter().zip(call.types);
    let pairs = values.clone().step_by(2).zip(values.skip(1).step_by(2));
    let members = pairs.map(|((key, _), (value, ty))| {
        Some(format!("{} : {}", json_text(&key.text()?), json(value, ty.is_numeric())))
    });
    let members = members.collect::<Option<Vec<_>>>().filter(|_| call.values.len().is_multiple_of(2));
    let members = members.ok_or_else(|| {
        Error::new(SqlState::BadArgument, "a JSON object needs pairs of a key that is not NULL and a value")
    })?;
    Ok(format!("{{{}}}", members.join(", ")))
}

fn json(value: &Value, is_numeric: bool) -> String {
    match value {
        Value::Null => "null".into(),
        Value::Flag(flag) => flag.to_string(),
        Value::Number(number) => number.to_string(),
        Value::Text(digits) if is_numeric && digits.parse().is_ok_and(f64::is_finite) => digits.clone(),
        Value::Text(text) => json_text(text),
        Value::List(items) => {
            format!("[{}]", items.iter().map(|item| json(item, false)).collect::<Vec<_>>().join(","))
        }
    }
}

fn json_text(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
