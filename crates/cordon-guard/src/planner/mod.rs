//! Plans one statement, and with it every view and rule that the statement reaches.
//!
//! All three kinds of SQL take the same road, [`Planner::scope`], on which a table can be had only
//! with its privileges checked and its rules applied.

mod bind;
mod describe;
mod govern;
mod lookup;
mod names;
mod raw;
mod report;
mod request;
mod rule;
mod scope;
mod shape;
mod types;
mod usage;
mod write;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;

pub use bind::RowExpression;
pub use names::RuleNames;
pub use report::Use;
pub(crate) use report::{Read, Report};
pub(crate) use scope::simplify;
pub use write::{EXCLUDED, Masking, RowCheck, SUBJECT, Subject};

use self::govern::{Governed, Rules};
use self::scope::{Origin, Scope};
use crate::catalog::Catalog;
use crate::{
    Error, Identity, Limits, QueryContext, Result, SecuredPlan, SqlState, TableName, disclosure, repair,
    syntax,
};

/// Plans the parts of one statement for one caller.
pub struct Planner {
    state: Arc<SessionState>,
    catalog: Arc<dyn Catalog>,
    context: QueryContext,
    limits: Limits,
    /// What the sources of rules answered, so that each is asked once.
    rules: HashMap<(TableName, Identity), Arc<Rules>>,
    governed: HashMap<Visit, Arc<Governed>>,
    /// The tables whose views or rules are being planned, outermost first, as errors call them.
    trail: Vec<(Visit, String)>,
    /// The columns that have been named of each table that restricts its use, by who named them.
    named: HashMap<(TableName, Identity), BTreeSet<String>>,
    tells_every_cause: bool,
    /// Whether all the SQL so far could be a part of a [`Lookup`](crate::lookup::Lookup).
    admits_lookup: bool,
}

/// One way of reading a table. Reading it the same way from inside would never end.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Visit {
    table: TableName,
    identity: Identity,
    caller: Identity,
    /// Whose disclosure constraints bind it, if any do.
    party: Option<Identity>,
}

impl Planner {
    /// A planner for one statement of `caller`.
    pub fn new(
        state: Arc<SessionState>,
        catalog: Arc<dyn Catalog>,
        caller: Identity,
        limits: Limits,
    ) -> Self {
        let context = QueryContext::new(caller);
        Self {
            state,
            catalog,
            context,
            limits,
            rules: HashMap::new(),
            governed: HashMap::new(),
            trail: Vec::new(),
            named: HashMap::new(),
            tells_every_cause: false,
            admits_lookup: true,
        }
    }

    /// Has errors say what is wrong with a rule from outside. For a superuser who tries out another role.
    #[must_use]
    pub fn telling_every_cause(self) -> Self {
        Self { tells_every_cause: true, ..self }
    }

    /// Plans a query, with `parameters` for `$1`, `$2` and so on.
    pub async fn query(&mut self, query: Query, parameters: &[ScalarValue]) -> Result<SecuredPlan> {
        Ok(self.query_on(None, query, parameters).await?.on(self.catalog.cluster()))
    }

    /// Plans a query that is part of a write to `subject`.
    pub async fn query_on(
        &mut self,
        subject: Option<&Subject>,
        query: Query,
        parameters: &[ScalarValue],
    ) -> Result<SecuredPlan> {
        let plan = self.plan_statement(subject, query, parameters).await?;
        self.secure_statement(plan)
    }

    /// The caller's query as it was written. It cannot run until it is secured.
    pub(crate) async fn plan_statement(
        &mut self,
        subject: Option<&Subject>,
        mut query: Query,
        parameters: &[ScalarValue],
    ) -> Result<LogicalPlan> {
        self.catalog.translate(&mut query)?;
        let caller = self.context.caller().clone();
        let origin = Origin { subject, ..Origin::of_statement(&caller, parameters.len()) };
        self.plan_as_written(query, &origin, parameters).await
    }

    pub(crate) fn secure_statement(&self, plan: LogicalPlan) -> Result<SecuredPlan> {
        self.catalog.planned(&|| Read::uses(&Read::all_of(&plan)));
        let secured = self.secure(plan)?;
        secured.notices().for_each(|notice| self.catalog.notice(notice.into()));
        Ok(secured)
    }

    async fn plan_as_written(
        &mut self,
        mut query: Query,
        origin: &Origin<'_>,
        parameters: &[ScalarValue],
    ) -> Result<LogicalPlan> {
        let scope = self.scope(&mut query, origin).await?;
        let plan = self.plan_query(query, &scope, parameters)?;
        Ok(if parameters.is_empty() { plan } else { plan.with_param_values(parameters.to_vec())? })
    }

    fn parse_query(&self, text: &str) -> Result<Query> {
        let mut parser = syntax::parser(text, &self.limits)?;
        let query = parser.parse_query()?;
        parser.expect_token(&Token::EOF)?;
        Ok(*query)
    }

    fn plan_query(&mut self, query: Query, scope: &Scope, parameters: &[ScalarValue]) -> Result<LogicalPlan> {
        let types = parameters.iter().map(|value| Some(Arc::new(Field::new("", value.data_type(), true))));
        let plan = repair::merge_using_columns(scope.plan_query(query, types.collect())?, &scope.survey)?;
        let plan = repair::count_copies(plan)?;
        let is_constrained = scope.reads().any(|read| read.table.is_constrained);
        let restricts_use = scope.tables.values().any(|table| table.governed.restricts_use);
        let plan = if is_constrained || restricts_use { disclosure::with_written_keys(plan)? } else { plan };
        self.require_permits(scope, &plan).map(|()| plan)
    }

    /// `plan` with its types settled.
    fn analyzed(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        repair::analyzed(plan, &self.state)
    }

    fn secure(&self, plan: LogicalPlan) -> Result<SecuredPlan> {
        SecuredPlan::verify(plan, self.state.clone(), &self.limits)
    }
}

pub(crate) fn too_complex() -> Error {
    Error::new(
        SqlState::TooComplex,
        "the statement is too large once its views and WITH queries are expanded",
    )
    .with_hint("store an intermediate result with CREATE TABLE AS, or raise --max-plan-size")
}
