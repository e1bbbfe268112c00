//! The guard around a plain DataFusion `SessionContext`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::TableReference;
use datafusion::execution::SessionState;
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::SessionContext;
use sqlparser::tokenizer::Token;

use crate::catalog::{Catalog, Purpose, Relation, Request};
use crate::planner::Planner;
use crate::{
    AccessControl, Error, Identity, Limits, Result, SecuredPlan, SqlState, TableName, functions, repair,
    syntax,
};

/// Runs users' queries on the tables of a `SessionContext`, under the rules of an [`AccessControl`].
///
/// The context itself stays unrestricted, so keep it from users. The functions that you registered
/// in it are available to them. Its views are not, since their plans read the raw tables.
///
/// DataFusion recurses as deep as a query nests. With the default [`Limits`], give the threads that
/// plan and run queries 128 MiB of stack.
#[derive(Clone)]
pub struct Guard {
    context: SessionContext,
    rules: Arc<dyn AccessControl>,
    limits: Limits,
}

impl Guard {
    /// Governs the tables that `context` has, now or later.
    pub fn new(context: &SessionContext, rules: Arc<dyn AccessControl>) -> Self {
        Self { context: context.clone(), rules, limits: Limits::default() }
    }

    /// Replaces the default limits. Memory is bounded by the context's own pool.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Plans one query for `identity`. Any other kind of statement is refused.
    pub async fn secure(&self, identity: &Identity, sql: &str) -> Result<SecuredPlan> {
        let query = {
            let mut parser = syntax::parser(sql, &self.limits)?;
            let query = parser.parse_query()?;
            let _ = parser.consume_token(&Token::SemiColon);
            parser.expect_token(&Token::EOF)?;
            query
        };
        let state = Arc::new(repair::repaired(self.context.state(), &self.limits)?);
        let catalog =
            ContextCatalog { state: state.clone(), rules: self.rules.clone(), caller: identity.clone() };
        Planner::new(state, Arc::new(catalog), identity.clone(), self.limits.clone()).query(*query, &[]).await
    }
}

struct ContextCatalog {
    state: Arc<SessionState>,
    rules: Arc<dyn AccessControl>,
    caller: Identity,
}

#[async_trait]
impl Catalog for ContextCatalog {
    fn resolve(&self, name: &TableReference) -> Result<TableName> {
        let defaults = &self.state.config_options().catalog;
        Ok(name.clone().resolve(&defaults.default_catalog, &defaults.default_schema))
    }

    async fn open(&self, Request { table, caller, .. }: Request<'_>) -> Result<Relation> {
        let unknown = || Error::new(SqlState::UnknownTable, format!("table {table} does not exist"));
        let catalog = self.state.catalog_list().catalog(&table.catalog).ok_or_else(unknown)?;
        let schema = catalog.schema(&table.schema).ok_or_else(unknown)?;
        let provider = schema.table(&table.table).await?.ok_or_else(unknown)?;
        if provider.get_logical_plan().is_some() {
            return Err(Error::new(
                SqlState::Unsupported,
                format!("{table} is a view, whose tables no rule would reach"),
            )
            .with_hint("query the tables that it reads"));
        }
        Ok(Relation {
            rules: vec![self.rules.clone()],
            transparent: false,
            ..Relation::open_to(caller, provider)
        })
    }

    async fn function(&self, name: &str, _: &Purpose) -> Result<Option<ScalarUDF>> {
        Ok(functions::current_user(name, &self.caller))
    }
}
