//! Sizes and times as people write them in flags.

use std::time::Duration;

/// Bytes, from a text such as `64MiB`.
pub fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = split(text)?;
    let power = match unit.trim_end_matches("ib").trim_end_matches('b') {
        "" => 0,
        "k" => 1,
        "m" => 2,
        "g" => 3,
        "t" => 4,
        _ => return Err("write a number of bytes, or one with KiB, MiB or GiB".into()),
    };
    Ok((number * 1024_f64.powi(power)) as usize)
}

/// A time, from a text such as `30s`.
pub fn duration(text: &str) -> Result<Duration, String> {
    let (number, unit) = split(text)?;
    let seconds = match unit.as_str() {
        "ms" => 0.001,
        "" | "s" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        _ => return Err("write a number of seconds, or one with ms, s, min or h".into()),
    };
    Duration::try_from_secs_f64(number * seconds).map_err(|error| error.to_string())
}

fn split(text: &str) -> Result<(f64, String), String> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Ok((number.parse().map_err(|_| "it must start with a number")?, unit.trim().to_lowercase()))
}
