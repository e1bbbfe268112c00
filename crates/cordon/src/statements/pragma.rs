//! The pragmas that give or change the key of the whole file.

use sqlparser::tokenizer::Token;
use zeroize::Zeroizing;

use super::Cursor;
use crate::{Error, FileKey, Result, SqlState};

const NAMES: [&str; 6] = ["key", "hexkey", "textkey", "rekey", "hexrekey", "textrekey"];

pub(crate) enum KeyPragma {
    Key(Option<FileKey>),
    Rekey(Option<FileKey>),
}

impl KeyPragma {
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Option<Self>> {
        if !cursor.eat("PRAGMA") {
            return Ok(None);
        }
        if cursor.eat("main") {
            cursor.expect_token(&Token::Period)?;
        }
        let name = cursor.eat_any(&NAMES).ok_or_else(|| {
            Error::new(SqlState::Unsupported, "this PRAGMA is not supported")
                .with_hint(format!("the pragmas are {}", NAMES.join(", ")))
        })?;
        let text = if cursor.eat_token(&Token::Eq) { value(cursor) } else { cursor.in_brackets(value) }?;
        let key =
            if name.starts_with("hex") { FileKey::from_hex(&text)? } else { FileKey::new(text.as_bytes()) };
        Ok(Some(if name.ends_with("rekey") { Self::Rekey(key) } else { Self::Key(key) }))
    }
}

/// As in SQLite, a word needs no quotes, and keeps its letter case.
fn value(cursor: &mut Cursor) -> Result<Zeroizing<String>> {
    let Token::Word(word) = cursor.peek(0) else { return cursor.value().map(Zeroizing::new) };
    let text = Zeroizing::new(word.value.clone());
    cursor.parser.advance_token();
    Ok(text)
}
