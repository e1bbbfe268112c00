//! Rewrites a plan that has passed, so that it keeps the thresholds and cannot fail on a value.
//!
//! Each scan that an aggregation relies on gets a hidden column, its *trace*, which says for each row
//! which source row or entity it comes from. [`Rewriter::carrying`] leads traces up through the plan.

pub(crate) mod count;
pub(crate) mod forgiving;
pub(crate) mod numbered;
mod soft;
mod threshold;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    Distinct, DistinctOn, Expr, LogicalPlan, LogicalPlanBuilder, Projection, Subquery, TableScan, Union,
    Window, lit,
};

pub(crate) use self::forgiving::rehearse;
pub(crate) use self::numbered::Numbered;
pub(super) use self::soft::holds_every_integer;
use super::derive::lost_track;
use super::facts::ScanId;
use super::{Derived, Expansion, Nature, Node, RAW_ENTITY};
use crate::catalog::HANDLE;
use crate::table::{Barrier, Exposed, passed_through};
use crate::{Limits, Result, repair};

type Traces = BTreeSet<ScanId>;

struct Rewriter<'a> {
    derived: &'a Derived,
    state: &'a SessionState,
    limits: &'a Limits,
}

pub(super) fn rewrite(derived: &Derived, state: &SessionState, limits: &Limits) -> Result<LogicalPlan> {
    let rewriter = Rewriter { derived, state, limits };
    let plan = rewriter.carrying(&derived.root, &Traces::new())?;
    if derived.reads_protected { rewriter.settled(plan) } else { Ok(plan) }
}

impl Rewriter<'_> {
    /// `plan` with its types settled, and if it computes on a protected column, unable to fail.
    fn settled(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if !self.derived.reads_protected {
            return repair::analyzed(plan, self.state);
        }
        soft::softened(repair::analyzed(repair::counted_scalars(plan)?, self.state)?, self.state, self.limits)
    }

    /// The node with its own columns, and those of the `wanted` traces that it has.
    fn carrying(&self, node: &Node, wanted: &Traces) -> Result<LogicalPlan> {
        let wanted: Traces = wanted & &node.rows.traced;
        let inputs = |wanted: &Traces| {
            node.inputs.iter().map(|input| self.carrying(input, wanted)).collect::<Result<Vec<_>>>()
        };
        let input = |wanted: &Traces| inputs(wanted)?.pop().map(Arc::new).ok_or_else(lost_track);
        match self.with_subqueries(node)? {
            LogicalPlan::TableScan(scan) => self.scan(node, scan, &wanted),
            LogicalPlan::Aggregate(aggregate) => {
                let input = input(&(&wanted | &node.threshold.scans))?;
                self.thresholded(node, input, aggregate.group_expr, aggregate.aggr_expr, &wanted)
            }
            LogicalPlan::Distinct(Distinct::All(_))
                if !(wanted.is_empty() && node.threshold.scans.is_empty()) =>
            {
                let input = input(&(&wanted | &node.threshold.scans))?;
                self.thresholded(node, input, own_columns(node.plan.schema()).collect(), Vec::new(), &wanted)
            }
            LogicalPlan::Distinct(Distinct::On(distinct)) => {
                let input = input(&wanted)?;
                let columns = [distinct.select_expr, traces(input.schema(), &wanted)?].concat();
                Ok(LogicalPlan::Distinct(Distinct::On(DistinctOn::try_new(
                    distinct.on_expr,
                    columns,
                    distinct.sort_expr,
                    input,
                )?)))
            }
            LogicalPlan::Projection(projection) => project(input(&wanted)?, projection.expr, &wanted),
            LogicalPlan::Window(window) => without_unknown_windows(node, window, input(&wanted)?, &wanted),
            LogicalPlan::Union(union) => united(&union, inputs(&wanted)?, &wanted),
            LogicalPlan::Subquery(lateral) => {
                Ok(LogicalPlan::Subquery(Subquery { subquery: input(&wanted)?, ..lateral }))
            }
            // The rest pass on whatever columns they are given, or have no traces.
            plan => {
                let mut inputs = inputs(&wanted)?.into_iter();
                let plan =
                    plan.map_children(|_| Ok(Transformed::yes(inputs.next().ok_or_else(lost_track)?)))?;
                Ok(plan.data.recompute_schema()?)
            }
        }
    }

    fn with_subqueries(&self, node: &Node) -> Result<LogicalPlan> {
        let plan = node.plan.clone().map_subqueries(|wrapper| {
            let LogicalPlan::Subquery(subquery) = wrapper else { return Err(lost_track().into()) };
            let found = node.subqueries.iter().find(|(plan, _)| Arc::ptr_eq(plan, &subquery.subquery));
            let plan = self.carrying(&found.ok_or_else(lost_track)?.1, &Traces::new())?;
            Ok(Transformed::yes(LogicalPlan::Subquery(Subquery { subquery: plan.into(), ..subquery })))
        });
        Ok(plan?.data)
    }

    fn scan(&self, node: &Node, scan: TableScan, wanted: &Traces) -> Result<LogicalPlan> {
        let Some(exposed) = Exposed::of(&scan) else { return Ok(LogicalPlan::TableScan(scan)) };
        let cleared = match (exposed.nature(), node.inputs.first()) {
            (Nature::Table(table), _) if let Some(party) = &table.party => {
                let inner = exposed.inner();
                let raw_entity = party.entity.as_deref().map(|entity| {
                    if inner.schema().index_of(RAW_ENTITY).is_ok() { RAW_ENTITY } else { entity }
                });
                let traces =
                    wanted.iter().map(|scan| (trace_name(*scan), raw_entity.unwrap_or(HANDLE).to_owned()));
                let protected =
                    exposed.origins().zip(&node.rows.columns).filter(|(_, value)| !value.is_plaintext());
                exposed.cleared(
                    inner.clone(),
                    traces,
                    protected.map(|((_, name, _), _)| name.to_owned()).collect(),
                )?
            }
            // The caller could make a view of its own fail, to learn whether the query came to read it.
            (Nature::View(view), Some(inner))
                if view.is_constrained || (view.transparent && self.derived.reads_protected) =>
            {
                let traces = wanted.iter().map(|scan| (trace_name(*scan), trace_name(*scan)));
                exposed.cleared(self.barrier(&exposed, view, inner, wanted)?, traces, BTreeSet::new())?
            }
            _ => return Ok(LogicalPlan::TableScan(scan)),
        };
        Ok(LogicalPlanBuilder::scan(scan.table_name, provider_as_source(Arc::new(cleared)), None)?.build()?)
    }

    /// A new barrier around a view, with the old one's columns and the traces.
    fn barrier(
        &self,
        old: &Exposed,
        view: &Expansion,
        inner: &Node,
        wanted: &Traces,
    ) -> Result<Arc<dyn TableProvider>> {
        let plan = self.carrying(inner, wanted)?;
        let plan =
            self.settled(project(plan.clone().into(), own_columns(plan.schema()).collect(), wanted)?)?;
        let old = old.inner().schema();
        let names = old
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .chain(wanted.iter().map(|scan| trace_name(*scan)));
        let columns = names.zip(plan.schema().iter()).zip(passed_through(&plan));
        let columns =
            columns.map(|((name, value), is_unchanged)| (name, value.into(), is_unchanged)).collect();
        Ok(Arc::new(Barrier::new(plan, columns, view.blame.clone())?))
    }
}

