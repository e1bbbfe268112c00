//! The decision: whether one rule allows a use.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::SystemTime;

use super::policy::{ANY, UsageRule};
use super::syntax::parse;
use super::{OperationName, Tee, UsagePolicy};
use crate::{Member, quote_name};

/// One use of one table.
#[derive(Clone, Copy, Debug)]
pub struct Use<'a> {
    /// The role that asks.
    pub who: &'a Member,
    /// What it wants to run.
    pub operation: OperationName,
    /// The operation's parameters, defaults included.
    pub parameters: &'a BTreeMap<String, serde_json::Value>,
    /// The table's columns that are read.
    pub columns: &'a BTreeSet<String>,
    /// Now, by the engine's clock.
    pub time: SystemTime,
    /// The measurements, if there are any.
    pub tee: Option<&'a Tee>,
}

/// Proof that a rule allows a use.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Permit {
    /// The `rule_id`.
    pub rule: String,
    /// Whether the use would have been refused without `r.env.tee`.
    pub relied_on_tee: bool,
}

/// Why no rule allows a use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Refusal {
    /// Each rule that names the role, by `rule_id`. The role learns nothing of the others.
    pub failures: Vec<(String, Failure)>,
}

/// The first part of a rule that a use does not meet.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The operation, by its policy name.
    #[error("does not list the operation {0}")]
    Operation(&'static str),
    /// The columns that are read and not listed.
    #[error("does not list the {}", column_list(.0))]
    Columns(Vec<String>),
    /// A constraint that is false.
    #[error("needs {0}, which is false")]
    False(String),
    /// A constraint that rests on an attribute with no value.
    #[error("needs {0}, which is unknown: it takes a measurement or a parameter that this use lacks")]
    Unknown(String),
    /// A stored constraint that does not parse.
    #[error("has the constraint {0}, which cannot be read; its owner must replace the policy")]
    Unreadable(String),
    /// The rule would allow the use, but not in any enclave that asks.
    #[error("allows no release, since it pins none of mr_enclave, mr_signer and mr_ta by == or in")]
    NotPinned,
}

impl UsagePolicy {
    /// Judges a use inside the engine. Owners and superusers need no rule, so do not ask for them.
    pub fn decide(&self, used: &Use<'_>) -> Result<Permit, Refusal> {
        // Trying without measurements first tells whether they mattered.
        match self.first_rule(&Use { tee: None, ..*used }, false) {
            Err(_) if used.tee.is_some() => self.first_rule(used, false),
            decision => decision,
        }
    }

    /// Judges sending the columns to an enclave, for which the rule must also pin its code.
    pub fn decide_release(&self, used: &Use<'_>) -> Result<Permit, Refusal> {
        self.first_rule(used, true)
    }

    fn first_rule(&self, used: &Use<'_>, must_pin: bool) -> Result<Permit, Refusal> {
        let names_role =
            |rule: &&UsageRule| rule.grantee_party_ids.iter().any(|role| used.who.belongs_to(role));
        let mut failures = Vec::new();
        for rule in self.rules.iter().filter(names_role) {
            match rule.allows(used, must_pin) {
                Ok(()) => {
                    return Ok(Permit { rule: rule.rule_id.clone(), relied_on_tee: used.tee.is_some() });
                }
                Err(failure) => failures.push((rule.rule_id.clone(), failure)),
            }
        }
        Err(Refusal { failures })
    }
}

impl UsageRule {
    fn allows(&self, used: &Use<'_>, must_pin: bool) -> Result<(), Failure> {
        let entries = self.op_constraints.iter();
        let mut entries =
            entries.filter(|entry| entry.op_name == ANY || used.operation.is(&entry.op_name)).peekable();
        if entries.peek().is_none() {
            return Err(Failure::Operation(used.operation.policy));
        }
        if let Some(listed) = self.listed_columns() {
            let unlisted: Vec<_> =
                used.columns.iter().filter(|read| !listed.contains(read)).cloned().collect();
            if !unlisted.is_empty() {
                return Err(Failure::Columns(unlisted));
            }
        }
        let mut is_pinned = false;
        for text in entries.flat_map(|entry| &entry.constraints).chain(&self.global_constraints) {
            let condition = parse(text).map_err(|_| Failure::Unreadable(text.clone()))?;
            match condition.truth(used) {
                Some(true) => is_pinned |= condition.pins_code(),
                Some(false) => return Err(Failure::False(text.clone())),
                None => return Err(Failure::Unknown(text.clone())),
            }
        }
        if must_pin && !is_pinned { Err(Failure::NotPinned) } else { Ok(()) }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.failures.is_empty() {
            return f.write_str("no rule names this role");
        }
        let each = self.failures.iter().map(|(rule, failure)| format!("rule {rule:?} {failure}"));
        f.write_str(&each.collect::<Vec<_>>().join("; "))
    }
}

fn column_list(columns: &[String]) -> String {
    let names: Vec<_> = columns.iter().map(|column| quote_name(column)).collect();
    format!("column{} {}", if names.len() == 1 { "" } else { "s" }, names.join(", "))
}
