//! What Tab completes: keywords, and the names that the current role may know.

use std::collections::BTreeSet;

use cordon::Session;
use cordon_policy::quote_name;
use rustyline::completion::Completer;
use rustyline::{Context, Helper, highlight, hint, validate};

use crate::ask::texts;
use crate::dot::COMMANDS;

const KEYWORDS: &str = "
    ACCESS ALL ALTER ANALYZE AND APPROVE BEGIN BETWEEN CALL CASE CAST CHECK CHECKSUMS COLUMN COMMIT CONFLICT
    COPY CREATE CURRENT_USER DATABASE DEFAULT DELETE DESCRIBE DISABLE DISTINCT DROP ENABLE ENCRYPTED_ONLY
    ENCRYPTION EXCEPT EXECUTE EXISTS EXPLAIN EXPORT EXTERNAL FILTER FORCE FROM GRANT GRANTS GROUP HAS_ROLE
    HAVING INDEX INSERT INTO JOIN LEFT LEVEL LIKE LIMIT LINEAGE LOCATION LOGIN MASK MASK_BUCKET MASK_EMAIL
    MASK_HASH MASK_REDACT MASK_SHOW_FIRST MASK_SHOW_LAST NOT NULL ORDER OWNER PARQUET PASSWORD PERMISSIVE
    PLAINTEXT PLAINTEXT_AFTER_AGGREGATE PLAINTEXT_AFTER_COMPARE PLAINTEXT_AFTER_GROUP_BY PLAINTEXT_AFTER_JOIN
    PLAINTEXT_AS_JOIN_PAYLOAD POLICIES POLICY PRIMARY PUBLIC QUERY REJECT RENAME REQUEST REQUESTS RESET
    RESTRICTIVE RETURNING REVEAL_RANK REVOKE ROLE ROLES ROLLBACK ROW RUN SCHEMA SCRIPT SECURITY SELECT SET
    SHOW STORED SUPERUSER TABLE TABLES TRUNCATE UNION UNIQUE UPDATE USAGE USING VALUES VIEW WHEN WHERE WITH";

const LISTINGS: [&str; 3] = [
    "SELECT table_name FROM information_schema.tables",
    "SELECT column_name FROM information_schema.columns",
    "SHOW ROLES",
];

#[derive(Default)]
pub(super) struct Words {
    names: BTreeSet<String>,
}

impl Words {
    pub(super) async fn of(session: &mut Session) -> Self {
        let mut words = Self::default();
        // Inside a transaction, a listing that failed would fail the user's work with it.
        if session.in_transaction().await {
            return words;
        }
        for listing in LISTINGS {
            let names = texts(session, listing, 0).await.unwrap_or_default();
            words.names.extend(
                names
                    .iter()
                    .filter(|name| !name.contains(char::is_control))
                    .map(|name| quote_name(name).into()),
            );
        }
        words
    }
}

impl Completer for Words {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let before = line.get(..position).unwrap_or_default();
        if before.starts_with('.') && !before.contains(' ') {
            return Ok((
                0,
                COMMANDS
                    .iter()
                    .map(|(name, ..)| name.to_string())
                    .filter(|name| name.starts_with(before))
                    .collect(),
            ));
        }
        let start = before.trim_end_matches(|c: char| c.is_alphanumeric() || matches!(c, '_' | '"')).len();
        let typed = before.get(start..).unwrap_or_default();
        let in_typed_case =
            |word: &str| if typed.contains(char::is_lowercase) { word.to_lowercase() } else { word.into() };
        let words = KEYWORDS.split_whitespace().map(in_typed_case).chain(self.names.iter().cloned());
        let fitting: BTreeSet<_> = words.filter(|word| word.starts_with(typed)).collect();
        Ok((start, fitting.into_iter().collect()))
    }
}

impl hint::Hinter for Words {
    type Hint = String;
}

impl highlight::Highlighter for Words {}
impl validate::Validator for Words {}
impl Helper for Words {}