/// A window that nothing may read would still sort the rows, and their order would tell.
/// The optimiser drops it too, but nothing that is withheld may depend on that.
fn without_unknown_windows(
    node: &Node,
    window: Window,
    input: Arc<LogicalPlan>,
    wanted: &Traces,
) -> Result<LogicalPlan> {
    let width = window.input.schema().fields().len();
    let is_known = |position: usize| {
        position < width || node.rows.columns.get(position).is_some_and(|value| value.is_plaintext())
    };
    let known: Vec<_> = (width..)
        .zip(window.window_expr)
        .filter(|(position, _)| is_known(*position))
        .map(|(_, call)| call)
        .collect();
    let input =
        if known.is_empty() { input } else { Arc::new(LogicalPlan::Window(Window::try_new(known, input)?)) };
    let columns = window.schema.iter().enumerate().map(|(position, column)| match is_known(position) {
        true => Ok(Expr::from(column)),
        false => Ok(lit(ScalarValue::try_new_null(column.1.data_type())?)
            .alias_qualified(column.0.cloned(), column.1.name())),
    });
    project(input, columns.collect::<Result<_>>()?, wanted)
}

/// Each branch gets every trace, as NULL where it is another branch's.
fn united(union: &Union, branches: Vec<LogicalPlan>, wanted: &Traces) -> Result<LogicalPlan> {
    let field_of = |scan: &ScanId| {
        let found = branches
            .iter()
            .find_map(|branch| branch.schema().field_with_unqualified_name(&trace_name(*scan)).ok());
        found.cloned().ok_or_else(lost_track)
    };
    let fields = wanted.iter().map(field_of).collect::<Result<Vec<_>>>()?;
    let inputs = branches.into_iter().map(|branch| {
        let mut columns: Vec<_> = own_columns(branch.schema()).collect();
        for (scan, field) in wanted.iter().zip(&fields) {
            let absent = || ScalarValue::try_new_null(field.data_type()).map(lit);
            columns.push(trace(branch.schema(), *scan).or_else(|_| absent())?.alias(field.name()));
        }
        Ok(Arc::new(LogicalPlan::Projection(Projection::try_new(columns, branch.into())?)))
    });
    let inputs = inputs.collect::<Result<_>>()?;
    let columns = union
        .schema
        .iter()
        .map(|(table, field)| (table.cloned(), field.clone()))
        .chain(fields.into_iter().map(|field| (None, field)));
    let schema = DFSchema::new_with_metadata(columns.collect(), union.schema.metadata().clone())?;
    Ok(LogicalPlan::Union(Union { inputs, schema: soft::nullable(&schema)? }))
}

fn project(input: Arc<LogicalPlan>, columns: Vec<Expr>, wanted: &Traces) -> Result<LogicalPlan> {
    let columns = [columns, traces(input.schema(), wanted)?].concat();
    Ok(LogicalPlan::Projection(Projection::try_new(columns, input)?))
}

/// No SQL can spell it.
const TRACE: &str = "\0trace ";

fn trace_name(scan: ScanId) -> String {
    format!("{TRACE}{}", scan.0)
}

fn trace(schema: &DFSchema, scan: ScanId) -> Result<Expr> {
    Ok(schema.qualified_field_with_unqualified_name(&trace_name(scan))?.into())
}

fn traces(schema: &DFSchema, scans: &Traces) -> Result<Vec<Expr>> {
    scans.iter().map(|scan| trace(schema, *scan)).collect()
}

/// Those that are no traces.
fn own_columns(schema: &DFSchema) -> impl Iterator<Item = Expr> {
    schema.iter().filter(|(_, field)| !field.name().starts_with(TRACE)).map(Expr::from)
}
