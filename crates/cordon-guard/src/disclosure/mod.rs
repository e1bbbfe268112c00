//! Disclosure constraints: what a result may reveal of columns that the caller may only compute on.
//!
//! Follow `SELECT trade, sum(balance) FROM accounts WHERE age > 30 GROUP BY trade`, for a party to
//! whom `trade` is GROUP, `balance` is AGGREGATE and `age` is COMPARE:
//!
//! 1. `derive` labels each column of each node, on the plan as written. The comparison, the grouping
//!    and the sum each release a column, so the result is PLAINTEXT and has no row condition.
//!    Otherwise `refusal` would say why not, and `hint` would look for the weakest grant that helps.
//! 2. The aggregation relied on the scan of `accounts`. So `enforce` has that scan carry a number for
//!    each row up to it, and drops the groups that hold too few different numbers.
//! 3. `enforce` also makes every expression give NULL where it would fail, since an error would
//!    tell of the row that caused it.
//!
//! A constrained table cannot be scanned until step 2 has replaced its scan, so no plan can skip this.

mod derive;
pub(crate) mod enforce;
mod facts;
mod hint;
mod keys;
mod nature;
mod refusal;

use std::collections::BTreeSet;

use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;

pub(crate) use self::derive::{Derived, Node};
pub(crate) use self::enforce::{Numbered, rehearse};
pub(crate) use self::keys::with_written_keys;
pub use self::nature::Party;
pub(crate) use self::nature::{Expansion, Nature, RAW_ENTITY, TableTerms};
use crate::{Limits, Result};

/// A plan that keeps to the constraints of its tables.
pub(crate) struct Enforced {
    pub(crate) plan: LogicalPlan,
    /// Whether it computes on a protected column, so that none of its errors may say much.
    pub(crate) is_discreet: bool,
    /// One for each threshold that is in force.
    pub(crate) notices: BTreeSet<String>,
}

/// Refuses `plan`, which is as it was written, or gives the plan that may run in its place.
pub(crate) fn enforce(plan: &LogicalPlan, state: &SessionState, limits: &Limits) -> Result<Enforced> {
    let derived = Derived::of(plan)?;
    derived.verdict()?;
    let plan = enforce::rewrite(&derived, state, limits)?;
    Ok(Enforced { plan, is_discreet: derived.reads_protected, notices: derived.notices() })
}
