//! What the caller is told when something fails behind a barrier.

use std::fmt;

use crate::{Error, SqlState};

/// What answers for the errors behind a barrier. Their own text may quote a hidden value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Blame {
    /// Nothing there is hidden from the caller.
    Nobody,
    /// These rules of this table.
    Rules { table: String, rules: Vec<String> },
    /// This view's query.
    View(String),
    /// A query that computes on columns which the caller may not see.
    Constraints,
}

impl Blame {
    pub(crate) fn screen(&self, error: Error) -> Error {
        let state_of_bad_value = match self {
            _ if error.is_screened() => return error,
            Self::Nobody => return error,
            Self::Rules { .. } => SqlState::BadData,
            Self::View(_) | Self::Constraints => error.state(),
        };
        let screened = match error.state() {
            SqlState::TooLarge | SqlState::TooComplex | SqlState::Cancelled | SqlState::Locked => {
                error.at(None)
            }
            SqlState::UnknownSetting => {
                Error::new(error.state(), format!("{self} reads a setting that is not set"))
                    .with_hint("SET it first; the owner can tell you its name")
            }
            // Rights are checked while planning, so only a sealed table refuses this late.
            SqlState::Refused => {
                let name = if let Self::Rules { table: name, .. } | Self::View(name) = self {
                    name
                } else {
                    "the query"
                };
                let message = format!("this session holds no key to the sealed rows behind {name}");
                error.hint().into_iter().fold(Error::new(SqlState::Refused, message), Error::with_hint)
            }
            SqlState::Damaged
            | SqlState::Io
            | SqlState::Unreachable
            | SqlState::UnknownFile
            | SqlState::BadFile
            | SqlState::BadEncoding => {
                let (Self::Rules { table: name, .. } | Self::View(name)) = self else { return error };
                Error::new(error.state(), format!("the data behind {name} cannot be read"))
                    .with_hint("its owner sees the cause when reading it")
            }
            _ => Error::new(state_of_bad_value, format!("{self} failed"))
                .with_detail("the cause is withheld, since it may hold a hidden value")
                .with_hint("its owner can run its expression to see the cause"),
        };
        screened.screened()
    }
}

impl fmt::Display for Blame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nobody => write!(f, "the statement"),
            Self::Rules { table, rules } if rules.is_empty() => write!(f, "a rule on {table}"),
            Self::Rules { table, rules } => write!(f, "{} on {table}", rules.join(" or ")),
            Self::Constraints => write!(f, "a query under disclosure constraints"),
            Self::View(view) => write!(f, "view {view}"),
        }
    }
}
