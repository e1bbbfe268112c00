//! `RUN QUERY`.

use std::sync::Arc;

use cordon_guard::SecuredPlan;
use cordon_guard::engine::Planner;
use cordon_policy::disclosure::Request;
use cordon_policy::quote_name;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use sqlparser::ast::Expr;

use super::requests::existing;
use crate::catalog::{Approval, RoleCatalog};
use crate::statements::declare::Question;
use crate::statements::describe::Types;
use crate::statements::query::describe_values;
use crate::statements::{Context, Outcome, Tokens, Witness, Work};
use crate::{Error, Result, SqlState};

pub(crate) struct RunQuery {
    name: String,
    arguments: Vec<Expr>,
}

/// One of the caller's requests, with a catalog that opens the tables whose owners have approved it.
pub(in crate::statements) struct Approved {
    request: Arc<Request>,
    catalog: Arc<RoleCatalog>,
}

impl RunQuery {
    pub(in crate::statements) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        tokens.after("RUN QUERY", |tokens| {
            Ok(Work::RunQuery(Self {
                name: tokens.name()?,
                arguments: tokens.arguments(Tokens::expression)?,
            }))
        })
    }

    pub(in crate::statements) async fn run(self, context: &mut Context) -> Result<Outcome> {
        Ok(self.start(context).await?.0)
    }

    pub(in crate::statements) async fn run_with_witness(self, context: &mut Context) -> Result<Outcome> {
        let question = Question::Request(self.name.clone());
        let (outcome, planner, parameters) = self.start(context).await?;
        let witness = Witness::of(question, &context.catalog, &planner, parameters).await?;
        Ok(Outcome { witness: Some(witness.into()), ..outcome })
    }

    /// The arguments come first, so that their subqueries gain nothing from the approval.
    async fn start(self, context: &mut Context) -> Result<(Outcome, Planner, Vec<ScalarValue>)> {
        let approved = Approved::find(&self.name, &context.catalog)?;
        let parameters = context.evaluate(self.arguments).await?;
        let (planner, plan) = approved.plan(&parameters).await?;
        context.notices.extend(approved.catalog.planning.take_notices());
        context.catalog.audit.proceed()?;
        Ok((Outcome::streaming("SELECT", plan.execute().await?), planner, parameters))
    }

    pub(in crate::statements) async fn describe(
        self,
        types: &mut Types,
        context: &Context,
    ) -> Result<SchemaRef> {
        let Approved { request, catalog } = Approved::find(&self.name, &context.catalog)?;
        let (mut planner, mut wanted) = (catalog.planner(), vec![None; self.arguments.len()]);
        planner.infer_request_parameters(&request.query, &mut wanted).await.map_err(unplaced)?;
        for (argument, ty) in self.arguments.iter().zip(&wanted) {
            ty.iter().for_each(|ty| Planner::expect_type(argument, ty, types));
        }
        let given = describe_values(self.arguments, types, context).await?;
        planner.request_columns(&request.query, &given).await.map_err(unplaced)
    }
}

impl Approved {
    pub(in crate::statements) fn find(name: &str, catalog: &RoleCatalog) -> Result<Self> {
        let request = existing(name, &catalog.snapshot.catalog)?;
        if request.requester != catalog.identity.user() {
            let message = format!("only the role that requested query {} may run it", quote_name(name));
            return Err(Error::new(SqlState::Refused, message).with_hint("send a REQUEST QUERY of your own"));
        }
        Ok(Self { catalog: catalog.with_approval(Approval::Given(request.approved.clone())).into(), request })
    }

    pub(in crate::statements) async fn plan(
        &self,
        parameters: &[ScalarValue],
    ) -> Result<(Planner, SecuredPlan)> {
        let mut planner = self.catalog.planner();
        let plan = planner.run_request(&self.request.query, parameters).await.map_err(unplaced)?;
        Ok((planner, plan))
    }
}

/// A place would point into the text that was requested, and not into the caller's.
fn unplaced(error: Error) -> Error {
    error.at(None)
}
