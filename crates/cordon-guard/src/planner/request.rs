//! A query that is stored for approval. Its names mean what they meant when it was requested.

use std::collections::BTreeSet;

use cordon_policy::BoundSql;
use datafusion::common::ScalarValue;
use sqlparser::ast::Query;

use super::Planner;
use super::bind::bind;
use super::scope::{Names, Origin};
use crate::catalog::Purpose;
use crate::disclosure::Derived;
use crate::{Result, SecuredPlan, secured};

impl Planner {
    /// Binds the names of a query that passes the disclosure check, whatever its parameters will be.
    pub async fn bind_request(&mut self, text: &str, query: Query) -> Result<BoundSql> {
        Ok(self.judge_request(text, query, Names::Free).await?.0)
    }

    /// Checks it again, and gives the label of each constrained column that it reads.
    pub async fn review_request(&mut self, request: &BoundSql) -> Result<BTreeSet<String>> {
        let query = self.parse_query(&request.text)?;
        Ok(self.judge_request(&request.text, query, Names::Bound(request)).await?.1)
    }

    /// Plans it, with `parameters` for `$1`, `$2` and so on.
    pub async fn run_request(
        &mut self,
        request: &BoundSql,
        parameters: &[ScalarValue],
    ) -> Result<SecuredPlan> {
        let (query, caller) = (self.parse_query(&request.text)?, self.context.caller().clone());
        let origin = Origin {
            parameters: parameters.len(),
            ..Origin::new(&caller, Names::Bound(request), Purpose::Stored)
        };
        let plan = self.plan_as_written(query, &origin, parameters).await?;
        Ok(self.secure_statement(plan)?.on(self.catalog.cluster()))
    }

    async fn judge_request(
        &mut self,
        text: &str,
        mut query: Query,
        names: Names<'_>,
    ) -> Result<(BoundSql, BTreeSet<String>)> {
        let caller = self.context.caller().clone();
        let origin = Origin { parameters: usize::MAX, ..Origin::new(&caller, names, Purpose::Stored) };
        let scope = self.scope(&mut query, &origin).await?;
        let plan = self.plan_query(query, &scope, &[])?;
        secured::verify(&plan, &self.limits)?;
        let derived = Derived::of(&plan)?;
        derived.verdict()?;
        Ok((bind(text, None, &scope, &plan)?, derived.granted()))
    }
}
