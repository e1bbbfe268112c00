//! Picks names out of SQLite's definitions, since no pragma tells what a CHECK or an expression reads.
//!
//! Taking a word for a column that is none only makes a write more restricted.

#[derive(Debug, PartialEq, Eq)]
enum Token {
    Bare(String),
    Quoted(String),
    Open,
    Close,
    Other,
}

/// Every word of `sql`.
pub(super) fn all(sql: &str) -> Vec<String> {
    tokens(sql).filter_map(Token::into_word).collect()
}

/// The words of each CHECK in `sql`.
pub(super) fn checks(sql: &str) -> Vec<Vec<String>> {
    let (mut tokens, mut checks) = (tokens(sql), Vec::new());
    while tokens.any(|token| matches!(token, Token::Bare(word) if word.eq_ignore_ascii_case("CHECK"))) {
        let mut depth = 0;
        let inside = tokens.by_ref().take_while(|token| {
            depth += i32::from(*token == Token::Open) - i32::from(*token == Token::Close);
            depth > 0
        });
        checks.push(inside.filter_map(Token::into_word).collect());
    }
    checks
}

/// A default as an expression. After `DEFAULT`, and only there, a name is a string.
pub(super) fn default_expression(default: &str) -> String {
    const KEYWORDS: [&str; 6] =
        ["NULL", "TRUE", "FALSE", "CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP"];
    let is_name = |word: &str| {
        !word.starts_with(|c: char| c.is_ascii_digit())
            && !KEYWORDS.iter().any(|k| k.eq_ignore_ascii_case(word))
    };
    match tokens(default).collect::<Vec<_>>().as_slice() {
        [Token::Bare(word)] if is_name(word) => format!("'{word}'"),
        [Token::Quoted(word)] => format!("'{}'", word.replace('\'', "''")),
        _ => format!("({default}\n)"),
    }
}

impl Token {
    fn into_word(self) -> Option<String> {
        match self {
            Self::Bare(word) | Self::Quoted(word) => Some(word),
            Self::Open | Self::Close | Self::Other => None,
        }
    }
}

fn tokens(sql: &str) -> impl Iterator<Item = Token> {
    let mut rest = sql;
    std::iter::from_fn(move || {
        let token;
        (token, rest) = first_token(skip_blanks(rest))?;
        Some(token)
    })
}

fn skip_blanks(mut sql: &str) -> &str {
    loop {
        // To SQLite, every other character outside ASCII is a part of a name.
        sql = sql.trim_start_matches(|c: char| c.is_ascii_whitespace() || c == '\u{feff}');
        let comment = [("--", "\n"), ("/*", "*/")]
            .into_iter()
            .find_map(|(start, end)| Some((sql.strip_prefix(start)?, end)));
        let Some((comment, end)) = comment else { return sql };
        sql = comment.split_once(end).map_or("", |(_, rest)| rest);
    }
}

fn first_token(sql: &str) -> Option<(Token, &str)> {
    let is_word_part = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '$') || !c.is_ascii();
    let mut chars = sql.chars();
    let (first, rest) = (chars.next()?, chars.as_str());
    Some(match first {
        '(' => (Token::Open, rest),
        ')' => (Token::Close, rest),
        '[' => rest.split_once(']').map(|(word, rest)| (Token::Quoted(word.into()), rest))?,
        '"' | '`' | '\'' => {
            let (mut word, mut rest) = rest.split_once(first).map(|(word, rest)| (word.to_owned(), rest))?;
            while let Some((more, after)) =
                rest.strip_prefix(first).and_then(|doubled| doubled.split_once(first))
            {
                word = format!("{word}{first}{more}");
                rest = after;
            }
            // SQLite takes even a string for a name where only a name can stand.
            (Token::Quoted(word), rest)
        }
        _ if is_word_part(first) => {
            let (word, rest) = sql.split_at(sql.find(|c| !is_word_part(c)).unwrap_or(sql.len()));
            (Token::Bare(word.into()), rest)
        }
        _ => (Token::Other, rest),
    })
}
