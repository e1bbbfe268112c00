//! `SHOW CREATE TABLE`. Those who do not control a table get just its columns, as they have them.

use cordon_external::addressing_options;
use cordon_policy::{RelationKind, TableName, quote_name, quote_names, quote_text};
use cordon_store::{Index, IndexKind, Table};
use datafusion::arrow::array::RecordBatch;

use crate::Result;
use crate::catalog::RoleCatalog;
use crate::listing::{Listing, TEXT};
use crate::statements::current_text;

pub(super) fn statements(catalog: &RoleCatalog, name: &TableName) -> Result<RecordBatch> {
    let (reader, relation) = (catalog.reader()?, catalog.snapshot.relation(name)?);
    let columns = catalog.visible_columns(&reader, name)?.into_iter().map(|column| {
        let default = column.default.map_or(String::new(), |default| format!(" DEFAULT {default}"));
        format!(
            "{} {}{}{default}",
            quote_name(&column.name),
            column.ty,
            if column.is_nullable { "" } else { " NOT NULL" }
        )
    });
    let mut parts: Vec<_> = columns.collect();
    let body = |parts: &[String]| format!("(\n  {}\n)", parts.join(",\n  "));
    let sql = match &relation.kind {
        _ if !reader.controls(name, relation) => {
            format!("CREATE {} {name} {};", relation.noun().to_uppercase(), body(&parts))
        }
        RelationKind::View(view) => {
            let options = if view.security_invoker { " WITH (security_invoker = true)" } else { "" };
            format!("CREATE VIEW {name}{options} AS {};", current_text(&view.query))
        }
        RelationKind::External(files) => {
            let (format, location) =
                (format!("{:?}", files.format).to_uppercase(), quote_text(&files.location));
            let options = addressing_options(files)
                .map(|(name, value)| format!("{} {}", quote_text(name), quote_text(value)));
            let options = options.collect::<Vec<_>>().join(", ");
            let options = if options.is_empty() { options } else { format!(" OPTIONS ({options})") };
            format!(
                "CREATE EXTERNAL TABLE {name} {} STORED AS {format} LOCATION {location}{options};",
                body(&parts)
            )
        }
        RelationKind::Stored(stored) => {
            let table = catalog.snapshot.table(name)?;
            let mut statements = Vec::new();
            for index in table.indexes.iter().filter(|index| index.is_plain) {
                let (index_name, columns) = names(index, table, name);
                match index.kind {
                    IndexKind::Primary => {
                        parts.push(format!("CONSTRAINT {index_name} PRIMARY KEY ({columns})"))
                    }
                    IndexKind::Unique => parts.push(format!("CONSTRAINT {index_name} UNIQUE ({columns})")),
                    IndexKind::Plain => {
                        statements.push(format!("\nCREATE INDEX {index_name} ON {name} ({columns});"))
                    }
                }
            }
            parts.extend(
                stored.checks.iter().map(|(name, sql)| {
                    format!("CONSTRAINT {} CHECK ({})", quote_name(name), current_text(sql))
                }),
            );
            let layers = [("ENCRYPTION", table.is_sealed), ("CHECKSUMS", table.has_checksums)];
            let enabled = layers.into_iter().filter(|(_, is_enabled)| *is_enabled);
            statements.extend(enabled.map(|(layer, _)| format!("\nALTER TABLE {name} ENABLE {layer};")));
            format!("CREATE TABLE {name} {};{}", body(&parts), statements.concat())
        }
    };
    let mut rows = Listing::new([("definition", TEXT)]);
    rows.push([sql.into()]);
    rows.finish()
}

/// The index's name within its schema, and its columns.
fn names(index: &Index, table: &Table, name: &TableName) -> (String, String) {
    let own_name = index.name.strip_prefix(&format!("{}.", name.schema)).unwrap_or(&index.name);
    (quote_name(own_name).into(), quote_names(table.columns_at(&index.columns).map(|column| &column.name)))
}
