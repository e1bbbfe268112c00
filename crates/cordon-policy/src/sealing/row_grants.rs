//! Privileges on single rows.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::RowIds;
use crate::{Privilege, Reader, Relation, TableName, marker};

/// What `ALL` means on rows.
pub const ON_ROWS: [Privilege; 3] = [Privilege::Select, Privilege::Update, Privilege::Delete];

/// What one grantee was given: for each privilege, its rows.
pub type RowGrant = BTreeMap<Privilege, RowIds>;

/// The row grants on one table, by grantee. They are independent of the grants on the table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowGrants(BTreeMap<String, RowGrant>);

/// A grantee with one of its privileges.
pub(super) type Term<'a> = (&'a str, Privilege);

impl RowGrants {
    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Every grantee with what it was given.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &RowGrant)> {
        self.0.iter().map(|(grantee, grant)| (grantee.as_str(), grant))
    }

    /// Takes `privileges` on `rows` from `grantee`.
    pub fn take(&mut self, grantee: &str, privileges: &[Privilege], rows: &RowIds) {
        self.change(grantee, privileges, |held| held.without(rows));
    }

    pub(super) fn give(&mut self, grantee: &str, privileges: &[Privilege], rows: &RowIds) {
        self.change(grantee, privileges, |held| held.union(rows));
    }

    pub(crate) fn names(&self, grantee: &str) -> bool {
        self.0.contains_key(grantee)
    }

    /// Divides the granted rows into those that have exactly the same grants.
    pub(super) fn partition(&self) -> BTreeMap<Vec<Term<'_>>, RowIds> {
        // A term starts to hold at the first rowid of a run, and stops just after the last.
        let mut edges = Vec::new();
        for (grantee, grant) in self.iter() {
            for (privilege, rows) in grant {
                let ends = rows.runs().flat_map(|run| [i128::from(*run.start()), i128::from(*run.end()) + 1]);
                edges.extend(ends.map(|at| (at, (grantee, *privilege))));
            }
        }
        edges.sort_unstable_by_key(|(at, _)| *at);
        let (mut holding, mut from, mut parts) = (BTreeSet::new(), 0, BTreeMap::<_, Vec<_>>::new());
        for (at, term) in edges {
            if at > from && !holding.is_empty() {
                parts
                    .entry(holding.iter().copied().collect())
                    .or_default()
                    .push(from as i64..=(at - 1) as i64);
            }
            from = at;
            if !holding.remove(&term) {
                holding.insert(term);
            }
        }
        parts.into_iter().map(|(terms, runs)| (terms, RowIds::from_runs(runs))).collect()
    }

    fn change(&mut self, grantee: &str, privileges: &[Privilege], change: impl Fn(&RowIds) -> RowIds) {
        let mut grant = self.0.remove(grantee).unwrap_or_default();
        for privilege in ON_ROWS.into_iter().filter(|privilege| privileges.contains(privilege)) {
            let rows = grant.entry(privilege).or_default();
            *rows = change(rows);
        }
        grant.retain(|_, rows| !rows.is_empty());
        self.0.extend((!grant.is_empty()).then(|| (grantee.to_owned(), grant)));
    }
}

impl Reader<'_> {
    /// The rows on which row grants give the reader `privilege`. `UPDATE` and `DELETE` imply `SELECT`.
    ///
    /// A command reaches these without a table privilege or a permissive policy. All other rules apply.
    pub fn granted_rows(&self, privilege: Privilege, name: &TableName, relation: &Relation) -> RowIds {
        let mut granted = self.row_grants(privilege, name, relation);
        match (granted.next(), granted.next()) {
            (Some(only), None) => only.clone(),
            (first, second) => {
                RowIds::from_runs(first.into_iter().chain(second).chain(granted).flat_map(RowIds::runs))
            }
        }
    }

    /// Whether the reader has `privilege` on the table, or on any of its rows.
    pub fn may_on_some_rows(&self, privilege: Privilege, name: &TableName, relation: &Relation) -> bool {
        self.may(privilege, name, relation) || self.has_row_grants(privilege, name, relation)
    }

    /// Whether [`granted_rows`](Self::granted_rows) has any.
    pub fn has_row_grants(&self, privilege: Privilege, name: &TableName, relation: &Relation) -> bool {
        self.row_grants(privilege, name, relation).next().is_some()
    }

    pub(super) fn heeds_row_grants(
        &self,
        privilege: Privilege,
        name: &TableName,
        relation: &Relation,
    ) -> bool {
        relation.row_security
            && !marker::is_administration_table(&name.name)
            && self.file_denial(privilege.into(), name).is_none()
            && (privilege == Privilege::Select || !self.is_constrained(relation))
    }

    fn row_grants<'r>(
        &self,
        privilege: Privilege,
        name: &TableName,
        relation: &'r Relation,
    ) -> impl Iterator<Item = &'r RowIds> {
        let grants = &relation.sealing.row_grants;
        let applies = !grants.is_empty() && self.heeds_row_grants(privilege, name, relation);
        let reaching = self.role().roles().filter(move |_| applies).filter_map(|role| grants.0.get(role));
        reaching
            .flatten()
            .filter(move |(given, _)| privilege == Privilege::Select || privilege == **given)
            .map(|(_, rows)| rows)
    }
}
