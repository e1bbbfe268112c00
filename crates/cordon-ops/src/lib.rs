//! The analysis operations: Arrow in and Arrow out. Nothing here knows a policy.
//!
//! A `CALL` goes through three steps, so that it can be judged before any row is read:
//!
//! 1. [`Arguments::new`] checks the arguments against the operation's [`Signature`], fills in the
//!    defaults, and says which tables and which model they name.
//! 2. [`Call::new`] takes those tables' schemas and that [`Model`], and says exactly which columns
//!    are read, which tables are made, and what each of their columns derives from.
//! 3. [`Call::run`] reads the rows, writes those tables to a [`Host`], and returns the report.
//!
//! A [`Request`] is a call as data, from which an enclave builds the same call. No error quotes a
//! value of the data. `docs/operations.md` defines the figures.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod algebra;
mod arguments;
mod bins;
mod call;
mod error;
mod keys;
mod model;
mod moments;
mod numbers;
mod operation;
mod parameter;
mod planner;
mod random;
mod report;
mod run;
mod signature;
mod threshold;

pub use arguments::Arguments;
pub use call::{Call, Lineage, Output, OutputKind, Read, Request};
pub use error::{Error, HostError, Result};
pub use model::Model;
pub use parameter::{Kind, Omitted, Parameter};
pub use run::{Batches, Host, Limits, Outcome, Progress};
pub use signature::{SIGNATURES, Signature};
pub use threshold::Threshold;
