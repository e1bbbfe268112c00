//! The tables and columns that exist for one role. Every listing is made from these.

use std::collections::BTreeSet;

use cordon_guard::engine::HANDLE;
use cordon_policy::marker::Marker;
use cordon_policy::{Columns, Reader, Relation, RelationKind, TableName};
use cordon_store::ColumnType;

use super::RoleCatalog;
use crate::Result;

/// A column as one role has it.
pub(crate) struct VisibleColumn {
    /// The name that queries use.
    pub(crate) name: String,
    /// The name in the table's definition.
    pub(crate) raw: String,
    pub(crate) ty: String,
    pub(crate) is_masked: bool,
    pub(crate) is_nullable: bool,
    /// For those who control the table.
    pub(crate) default: Option<String>,
}

impl RoleCatalog {
    /// The tables and views on which `reader` has any privilege.
    pub(crate) fn known<'a>(
        &'a self,
        reader: &'a Reader,
    ) -> impl Iterator<Item = (&'a TableName, &'a Relation)> {
        let relations = self.snapshot.catalog.relations.iter().map(|(name, relation)| (name, &**relation));
        relations.filter(|(name, relation)| reader.knows_of(name, relation))
    }

    pub(crate) fn visible_columns(&self, reader: &Reader, name: &TableName) -> Result<Vec<VisibleColumn>> {
        let (relation, columns) = (self.snapshot.relation(name)?, self.snapshot.columns(name)?);
        let hidden = self.hidden_columns(reader, name)?;
        let (masks, file_rules) = (reader.masks(relation), reader.file_rules(name));
        let (table, defaults) = match &relation.kind {
            RelationKind::Stored(stored) => (Some(self.snapshot.table(name)?), Some(&stored.defaults)),
            RelationKind::External(_) | RelationKind::View(_) => (None, None),
        };
        let visible = columns.fields().iter().enumerate().filter(|(_, field)| !hidden.contains(field.name()));
        let described = visible.map(|(index, field)| {
            let raw = field.name();
            let stored = table.and_then(|table| table.columns.get(index));
            let ty = stored
                .map(|column| column.ty.clone())
                .or_else(|| ColumnType::for_data_type(field.data_type()));
            let is_masked = masks.iter().any(|(_, mask)| mask.masked_column() == Some(raw))
                || file_rules.iter().filter_map(|rule| rule.column(raw)).any(|column| column.mask.is_some());
            let default =
                defaults.and_then(|defaults| defaults.get(raw)).filter(|_| reader.controls(name, relation));
            VisibleColumn {
                raw: raw.clone(),
                is_masked,
                name: if self.snapshot.ignores_case(name, relation) {
                    raw.to_ascii_lowercase()
                } else {
                    raw.clone()
                },
                ty: ty.map_or_else(|| field.data_type().to_string(), |ty| ty.to_string()),
                is_nullable: is_masked || stored.is_none_or(|column| !column.not_null),
                default: default.map(|default| default.text.clone()),
            }
        });
        Ok(described.collect())
    }

    /// The columns of a table or view that do not exist for `reader`.
    pub(crate) fn hidden_columns(&self, reader: &Reader, table: &TableName) -> Result<BTreeSet<String>> {
        let (relation, columns) = (self.snapshot.relation(table)?, self.snapshot.columns(table)?);
        let (granted, file_rules) = (reader.columns(relation), reader.file_rules(table));
        let hides_markers = relation.view().is_none() && reader.is_bound(relation);
        let is_hidden = |name: &&String| {
            !granted.contains(name)
                || (hides_markers && Marker::of(name).is_some())
                || file_rules.iter().any(|rule| rule.hides(name))
        };
        let mut hidden: BTreeSet<_> =
            columns.fields().iter().map(|field| field.name()).filter(is_hidden).cloned().collect();
        hidden.extend((granted != Columns::All).then(|| HANDLE.to_owned()));
        Ok(hidden)
    }
}
