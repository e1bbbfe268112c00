//! Usage policies, after TrustedFlow's authorization policy: which operations a party may run on
//! which columns, and under which constraints.
//!
//! [`UsagePolicy::new`] reads a policy and checks it against the table, the roles and the
//! [`Operation`]s that exist. [`UsagePolicy::decide`] then judges each [`Use`]. Constraints are kept
//! as their text, so one that can no longer be read refuses and leaves the catalog intact.

mod check;
mod decide;
mod derivation;
mod error;
mod evaluate;
mod operation;
mod policy;
mod syntax;
mod tee;
mod token;

pub use decide::{Failure, Permit, Refusal, Use};
pub use derivation::{Ancestor, Decision, Derivation};
pub use error::PolicyError;
pub use operation::{Operation, OperationName, ParameterType};
pub use policy::{PolicyFile, UsagePolicy};
pub use tee::{Sgx, Tdx, Tee};
