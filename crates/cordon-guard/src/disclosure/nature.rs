//! What a table in a plan is, as far as disclosure goes.

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_policy::disclosure::Label;
use datafusion::logical_expr::LogicalPlan;

use crate::table::Blame;

/// The column that holds a table's entity as it is stored, where the caller sees that masked.
pub(crate) const RAW_ENTITY: &str = "\0entity";

/// The constraints under which one identity reads one table.
#[derive(Clone, Debug)]
pub struct Party {
    /// The roles that a grant would have to name.
    pub roles: Vec<String>,
    /// By raw column. Any other is UNKNOWN.
    pub labels: BTreeMap<String, Label>,
    /// How many rows or entities a group needs.
    pub threshold: u32,
    /// The raw column whose distinct values are counted in place of rows.
    pub entity: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) enum Nature {
    /// Rows that nobody stored, such as a series or a listing of the catalog.
    Generated,
    Table(Arc<TableTerms>),
    /// A view, or the rules on one.
    View(Arc<Expansion>),
}

#[derive(Clone, Debug)]
pub(crate) struct TableTerms {
    /// As a user would type it.
    pub(crate) name: String,
    pub(crate) owner: String,
    pub(crate) party: Option<Party>,
}

/// What lies behind the barrier of a view.
#[derive(Debug)]
pub(crate) struct Expansion {
    /// As it was written. Its columns are the barrier's, in their order.
    pub(crate) plan: LogicalPlan,
    pub(crate) blame: Blame,
    pub(crate) is_constrained: bool,
    /// Whether the caller controls the view.
    pub(crate) transparent: bool,
}

impl Nature {
    /// Whether it is, or reads, a table that the caller has under constraints.
    pub(crate) fn is_constrained(&self) -> bool {
        match self {
            Self::Generated => false,
            Self::Table(table) => table.party.is_some(),
            Self::View(view) => view.is_constrained,
        }
    }
}
