//! A raw table, and the barriers that its planned rules put around it.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Column, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::Read;
use super::rule::{Condition, Planned, ROW};
use super::shape::Shape;
use crate::access::short_name;
use crate::catalog::{MISFIT, Relation};
use crate::disclosure::{Expansion, Nature, RAW_ENTITY};
use crate::table::{Barrier, Blame, Exposed};
use crate::{Result, TableName};

/// A table before any rule, with all that planning its rules takes.
pub(super) struct Raw {
    pub(super) provider: Arc<dyn TableProvider>,
    pub(super) shape: Shape,
    pub(super) relation: Relation,
    pub(super) nature: Nature,
    /// What its query reads, if it is a view.
    pub(super) reads: Vec<Read>,
    pub(super) size: usize,
}

impl Raw {
    fn name(&self) -> String {
        name_for_errors(&self.shape.table, &self.relation)
    }

    /// The same table with other rows: those that a write is about.
    pub(super) fn with_rows(self, rows: Option<&Arc<dyn TableProvider>>) -> Self {
        Self { provider: rows.cloned().unwrap_or(self.provider), ..self }
    }

    /// The rows that pass `conditions`, behind a barrier.
    pub(super) fn filtered(&self, conditions: &[Condition], blame: Blame) -> Result<Arc<dyn TableProvider>> {
        let mut rows = LogicalPlanBuilder::from(scan(self.provider.clone())?);
        if let Some(all) = conjunction(conditions.iter().map(|condition| condition.expr.clone())) {
            rows = rows.filter(all)?;
        }
        let columns = rows.schema().iter().filter(|(_, field)| field.name() != MISFIT);
        let columns = columns.map(|column| (column.1.name().clone(), Expr::from(column), true)).collect();
        let visible = self
            .shape
            .columns(false)
            .names
            .into_iter()
            .map(|(_, raw)| raw)
            .filter(|_| self.relation.listed)
            .collect();
        Ok(Arc::new(
            Barrier::new(rows.build()?, columns, blame)?.governing(&*self.provider).raising_misfits(visible),
        ))
    }

    /// Errors that no fence catches come from the rules with subqueries.
    pub(super) fn blame<'a>(&self, rules: impl Iterator<Item = &'a Planned>) -> Blame {
        self.blame_on(rules.filter(|rule| rule.has_subquery).map(|rule| rule.applied.name.clone()))
    }

    pub(super) fn blame_on(&self, rules: impl IntoIterator<Item = String>) -> Blame {
        let rules: BTreeSet<_> = rules.into_iter().filter(|_| self.relation.listed).collect();
        Blame::Rules { table: self.name(), rules: rules.into_iter().collect() }
    }

    /// A table's rules come before its labels. A view's see labelled columns, so they are derived too.
    pub(super) fn nature_under(
        &self,
        conditions: &[Condition],
        masks: &[Planned],
        transparent: bool,
    ) -> Result<Nature> {
        let Nature::View(view) = &self.nature else { return Ok(self.nature.clone()) };
        let mut plan = LogicalPlanBuilder::from(scan(Arc::new(
            Exposed::whole(self.provider.clone())?.of_nature(self.nature.clone()),
        ))?);
        if let Some(all) = conjunction(conditions.iter().map(|condition| condition.expr.clone())) {
            plan = plan.filter(all)?;
        }
        let columns = with_masks(plan.plan(), masks).into_iter().enumerate();
        let plan =
            plan.project(columns.map(|(index, (_, value, _))| value.alias(format!("\0{index}"))))?.build()?;
        let blame = Blame::View(self.name());
        Ok(Nature::View(Arc::new(Expansion {
            plan,
            blame,
            is_constrained: view.is_constrained,
            transparent,
        })))
    }

    /// [`filtered`](Self::filtered), blaming the conditions' own rules.
    pub(super) fn under(&self, conditions: &[Condition]) -> Result<Arc<dyn TableProvider>> {
        self.filtered(conditions, self.blame(conditions.iter().flat_map(|condition| &condition.rules)))
    }
}

/// `rows` with each of `masks` in place of its column, behind a barrier.
pub(super) fn masked(
    rows: Arc<dyn TableProvider>,
    masks: &[Planned],
    entity: Option<&str>,
    blame: Blame,
) -> Result<Arc<dyn TableProvider>> {
    let input = scan(rows.clone())?;
    let mut columns = with_masks(&input, masks);
    // The threshold counts entities as they are stored, and no SQL can name this column.
    columns.extend(entity.map(|entity| {
        (RAW_ENTITY.into(), Expr::Column(Column::new(Some(TableReference::bare(ROW)), entity)), true)
    }));
    Ok(Arc::new(Barrier::new(input, columns, blame)?.governing(&*rows)))
}

/// Each column of `input` with its name, its value, and whether that is unchanged.
fn with_masks(input: &LogicalPlan, masks: &[Planned]) -> Vec<(String, Expr, bool)> {
    let columns = input.schema().iter().map(|column| {
        let name = column.1.name();
        let mask = masks.iter().find(|mask| mask.applied.column.as_ref() == Some(name));
        (name.clone(), mask.map_or_else(|| Expr::from(column), |mask| mask.expr.clone()), mask.is_none())
    });
    columns.collect()
}

pub(super) fn scan(provider: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    let name = TableReference::bare(ROW);
    Ok(LogicalPlanBuilder::scan(name, provider_as_source(provider), None)?.build()?)
}

pub(super) fn name_for_errors(table: &TableName, relation: &Relation) -> String {
    if relation.listed { short_name(table) } else { "(not granted)".into() }
}
