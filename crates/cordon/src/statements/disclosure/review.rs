//! What an owner needs to know to decide on a request: `SHOW REQUESTS`.

use std::collections::BTreeSet;

use cordon_policy::disclosure::Request;
use cordon_policy::{Relation, TableName, quote_name};
use datafusion::arrow::array::RecordBatch;

use crate::Result;
use crate::catalog::RoleCatalog;
use crate::listing::{Listing, TEXT};
use crate::statements::current_text;
use crate::statements::usage::export_requests;

/// A request as it would be planned now, for its requester.
pub(super) struct Review {
    pub(super) reads: BTreeSet<TableName>,
    /// Those that it may read only with their owners' approval.
    pub(super) demanding: BTreeSet<TableName>,
    labels: BTreeSet<String>,
}

impl Review {
    pub(super) async fn of(request: &Request, catalog: &RoleCatalog) -> Result<Self> {
        let catalog = catalog.reviewed_as(&request.requester);
        let labels =
            catalog.planner().review_request(&request.query).await.map_err(|error| error.at(None))?;
        let opened = catalog.planning.take_opened();
        let demanding =
            opened.iter().filter(|(_, demands)| **demands).map(|(table, _)| table.clone()).collect();
        Ok(Self { reads: opened.into_keys().collect(), demanding, labels })
    }
}

/// The caller's own requests, and those that read a table which it has put under constraints.
pub(in crate::statements) async fn show_requests(catalog: &RoleCatalog) -> Result<RecordBatch> {
    let (reader, rules) = (catalog.reader()?, &catalog.snapshot.catalog);
    let columns = ["name", "requester", "state", "waiting_for", "query", "labels", "definitions"];
    let mut rows = Listing::new(columns.map(|name| (name, TEXT)));
    for (name, request) in &rules.requests {
        let read = || request.reads.iter().filter_map(|table| Some((table, rules.relations.get(table)?)));
        let is_concerned = read()
            .any(|(table, relation)| !relation.disclosure.is_empty() && reader.controls(table, relation));
        if !is_concerned && !reader.role().can_become(&request.requester) {
            continue;
        }
        let (state, waiting, labels) = match Review::of(request, catalog).await {
            Ok(review) => {
                let waiting = &review.demanding - &request.approved;
                let state = match () {
                    () if waiting.is_empty() => "approved",
                    () if request.was_altered => "altered",
                    () if waiting.is_disjoint(&request.rejected) => "pending",
                    () => "rejected",
                };
                let owners = waiting
                    .iter()
                    .filter_map(|table| Some(quote_name(&rules.relations.get(table)?.owner).into()));
                (state.into(), list(owners.collect::<BTreeSet<_>>(), ", "), list(review.labels, "; "))
            }
            Err(refusal) => (format!("cannot run: {}", refusal.message()), None, None),
        };
        // The text alone says little if the requester has put the work into views or rules of its own.
        let requester = rules.reader(&request.requester, []);
        let own = read().filter(|(table, relation)| {
            requester.as_ref().is_some_and(|requester| requester.owns(table, relation))
        });
        let definitions = own.flat_map(|(table, relation)| definitions(table, relation));
        let (name, requester, query) =
            (name.clone(), request.requester.clone(), current_text(&request.query));
        rows.push(
            [Some(name), Some(requester), Some(state), waiting, Some(query), labels, list(definitions, "; ")]
                .map(Into::into),
        );
    }
    export_requests(catalog)?.into_iter().for_each(|row| rows.push(row.map(Into::into)));
    rows.finish()
}

fn definitions(table: &TableName, relation: &Relation) -> Vec<String> {
    let view = relation.view().map(|view| format!("view {table}: {}", current_text(&view.query)));
    let rules = relation.rules.iter().flat_map(|(name, rule)| {
        rule.expressions().into_iter().map(move |sql| format!("{name} on {table}: {}", current_text(sql)))
    });
    view.into_iter().chain(rules).collect()
}

fn list(items: impl IntoIterator<Item = String>, separator: &str) -> Option<String> {
    Some(Vec::from_iter(items).join(separator)).filter(|list| !list.is_empty())
}
