//! Queries that wait for, or have, the approval of the tables' owners.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{BoundSql, Catalog, Grants, Relation, TableName};

/// A `REQUEST QUERY`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    /// The one role that may run it.
    pub requester: String,
    /// The query, whose names no search path can change.
    pub query: BoundSql,
    /// Every table and view that it reads, through views and rules too, as last planned.
    pub reads: BTreeSet<TableName>,
    /// Those of them whose owners have approved.
    pub approved: BTreeSet<TableName>,
    /// Those whose owners have rejected it since.
    pub rejected: BTreeSet<TableName>,
    /// Whether a view or rule that it reads was changed while it waited, and so perhaps after its review.
    pub was_altered: bool,
}

impl Request {
    pub(crate) fn rename_relation(&mut self, from: &TableName, to: &TableName) {
        for tables in [&mut self.reads, &mut self.approved, &mut self.rejected] {
            if tables.remove(from) {
                tables.insert(to.clone());
            }
        }
    }
}

impl Catalog {
    /// Voids the approvals of each request that reads a table or view whose definition or rules are
    /// not as in `old`. `has_new_columns` tells of what the catalog does not hold.
    pub fn void_approvals(&mut self, old: &Self, has_new_columns: impl Fn(&TableName) -> bool) {
        // Who else may read it is no part of what was approved.
        let essence = |relation: &Relation| Relation { grants: Grants::default(), ..relation.clone() };
        let has_changed = |table: &&TableName| match (old.relations.get(*table), self.relations.get(*table)) {
            (Some(before), Some(now)) => {
                (before != now && essence(before) != essence(now)) || has_new_columns(table)
            }
            _ => true,
        };
        for (name, before) in &old.requests {
            let changed: Vec<_> = before.reads.iter().filter(has_changed).collect();
            if let Some(request) =
                self.requests.get_mut(name).filter(|_| !changed.is_empty()).map(Arc::make_mut)
            {
                request.was_altered |=
                    before.approved.is_empty() && changed.iter().any(|table| !old.decides_on(before, table));
                request.approved.clear();
            }
        }
    }

    /// Whether the owner of `table` is one of those who can approve `request`.
    fn decides_on(&self, request: &Request, table: &TableName) -> bool {
        let owner = self.relations.get(table).and_then(|relation| self.reader(&relation.owner, []));
        let mut read = request.reads.iter().filter_map(|table| self.relations.get_key_value(table));
        owner.is_some_and(|owner| {
            owner.role().name() != request.requester
                && read.any(|(table, relation)| {
                    relation.disclosure.require_approval && owner.controls(table, relation)
                })
        })
    }
}
