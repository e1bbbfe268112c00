//! What `check` reports.

use std::fmt;

use cordon_policy::{TableName, quote_names};

use crate::Error;

/// Something that [`Session::check`](crate::Session::check) found.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Finding {
    /// How bad it is.
    pub severity: Severity,
    /// The table or view that it is about, or else `the rule file`.
    pub table: String,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub hint: Option<String>,
}

/// How bad a [`Finding`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// Statements fail because of it.
    Error,
    /// It works, but likely not as was meant.
    Warning,
}

impl Finding {
    pub(super) fn error(
        table: impl fmt::Display,
        message: impl Into<String>,
        hint: impl Into<String>,
    ) -> Self {
        Self {
            severity: Severity::Error,
            table: table.to_string(),
            message: message.into(),
            hint: Some(hint.into()),
        }
    }

    pub(super) fn warning(
        table: impl fmt::Display,
        message: impl Into<String>,
        hint: impl Into<String>,
    ) -> Self {
        Self { severity: Severity::Warning, ..Self::error(table, message, hint) }
    }

    /// A query of `table` fails with `error`: for `roles`, or without any for everyone.
    pub(super) fn failure(table: &TableName, error: &Error, roles: &[&str]) -> Self {
        let whom = if roles.is_empty() { String::new() } else { format!("for {}: ", listed(roles)) };
        let detail = error.detail().map_or(String::new(), |detail| format!(": {detail}"));
        let hint = error.hint().filter(|hint| !hint.contains("cordon check")).map(Into::into);
        Self { hint, ..Self::error(table, format!("{whom}{}{detail}", error.message()), "") }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

/// The first few of `roles`, for a message.
pub(super) fn listed(roles: &[&str]) -> String {
    const MAX_NAMED: usize = 5;
    let named = quote_names(roles.iter().take(MAX_NAMED));
    match roles.len().saturating_sub(MAX_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
