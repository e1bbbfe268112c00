//! The pragmas that give or change the key of the whole file.

use sqlparser::tokenizer::Token;
use zeroize::Zeroizing;

use super::Tokens;
use crate::{Error, FileKey, Result, SqlState};

const NAMES: [&str; 6] = ["key", "hexkey", "textkey", "rekey", "hexrekey", "textrekey"];

pub(crate) enum KeyPragma {
    Key(Option<FileKey>),
    Rekey(Option<FileKey>),
}

impl KeyPragma {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        if !tokens.eat("PRAGMA") {
            return Ok(None);
        }
        if tokens.eat("main") {
            tokens.expect_token(&Token::Period)?;
        }
        let name = tokens.eat_any(&NAMES).ok_or_else(|| {
            Error::new(SqlState::Unsupported, "this PRAGMA is not supported")
                .with_hint(format!("the pragmas are {}", NAMES.join(", ")))
        })?;
        let text = if tokens.eat_token(&Token::Eq) { value(tokens) } else { tokens.in_brackets(value) }?;
        let key =
            if name.starts_with("hex") { FileKey::from_hex(&text)? } else { FileKey::new(text.as_bytes()) };
        Ok(Some(if name.ends_with("rekey") { Self::Rekey(key) } else { Self::Key(key) }))
    }
}

/// As in SQLite, a word needs no quotes, and keeps its letter case.
fn value(tokens: &mut Tokens) -> Result<Zeroizing<String>> {
    let Token::Word(word) = tokens.peek(0) else { return tokens.value().map(Zeroizing::new) };
    let text = Zeroizing::new(word.value.clone());
    tokens.parser.advance_token();
    Ok(text)
}
