//! A SQL engine that lets people share sensitive tables under rules they state once.
//!
//! A [`Database`] is one SQLite-format file. A [`Session`] is one role's connection to it, and every
//! rule binds it: hand one to any code that should see only what that role may.
//!
//! ```
//! use cordon::Database;
//! use cordon::arrow::array::AsArray;
//!
//! # #[tokio::main] async fn main() -> cordon::Result<()> {
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("clinic.db");
//! let database = Database::open(path)?;
//! let mut admin = database.session("admin").await?;
//! admin.execute_script("
//!     CREATE TABLE patients (name TEXT, nurse TEXT, phone TEXT);
//!     INSERT INTO patients VALUES ('Ivo', 'ana', '555-0142'), ('Jun', 'ben', '555-0177');
//!     CREATE ROLE ana;
//!     GRANT SELECT ON patients TO ana;
//!     CREATE ROW FILTER own ON patients USING (nurse = current_user);
//!     CREATE MASK last_two ON patients (phone) USING (mask_show_last(phone, 2));
//! ").await?;
//!
//! let mut ana = database.session("ana").await?;
//! let reply = ana.execute("SELECT phone FROM patients WHERE name <> $1", &["Kit".into()]).await?;
//! let rows = reply.collect_all().await?;
//! assert_eq!(rows.num_rows(), 1);
//! assert_eq!(rows.column(0).as_string::<i32>().value(0), "******42");
//! # Ok(()) }
//! ```
//!
//! Statements run on threads of the library's own, so its futures work on any executor.
//!
//! # The way of a statement
//!
//! 1. `statements` parses it. A kind that is not listed there is refused.
//! 2. `session` starts a transaction on the file, and takes the `snapshot` of the rules as they are.
//! 3. `catalog` shows that snapshot to the guard as this role may know it. Whatever reads rows,
//!    be it a query, a write, a COPY or a rule, is planned by the guard and by nothing else.
//! 4. `source` supplies the raw rows beneath the guard's barriers, from the file or from outside it.

mod at_rest;
mod audit;
mod catalog;
mod check;
mod database;
mod failure;
pub mod keys;
mod listing;
mod login;
mod options;
mod outside;
mod parameter;
mod runtime;
mod script;
mod session;
mod snapshot;
mod source;
mod statements;
mod storage;

pub use at_rest::{SealedRow, Verification};
pub use check::{Finding, Severity};
pub use cordon_guard::{
    AccessControl, Error, Identity, Limits, Place, QueryContext, Result, SqlState, TableName, ViewExpression,
};
pub use cordon_ops::Progress;
pub use database::{Credential, Database};
pub use datafusion::arrow;
pub use keys::{FileKey, generate_key};
pub use options::Options;
pub use parameter::Parameter;
use script::holds_secret;
pub use script::split_statement;
#[doc(hidden)]
pub use session::protocol;
pub use session::{Canceller, CopyChannel, Reply, Session};
pub use statements::{Description, Import};

/// Runs the examples of the manual's page on the library.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/library.md")]
struct Manual;
