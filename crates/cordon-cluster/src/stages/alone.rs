//! Nodes whose partitions depend on each other, rewritten so that each can run without the rest.

use std::sync::Arc;

use cordon_guard::Result;
use cordon_guard::engine::inside;
use datafusion::common::JoinType;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{
    HashJoinExec, NestedLoopJoinExec, PartitionMode, PiecewiseMergeJoinExec,
};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{Partitioning, replace_children_if_necessary};

use super::{is_mere_merge, parts};
use crate::Plan;

/// Nothing is cut behind a barrier, so that no hidden row reaches a shuffle file. What is
/// entangled there runs as one task.
pub(super) fn leaf(plan: &Plan) -> Result<Plan> {
    Ok(if parts(plan) > 1 && is_entangled(plan)? { merged(plan) } else { plan.clone() })
}

/// `plan`, unless it is a join whose partitions must agree on which rows of its left side found a match.
pub(super) fn join(plan: &Plan, may_hash: bool) -> Result<Plan> {
    let (true, &[left, right]) = (shares_matches(plan), &plan.children()[..]) else {
        return Ok(plan.clone());
    };
    let Some(join) = plan.downcast_ref::<HashJoinExec>().filter(|join| may_hash && !join.null_aware) else {
        return Ok(replace_children_if_necessary(plan.clone(), vec![left.clone(), merged(right)])?);
    };
    let left = left.children().into_iter().find(|_| is_mere_merge(left)).unwrap_or(left);
    let (left_keys, right_keys) = join.on().iter().cloned().unzip();
    let hashed = |side: &Plan, keys| {
        Ok(Arc::new(RepartitionExec::try_new(side.clone(), Partitioning::Hash(keys, parts(right)))?) as _)
    };
    let sides = [hashed(left, left_keys), hashed(right, right_keys)].into_iter().collect::<Result<_>>()?;
    Ok(join
        .builder()
        .with_partition_mode(PartitionMode::Partitioned)
        .with_new_children(sides)?
        .build_exec()?)
}

fn shares_matches(plan: &Plan) -> bool {
    let gives_left_rows_last = |kind: &JoinType| {
        !matches!(
            kind,
            JoinType::Inner
                | JoinType::Right
                | JoinType::RightSemi
                | JoinType::RightAnti
                | JoinType::RightMark
        )
    };
    let shares = if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        join.mode != PartitionMode::Partitioned && (join.null_aware || gives_left_rows_last(join.join_type()))
    } else if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
        gives_left_rows_last(join.join_type())
    } else {
        plan.is::<PiecewiseMergeJoinExec>()
    };
    shares && parts(plan) > 1
}

fn is_entangled(plan: &Plan) -> Result<bool> {
    Ok(plan.exists(|node| {
        let picks_rows = parts(node) == 1 && node.fetch().is_some();
        let is_so_inside = inside(&**node).map_or(Ok(false), is_entangled)?;
        Ok(node.is::<RepartitionExec>() || shares_matches(node) || picks_rows || is_so_inside)
    })?)
}

fn merged(plan: &Plan) -> Plan {
    Arc::new(CoalescePartitionsExec::new(plan.clone()))
}
