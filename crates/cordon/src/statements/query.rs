//! Queries, `EXPLAIN`, and the queries that other statements are made of.

use cordon_guard::engine::{Lookup, Planner, exact, explain, explain_policy};
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::ScalarValue;
use futures::TryStreamExt;
use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{Expr, Query, SelectItem, SetExpr, TableAlias, TableFactor, TableWithJoins, With};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::declare::Question;
use super::describe::{Types, settled};
use super::tokens::boolean;
use super::write::Write;
use super::{Context, Outcome, Tokens, Witness, Work};
use crate::catalog::RoleCatalog;
use crate::listing::{Listing, TEXT};
use crate::{Error, Result, SqlState};

/// DataFusion's planning time grows faster than the width of a select list.
const EXPRESSIONS_AT_ONCE: usize = 100;

#[derive(Clone)]
pub(crate) struct QueryStatement(pub(super) Box<Query>);

pub(crate) struct Explain {
    query: Box<Query>,
    kind: ExplainKind,
}

enum ExplainKind {
    Plan,
    Analyze,
    Policy,
}

/// A query or a write. Either may follow a `WITH` clause.
pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
    let with = tokens.after("WITH", |tokens| {
        let recursive = tokens.eat("RECURSIVE");
        let cte_tables = tokens.list(|tokens| Ok(tokens.parser.parse_cte()?))?;
        Ok(With { with_token: AttachedToken::empty(), recursive, cte_tables })
    })?;
    if let Some(write) = Write::parse(tokens, &with)? {
        return Ok(Some(Work::Write(Box::new(write))));
    }
    if !(tokens.sees("SELECT") || tokens.sees("VALUES") || *tokens.peek(0) == Token::LParen) {
        return with.map_or(Ok(None), |_| tokens.expected("SELECT, INSERT, UPDATE or DELETE"));
    }
    Ok(Some(Work::Query(QueryStatement(Box::new(Query { with, ..tokens.query()? })))))
}

impl QueryStatement {
    pub(super) async fn run(mut self, context: &Context) -> Result<Outcome> {
        Planner::inline_series_bounds(&mut self.0, &context.parameters);
        Ok(Outcome::streaming("SELECT", context.rows(*self.0).await?))
    }

    /// For a result that may be read after other statements have run.
    pub(crate) async fn run_with_witness(mut self, context: &Context) -> Result<Outcome> {
        let (catalog, parameters, mut planner) =
            (&context.catalog, &context.parameters, context.catalog.planner());
        Planner::inline_series_bounds(&mut self.0, parameters);
        let plan = planner.query((*self.0).clone(), parameters).await?;
        catalog.audit.proceed()?;
        let witness = Witness::of(Question::Query(self.0), catalog, &planner, parameters.clone()).await?;
        Ok(Outcome { witness: Some(witness.into()), ..Outcome::streaming("SELECT", plan.execute().await?) })
    }

    /// Its plan for any parameters of `types`, if it is a lookup.
    pub(crate) async fn lookup(self, catalog: &RoleCatalog, types: &[DataType]) -> Result<Option<Lookup>> {
        catalog.planner().lookup(*self.0, types).await
    }

    pub(super) async fn describe(self, types: &mut Types, context: &Context) -> Result<SchemaRef> {
        let mut planner = context.catalog.planner();
        planner.infer_parameters(None, (*self.0).clone(), types).await?;
        planner.columns(None, *self.0, &settled(types)).await
    }
}

impl Explain {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        if !tokens.eat("EXPLAIN") {
            return Ok(None);
        }
        let mut kind = match tokens.eat_any(&["POLICY", "ANALYZE"]) {
            Some("POLICY") => ExplainKind::Policy,
            Some(_) => ExplainKind::Analyze,
            None => ExplainKind::Plan,
        };
        tokens.eat("VERBOSE");
        let starts_query =
            |token: &Token| ["SELECT", "WITH", "VALUES", "("].contains(&&*token.to_string().to_uppercase());
        if *tokens.peek(0) == Token::LParen && !starts_query(tokens.peek(1)) {
            for (option, value) in tokens.options()? {
                match option.as_str() {
                    "analyze" if boolean(&option, &value)? => kind = ExplainKind::Analyze,
                    "analyze" | "verbose" | "costs" => {}
                    _ => {
                        return Err(Error::new(
                            SqlState::Unsupported,
                            format!("EXPLAIN has no option {option}"),
                        ));
                    }
                }
            }
        }
        tokens
            .refuse(&["INSERT", "UPDATE", "DELETE", "CREATE", "COPY", "EXECUTE"], "EXPLAIN takes a query")?;
        Ok(Some(Work::Explain(Self { query: Box::new(tokens.query()?), kind })))
    }

    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let mut planner = context.catalog.planner();
        let lines = match self.kind {
            ExplainKind::Policy => explain_policy(&mut planner, *self.query, &context.parameters).await?,
            kind @ (ExplainKind::Plan | ExplainKind::Analyze) => {
                let plan = planner.query(*self.query, &context.parameters).await?;
                context.catalog.audit.proceed()?;
                explain(&plan, matches!(kind, ExplainKind::Analyze)).await?
            }
        };
        Ok(Outcome::listing("EXPLAIN", Self::listing(lines)?))
    }

    /// `EXPLAIN POLICY` also explains a query that would be refused, so that is no error here.
    pub(super) async fn describe(self, types: &mut Types, context: &Context) -> Result<SchemaRef> {
        let inferred = context.catalog.planner().infer_parameters(None, *self.query, types).await;
        if !matches!(self.kind, ExplainKind::Policy) {
            inferred?;
        }
        Ok(Self::listing(Vec::new())?.schema())
    }

    fn listing(lines: Vec<String>) -> Result<RecordBatch> {
        let mut listing = Listing::new([("plan", TEXT)]);
        lines.into_iter().for_each(|line| listing.push([line.into()]));
        listing.finish()
    }
}

