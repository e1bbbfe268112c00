//! The catalog's own rules, which reach the guard as any other source's do.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_policy::{BoundSql, Effect, MaskClash, Rule, RuleName, quote_name};
use datafusion::arrow::datatypes::Fields;

use super::{catalog_name, markers, reader_of};
use crate::snapshot::Snapshot;
use crate::{AccessControl, Error, Identity, QueryContext, Result, SqlState, TableName, ViewExpression};

pub(super) struct CatalogRules(pub(super) Arc<Snapshot>);

#[async_trait]
impl AccessControl for CatalogRules {
    async fn row_filters(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        let (name, reader) = (catalog_name(table), reader_of(&self.0, identity)?);
        let relation = self.0.relation(&name)?;
        let rules = reader.row_rules(relation);
        let mut filters = Vec::new();
        for rule in &rules {
            let mut filter = expression(rule.name, rule.rule, rule.condition);
            (filter.terms.gates, filter.terms.permissive) = (rule.gates.clone(), rule.permissive);
            filters.push(filter);
        }
        if reader.needs_policy(relation) {
            let mut denial = ViewExpression::new("false").named("row security, which has no policy for it");
            denial
                .terms
                .gates
                .retain(|gate| !rules.iter().any(|rule| rule.permissive && rule.gates.contains(gate)));
            filters.push(denial);
        }
        if reader.is_bound(relation) {
            filters.extend(markers::filter(&self.0, &name, relation)?);
        }
        Ok(filters)
    }

    async fn column_masks(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
        _: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        let (name, reader) = (catalog_name(table), reader_of(&self.0, identity)?);
        let relation = self.0.relation(&name)?;
        let masks = reader.masks(relation).into_iter().filter_map(|(name, rule)| match &rule.effect {
            Effect::Mask { column, value } => Some((column.clone(), expression(name, rule, value))),
            Effect::Filter(_) | Effect::Policy(_) => None,
        });
        let mut masks: HashMap<_, _> = masks.collect();
        for MaskClash { column, masks: [first, second] } in reader.mask_clashes(relation) {
            let message =
                format!("{first} and {second} on {name} both apply to role {}", quote_name(identity.user()));
            let error = Error::new(SqlState::InvalidRule, message)
                .with_detail("they mask the same column")
                .with_hint("its owner can drop one, or spare the role from one with EXCEPT");
            if let Some(mask) = masks.get_mut(column) {
                mask.terms.clash = Some(error);
            }
        }
        Ok(masks)
    }
}

fn expression(name: &RuleName, rule: &Rule, sql: &BoundSql) -> ViewExpression {
    let mut expression = ViewExpression::new(&sql.text).named(name.to_string());
    expression.terms.bound = Some(sql.clone());
    if let Some(run_as) = &rule.run_as {
        expression.identity = Some(run_as.role.clone());
        expression.terms.authors = run_as.authors.iter().cloned().collect();
    }
    expression
}
