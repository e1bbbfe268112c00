//! The guard: the only way from a query to rows.
//!
//! It applies row filters and column masks to DataFusion tables, and keeps every expression of the
//! caller away from the rows and values that they hide. Cordon's own engine is built on it, and
//! [`Guard`] puts it around any other `SessionContext`:
//!
//! ```
//! use std::sync::Arc;
//!
//! use cordon_guard::{AccessControl, Guard, Identity, QueryContext, Result, TableName, ViewExpression};
//! use datafusion::prelude::SessionContext;
//!
//! struct OwnRowsOnly;
//!
//! #[async_trait::async_trait]
//! impl AccessControl for OwnRowsOnly {
//!     async fn row_filters(&self, _: &Identity, _: &QueryContext, _: &TableName) -> Result<Vec<ViewExpression>> {
//!         Ok(vec![ViewExpression::new("author = current_user")])
//!     }
//! }
//!
//! # #[tokio::main] async fn main() -> Result<()> {
//! let context = SessionContext::new();
//! context.sql("CREATE TABLE notes (author TEXT) AS VALUES ('ana'), ('ben')").await?;
//!
//! let guard = Guard::new(&context, Arc::new(OwnRowsOnly));
//! let plan = guard.secure(&Identity::new("ana"), "SELECT * FROM notes").await?;
//! assert_eq!(plan.execute().await?.collect_all().await?.num_rows(), 1);
//! # Ok(()) }
//! ```
//!
//! # The way of a query
//!
//! Follow `SELECT email FROM staff WHERE id < 9 AND 100 / grade > 20`, sent by `ana`:
//!
//! 1. `syntax` parses it within the [`Limits`] and lists the tables and functions that it names.
//! 2. `planner` asks each [`AccessControl`] about `staff`, plans the answers apart from the query,
//!    and builds source -> row rules -> barrier -> masks -> barrier. Only the top of that has a name.
//! 3. `secured` checks that the plan holds nothing but known nodes over such tables. If one of them is
//!    under constraints, `disclosure` judges it too. That makes it a [`SecuredPlan`], the only thing that runs.
//! 4. DataFusion optimises it, and sees each barrier as a leaf. `table` lets `id < 9` through, since
//!    it cannot fail. The division stays outside: a hidden row with grade 0 must raise no error.
//! 5. The rows leave with `email` masked. Had a rule failed, the error would hold its name alone.

mod access;
mod catalog;
mod cluster;
mod context;
mod disclosure;
mod error;
mod explain;
mod functions;
mod leaf;
mod limits;
mod lookup;
mod planner;
#[cfg(feature = "cluster")]
mod portable;
mod repair;
mod secured;
mod size;
mod syntax;
mod table;

pub use access::{AccessControl, Identity, QueryContext, TableName, ViewExpression};
pub use context::Guard;
pub use error::{Error, Place, Result, SqlState};
pub use limits::Limits;
pub use secured::{RowStream, SecuredPlan};

/// What the `cordon` crate needs beyond the public interface. It changes along with that crate.
#[doc(hidden)]
pub mod engine {
    pub use crate::access::Terms;
    pub use crate::catalog::{Catalog, HANDLE, MISFIT, Purpose, ROW_ID, Relation, Request, Source};
    pub use crate::cluster::{Cluster, Travelling, Whereabouts};
    pub use crate::disclosure::Party;
    pub use crate::error::foreseen_panic;
    pub use crate::explain::{explain, explain_policy};
    pub use crate::functions::{
        Native, ROLE_MASK, builtin_functions, constant_text, current_user, marker_function, role_masks, texts,
    };
    pub use crate::leaf::{Batch, Batches, Leaf, LeafExec, record_batch};
    pub use crate::lookup::{Lookup, slot_of};
    pub use crate::planner::{
        EXCLUDED, Masking, Planner, RowCheck, RowExpression, RuleNames, SUBJECT, Subject, Use,
    };
    #[cfg(feature = "cluster")]
    pub use crate::portable::{
        Bytes, GuardCodec, inside, pack, pack_error, pack_schema, unpack, unpack_error, unpack_schema,
    };
    pub use crate::repair::{bytes_of, repaired};
    pub use crate::syntax::{
        build, byte_offset, exact, fold, fold_parts, name_parts, parser, place, qualify_columns,
        time_for_arrow,
    };
    pub use crate::table::{granted_rows, plain_type};
}
