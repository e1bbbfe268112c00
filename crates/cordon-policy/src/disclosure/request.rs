//! Queries that wait for, or have, the approval of the tables' owners.

use std::collections::BTreeSet;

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
}

impl Catalog {
    /// Voids the approvals of each request that reads a table or view whose definition or rules are
    /// not as in `old`. `has_new_columns` tells of what the catalog does not hold.
    pub fn void_approvals(&mut self, old: &Self, has_new_columns: impl Fn(&TableName) -> bool) {
        // Who else may read it is no part of what was approved.
        let essence = |relation: &Relation| Relation { grants: Grants::default(), ..relation.clone() };
        let has_changed = |table: &TableName| match (old.relations.get(table), self.relations.get(table)) {
            (Some(before), Some(now)) => {
                (before != now && essence(before) != essence(now)) || has_new_columns(table)
            }
            _ => true,
        };
        for request in self.requests.values_mut().filter(|request| !request.approved.is_empty()) {
            if request.reads.iter().any(has_changed) {
                std::sync::Arc::make_mut(request).approved.clear();
            }
        }
    }
}
