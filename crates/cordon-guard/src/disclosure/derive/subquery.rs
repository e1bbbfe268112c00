//! Subqueries in expressions. They pass their row conditions outward, and never their rows.

use std::sync::Arc;

use datafusion::common::DFSchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{LogicalPlan, Subquery};

use super::expression::Site;
use super::{Derivation, Node};
use crate::Result;
use crate::disclosure::facts::{Condition, Construct, Rows};

pub(super) const MEETS_GENERATED: Construct = "a subquery that meets generated rows";

impl Derivation<'_> {
    /// Readies `rows` for the expressions of `plan`, by deriving the subqueries in those.
    pub(super) fn site(&mut self, plan: &LogicalPlan, schema: DFSchemaRef, rows: Rows) -> Result<Site> {
        let mut site = Site { schema, rows, subqueries: Vec::new() };
        plan.apply_subqueries(|wrapper| {
            if let LogicalPlan::Subquery(subquery) = wrapper {
                let node = self.subquery(subquery, &mut site)?;
                site.subqueries.push((Arc::clone(&subquery.subquery), node));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(site)
    }

    fn subquery(&mut self, subquery: &Subquery, site: &mut Site) -> Result<Node> {
        let (outer, is_correlated) = (&mut site.rows, !subquery.outer_ref_columns.is_empty());
        // Run once for each guess, even a total would turn comparisons into values.
        let was_per_guess = self.is_per_guess;
        self.is_per_guess |= is_correlated && outer.contents.is_generated;
        self.outer.push((site.schema.clone(), outer.columns.clone()));
        let mut node = self.node(&subquery.subquery)?;
        self.outer.pop();
        self.is_per_guess = was_per_guess;

        let inner = &mut node.rows;
        if !inner.is_total && (inner.contents.is_generated || outer.contents.is_generated) {
            inner.blind(MEETS_GENERATED);
            outer.blind(MEETS_GENERATED);
        }
        outer.contents.add(&if inner.is_total && !is_correlated {
            inner.contents.as_total()
        } else {
            inner.contents.clone()
        });
        let passed = inner.conditions.iter().cloned();
        outer.conditions.extend(
            passed
                .map(|Condition { clause, value }| Condition { clause, value: value.blinded("a subquery") }),
        );
        Ok(node)
    }
}
