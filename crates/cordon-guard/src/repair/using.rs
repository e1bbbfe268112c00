//! After `RIGHT` or `FULL JOIN ... USING (id)`, `id` is that of whichever side has a row.
//!
//! DataFusion gives one side's, NULL or not. Its plan does not record whether a query wrote `id` or
//! `a.id`, so both sides get the merged value, and a query that writes both is refused.

use std::sync::Arc;

use cordon_policy::quote_name;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{JoinConstraint, JoinType};
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};

use crate::syntax::Survey;
use crate::{Error, Result, SqlState};

pub(crate) fn merge_using_columns(plan: LogicalPlan, survey: &Survey) -> Result<LogicalPlan> {
    let mut has_merged = false;
    let merged = plan.transform_up_with_subqueries(|node| {
        let node = if has_merged { node.recompute_schema()? } else { node };
        let LogicalPlan::Join(
            join @ Join {
                join_type: JoinType::Right | JoinType::Full,
                join_constraint: JoinConstraint::Using,
                ..
            },
        ) = &node
        else {
            return Ok(Transformed::new_transformed(node, has_merged));
        };
        let columns = merged_columns(join, survey)?;
        has_merged = true;
        Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(node))?)))
    });
    Ok(merged.data()?)
}

fn merged_columns(join: &Join, survey: &Survey) -> Result<Vec<Expr>> {
    let merge = |column: datafusion::common::Column| {
        let is_key = |key: &Expr| key.try_as_col().is_some_and(|key| key.name == column.name);
        let Some((left, right)) = join.on.iter().find(|(left, _)| is_key(left)) else {
            return Ok(Expr::Column(column));
        };
        let wants_merged = survey.has_wildcard || survey.bare_columns.contains(&column.name);
        let wants_own = survey.has_qualified_wildcard || survey.qualified_columns.contains(&column.name);
        match (wants_merged, wants_own) {
            (true, true) => {
                let name = quote_name(&column.name);
                let message = format!(
                    "{name} of a RIGHT or FULL JOIN with USING cannot be read both merged and by table"
                );
                Err(Error::new(SqlState::Unsupported, message)
                    .with_hint("join with ON, and merge with coalesce"))
            }
            (false, true) => Ok(Expr::Column(column)),
            (_, false) => {
                Ok(coalesce(vec![left.clone(), right.clone()]).alias_qualified(column.relation, column.name))
            }
        }
    };
    join.schema.columns().into_iter().map(merge).collect()
}
