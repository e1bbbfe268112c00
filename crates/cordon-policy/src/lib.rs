//! Cordon's rules as plain data, and the pure decisions on them.
//!
//! A [`Catalog`] holds roles, tables and rules. A [`Reader`] answers what one role may do with
//! one table: its privileges, its columns, and the row rules and masks that bind it. Nothing here
//! reads a file or understands SQL, so every decision can be tested on its own.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod bound;
mod catalog;
pub mod disclosure;
mod grant;
mod lineage;
pub mod marker;
mod name;
mod reader;
mod record;
mod relation;
mod role;
mod rule;
pub mod rule_file;
pub mod sealing;
pub mod usage;

pub use bound::{Binding, BoundColumn, BoundSql};
pub use catalog::{Catalog, Database, Dependent};
pub use grant::{Grant, Grants, Privilege};
pub use name::{
    ADMIN, DATABASE, DEFAULT_SCHEMA, PUBLIC, TableName, quote_always, quote_name, quote_names, quote_text,
};
pub use reader::{Columns, MaskClash, Reader, RowRule};
pub use record::{Change, RecordError};
pub use relation::{External, FileFormat, Relation, RelationKind, Stored, View};
pub use role::{Credential, Member, Role};
pub use rule::{Effect, Gate, Policy, Rule, RuleKind, RuleName, RunAs};
