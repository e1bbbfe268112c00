//! An audit trail: a file of JSON lines, in which each holds a hash of the one before.
//!
//! A chain shows a line that was changed, added or removed, except at its end. So each line also
//! holds a hash of itself, and a small file beside the trail, its head, names the last line.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod event;
mod head;
mod line;
mod log;
mod verify;

pub use event::{Event, Outcome, Reach, Table, Verdict};
pub use log::Log;
pub use verify::{Fault, Summary, verify};
