//! Tables and views, with the grants and rules on them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::disclosure::Disclosure;
use crate::marker::Combination;
use crate::sealing::Sealing;
use crate::usage::{Ancestor, Derivation, UsagePolicy};
use crate::{BoundSql, Grants, Rule, RuleName};

/// A table or a view.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Relation {
    /// The role that sets its grants and rules.
    pub owner: String,
    /// Where its rows come from.
    pub kind: RelationKind,
    /// Who may use it.
    pub grants: Grants,
    /// `ENABLE ROW LEVEL SECURITY`: whether policies are in force.
    pub row_security: bool,
    /// `FORCE ROW LEVEL SECURITY`: whether rules bind the owner.
    pub force_row_security: bool,
    /// Stays set after the last policy is dropped, so that dropping one never opens the table.
    pub has_had_policy: bool,
    /// How a roles marker and a tenant marker combine.
    pub marker_combination: Combination,
    /// Its disclosure constraints, with their options.
    #[serde(default, skip_serializing_if = "Disclosure::is_empty")]
    pub disclosure: Disclosure,
    /// Which operations other roles may run on it, SQL among them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub usage: Option<UsagePolicy>,
    /// If it is derived. Then its owner and its grants count for nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub derivation: Option<Derivation>,
    /// Whether it is sealed, and its row grants.
    #[serde(default, skip_serializing_if = "Sealing::is_empty")]
    pub sealing: Sealing,
    /// Stored as records of their own, so that changing one does not rewrite them all.
    #[serde(skip)]
    pub rules: BTreeMap<RuleName, Arc<Rule>>,
}

/// Where a relation's rows come from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RelationKind {
    /// The database file.
    Stored(Stored),
    /// Elsewhere.
    External(External),
    /// A query.
    View(View),
}

/// What SQLite's own schema cannot say about a stored table, since these are Cordon's SQL.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stored {
    /// `DEFAULT` expressions, by column.
    pub defaults: BTreeMap<String, BoundSql>,
    /// `CHECK` constraints, by name.
    pub checks: BTreeMap<String, BoundSql>,
}

/// A table that reads files, or another database.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct External {
    /// What kind of files they are.
    pub format: FileFormat,
    /// A URL, or a file, folder or pattern that is absolute or relative to the database file.
    pub location: String,
    /// How to read them.
    pub options: BTreeMap<String, String>,
    /// The columns found at creation, as an Arrow IPC schema in hex.
    pub columns: String,
}

/// The format of an external table's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FileFormat {
    /// Apache Parquet.
    Parquet,
    /// Delimited text.
    Csv,
    /// JSON or JSON Lines.
    Json,
    /// No files, but a table of a PostgreSQL database.
    Postgres,
}

/// A stored query.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct View {
    /// The query.
    pub query: BoundSql,
    /// Its columns that are known to be just the column of the same name in a table that it reads.
    pub copies: BTreeSet<String>,
    /// Whether it reads everything with the caller's rights.
    pub security_invoker: bool,
    /// Its columns, as an Arrow IPC schema in hex.
    pub columns: String,
}

impl Relation {
    /// A relation with no grants and no rules.
    pub fn new(owner: impl Into<String>, kind: RelationKind) -> Self {
        Self {
            owner: owner.into(),
            kind,
            grants: Grants::default(),
            row_security: false,
            force_row_security: false,
            has_had_policy: false,
            marker_combination: Combination::All,
            disclosure: Disclosure::default(),
            usage: None,
            derivation: None,
            sealing: Sealing::default(),
            rules: BTreeMap::new(),
        }
    }

    /// The query, if this is a view.
    pub fn view(&self) -> Option<&View> {
        match &self.kind {
            RelationKind::View(view) => Some(view),
            RelationKind::Stored(_) | RelationKind::External(_) => None,
        }
    }

    /// "table" or "view", for messages.
    pub fn noun(&self) -> &'static str {
        if self.view().is_some() { "view" } else { "table" }
    }

    /// The tables that it derives from.
    pub fn ancestors(&self) -> &[Ancestor] {
        self.derivation.as_ref().map_or(&[], |derivation| &derivation.ancestors)
    }

    /// The SQL of the definition itself, without the rules.
    pub(crate) fn definitions(&self) -> Vec<&BoundSql> {
        match &self.kind {
            RelationKind::Stored(stored) => stored.defaults.values().chain(stored.checks.values()).collect(),
            RelationKind::External(_) => Vec::new(),
            RelationKind::View(view) => vec![&view.query],
        }
    }

    pub(crate) fn definitions_mut(&mut self) -> Vec<&mut BoundSql> {
        match &mut self.kind {
            RelationKind::Stored(stored) => {
                stored.defaults.values_mut().chain(stored.checks.values_mut()).collect()
            }
            RelationKind::External(_) => Vec::new(),
            RelationKind::View(view) => vec![&mut view.query],
        }
    }
}
