//! The rows of the system tables. Those that are not filled here, such as `pg_trigger` and the
//! statistics, describe what Cordon does not have or does not tell, and are empty.

mod columns;
mod database;
mod relations;
mod rows;
mod rules;
mod standard;

use std::sync::Arc;

use cordon_guard::{Error, Result, SqlState};
use cordon_policy::TableName;
use datafusion::arrow::array::RecordBatch;

use self::rows::Cells;
use crate::reference::{Reference, Shape};
use crate::{Catalogs, INFORMATION_SCHEMA, PG_CATALOG};

/// The rows of the system table `name`. `catalogs` is called only if they depend on the role.
pub fn table(name: &TableName, catalogs: impl FnOnce() -> Result<Arc<Catalogs>>) -> Result<RecordBatch> {
    let shape = Shape::of(name).ok_or_else(|| {
        let known =
            Shape::all().map(|shape| &shape.relation.name).filter(|known| known.schema == name.schema);
        Error::new(SqlState::UnknownTable, format!("table {name} does not exist"))
            .suggesting(&name.name, known.map(|known| known.name.as_str()))
    })?;
    if let Some(fill) = filling(name) {
        return fill(&*catalogs()?).into_batch(shape);
    }
    Ok(fixed(name)?.cloned().unwrap_or_else(|| RecordBatch::new_empty(shape.schema.clone())))
}

/// The rows of `name`, if it has some that never change.
pub(crate) fn fixed(name: &TableName) -> Result<Option<&'static RecordBatch>> {
    Ok(Reference::get()?.tables.get(name.name.as_str()).filter(|_| name.schema == PG_CATALOG))
}

fn filling(name: &TableName) -> Option<fn(&Catalogs) -> Cells> {
    Some(match (name.schema.as_str(), name.name.as_str()) {
        (PG_CATALOG, "pg_attrdef") => columns::pg_attrdef,
        (PG_CATALOG, "pg_attribute") => columns::pg_attribute,
        (PG_CATALOG, "pg_auth_members") => database::pg_auth_members,
        (PG_CATALOG, "pg_authid" | "pg_roles") => database::pg_roles,
        (PG_CATALOG, "pg_class") => relations::pg_class,
        (PG_CATALOG, "pg_constraint") => relations::pg_constraint,
        (PG_CATALOG, "pg_database") => database::pg_database,
        (PG_CATALOG, "pg_index") => relations::pg_index,
        (PG_CATALOG, "pg_indexes") => relations::pg_indexes,
        (PG_CATALOG, "pg_namespace") => database::pg_namespace,
        (PG_CATALOG, "pg_policies") => rules::pg_policies,
        (PG_CATALOG, "pg_policy") => rules::pg_policy,
        (PG_CATALOG, "pg_settings") => database::pg_settings,
        (PG_CATALOG, "pg_tables") => relations::pg_tables,
        (PG_CATALOG, "pg_user") => database::pg_user,
        (PG_CATALOG, "pg_views") => relations::pg_views,
        (INFORMATION_SCHEMA, "applicable_roles") => standard::applicable_roles,
        (INFORMATION_SCHEMA, "character_sets") => standard::character_sets,
        (INFORMATION_SCHEMA, "check_constraints") => standard::check_constraints,
        (INFORMATION_SCHEMA, "column_privileges" | "role_column_grants") => rules::column_privileges,
        (INFORMATION_SCHEMA, "columns") => columns::columns,
        (INFORMATION_SCHEMA, "constraint_column_usage") => standard::constraint_column_usage,
        (INFORMATION_SCHEMA, "element_types") => columns::element_types,
        (INFORMATION_SCHEMA, "enabled_roles") => standard::enabled_roles,
        (INFORMATION_SCHEMA, "information_schema_catalog_name") => standard::catalog_name,
        (INFORMATION_SCHEMA, "key_column_usage") => standard::key_column_usage,
        (INFORMATION_SCHEMA, "schemata") => standard::schemata,
        (INFORMATION_SCHEMA, "table_constraints") => standard::table_constraints,
        (INFORMATION_SCHEMA, "table_privileges" | "role_table_grants") => rules::table_privileges,
        (INFORMATION_SCHEMA, "tables") => standard::tables,
        (INFORMATION_SCHEMA, "views") => standard::views,
        _ => return None,
    })
}
