//! What the planners of one statement share: its notices, and the approvals and permits that it has.

use std::collections::{BTreeMap, BTreeSet};

use cordon_policy::TableName;
use parking_lot::Mutex;

use crate::{Error, Result, SqlState};

#[derive(Debug, Default)]
pub(crate) struct Planning {
    approval: Approval,
    /// The table that an operation may read, whatever is granted on it.
    permit: Option<TableName>,
    notices: Mutex<BTreeSet<String>>,
    /// Under review, each table and view that was opened, and whether it demands approval.
    opened: Mutex<BTreeMap<TableName, bool>>,
}

#[derive(Debug, Default)]
pub(crate) enum Approval {
    /// An ordinary statement.
    #[default]
    None,
    /// A request that is being checked, of which nothing runs.
    UnderReview,
    /// `RUN QUERY`, with the tables whose owners have approved.
    Given(BTreeSet<TableName>),
}

impl Planning {
    pub(crate) fn with(approval: Approval) -> Self {
        Self { approval, ..Self::default() }
    }

    pub(super) fn permitting(table: TableName) -> Self {
        Self { permit: Some(table), ..Self::default() }
    }

    pub(super) fn permits(&self, table: &TableName) -> bool {
        self.permit.as_ref() == Some(table)
    }

    pub(super) fn open(&self, table: &TableName, demands_approval: bool) -> Result<()> {
        let refusal = |message, hint| Err(Error::new(SqlState::Refused, message).with_hint(hint));
        match &self.approval {
            Approval::UnderReview => {
                *self.opened.lock().entry(table.clone()).or_default() |= demands_approval
            }
            Approval::None if demands_approval => {
                return refusal(
                    format!("{table} is read only through queries that its owner has approved"),
                    "send REQUEST QUERY name AS SELECT ..., and once that is approved, RUN QUERY name",
                );
            }
            Approval::Given(approved) if demands_approval && !approved.contains(table) => {
                return refusal(
                    format!("the owner of {table} has not approved this query, or a change has voided that"),
                    "ask for APPROVE QUERY; SHOW REQUESTS tells who has yet to give it",
                );
            }
            Approval::None | Approval::Given(_) => {}
        }
        Ok(())
    }

    pub(super) fn notice(&self, notice: String) {
        self.notices.lock().insert(notice);
    }

    pub(crate) fn take_notices(&self) -> BTreeSet<String> {
        std::mem::take(&mut self.notices.lock())
    }

    pub(crate) fn take_opened(&self) -> BTreeMap<TableName, bool> {
        std::mem::take(&mut self.opened.lock())
    }
}
