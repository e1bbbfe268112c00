//! Cuts a script into statements without parsing it, so that each runs before the next is read.
//!
//! A disagreement with the tokenizer is harmless: a session refuses text that holds two statements.

/// The first statement of `script` up to its semicolon, and the rest. `None` if no statement ends.
///
/// ```
/// assert_eq!(cordon::split_statement("SELECT ';'; SELECT 2"), Some(("SELECT ';';", " SELECT 2")));
/// assert_eq!(cordon::split_statement("SELECT 1 -- ;"), None);
/// ```
pub fn split_statement(script: &str) -> Option<(&str, &str)> {
    let mut rest = script;
    loop {
        rest = match rest.strip_prefix(';') {
            Some(rest) => return script.split_at_checked(script.len() - rest.len()),
            None => skip_token(rest)?,
        };
    }
}

/// Whether `statement` may hold a password, and so must stay out of errors, logs and history.
pub fn holds_secret(statement: &str) -> bool {
    let words = || statement.split(|c| !is_word_part(c)).filter(|word| !word.is_empty());
    let has = |name: &str| words().any(|word| word.eq_ignore_ascii_case(name));
    // The second form is for a misspelt PASSWORD.
    let names_a_role = has("ROLE") || has("USER");
    let names_a_server = has("EXTERNAL") && statement.contains("://");
    has("PRAGMA")
        || (names_a_server && (has_login_in_url(statement) || words().any(is_about_a_key)))
        || (statement.starts_with('.') && has("rekey"))
        || (has("PASSWORD") && (names_a_role || !has("FROM")))
        || (names_a_role
            && (has("CREATE") || has("ALTER"))
            && !has("ON")
            && !has("AS")
            && statement.contains('\''))
}

/// As in `postgresql://user:password@host`.
fn has_login_in_url(statement: &str) -> bool {
    let mut logins = statement.split("://").skip(1).filter_map(|url| url.rsplit_once('@'));
    logins.any(|(login, _)| login.contains(':'))
}

/// Whether an option or parameter of this name would hold a credential.
pub(crate) fn is_about_a_key(word: &str) -> bool {
    ["password", "secret", "token", "access_key"].iter().any(|part| word.to_ascii_lowercase().contains(part))
}

/// What follows the first word, string, comment or character, or `None` if that does not end.
fn skip_token(text: &str) -> Option<&str> {
    let mut chars = text.chars();
    let (first, rest) = (chars.next()?, chars.as_str());
    match first {
        '\'' | '"' | '`' => Some(rest.split_once(first)?.1),
        'e' | 'E' if rest.starts_with('\'') => skip_escaped(rest.get(1..)?),
        '-' if rest.starts_with('-') => Some(rest.split_once('\n')?.1),
        '/' if rest.starts_with('*') => skip_comment(rest.get(1..)?),
        '$' => {
            let after_tag = rest.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
            match after_tag.strip_prefix('$') {
                Some(body) => Some(body.split_once(text.get(..text.len() - body.len())?)?.1),
                None => Some(after_tag),
            }
        }
        _ if is_word_part(first) => Some(rest.trim_start_matches(|c| is_word_part(c) || c == '$')),
        _ => Some(rest),
    }
}

fn skip_escaped(body: &str) -> Option<&str> {
    let mut chars = body.chars();
    loop {
        match chars.next()? {
            '\'' if !chars.as_str().starts_with('\'') => return Some(chars.as_str()),
            '\\' | '\'' => chars.next()?,
            other => other,
        };
    }
}

fn skip_comment(body: &str) -> Option<&str> {
    let (mut rest, mut depth) = (body, 1_usize);
    while depth > 0 {
        rest = if let Some(rest) = rest.strip_prefix("*/") {
            depth -= 1;
            rest
        } else if let Some(rest) = rest.strip_prefix("/*") {
            depth += 1;
            rest
        } else {
            rest.get(rest.chars().next()?.len_utf8()..)?
        };
    }
    Some(rest)
}

fn is_word_part(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}
