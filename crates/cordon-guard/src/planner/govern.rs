//! From a raw table to a governed one: source -> row rules -> barrier -> masks -> barrier.

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_policy::{BoundSql, Gate, quote_name};
use datafusion::arrow::datatypes::Fields;
use datafusion::catalog::TableProvider;
use futures::FutureExt;
use futures::future::BoxFuture;
use sqlparser::parser::ParserError;

use super::raw::{Raw, masked, name_for_errors};
use super::report::AppliedRule;
use super::scope::{InScope, Names, Origin};
use super::shape::{Columns, Shape};
use super::{Planner, Report, Visit};
use crate::access::short_name;
use crate::catalog::{Purpose, Relation, Request, Source};
use crate::disclosure::{Expansion, Nature, Numbered, TableTerms};
use crate::table::{Barrier, Blame, Exposed, passed_through};
use crate::{Error, Identity, Result, SqlState, TableName, ViewExpression, secured};

/// A table with its rules applied. It still has the columns that are hidden.
pub(super) struct Governed {
    provider: Arc<dyn TableProvider>,
    pub(super) shape: Shape,
    report: Arc<Report>,
    nature: Nature,
    pub(super) restricts_use: bool,
    /// The expanded size of its view and rules.
    pub(super) size: usize,
}

impl Governed {
    pub(super) fn is_constrained(&self) -> bool {
        self.report.is_constrained
    }

    pub(super) fn in_scope(self: Arc<Self>, columns: Columns) -> Result<InScope> {
        let exposed = Exposed::new(self.provider.clone(), &columns.names, Some(self.report.clone()))?
            .of_nature(self.nature.clone());
        Ok(InScope { exposed: Arc::new(exposed), governed: self, columns })
    }
}

/// What all the sources of rules say about one table and identity.
pub(super) struct Rules {
    /// One list for each source.
    pub(super) filters: Vec<Vec<ViewExpression>>,
    pub(super) masks: BTreeMap<String, ViewExpression>,
}

impl Rules {
    pub(super) fn has_imposed(&self) -> bool {
        self.filters.iter().flatten().chain(self.masks.values()).any(|rule| rule.terms.is_imposed)
    }
}

