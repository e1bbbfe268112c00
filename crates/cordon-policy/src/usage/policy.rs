//! The policy as data. It is stored and printed as TrustedFlow's JSON.

use std::collections::BTreeSet;

use serde::{Deserialize, Deserializer, Serialize};

use super::PolicyError;

/// As an operation or as the only column: all of them.
pub(super) const ANY: &str = "*";
const MAX_BYTES: usize = 1 << 20;

/// The usage policy of one table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UsagePolicy {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    data_uuid: Option<String>,
    pub(super) rules: Vec<UsageRule>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct UsageRule {
    pub(super) rule_id: String,
    pub(super) grantee_party_ids: Vec<String>,
    /// An empty list allows no column, so that dropping the last one never opens the others.
    #[serde(default, deserialize_with = "not_null", skip_serializing_if = "Option::is_none")]
    pub(super) columns: Option<Vec<String>>,
    #[serde(default)]
    pub(super) op_constraints: Vec<OperationConstraints>,
    #[serde(default)]
    pub(super) global_constraints: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OperationConstraints {
    pub(super) op_name: String,
    #[serde(default)]
    pub(super) constraints: Vec<String>,
}

/// A `columns` with nothing after it must not come to mean all columns.
fn not_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    Vec::deserialize(deserializer).map(Some)
}

impl UsagePolicy {
    /// The policy as TrustedFlow's JSON, with the columns under their current names.
    pub fn to_json(&self) -> String {
        // Strings and lists of them always serialise.
        serde_json::to_string_pretty(self).unwrap_or_default()
    }

    /// Every grantee of every rule.
    pub fn roles(&self) -> BTreeSet<&str> {
        self.rules.iter().flat_map(|rule| &rule.grantee_party_ids).map(String::as_str).collect()
    }

    /// Forgets a dropped role, so that a later namesake inherits nothing.
    pub fn remove_role(&mut self, role: &str) {
        for rule in &mut self.rules {
            rule.grantee_party_ids.retain(|grantee| grantee != role);
        }
    }

    /// Follows a renamed column in the rules' lists. Strings in constraints stay as written.
    pub fn rename_column(&mut self, from: &str, to: &str) {
        if to == ANY {
            // Listing that name would allow every column.
            return self.remove_column(from);
        }
        let listed = self.column_lists().flatten();
        listed.filter(|column| *column == from).for_each(|column| to.clone_into(column));
    }

    /// Forgets a dropped column, so that a later namesake is not allowed.
    pub fn remove_column(&mut self, column: &str) {
        self.column_lists().for_each(|columns| columns.retain(|listed| listed != column));
    }

    pub(super) fn from_json(json: &str) -> Result<Self, PolicyError> {
        serde_json::from_str(within_limit(json)?).map_err(|error| PolicyError::Unreadable(error.to_string()))
    }

    fn column_lists(&mut self) -> impl Iterator<Item = &mut Vec<String>> {
        self.rules.iter_mut().filter_map(|rule| rule.columns.as_mut()).filter(|columns| **columns != [ANY])
    }
}

impl UsageRule {
    /// The columns that it is limited to, if it is.
    pub(super) fn listed_columns(&self) -> Option<&[String]> {
        self.columns.as_deref().filter(|columns| *columns != [ANY])
    }
}

/// A policy file, turned into what `CREATE USAGE POLICY` takes. That statement does the checking.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicyFile {
    /// The file's `data_uuid`, which names the table.
    pub table: String,
    /// The policy.
    pub json: String,
}

impl PolicyFile {
    /// Reads JSON if the text starts with a brace, and otherwise YAML.
    pub fn parse(text: &str) -> Result<Self, PolicyError> {
        let text = within_limit(text)?.trim_start_matches('\u{feff}');
        let policy = if text.trim_start().starts_with('{') {
            UsagePolicy::from_json(text)?
        } else {
            let unreadable =
                |error: serde_saphyr::Error| PolicyError::Unreadable(error.without_snippet().to_string());
            serde_saphyr::from_str(text).map_err(unreadable)?
        };
        let json = policy.to_json();
        let missing = || PolicyError::Unreadable("it has no data_uuid; set that to the table's name".into());
        Ok(Self { table: policy.data_uuid.ok_or_else(missing)?, json })
    }
}

fn within_limit(text: &str) -> Result<&str, PolicyError> {
    if text.len() > MAX_BYTES {
        return Err(PolicyError::Unreadable("it is larger than 1 MiB; grant to groups of roles".into()));
    }
    Ok(text)
}