/// The clauses of a query that is put together from parts of another statement.
#[derive(Clone, Default)]
pub(super) struct Select {
    pub(super) with: Option<With>,
    pub(super) items: Vec<SelectItem>,
    pub(super) from: Vec<TableWithJoins>,
    pub(super) filter: Option<Expr>,
    pub(super) limit: Option<Expr>,
}

impl Select {
    pub(super) fn into_query(self) -> Result<Query> {
        let template = if self.limit.is_some() { "SELECT 1 LIMIT 1" } else { "SELECT 1" };
        let mut query = *Parser::new(&GenericDialect).try_with_sql(template)?.parse_query()?;
        if let SetExpr::Select(select) = &mut *query.body {
            (select.projection, select.from, select.selection) = (self.items, self.from, self.filter);
        }
        if let Some(sqlparser::ast::LimitClause::LimitOffset { limit, .. }) = &mut query.limit_clause {
            *limit = self.limit;
        }
        Ok(Query { with: self.with, ..query })
    }
}

/// `FROM table AS alias`, where neither name need be one that SQL can spell.
pub(super) fn aliased(table: &str, alias: &str) -> Result<TableWithJoins> {
    named(vec![table.into()], Some(alias))
}

pub(super) fn named(parts: Vec<String>, alias: Option<&str>) -> Result<TableWithJoins> {
    let mut from = Parser::new(&GenericDialect).try_with_sql("t")?.parse_table_and_joins()?;
    if let TableFactor::Table { name, alias: slot, .. } = &mut from.relation {
        *name = parts.into_iter().map(exact).collect::<Vec<_>>().into();
        *slot = alias.map(|alias| TableAlias {
            explicit: true,
            name: exact(alias),
            columns: Vec::new(),
            at: None,
        });
    }
    Ok(from)
}

/// The value of each of `expressions`, which read no row, as an array of one.
pub(super) async fn evaluate(
    planner: &mut Planner,
    with: Option<&With>,
    expressions: Vec<Expr>,
    parameters: &[ScalarValue],
) -> Result<Vec<ArrayRef>> {
    let (mut values, mut rest) = (Vec::new(), expressions.into_iter().peekable());
    while rest.peek().is_some() {
        let items = rest.by_ref().take(EXPRESSIONS_AT_ONCE).map(SelectItem::UnnamedExpr).collect();
        let query = Select { with: with.cloned(), items, ..Select::default() }.into_query()?;
        let mut rows = planner
            .query(query, parameters)
            .await?
            .execute()
            .await?
            .try_filter(|rows| std::future::ready(rows.num_rows() > 0));
        match (rows.try_next().await?, rows.try_next().await?) {
            (Some(row), None) if row.num_rows() == 1 => values.extend_from_slice(row.columns()),
            _ => return Err(Error::new(SqlState::Cardinality, "an expression gives other than one value")),
        }
    }
    Ok(values)
}

/// Fills in the types of the parameters of `expressions`, which read no row.
pub(super) async fn infer_from_values(
    planner: &mut Planner,
    with: Option<&With>,
    expressions: Vec<Expr>,
    types: &mut Types,
) -> Result<()> {
    let mut rest = expressions.into_iter().filter(|expr| !matches!(expr, Expr::Value(_))).peekable();
    while rest.peek().is_some() && types.contains(&None) {
        let items = rest.by_ref().take(EXPRESSIONS_AT_ONCE).map(SelectItem::UnnamedExpr).collect();
        let query = Select { with: with.cloned(), items, ..Select::default() }.into_query()?;
        planner.infer_parameters(None, query, types).await?;
    }
    Ok(())
}

/// The type of each of `expressions`, which read no row.
pub(super) async fn describe_values(
    expressions: Vec<Expr>,
    types: &mut Types,
    context: &Context,
) -> Result<Vec<DataType>> {
    if expressions.is_empty() {
        return Ok(Vec::new());
    }
    let items = expressions.into_iter().map(SelectItem::UnnamedExpr).collect();
    let query = QueryStatement(Select { items, ..Select::default() }.into_query()?.into());
    Ok(query.describe(types, context).await?.fields().iter().map(|field| field.data_type().clone()).collect())
}
