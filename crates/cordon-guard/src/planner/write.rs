//! What a write needs from the guard.
//!
//! DataFusion's own UPDATE and DELETE lose predicates. So a write finds its rows and new values
//! with an ordinary secured query, and has each new row judged here before storing it.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_policy::{Gate, Privilege};
use datafusion::catalog::TableProvider;
use datafusion::logical_expr::{LogicalPlanBuilder, lit};
use futures::future::BoxFuture;
use futures::{FutureExt, TryStreamExt};

use super::raw::{Raw, scan};
use super::rule::row_names;
use super::scope::{InScope, Names};
use super::{Planner, Read, Use};
use crate::access::short_name;
use crate::catalog::{HANDLE, ROW_ID, Request};
use crate::syntax::{Survey, hashed_names};
use crate::table::Exposed;
use crate::{Result, SecuredPlan, TableName};

/// The name by which the queries of a write read its [`Subject`].
pub const SUBJECT: &str = "\0subject";
/// The name by which they read the rows that `ON CONFLICT` turned away.
pub const EXCLUDED: &str = "\0excluded";

/// The table that a statement writes to.
pub struct Subject {
    /// The table.
    pub table: TableName,
    /// Where its rows are judged.
    pub gates: Vec<Gate>,
    /// Rows to read in place of the table's own, with the same columns.
    pub rows: Option<Arc<dyn TableProvider>>,
    /// The caller's own proposed rows, likewise.
    pub excluded: Option<Arc<dyn TableProvider>>,
}

/// How the caller's masks touch a table's columns.
#[derive(Debug, Default)]
pub struct Masking {
    /// The columns that are masked.
    pub masked: BTreeSet<String>,
    /// The columns that some mask reads.
    pub read: BTreeSet<String>,
    /// The columns that `mask_hash` is given, or stands in for.
    pub hashed: BTreeSet<String>,
}

/// The row rules of a table, ready to judge rows that are not yet stored.
#[derive(Debug)]
pub struct RowCheck(Vec<(String, SecuredPlan)>);

impl RowCheck {
    /// Whether no rule judges the rows.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The name of the first rule that not all of the subject's `count` rows pass.
    pub async fn first_failure(&self, count: usize) -> Result<Option<&str>> {
        for (name, passing) in &self.0 {
            let passed =
                passing.execute().await?.try_fold(0, async |rows, batch| Ok(rows + batch.num_rows())).await?;
            if passed != count {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }
}

impl Planner {
    /// Plans the conditions at the subject's gates, each as a query of the rows that pass it.
    pub async fn row_check(&mut self, subject: &Subject, privilege: Privilege) -> Result<RowCheck> {
        let raw = self.raw_subject(&subject.table, privilege).await?.with_rows(subject.rows.as_ref());
        let rules = self.rules_of(&raw).await?;
        let mut tests = Vec::new();
        for condition in self.conditions(&raw, &rules, &subject.gates).await? {
            let names: Vec<_> = condition.rules.iter().map(|rule| rule.applied.name.clone()).collect();
            self.catalog.planned(&|| {
                let own =
                    Use { table: short_name(&subject.table), columns: BTreeSet::new(), rules: names.clone() };
                [vec![own], Read::uses(condition.rules.iter().flat_map(|rule| &rule.reads))].concat()
            });
            let passing = Exposed::new(raw.under(&[condition])?, &[], None)?;
            let plan = LogicalPlanBuilder::from(scan(Arc::new(passing))?).project([lit(true)])?.build()?;
            tests.push((names.join(" or "), self.secure(plan)?));
        }
        Ok(RowCheck(tests))
    }

    /// Reads the caller's masks on `table` without planning them, so it needs no right to read.
    pub async fn masking(&mut self, table: &TableName, privilege: Privilege) -> Result<Masking> {
        let raw = self.raw_subject(table, privilege).await?;
        let mut masking = Masking::default();
        for (column, mask) in &self.rules_of(&raw).await?.masks {
            let sql = self.parse_expression(&mask.expression)?;
            let (_, columns) =
                row_names(&raw.shape, &mask.terms.bound.as_ref().map_or(Names::Free, Names::Bound))?;
            let raw_names = |written: BTreeSet<String>| {
                let named = columns
                    .names
                    .iter()
                    .filter(move |(name, _)| written.iter().any(|w| w.eq_ignore_ascii_case(name)));
                named.map(|(_, raw)| raw.clone())
            };
            let survey = Survey::of(&sql)?;
            masking.masked.insert(column.clone());
            masking.read.extend(raw_names(&survey.bare_columns | &survey.qualified_columns));
            if let Some(hashed) = hashed_names(&sql)? {
                masking.hashed.extend(raw_names(hashed).chain([column.clone()]));
            }
        }
        Ok(masking)
    }

    /// The column names inside the arguments of `mask_hash`, or `None` if `mask` does not call it.
    pub fn hashed_names(&self, mask: &str) -> Result<Option<BTreeSet<String>>> {
        hashed_names(&self.parse_expression(mask)?)
    }

    /// Whether anything planned so far reads the stored rows of `table`, other than as its subject.
    pub fn reads(&self, table: &TableName) -> bool {
        self.governed.keys().any(|visit| visit.table == *table)
    }

    /// The subject's rows, or the excluded ones, if that is what `written` names.
    pub(super) fn subject_in_scope<'a>(
        &'a mut self,
        subject: &'a Subject,
        written: &'a [String],
        survey: &'a Survey,
    ) -> BoxFuture<'a, Result<Option<InScope>>> {
        async move {
            let excluded = subject.excluded.as_ref().filter(|_| written == [EXCLUDED]);
            if written != [SUBJECT] && excluded.is_none() {
                return Ok(None);
            }
            let raw =
                self.raw_subject(&subject.table, Privilege::Select).await?.with_rows(subject.rows.as_ref());
            let mut columns = raw.shape.columns(survey.names_column(ROW_ID));
            if survey.names_column(HANDLE) {
                columns.names.push((HANDLE.into(), HANDLE.into()));
            }
            // The excluded rows have passed their gates, and are masked since they may hold defaults and keys.
            let gates = if excluded.is_some() { &[] } else { subject.gates.as_slice() };
            self.govern(raw.with_rows(excluded), gates).await?.in_scope(columns).map(Some)
        }
        .boxed()
    }

    async fn raw_subject(&mut self, table: &TableName, privilege: Privilege) -> Result<Raw> {
        let caller = self.context.caller().clone();
        let request = Request { table, caller: &caller, view: None, privilege };
        self.raw(request, self.catalog.open(request).await?).await
    }
}
