//! The constraints and options of one table, and the labels that they give a role.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Constraint, Label};
use crate::Member;

/// The group threshold of a table whose owner has set none.
pub const DEFAULT_THRESHOLD: u32 = 4;

/// What the owner of a table has said about disclosure.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Disclosure {
    /// By grantee.
    parties: BTreeMap<String, Constraints>,
    /// How many rows or entities a group needs, if not the default.
    pub group_threshold: Option<u32>,
    /// The column whose distinct values are counted in place of rows.
    pub entity: Option<String>,
    /// Whether parties reach the table only through approved queries.
    pub require_approval: bool,
}

/// What one `GRANT` gives, or one grantee holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Constraints {
    /// For the columns that have some of their own.
    pub columns: BTreeMap<String, BTreeSet<Constraint>>,
    /// For all the others.
    pub others: BTreeSet<Constraint>,
}

impl Constraints {
    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty() && self.others.is_empty()
    }

    /// What keeps a role under constraints, and allows it nothing.
    pub fn nothing() -> Self {
        Self { others: [Constraint::Unknown].into(), ..Self::default() }
    }

    fn label(&self, column: &str) -> Option<Label> {
        let given = self.columns.get(column).unwrap_or(&self.others);
        (!given.is_empty()).then(|| Label::any_of(given.iter().copied()))
    }
}

impl Disclosure {
    /// Whether the owner has said nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Replaces what `grantee` holds on each column that `given` covers.
    pub fn give(&mut self, grantee: &str, given: &Constraints) {
        let held = self.parties.entry(grantee.to_owned()).or_default();
        held.columns.extend(given.columns.clone());
        if !given.others.is_empty() {
            held.others.clone_from(&given.others);
        }
    }

    /// Takes just those constraints. One without columns is taken from every column that has it.
    pub fn take(&mut self, grantee: &str, taken: &Constraints) {
        let Some(held) = self.parties.get_mut(grantee) else { return };
        for (column, constraints) in &mut held.columns {
            let listed = taken.columns.get(column);
            constraints.retain(|one| {
                !taken.others.contains(one) && !listed.is_some_and(|listed| listed.contains(one))
            });
        }
        // A column that has the constraint only as one of the others has to be told apart from them.
        for (column, listed) in taken.columns.iter().filter(|(_, listed)| !listed.is_disjoint(&held.others)) {
            let left = held.columns.entry(column.clone()).or_insert_with(|| &held.others - listed);
            left.extend(left.is_empty().then_some(Constraint::Unknown));
        }
        held.others.retain(|one| !taken.others.contains(one));
        held.columns.retain(|_, constraints| !constraints.is_empty());
        self.parties.retain(|_, held| !held.is_empty());
    }

    /// Takes all that `grantee` holds, and gives that.
    pub fn take_all(&mut self, grantee: &str) -> Option<Constraints> {
        self.parties.remove(grantee)
    }

    /// Every grantee with what it holds.
    pub fn parties(&self) -> impl Iterator<Item = (&str, &Constraints)> {
        self.parties.iter().map(|(grantee, held)| (grantee.as_str(), held))
    }

    /// Whether `member` holds any constraint, itself or through a group.
    pub(crate) fn reaches(&self, member: &Member) -> bool {
        !self.parties.is_empty() && member.roles().any(|role| self.parties.contains_key(role))
    }

    /// A role's own grant comes before its groups', and those are merged.
    pub(crate) fn label(&self, member: &Member, column: &str) -> Label {
        let held_by = |role: &str| self.parties.get(role)?.label(column);
        let of_groups = || {
            let labels: Vec<_> = member.roles().filter_map(held_by).collect();
            (!labels.is_empty()).then(|| Label::merge(labels))
        };
        held_by(member.name()).or_else(of_groups).unwrap_or(Label::UNKNOWN)
    }

    /// Follows a column to its new name, or drops it with `None`. That frees nobody from constraints.
    pub(crate) fn replace_column(&mut self, from: &str, to: Option<&str>) {
        for held in self.parties.values_mut() {
            let constraints = held.columns.remove(from);
            held.columns.extend(to.map(String::from).zip(constraints));
            if held.is_empty() {
                *held = Constraints::nothing();
            }
        }
        if self.entity.as_deref() == Some(from) {
            self.entity = to.map(Into::into);
        }
    }
}
