//! Cuts a plan into stages, so that each partition of each can run alone, on any machine.

mod alone;
mod faithful;

use std::sync::Arc;

use ballista_core::execution_plans::UnresolvedShuffleExec;
use cordon_guard::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::{Distribution, PhysicalExpr};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::scalar_subquery::{ScalarSubqueryExec, ScalarSubqueryLink};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning, replace_children_if_necessary};
use datafusion::prelude::SessionConfig;

use crate::Plan;
use crate::failure::cannot_travel;
use crate::task::TaskExec;

/// `plan` as tasks with shuffles between them, or the reason why it cannot travel.
pub(crate) fn cut(plan: &Plan, config: &SessionConfig) -> Result<Plan> {
    Stage::of(plan, Scope { subqueries: None, may_hash_joins: config.repartition_joins() })
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    /// Those whose values the plan may use.
    subqueries: Option<&'a ScalarSubqueryExec>,
    may_hash_joins: bool,
}

/// The stage that is being made.
#[derive(Default)]
struct Stage {
    inputs: Vec<Plan>,
}

impl Stage {
    fn of(plan: &Plan, scope: Scope<'_>) -> Result<Plan> {
        let mut stage = Self::default();
        let work = stage.take_with_subqueries(plan, scope)?;
        Ok(TaskExec::stage(faithful::pack(&work)?, &work, stage.inputs)?)
    }

    /// As much of `plan` as belongs to this stage. The rest becomes its inputs.
    fn take(&mut self, plan: &Plan, scope: Scope<'_>) -> Result<Plan> {
        if let Some(subqueries) = plan.downcast_ref::<ScalarSubqueryExec>() {
            return self
                .take_with_subqueries(subqueries.input(), Scope { subqueries: Some(subqueries), ..scope });
        }
        if let Some(repartition) = plan.downcast_ref::<RepartitionExec>() {
            let Partitioning::Hash(keys, parts) = repartition.partitioning() else {
                return Err(cannot_travel(plan.name()));
            };
            let shuffled = self.shuffle(repartition.input(), keys, *parts, scope)?;
            return Ok(match plan.output_ordering() {
                Some(order) => {
                    Arc::new(SortExec::new(order.clone(), shuffled).with_preserve_partitioning(true))
                }
                None => shuffled,
            });
        }
        if plan.children().is_empty() {
            return alone::leaf(plan);
        }
        let plan = alone::join(plan, scope.may_hash_joins)?;
        let (needs, is_parallel) = (plan.input_distribution_requirements(), parts(&plan) > 1);
        let children = plan.children().into_iter().enumerate().map(|(index, child)| {
            // What all partitions share is computed once, so that they all see the same rows.
            let is_shared =
                is_parallel && matches!(needs.child_distribution(index), Some(Distribution::SinglePartition));
            if merges(&plan) || (is_shared && !is_mere_merge(child)) {
                self.gather(child, scope)
            } else {
                self.take(child, scope)
            }
        });
        let children = children.collect::<Result<_>>()?;
        Ok(replace_children_if_necessary(plan, children)?)
    }

    /// Likewise, under the subqueries whose values it uses.
    fn take_with_subqueries(&mut self, plan: &Plan, scope: Scope<'_>) -> Result<Plan> {
        let work = self.take(plan, scope)?;
        let Some(all) = scope.subqueries else { return Ok(work) };
        let links = all.subqueries().iter().map(|link| {
            let value = ScalarSubqueryExpr::new(DataType::Null, true, link.index, all.results().clone());
            let plan = match uses(&work, &value)? {
                true => self.gather(&link.plan, Scope { subqueries: None, ..scope })?,
                false => Arc::new(EmptyExec::new(link.plan.schema())),
            };
            Ok(ScalarSubqueryLink { plan, index: link.index })
        });
        let links = links.collect::<Result<_>>()?;
        Ok(Arc::new(ScalarSubqueryExec::new(work, links, all.results().clone())))
    }

    /// An input with the partitions of `plan`, each in its order.
    fn gather(&mut self, plan: &Plan, scope: Scope<'_>) -> Result<Plan> {
        let stage = Self::of(plan, scope)?;
        let parts = Partitioning::UnknownPartitioning(parts(&stage));
        Ok(self.add(Arc::new(CoalescePartitionsExec::new(stage)), parts))
    }

    /// An input with the rows of `plan`, in `parts` by `keys`.
    fn shuffle(
        &mut self,
        plan: &Plan,
        keys: &[Arc<dyn PhysicalExpr>],
        parts: usize,
        scope: Scope<'_>,
    ) -> Result<Plan> {
        if keys.iter().all(|key| key.is::<Column>()) {
            let parts = Partitioning::Hash(keys.to_vec(), parts);
            return Ok(
                self.add(Arc::new(RepartitionExec::try_new(Self::of(plan, scope)?, parts.clone())?), parts)
            );
        }
        // Ballista must compute nothing itself, so the keys come as more columns.
        let column = |index, name: &str| {
            (Arc::new(Column::new(name, index)) as Arc<dyn PhysicalExpr>, name.to_owned())
        };
        let own: Vec<_> = plan
            .schema()
            .fields()
            .iter()
            .enumerate()
            .map(|(index, field)| column(index, field.name()))
            .collect();
        let computed = keys.iter().map(|key| (key.clone(), "key".to_owned()));
        let keyed: Plan =
            Arc::new(ProjectionExec::try_new(own.iter().cloned().chain(computed), plan.clone())?);
        let keys: Vec<_> = (0..keys.len()).map(|index| column(own.len() + index, "key").0).collect();
        Ok(Arc::new(ProjectionExec::try_new(own, self.shuffle(&keyed, &keys, parts, scope)?)?))
    }

    fn add(&mut self, input: Plan, parts: Partitioning) -> Plan {
        let stand_in = UnresolvedShuffleExec::new(self.inputs.len(), input.schema(), parts);
        self.inputs.push(input);
        Arc::new(stand_in)
    }
}

fn parts(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}

fn merges(plan: &Plan) -> bool {
    plan.is::<CoalescePartitionsExec>() || plan.is::<SortPreservingMergeExec>()
}

/// With a limit, which rows it gives depends on which arrive first.
fn is_mere_merge(plan: &Plan) -> bool {
    merges(plan) && plan.fetch().is_none()
}

fn uses(plan: &Plan, value: &ScalarSubqueryExpr) -> Result<bool> {
    Ok(plan.exists(|node| {
        let search = node.apply_expressions(&mut |expr| {
            let is_found = expr.exists(|part| Ok(part.downcast_ref() == Some(value)))?;
            Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        });
        Ok(search? == TreeNodeRecursion::Stop)
    })?)
}
