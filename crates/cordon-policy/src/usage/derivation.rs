//! What an operation made of another owner's data, and so stays under that owner's policy.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Catalog, TableName};

/// Where a derived table, model or rule comes from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Derivation {
    /// The one role that can use it, besides superusers.
    pub maker: String,
    /// The `CALL` name of what made it.
    pub operation: String,
    /// Whether it holds a model or a rule, and not rows of data.
    pub is_model: bool,
    /// The tables at the start of its history, each once. None of them is derived.
    pub ancestors: Vec<Ancestor>,
    /// Whether its maker has asked to read it.
    pub is_export_requested: bool,
}

/// One table that something derives from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ancestor {
    /// The table.
    pub table: TableName,
    /// Whether a usage policy let it in. If so, dropping that policy takes the permission away.
    pub had_policy: bool,
    /// For each derived column, this table's columns that went into it.
    pub columns: BTreeMap<String, BTreeSet<String>>,
    /// Its entity column, and the derived column that still has those values.
    pub entity: Option<(String, String)>,
    /// What its owner has said on letting the maker read the result.
    pub export: Decision,
}

/// An owner's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    /// None yet.
    Pending,
    /// Yes.
    Approved,
    /// No.
    Rejected,
}

impl Ancestor {
    /// `table` as its own ancestor, so that one calculation serves inputs of both kinds.
    pub fn itself(table: TableName, columns: &[String], had_policy: bool, entity: Option<String>) -> Self {
        let columns = columns.iter().map(|column| (column.clone(), [column.clone()].into())).collect();
        Self {
            table,
            had_policy,
            columns,
            entity: entity.map(|entity| (entity.clone(), entity)),
            export: Decision::Pending,
        }
    }

    /// Its columns that went into any of the `derived` ones.
    pub fn behind<'a>(&self, derived: impl IntoIterator<Item = &'a String>) -> BTreeSet<String> {
        derived.into_iter().filter_map(|column| self.columns.get(column)).flatten().cloned().collect()
    }

    /// Whether anything derives from `column` of `table`, or with `None` from that table at all.
    pub(crate) fn is(&self, table: &TableName, column: Option<&str>) -> bool {
        self.table == *table
            && column.is_none_or(|column| self.columns.values().any(|its| its.contains(column)))
    }

    pub(crate) fn rename_column(&mut self, from: &str, to: &str) {
        for its in self.columns.values_mut() {
            if its.remove(from) {
                its.insert(to.into());
            }
        }
        if let Some((entity, _)) = self.entity.as_mut().filter(|(entity, _)| entity == from) {
            *entity = to.into();
        }
    }
}

impl Catalog {
    /// Seals each derived table that has a sealed ancestor, whichever of the two came first.
    pub fn seal_what_derives_from_sealed(&mut self) {
        let is_sealed = |ancestor: &Ancestor| {
            self.relations.get(&ancestor.table).is_some_and(|relation| relation.sealing.encrypted)
        };
        let plain = self.relations.iter().filter(|(_, relation)| {
            let mut ancestors = relation.derivation.iter().flat_map(|derivation| &derivation.ancestors);
            !relation.sealing.encrypted && ancestors.any(is_sealed)
        });
        for name in plain.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.relation_mut(&name).into_iter().for_each(|relation| relation.sealing.encrypted = true);
        }
    }
}

impl Derivation {
    /// Adds `ancestor`, which may be there already through another input.
    pub fn add(&mut self, ancestor: Ancestor, is_through_model: bool) {
        let Some(known) = self.ancestors.iter_mut().find(|known| known.table == ancestor.table) else {
            return self.ancestors.push(ancestor);
        };
        known.had_policy |= ancestor.had_policy;
        // A joined row can hold values of two of its rows, and one's entity says nothing of the other's.
        known.entity.take_if(|entity| !is_through_model && Some(&*entity) != ancestor.entity.as_ref());
        for (column, its) in ancestor.columns {
            known.columns.entry(column).or_default().extend(its);
        }
    }
}
