//! `pg_catalog` and `information_schema`, each listing what one role may see and nothing else.
//!
//! `cordon-system` makes the tables and their functions. What goes into them is decided in [`inventory`].

mod inventory;
mod relation;

use std::sync::Arc;

use cordon_guard::engine::{self as guard, Purpose};
use cordon_policy::{DATABASE, TableName};
use cordon_system::Catalogs;
use datafusion::common::TableReference;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::ScalarUDF;
use sqlparser::ast::Query;

use super::RoleCatalog;
use crate::{Error, Identity, Result, SqlState};

pub(crate) use cordon_system::INFORMATION_SCHEMA;

/// The system table that `name` means, if it means one.
pub(super) fn resolve(_: &RoleCatalog, name: &TableReference) -> Option<TableName> {
    cordon_system::resolve(name.schema(), name.table())
        .filter(|_| name.catalog().is_none_or(|database| database == DATABASE))
}

/// The rows of `name` for `identity`, if that is in a system schema.
pub(super) fn open(
    catalog: &RoleCatalog,
    name: &TableName,
    identity: &Identity,
) -> Option<Result<guard::Relation>> {
    cordon_system::is_system_schema(&name.schema).then(|| {
        let rows = cordon_system::table(name, || catalogs(catalog, identity))?;
        Ok(guard::Relation::open_to(identity, Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)))
    })
}

/// The function `name`, if it is one of `pg_catalog`'s.
pub(super) fn function(catalog: &RoleCatalog, name: &str, purpose: &Purpose) -> Result<Option<ScalarUDF>> {
    cordon_system::function(name, &catalog.shared.options.limits, || match purpose {
        Purpose::Statement => catalogs(catalog, &catalog.identity),
        // A default could otherwise store, for its author, what only the caller may see.
        Purpose::Stored | Purpose::Mask(_) => {
            Err(Error::new(SqlState::Refused, format!("{name} cannot be called from a view or a rule"))
                .with_hint("has_role tests a membership there"))
        }
    })
}

/// Puts a statement's query of system tables into words that DataFusion can plan.
pub(super) fn translate(_: &RoleCatalog, query: &mut Query) -> Result<()> {
    cordon_system::translate(query)
}

fn catalogs(catalog: &RoleCatalog, identity: &Identity) -> Result<Arc<Catalogs>> {
    Catalogs::new(inventory::of(catalog, identity)?).map(Arc::new)
}
