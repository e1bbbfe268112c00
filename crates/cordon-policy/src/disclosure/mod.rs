//! Disclosure constraints, after SCQL's column control list: what a party may compute on columns
//! that it may not see. The guard derives the labels of a query from the ones that are given here.

mod label;
mod request;
mod terms;

pub use label::{Constraint, Label};
pub use request::Request;
pub use terms::{Constraints, DEFAULT_THRESHOLD, Disclosure};
