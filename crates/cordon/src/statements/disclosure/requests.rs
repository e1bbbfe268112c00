//! `REQUEST`, `APPROVE`, `REJECT` and `DROP QUERY`.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_policy::disclosure::Request;
use cordon_policy::{Catalog, TableName, quote_name};
use sqlparser::ast::Query;

use super::review::Review;
use crate::catalog::Approval;
use crate::statements::tokens::Fragment;
use crate::statements::{Context, Outcome, Tokens, Work};
use crate::{Error, Result, SqlState};

pub(crate) struct RequestStatement {
    name: String,
    action: Action,
}

enum Action {
    Request(Box<Fragment<Query>>),
    Approve,
    Reject,
    Drop,
}

impl RequestStatement {
    pub(in crate::statements) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let Some(phrase) = tokens.eat_any(&["REQUEST QUERY", "APPROVE QUERY", "REJECT QUERY", "DROP QUERY"])
        else {
            return Ok(None);
        };
        let name = tokens.name()?;
        let action = match phrase {
            "REQUEST QUERY" => {
                Action::Request(tokens.expect("AS").and_then(|()| tokens.fragment(Tokens::query))?.into())
            }
            "APPROVE QUERY" => Action::Approve,
            "REJECT QUERY" => Action::Reject,
            _ => Action::Drop,
        };
        Ok(Some(Work::Request(Self { name, action })))
    }

    pub(in crate::statements) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let Self { name, action } = self;
        let (command, stored) = match action {
            Action::Request(query) => ("REQUEST QUERY", Some(request(&name, *query, context).await?)),
            Action::Approve => ("APPROVE QUERY", Some(approve(&name, context).await?)),
            Action::Reject => {
                let (mut request, own) = decided_by_caller(&name, context)?;
                request.approved.retain(|table| !own.contains(table));
                request.rejected.extend(own);
                ("REJECT QUERY", Some(request))
            }
            // Not for the requester, who could swap a query between its review and its approval.
            Action::Drop => decided_by_caller(&name, context).map(|_| ("DROP QUERY", None))?,
        };
        context.edit(|catalog| {
            catalog.requests.remove(&name);
            catalog.requests.extend(stored.map(|request| (name, Arc::new(request))));
        })?;
        Ok(Outcome::done(command))
    }
}

async fn request(name: &str, query: Fragment<Query>, context: &mut Context) -> Result<Request> {
    if context.rules().requests.contains_key(name) {
        return Err(Error::new(
            SqlState::Duplicate,
            format!("query {} has been requested already", quote_name(name)),
        )
        .with_hint("choose another name, or ask an owner to DROP QUERY"));
    }
    let catalog = context.catalog.with_approval(Approval::UnderReview);
    let query = catalog.planner().bind_request(&query.text, query.tree).await?;
    let opened = catalog.planning.take_opened();
    if !opened.values().any(|demands_approval| *demands_approval) {
        context.notice("no table that it reads demands approval, so it can run at once");
    }
    let (reads, approved, rejected) = (opened.into_keys().collect(), BTreeSet::new(), BTreeSet::new());
    Ok(Request { requester: context.role().into(), query, reads, approved, rejected, was_altered: false })
}

/// What is approved is the query as it would be planned now.
async fn approve(name: &str, context: &Context) -> Result<Request> {
    let (mut request, _) = decided_by_caller(name, context)?;
    if request.was_altered {
        let message =
            format!("a table or view that query {} reads was changed while it waited", quote_name(name));
        return Err(Error::new(SqlState::WrongState, message)
            .with_detail("so it may no longer be the query that you reviewed")
            .with_hint("DROP QUERY, and have it requested again"));
    }
    let review = Review::of(&request, &context.catalog).await?;
    let own = owned_by_caller(&review.demanding, context)?;
    request.reads = review.reads;
    request.rejected.retain(|table| !own.contains(table));
    request.approved.extend(own);
    Ok(request)
}

pub(super) fn existing(name: &str, rules: &Catalog) -> Result<Arc<Request>> {
    rules.requests.get(name).cloned().ok_or_else(|| {
        Error::new(SqlState::UnknownObject, format!("query {} has not been requested", quote_name(name)))
            .with_hint("SHOW REQUESTS lists those that have")
    })
}

/// The request, with the caller's tables among those that it reads and that demand approval.
fn decided_by_caller(name: &str, context: &Context) -> Result<(Request, BTreeSet<TableName>)> {
    let (request, rules) = (existing(name, context.rules())?, context.rules());
    let requester = rules.reader(&request.requester, []);
    let demands = |table: &&TableName| {
        let relation = rules.relations.get(*table).filter(|relation| relation.disclosure.require_approval);
        relation.zip(requester.as_ref()).is_some_and(|(relation, requester)| !requester.owns(table, relation))
    };
    let own = owned_by_caller(request.reads.iter().filter(demands), context)?;
    if own.is_empty() && !context.catalog.reader()?.role().is_superuser() {
        let message = format!(
            "role {} owns no table that demands approval of query {}",
            quote_name(context.role()),
            quote_name(name)
        );
        return Err(Error::new(SqlState::Refused, message)
            .with_hint("such an owner or a superuser can run this statement"));
    }
    Ok((Arc::unwrap_or_clone(request), own))
}

fn owned_by_caller<'a>(
    tables: impl IntoIterator<Item = &'a TableName>,
    context: &Context,
) -> Result<BTreeSet<TableName>> {
    let (reader, relations) = (context.catalog.reader()?, &context.rules().relations);
    let is_own =
        |table: &&TableName| relations.get(*table).is_some_and(|relation| reader.controls(table, relation));
    Ok(tables.into_iter().filter(is_own).cloned().collect())
}
