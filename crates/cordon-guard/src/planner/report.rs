//! What was applied to a table, for explanations.

use std::sync::Arc;

use crate::Identity;

#[derive(Debug)]
pub(crate) struct Report {
    /// The table or view, as a user would type it.
    pub(crate) table: String,
    pub(crate) identity: Identity,
    pub(crate) has_barrier: bool,
    /// Whether the caller may see `reads` and the text of `rules`.
    pub(crate) transparent: bool,
    pub(crate) rules: Vec<AppliedRule>,
    /// What its query, if it is a view, and its rules read.
    pub(crate) reads: Vec<Arc<Report>>,
}

#[derive(Clone, Debug)]
pub(crate) struct AppliedRule {
    pub(crate) name: String,
    /// The column, if it is a mask.
    pub(crate) column: Option<String>,
    pub(crate) text: String,
}

impl Report {
    pub(crate) fn is_transparent_throughout(&self) -> bool {
        self.transparent && self.reads.iter().all(|read| read.is_transparent_throughout())
    }
}
