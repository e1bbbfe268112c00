//! The statements of disclosure constraints. The guard checks queries against what they store.

mod constraints;
mod requests;
mod review;
mod run;

pub(super) use self::constraints::{ConstraintGrant, set_option};
pub(super) use self::requests::RequestStatement;
pub(super) use self::review::show_requests;
pub(super) use self::run::{Approved, RunQuery};
