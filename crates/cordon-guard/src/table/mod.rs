//! The tables that queries see.
//!
//! ```text
//! Exposed        the columns that this identity may name, under the names that the SQL uses
//!   Barrier      masks
//!     Barrier    row rules
//!       source   storage, or the Barrier around a view's query
//! ```
//!
//! Each layer is opaque to the optimiser, and a table without rules has only the first and last.

mod barrier;
mod blame;
mod estimate;
mod exec;
mod exposed;
pub(crate) mod fence;
mod granted;
mod leakproof;
mod scrub;
mod streaming;

pub(crate) use barrier::Barrier;
pub(crate) use blame::Blame;
pub(crate) use exec::BarrierExec;
pub(crate) use exposed::Exposed;
pub(crate) use fence::{fence, fenced};
pub use granted::granted_rows;
pub(crate) use granted::is_granted;
pub(crate) use leakproof::passed_through;
pub use scrub::plain_type;
pub(crate) use scrub::scrub;