impl Planner {
    /// The table as `request` reads it, planned once however often it is named.
    pub(super) fn govern_once<'a>(
        &'a mut self,
        request: Request<'a>,
    ) -> BoxFuture<'a, Result<Arc<Governed>>> {
        async move {
            let relation = self.catalog.open(request).await?;
            let (table, identity) = (request.table.clone(), relation.identity.clone());
            let party = relation.party.as_ref().map(|_| request.caller.clone());
            let visit = Visit { table, identity, caller: relation.caller.clone(), party };
            if let Some(governed) = self.governed.get(&visit) {
                return Ok(governed.clone());
            }
            self.check_trail(&visit)?;
            self.trail.push((visit.clone(), name_for_errors(request.table, &relation)));
            let governed = async {
                let raw = self.raw(request, relation).await?;
                self.govern(raw, &[Gate::Select]).await
            };
            let governed = governed.await;
            self.trail.pop();
            Ok(self.governed.entry(visit).insert_entry(governed?).get().clone())
        }
        .boxed()
    }

    pub(super) async fn govern(&mut self, raw: Raw, gates: &[Gate]) -> Result<Arc<Governed>> {
        let rules = self.rules_of(&raw).await?;
        let conditions = self.conditions(&raw, &rules, gates).await?;
        let mut masks = Vec::new();
        for (column, mask) in rules.masks.iter().filter(|(column, _)| !raw.relation.hidden.contains(*column))
        {
            mask.terms.clash.clone().map_or(Ok(()), Err)?;
            masks.push(self.plan_rule(&raw, mask, Some(column)).await?);
        }

        let has_rules = !conditions.is_empty() || !masks.is_empty();
        let mut provider = if has_rules { raw.under(&conditions)? } else { raw.provider.clone() };
        if !masks.is_empty() {
            let entity = raw.relation.party.as_ref().and_then(|party| party.entity.as_deref());
            provider = masked(provider, &masks, entity, raw.blame(masks.iter()))?;
        }

        let applied = || conditions.iter().flat_map(|condition| &condition.rules).chain(&masks);
        let report = Report {
            table: short_name(&raw.shape.table),
            identity: raw.relation.identity.clone(),
            whereabouts: raw.relation.whereabouts,
            has_barrier: has_rules || matches!(raw.relation.source, Source::View { .. }),
            is_constrained: raw.nature.is_constrained(),
            transparent: raw.relation.transparent && !rules.has_imposed(),
            rules: applied().map(|rule| rule.applied.clone()).collect::<Vec<AppliedRule>>(),
            reads: raw.reads.iter().chain(applied().flat_map(|rule| &rule.reads)).cloned().collect(),
        };
        let size = applied().map(|rule| rule.size).fold(raw.size, usize::saturating_add);
        let nature =
            if has_rules { raw.nature_under(&conditions, &masks, report.transparent)? } else { raw.nature };
        Ok(Arc::new(Governed {
            provider,
            shape: raw.shape,
            report: Arc::new(report),
            nature,
            restricts_use: raw.relation.restricts_use,
            size,
        }))
    }

    pub(super) async fn raw(&mut self, request: Request<'_>, relation: Relation) -> Result<Raw> {
        match &relation.source {
            Source::Table(provider) => {
                let provider = if relation.party.is_some() {
                    Numbered::around(provider.clone())
                } else {
                    provider.clone()
                };
                let terms = relation.owner.clone().map(|owner| TableTerms {
                    name: short_name(request.table),
                    owner,
                    party: relation.party.clone(),
                });
                let nature = terms.map_or(Nature::Generated, |terms| Nature::Table(terms.into()));
                let shape = Shape::of(request.table, provider.schema(), &relation);
                Ok(Raw { provider, shape, relation, nature, reads: Vec::new(), size: 0 })
            }
            Source::View { query, columns } => {
                let name = name_for_errors(request.table, &relation);
                let blame = if relation.transparent { Blame::Nobody } else { Blame::View(name.clone()) };
                let planned = self.plan_view(request.table, &relation, query, columns, blame).await;
                planned.map_err(|error| {
                    unusable(&format!("view {name}"), &relation.caller, relation.transparent, error)
                })
            }
        }
    }

    async fn plan_view(
        &mut self,
        view: &TableName,
        relation: &Relation,
        bound: &BoundSql,
        columns: &Fields,
        blame: Blame,
    ) -> Result<Raw> {
        let mut query = self.parse_query(&bound.text)?;
        let origin = Origin {
            view: Some(view),
            ..Origin::new(&relation.caller, Names::Bound(bound), Purpose::Stored)
        };
        let scope = self.scope(&mut query, &origin).await?;
        let written = self.plan_query(query, &scope, &[])?;
        let is_constrained =
            secured::verify(&written, &self.limits)?.iter().any(|table| table.is_constrained);
        // Coercion settles the types of the columns, and shows which of them are computed.
        let plan = self.analyzed(written.clone())?;
        if plan.schema().fields().len() != columns.len() {
            return Err(Error::new(SqlState::InvalidRule, "its query no longer has the view's columns"));
        }
        let columns = columns.iter().zip(plan.schema().iter()).zip(passed_through(&plan));
        let columns = columns
            .map(|((column, value), is_unchanged)| (column.name().clone(), value.into(), is_unchanged))
            .collect();
        let provider = Arc::new(Barrier::new(plan, columns, blame.clone())?);
        let expansion = Expansion { plan: written, blame, is_constrained, transparent: relation.transparent };
        Ok(Raw {
            shape: Shape::of(view, provider.schema(), relation),
            provider,
            relation: relation.clone(),
            nature: Nature::View(expansion.into()),
            reads: scope.reads().collect(),
            size: scope.size,
        })
    }

    pub(super) async fn rules_of(&mut self, raw: &Raw) -> Result<Arc<Rules>> {
        self.ask_sources(&raw.shape.table, &raw.relation, &raw.shape.fields()).await
    }

    pub(super) async fn ask_sources(
        &mut self,
        table: &TableName,
        relation: &Relation,
        fields: &Fields,
    ) -> Result<Arc<Rules>> {
        let identity = &relation.identity;
        let key = (table.clone(), identity.clone());
        if let Some(rules) = self.rules.get(&key) {
            return Ok(rules.clone());
        }

        let mut rules = Rules { filters: Vec::new(), masks: BTreeMap::new() };
        let own = relation.rules.iter().map(|source| (source, false));
        for (source, is_imposed) in own.chain(relation.imposed.iter().map(|source| (source, true))) {
            let mut filters = source.row_filters(identity, &self.context, table).await?;
            for filter in &mut filters {
                filter.name.get_or_insert_with(|| "a row filter".into());
                filter.terms.is_imposed = is_imposed;
            }
            rules.filters.push(filters);
            for (column, mut mask) in source.column_masks(identity, &self.context, table, fields).await? {
                mask.terms.is_imposed = is_imposed;
                let name =
                    mask.name.get_or_insert_with(|| format!("the mask of {}", quote_name(&column))).clone();
                let invalid = |why| {
                    Error::new(
                        SqlState::InvalidRule,
                        format!("{name} on {} {why}", name_for_errors(table, relation)),
                    )
                };
                if fields.find(&column).is_none() {
                    return Err(invalid("is for a column that the table lacks".into()));
                }
                if let Some(other) = rules.masks.insert(column, mask) {
                    return Err(invalid(format!("clashes with {}", other.name.unwrap_or_default())));
                }
            }
        }
        Ok(self.rules.entry(key).insert_entry(Arc::new(rules)).get().clone())
    }

    fn check_trail(&self, visit: &Visit) -> Result<()> {
        if let Some(start) = self.trail.iter().position(|(earlier, _)| earlier == visit) {
            let names =
                self.trail.iter().skip(start).chain(self.trail.get(start)).map(|(_, name)| name.as_str());
            let message = format!(
                "rules or views read each other without end: {}",
                names.collect::<Vec<_>>().join(" -> ")
            );
            return Err(Error::new(SqlState::InvalidRule, message)
                .with_hint("give a rule in the loop RUN AS a role that the rule does not bind")
                .screened());
        }
        if self.trail.len() >= self.limits.nesting_depth {
            return Err(ParserError::RecursionLimitExceeded.into());
        }
        Ok(())
    }
}

