//! What a line says.

use std::collections::BTreeSet;

use serde::Serialize;

/// One of the two lines of a statement.
#[derive(Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event<'a> {
    /// Before it runs.
    Start {
        /// What its two lines share.
        id: &'a str,
        /// The role whose rights are in use.
        role: &'a str,
        /// The role that started the session.
        user: &'a str,
        /// The statement, without its literals.
        text: &'a str,
        /// What it reaches.
        #[serde(flatten)]
        reach: &'a Reach,
        /// Whether it may run.
        verdict: Verdict,
    },
    /// After it has run, or failed to.
    End {
        /// What its two lines share.
        id: &'a str,
        /// The role whose rights were in use.
        role: &'a str,
        /// How it ended.
        outcome: Outcome,
        /// The SQLSTATE of its error. A message could quote a literal, so there is none.
        #[serde(skip_serializing_if = "Option::is_none")]
        sqlstate: Option<&'a str>,
        /// The rows that it returned or wrote.
        rows: u64,
        /// All that it reached, if that is more than its first line says.
        #[serde(flatten)]
        reach: Option<&'a Reach>,
    },
}

/// The tables that a statement uses, also through views and rules, and the rules applied to them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Reach {
    /// In the order in which they were met.
    pub tables: Vec<Table>,
    /// Each as in `mask last_two on patients`.
    pub rules: BTreeSet<String>,
}

/// A table or view, with the columns that are read or written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Table {
    /// As a user would type it.
    pub name: String,
    /// By name.
    pub columns: BTreeSet<String>,
}

/// Whether a statement may run.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// It passed every check that comes before running.
    Allowed,
    /// It did not, and its second line has the SQLSTATE.
    Refused,
}

/// How a statement ended.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It ran to its end.
    Ok,
    /// It was refused, or failed.
    Error,
    /// Its caller left before the end.
    Abandoned,
}

impl Reach {
    /// Adds `table`, or more columns of it.
    pub fn add(&mut self, table: &str, columns: impl IntoIterator<Item = String>) {
        match self.tables.iter_mut().find(|known| known.name == table) {
            Some(known) => known.columns.extend(columns),
            None => self.tables.push(Table { name: table.into(), columns: columns.into_iter().collect() }),
        }
    }
}
