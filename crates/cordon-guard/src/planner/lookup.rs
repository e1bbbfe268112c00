//! Plans a query for all values of its parameters.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use sqlparser::ast::Query;

use super::Planner;
use super::describe::nulls;
use crate::lookup::{Lookup, Slots};
use crate::{Result, SecuredPlan};

impl Planner {
    /// The query as a [`Lookup`] for parameters of `types`, if it can be one.
    pub async fn lookup(mut self, mut query: Query, types: &[DataType]) -> Result<Option<Lookup>> {
        self.catalog.translate(&mut query)?;
        let caller = self.context.caller().clone();
        let scope = self.scope(&mut query, &super::Origin::of_statement(&caller, types.len())).await?;
        let plan = self.plan_query(query, &scope, &nulls(types)?)?;
        // A usage policy can depend on the time, and a threshold must be told of each time.
        let has_terms = self.governed.values().any(|table| table.restricts_use || table.is_constrained());
        if has_terms || !self.admits_lookup {
            return Ok(None);
        }
        let Some((plan, slots)) = Slots::assign(plan, types)? else { return Ok(None) };
        let plan = SecuredPlan::verify(plan, Arc::new(slots.planning_in(&self.state)), &self.limits)?;
        Lookup::of(&plan, slots).await
    }
}
