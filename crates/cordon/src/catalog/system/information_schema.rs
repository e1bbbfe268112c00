//! `information_schema`, which lists what one role may see and nothing else.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_guard::engine::{self as guard};
use cordon_policy::{DATABASE, DEFAULT_SCHEMA, Reader, RelationKind};
use datafusion::arrow::array::RecordBatch;
use datafusion::datasource::MemTable;

use crate::catalog::RoleCatalog;
use crate::listing::{Listing, NUMBER, TEXT};
use crate::{Error, Identity, Result, SqlState};

pub(crate) const INFORMATION_SCHEMA: &str = "information_schema";

impl RoleCatalog {
    pub(super) fn information_schema(&self, table: &str, identity: &Identity) -> Result<guard::Relation> {
        let reader = self.reader_as(identity)?;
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
        Ok(guard::Relation::open_to(identity, Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)))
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
