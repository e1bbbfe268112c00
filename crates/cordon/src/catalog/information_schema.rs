//! `information_schema`, which lists what one role may see and nothing else.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_guard::engine::{self as guard, Source};
use cordon_policy::{DATABASE, DEFAULT_SCHEMA, Reader, Relation, RelationKind, TableName};
use cordon_store::ColumnType;
use datafusion::arrow::array::RecordBatch;
use datafusion::datasource::MemTable;

use super::{RoleCatalog, reader_of};
use crate::listing::{Listing, NUMBER, TEXT};
use crate::{Error, Identity, Result, SqlState};

pub(crate) const INFORMATION_SCHEMA: &str = "information_schema";

/// A column as one role has it.
pub(crate) struct VisibleColumn {
    /// The name that queries use.
    pub(crate) name: String,
    pub(crate) ty: String,
    pub(crate) is_nullable: bool,
    /// For those who control the table.
    pub(crate) default: Option<String>,
}

impl RoleCatalog {
    pub(super) fn information_schema(&self, table: &str, identity: &Identity) -> Result<guard::Relation> {
        let reader = reader_of(&self.snapshot, identity)?;
        let rows = match table {
            "schemata" => self.schemata(),
            "tables" => self.tables(&reader),
            "columns" => self.columns(&reader),
            "views" => self.views(&reader),
            _ => Err(Error::new(
                SqlState::UnknownTable,
                format!("table {INFORMATION_SCHEMA}.{table} does not exist"),
            )
            .with_hint("there are schemata, tables, columns and views")),
        }?;
        Ok(guard::Relation {
            identity: identity.clone(),
            caller: identity.clone(),
            listed: true,
            source: Source::Table(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)),
            hidden: BTreeSet::new(),
            row_id: None,
            ignore_case: false,
            rules: Vec::new(),
            transparent: true,
        })
    }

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
        let hidden = Self::hidden_columns(reader, relation, &columns);
        let masks = reader.masks(relation);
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
            let is_masked = masks.iter().any(|(_, mask)| mask.masked_column() == Some(raw));
            let default =
                defaults.and_then(|defaults| defaults.get(raw)).filter(|_| reader.controls(name, relation));
            VisibleColumn {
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

    fn schemata(&self) -> Result<RecordBatch> {
        let database = &self.snapshot.catalog.database;
        let mut rows = Listing::new([("catalog_name", TEXT), ("schema_name", TEXT)]);
        let made = database.schemas.iter().chain(database.virtual_schemas.keys()).map(String::as_str);
        for schema in made.chain([DEFAULT_SCHEMA, INFORMATION_SCHEMA]).collect::<BTreeSet<_>>() {
            rows.push([DATABASE.into(), schema.into()]);
        }
        rows.finish()
    }

    fn tables(&self, reader: &Reader) -> Result<RecordBatch> {
        let mut rows = Listing::new([
            ("table_catalog", TEXT),
            ("table_schema", TEXT),
            ("table_name", TEXT),
            ("table_type", TEXT),
        ]);
        for (name, relation) in self.known(reader) {
            let kind = match relation.kind {
                RelationKind::Stored(_) => "BASE TABLE",
                RelationKind::External(_) => "FOREIGN",
                RelationKind::View(_) => "VIEW",
            };
            rows.push([DATABASE, &name.schema, &name.name, kind].map(Into::into));
        }
        rows.finish()
    }

    fn columns(&self, reader: &Reader) -> Result<RecordBatch> {
        let mut rows = Listing::new([
            ("table_catalog", TEXT),
            ("table_schema", TEXT),
            ("table_name", TEXT),
            ("column_name", TEXT),
            ("ordinal_position", NUMBER),
            ("column_default", TEXT),
            ("is_nullable", TEXT),
            ("data_type", TEXT),
        ]);
        for (name, _) in self.known(reader) {
            // Positions count visible columns only, since a gap would tell of a hidden one.
            for (position, column) in (1_i64..).zip(self.visible_columns(reader, name).unwrap_or_default()) {
                rows.push([
                    DATABASE.into(),
                    name.schema.as_str().into(),
                    name.name.as_str().into(),
                    column.name.into(),
                    position.into(),
                    column.default.into(),
                    if column.is_nullable { "YES" } else { "NO" }.into(),
                    column.ty.to_lowercase().into(),
                ]);
            }
        }
        rows.finish()
    }

    fn views(&self, reader: &Reader) -> Result<RecordBatch> {
        let mut rows = Listing::new([
            ("table_catalog", TEXT),
            ("table_schema", TEXT),
            ("table_name", TEXT),
            ("view_definition", TEXT),
        ]);
        for (name, relation) in self.known(reader) {
            let Some(view) = relation.view() else { continue };
            let definition =
                reader.controls(name, relation).then(|| crate::statements::current_text(&view.query));
            rows.push([
                DATABASE.into(),
                name.schema.as_str().into(),
                name.name.as_str().into(),
                definition.into(),
            ]);
        }
        rows.finish()
    }
}
