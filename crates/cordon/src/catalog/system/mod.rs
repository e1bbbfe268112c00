//! The tables that describe the database, each listing what one role may see and nothing else.

mod information_schema;

use cordon_guard::engine as guard;
use cordon_policy::TableName;
use datafusion::common::TableReference;
use datafusion::logical_expr::ScalarUDF;
use sqlparser::ast::Query;

pub(crate) use self::information_schema::INFORMATION_SCHEMA;
use super::RoleCatalog;
use crate::{Identity, Result};

/// The system table that `name` means, if it means one.
pub(super) fn resolve(_: &RoleCatalog, name: &TableReference) -> Option<TableName> {
    (name.schema() == Some(INFORMATION_SCHEMA)).then(|| TableName::new(INFORMATION_SCHEMA, name.table()))
}

/// The rows of `name` for `identity`, if that is in a system schema.
pub(super) fn open(
    catalog: &RoleCatalog,
    name: &TableName,
    identity: &Identity,
) -> Option<Result<guard::Relation>> {
    (name.schema == INFORMATION_SCHEMA).then(|| catalog.information_schema(&name.name, identity))
}

/// The function `name`, if it is one that describes the database.
pub(super) fn function(_: &RoleCatalog, _: &str, _: &guard::Purpose) -> Result<Option<ScalarUDF>> {
    Ok(None)
}

/// Puts a statement's query of system tables into words that DataFusion can plan.
pub(super) fn translate(_: &RoleCatalog, _: &mut Query) -> Result<()> {
    Ok(())
}
