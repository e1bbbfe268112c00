//! The catalog's own rules, which reach the guard as any other source's do.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_policy::{
    BoundSql, Effect, Gate, MaskClash, Privilege, Reader, Relation, Rule, RuleName, quote_name,
};
use datafusion::arrow::datatypes::Fields;

use super::{catalog_name, markers, reader_of};
use crate::snapshot::Snapshot;
use crate::{AccessControl, Error, Identity, QueryContext, Result, SqlState, TableName, ViewExpression};

pub(super) struct CatalogRules {
    pub(super) snapshot: Arc<Snapshot>,
    /// Whether a usage policy stands in for the privilege on the table.
    pub(super) has_permit: bool,
}

#[async_trait]
impl AccessControl for CatalogRules {
    async fn row_filters(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        let (name, reader) = (catalog_name(table), reader_of(&self.snapshot, identity)?);
        let relation = self.snapshot.relation(&name)?;
        let rules = reader.row_rules(relation);
        let mut filters = Vec::new();
        for rule in &rules {
            let mut filter = expression(rule.name, rule.rule, rule.condition);
            (filter.terms.gates, filter.terms.permissive) = (rule.gates.clone(), rule.permissive);
            filters.push(filter);
        }
        self.add_row_grants(&mut filters, &reader, &name, relation);
        if reader.needs_policy(relation) {
            let mut denial = ViewExpression::new("false").named("row security, which has no policy for it");
            denial.terms.gates.retain(|gate| {
                !filters.iter().any(|rule| rule.terms.permissive && rule.terms.gates.contains(gate))
            });
            filters.push(denial);
        }
        if reader.is_bound(relation) {
            filters.extend(markers::filter(&self.snapshot, &name, relation)?);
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
        let (name, reader) = (catalog_name(table), reader_of(&self.snapshot, identity)?);
        let relation = self.snapshot.relation(&name)?;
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

impl CatalogRules {
    /// Granted rows need neither a privilege on the table nor a permissive policy. The others need both.
    fn add_row_grants(
        &self,
        filters: &mut Vec<ViewExpression>,
        reader: &Reader,
        name: &cordon_policy::TableName,
        relation: &Relation,
    ) {
        if !reader.has_row_grants(Privilege::Select, name, relation) {
            return;
        }
        for gate in Gate::ALL.into_iter().filter(|gate| *gate != Gate::Inserted) {
            if !self.has_permit && !reader.is_granted(gate.command(), name, relation) {
                let policies = filters.iter_mut().filter(|filter| filter.terms.permissive);
                policies.for_each(|policy| policy.terms.gates.retain(|other| *other != gate));
            } else if !reader.needs_policy(relation) {
                continue;
            }
            let rows = reader.granted_rows(gate.command(), name, relation);
            let mut grants =
                ViewExpression::new(format!("rowid is one of {}", rows.count())).named("row grants");
            (grants.terms.gates, grants.terms.permissive, grants.terms.rows) = (vec![gate], true, Some(rows));
            filters.push(grants);
        }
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
