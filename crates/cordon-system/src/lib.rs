//! PostgreSQL's system catalogs, made from a list of what one role may see.
//!
//! This crate decides nothing about access. It is given an [`Inventory`] from which all that is
//! hidden has been left out, and can tell no more than that holds. Follow psql's `\d staff`:
//!
//! 1. [`translate`] sees that a query names only system tables, and rewords what DataFusion lacks:
//!    `'staff'::regclass`, `ARRAY(SELECT ...)`, functions in `FROM`.
//! 2. The guard plans it like any other query. It learns from [`resolve`] that `pg_class` is a system
//!    table, and asks [`table`] for the rows and [`function`] for `pg_get_indexdef`.
//! 3. Those two ask for the role's [`Catalogs`], the inventory with an id for each object, only if
//!    they need it. `pg_type` is the same for everyone, and `pg_trigger` is always empty.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod catalogs;
mod definitions;
mod functions;
mod inventory;
mod oid;
mod reference;
mod tables;
mod translate;
mod types;
mod value;

pub use catalogs::Catalogs;
pub use functions::function;
pub use inventory::{
    Check, Column, Grant, Index, IndexKind, Inventory, Kind, Policy, Relation, Rights, Role, RowSecurity,
    Standing,
};
pub use reference::{is_system_schema, resolve, setting};
pub use tables::table;
pub use translate::translate;
pub use types::Type;

const PG_CATALOG: &str = "pg_catalog";
/// The schema of the system tables that the SQL standard defines.
pub const INFORMATION_SCHEMA: &str = "information_schema";
