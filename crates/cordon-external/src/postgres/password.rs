//! Passwords, from where libpq takes them: `PGPASSWORD`, or else the password file.

use std::path::PathBuf;

use cordon_guard::{Error, Result, SqlState};
use zeroize::Zeroizing;

use super::address::Address;

pub(super) const HINT: &str =
    "give Cordon the password in PGPASSWORD, in ~/.pgpass, or in the file that PGPASSFILE names";

pub(super) fn find(address: &Address) -> Result<Option<Zeroizing<String>>> {
    if let Some(password) = std::env::var("PGPASSWORD").ok().filter(|password| !password.is_empty()) {
        return Ok(Some(password.into()));
    }
    let named = std::env::var_os("PGPASSFILE").map(PathBuf::from);
    let Some(path) =
        named.or_else(|| Some(std::env::home_dir()?.join(".pgpass"))).filter(|path| path.exists())
    else {
        return Ok(None);
    };
    let unusable =
        |why: &dyn std::fmt::Display| Error::new(SqlState::Io, format!("{}: {why}", path.display()));
    #[cfg(unix)]
    if path.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o077 != 0) {
        return Err(unusable(&"others can read the password file").with_hint("chmod 600 it"));
    }
    let text = std::fs::File::open(&path)
        .map_err(Into::into)
        .and_then(|file| cordon_files::read_text(file, 1 << 20));
    let text = Zeroizing::new(text.map_err(|cause| unusable(&cause))?);
    let host = if address.host.starts_with('/') { "localhost" } else { &address.host };
    Ok(in_file(&text, [host, &address.port.to_string(), &address.database, &address.user]))
}

/// Each line is `host:port:database:user:password`, and the first that matches counts.
fn in_file(text: &str, wanted: [&str; 4]) -> Option<Zeroizing<String>> {
    text.lines().filter(|line| !line.starts_with('#')).find_map(|mut line| {
        for wanted in wanted {
            let (field, rest) = next_field(line);
            (line.starts_with("*:") || *field == wanted).then_some(())?;
            line = rest?;
        }
        Some(next_field(line).0)
    })
}

/// Up to the first colon without a backslash before it, and the rest if there is such a colon.
fn next_field(line: &str) -> (Zeroizing<String>, Option<&str>) {
    let (mut field, mut chars) = (Zeroizing::new(String::with_capacity(line.len())), line.chars());
    while let Some(next) = chars.next() {
        match next {
            ':' => return (field, Some(chars.as_str())),
            '\\' => field.push(chars.next().unwrap_or('\\')),
            other => field.push(other),
        }
    }
    (field, None)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_matching_line_counts() {
        let file = "# db:5432:*:*:comment\r\ndb:5432:shop:ana:a\\:b\\\\c\r\n\\*:*:*:*:star\nshort:1\n*:5432:*:ben:any\n";
        let find = |wanted| super::in_file(file, wanted).map(|password| password.to_string());
        assert_eq!(find(["db", "5432", "shop", "ana"]).as_deref(), Some("a:b\\c"));
        assert_eq!(find(["other", "5432", "shop", "ben"]).as_deref(), Some("any"));
        assert_eq!(find(["other", "5432", "shop", "ana"]), None);
        assert_eq!(find(["short", "1", "shop", "ana"]), None);
    }
}
