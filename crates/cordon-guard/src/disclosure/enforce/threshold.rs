//! An aggregation under the group threshold.
//!
//! ```text
//! Projection   the keys, each aggregate or NULL, and each group's smallest traces
//!   Filter     the groups that have enough rows of every scan relied on
//!     Aggregate    as written, and with a count for the group and for each aggregate that needs one
//! ```

use std::sync::Arc;

use datafusion::functions_aggregate::expr_fn::min;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Aggregate, Expr, ExprFunctionExt, Filter, LogicalPlan, ident, when};

use super::count::{Counted, has_enough};
use super::{Rewriter, Traces, project, trace, trace_name};
use crate::Result;
use crate::disclosure::Node;
use crate::disclosure::derive::{Need, Scan, as_call, lost_track};
use crate::disclosure::facts::ScanId;

impl Rewriter<'_> {
    pub(super) fn thresholded(
        &self,
        node: &Node,
        input: Arc<LogicalPlan>,
        keys: Vec<Expr>,
        calls: Vec<Expr>,
        wanted: &Traces,
    ) -> Result<LogicalPlan> {
        let mut counts = Vec::new();
        let group = self.count(&node.threshold.scans, None, &input, &mut counts)?;
        // Without `GROUP BY` the one row stays.
        let (of_rows, of_values) = if keys.is_empty() { (None, group) } else { (group, None) };
        let mut gates = vec![None; keys.len()];
        for (call, need) in calls.iter().zip(&node.threshold.needs) {
            gates.push(match need {
                Need::Nothing => None,
                Need::Group => of_values.clone(),
                Need::OwnRows(scans) => {
                    let params = &as_call(call)?.params;
                    let given = params.args.iter().map(|argument| argument.clone().is_not_null());
                    let own = self.count(
                        scans,
                        conjunction(params.filter.as_deref().cloned().into_iter().chain(given)),
                        &input,
                        &mut counts,
                    )?;
                    conjunction(of_values.iter().cloned().chain(own))
                }
            });
        }
        let smallest =
            wanted.iter().map(|scan| Ok(min(trace(input.schema(), *scan)?).alias(trace_name(*scan))));
        let calls = [calls, counts, smallest.collect::<Result<_>>()?].concat();
        let mut plan = LogicalPlan::Aggregate(Aggregate::try_new(input, keys, calls)?);
        if node.threshold.scans.is_empty() {
            return Ok(plan);
        }
        let columns = plan.schema().iter().zip(gates).map(|(column, gate)| match gate {
            Some(gate) => {
                Ok(when(gate, column.into()).end()?.alias_qualified(column.0.cloned(), column.1.name()))
            }
            None => Ok(column.into()),
        });
        let columns = columns.collect::<Result<_>>()?;
        if let Some(has_enough) = of_rows {
            plan = LogicalPlan::Filter(Filter::try_new(has_enough, plan.into())?);
        }
        project(plan.into(), columns, wanted)
    }

    /// Adds to `counts` what it takes to tell whether enough rows of each of `scans` pass `filter`,
    /// and gives that condition.
    fn count(
        &self,
        scans: &Traces,
        filter: Option<Expr>,
        input: &LogicalPlan,
        counts: &mut Vec<Expr>,
    ) -> Result<Option<Expr>> {
        let mut conditions = Vec::new();
        for pool in self.pools(scans)? {
            let (mut threshold, mut counted, mut traces) = (0, Vec::new(), Vec::new());
            for (id, scan) in pool {
                let party = scan.table.party.as_ref().ok_or_else(lost_track)?;
                threshold = party.threshold.max(threshold);
                counted.push(if party.entity.is_some() {
                    Counted::Entities
                } else {
                    Counted::RowsOf(scan.table.name.clone())
                });
                traces.push(trace(input.schema(), id)?);
            }
            let call = has_enough(threshold, counted).call(traces);
            let call = match &filter {
                Some(filter) => call.filter(filter.clone()).build()?,
                None => call,
            };
            let name = format!("\0enough {}", counts.len());
            conditions.push(ident(&name));
            counts.push(call.alias(name));
        }
        Ok(conjunction(conditions))
    }

    /// Scans count separately, except that one owner's `UNION ALL` branches count together.
    fn pools(&self, scans: &Traces) -> Result<Vec<Vec<(ScanId, &Scan)>>> {
        let mut pools: Vec<Vec<(ScanId, &Scan)>> = Vec::new();
        for id in scans {
            let scan = self.derived.scan(*id)?;
            match pools.iter_mut().find(|pool| pool.iter().all(|(_, other)| scan.counts_with(other))) {
                Some(pool) => pool.push((*id, scan)),
                None => pools.push(vec![(*id, scan)]),
            }
        }
        Ok(pools)
    }
}
