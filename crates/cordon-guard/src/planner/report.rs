//! What was applied to a table, for explanations and the audit trail.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::{OptimizerContext, OptimizerRule};

use crate::Identity;
use crate::cluster::Whereabouts;
use crate::table::Exposed;

#[derive(Debug)]
pub(crate) struct Report {
    /// The table or view, as a user would type it.
    pub(crate) table: String,
    pub(crate) identity: Identity,
    pub(crate) whereabouts: Whereabouts,
    pub(crate) has_barrier: bool,
    /// Whether it is, or as a view reads, a table that the caller has under disclosure constraints.
    pub(crate) is_constrained: bool,
    /// Whether the caller may see `reads` and the text of `rules`.
    pub(crate) transparent: bool,
    pub(crate) rules: Vec<AppliedRule>,
    /// What its query, if it is a view, and its rules read.
    pub(crate) reads: Vec<Read>,
}

/// Some columns of a governed table.
#[derive(Clone, Debug)]
pub(crate) struct Read {
    pub(crate) table: Arc<Report>,
    /// By their raw names.
    pub(crate) columns: BTreeSet<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct AppliedRule {
    pub(crate) name: String,
    /// The column, if it is a mask.
    pub(crate) column: Option<String>,
    pub(crate) text: String,
}

/// A statement's use of one table or view, whether or not its caller may know of that.
#[derive(Clone, Debug)]
pub struct Use {
    /// As a user would type it.
    pub table: String,
    /// The columns that are read.
    pub columns: BTreeSet<String>,
    /// The names of the rules that are applied.
    pub rules: Vec<String>,
}

impl Report {
    /// Where a query must run in order to read it, with all that its view and its rules read.
    pub(crate) fn whereabouts_throughout(&self) -> Whereabouts {
        self.reads.iter().map(|read| read.table.whereabouts_throughout()).fold(self.whereabouts, Ord::max)
    }

    pub(crate) fn is_transparent_throughout(&self) -> bool {
        self.transparent && self.reads.iter().all(|read| read.table.is_transparent_throughout())
    }
}

impl Read {
    /// What `plan` reads of each table: just the columns that it needs, where that can be told.
    pub(crate) fn all_of(plan: &LogicalPlan) -> Vec<Self> {
        let narrowed = OptimizeProjections::new().rewrite(plan.clone(), &OptimizerContext::new());
        let mut reads = Vec::new();
        let _ = narrowed.as_ref().map_or(plan, |narrowed| &narrowed.data).apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                reads.extend(Exposed::of(scan).and_then(|table| table.read(scan.projection.as_deref())));
            }
            Ok(TreeNodeRecursion::Continue)
        });
        reads
    }

    /// `reads`, and all that their views and rules read in turn.
    pub(crate) fn uses<'a>(reads: impl IntoIterator<Item = &'a Self>) -> Vec<Use> {
        let mut pending: std::collections::VecDeque<_> = reads.into_iter().collect();
        let (mut uses, mut seen) = (Vec::new(), HashSet::new());
        while let Some(Self { table, columns }) = pending.pop_front() {
            let rules = table.rules.iter().map(|rule| rule.name.clone()).collect();
            uses.push(Use { table: table.table.clone(), columns: columns.clone(), rules });
            if seen.insert(Arc::as_ptr(table)) {
                pending.extend(&table.reads);
            }
        }
        uses
    }
}