/// Why a view or rule could not be planned. The cause may name what only its owner may know of.
pub(super) fn unusable(what: &str, reader: &Identity, transparent: bool, cause: Error) -> Error {
    let reader = quote_name(reader.user());
    let error = match cause.state() {
        _ if cause.is_screened() => return cause,
        SqlState::TooLarge | SqlState::TooComplex | SqlState::Cancelled | SqlState::Locked => return cause,
        SqlState::Refused => {
            Error::new(SqlState::Refused, format!("{what} reads something that role {reader} may not"))
                .with_hint(format!(
                    "ask its owner for GRANT SELECT to {reader} on what it reads; cordon check lists that"
                ))
        }
        state if state.is_about_a_value() => Error::new(SqlState::BadData, format!("{what} failed")),
        _ => Error::new(SqlState::InvalidRule, format!("{what} is broken"))
            .with_hint("cordon check, with the same --rules and --opa, tells a superuser why"),
    };
    let error = match cause.hint().filter(|_| transparent) {
        Some(hint) => error.with_hint(hint),
        None => error,
    };
    if transparent { error.with_detail(cause.message()) } else { error }
}

/// The name of `table` in the catalog's own terms.
pub(super) fn catalog_name(table: &TableName) -> cordon_policy::TableName {
    cordon_policy::TableName::new(&*table.schema, &*table.table)
}
