//! The tables and functions that one piece of SQL can name.
//!
//! A statement, each view and each rule has a scope of its own, so no alias, WITH query or search
//! path of one can stand in for a name in another.

use std::collections::HashMap;
use std::sync::Arc;

use cordon_policy::{BoundSql, Privilege};
use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::catalog::TableFunctionArgs;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result as DataFusionResult, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner, TypePlanner};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::planner::{ParserOptions, PlannerContext, SqlToRel};
use sqlparser::ast::{self, Visit, VisitMut};

use super::govern::Governed;
use super::shape::Columns;
use super::types::PostgresTypes;
use super::{Planner, Read, Subject, too_complex};
use crate::catalog::{Purpose, ROW_ID, Request};
use crate::functions;
use crate::lookup::Lookup;
use crate::syntax::{self, Survey};
use crate::table::Exposed;
use crate::{Error, Identity, Limits, Result, SqlState, TableName};

/// Where a piece of SQL comes from, and so how its names are read.
pub(super) struct Origin<'a> {
    pub(super) caller: &'a Identity,
    pub(super) names: Names<'a>,
    pub(super) purpose: Purpose,
    /// The view whose query it is.
    pub(super) view: Option<&'a TableName>,
    /// The row that it judges, if it is an expression.
    pub(super) row: Option<&'a Columns>,
    pub(super) subject: Option<&'a Subject>,
    pub(super) parameters: usize,
}

pub(super) enum Names<'a> {
    /// As the catalog reads them now.
    Free,
    /// In this catalog and schema, unless they say otherwise.
    Within { catalog: &'a str, schema: &'a str },
    /// As they were when the SQL was stored.
    Bound(&'a BoundSql),
}

impl<'a> Origin<'a> {
    pub(super) fn new(caller: &'a Identity, names: Names<'a>, purpose: Purpose) -> Self {
        Self { caller, names, purpose, view: None, row: None, subject: None, parameters: 0 }
    }

    pub(super) fn of_statement(caller: &'a Identity, parameters: usize) -> Self {
        Self { parameters, ..Self::new(caller, Names::Free, Purpose::Statement) }
    }
}

/// What DataFusion's SQL planner is given in place of a session.
pub(super) struct Scope {
    /// Who reads its tables.
    pub(super) caller: Identity,
    pub(super) survey: Survey,
    pub(super) tables: HashMap<Vec<String>, InScope>,
    /// The expanded size of the SQL, with that of all its tables.
    pub(super) size: usize,
    functions: HashMap<String, Arc<ScalarUDF>>,
    state: Arc<SessionState>,
    limits: Limits,
}

/// One table under the name by which the SQL knows it.
pub(super) struct InScope {
    pub(super) exposed: Arc<Exposed>,
    pub(super) governed: Arc<Governed>,
    pub(super) columns: Columns,
}

impl Planner {
    /// Opens all that `sql` names, and readies it for planning in the scope that results.
    pub(super) async fn scope(
        &mut self,
        sql: &mut (impl Visit + VisitMut + Send),
        origin: &Origin<'_>,
    ) -> Result<Scope> {
        let survey = Survey::of(sql)?;
        if survey.parameters > origin.parameters {
            return Err(Error::new(SqlState::UnknownParameter, "a parameter has no value")
                .with_hint("parameters are written $1, $2 and so on; views and rules cannot have any"));
        }
        let mut functions = HashMap::new();
        for (name, place) in &survey.functions {
            let function =
                self.catalog.function(name, &origin.purpose).await.map_err(|error| error.at(*place))?;
            functions.extend(function.map(|function| (name.clone(), Arc::new(function))));
        }
        let mut tables = HashMap::new();
        for (written, place) in &survey.tables {
            let table =
                self.table_in_scope(written, &survey, origin).await.map_err(|error| error.at(*place))?;
            tables.insert(written.clone(), table);
        }

        let size = survey.expanded_size(|name| tables.get(name).map_or(0, |table| table.governed.size));
        if size > self.limits.plan_size {
            return Err(too_complex());
        }
        self.admits_lookup &= Lookup::admits(&survey, size);
        let all_columns: Vec<_> = tables.values().map(|table| &table.columns).chain(origin.row).collect();
        if all_columns.iter().any(|columns| columns.ignore_case) {
            syntax::fold_spellings(sql, &survey, |name| Columns::folded_spelling(&all_columns, name));
        }
        syntax::name_outputs(sql, &survey);
        syntax::translate_habits(sql, &survey)?;
        syntax::expand_wildcards(sql, |name| tables.get(name).map(|table| table.columns.described()))?;
        let (state, limits) = (self.state.clone(), self.limits.clone());
        Ok(Scope { caller: origin.caller.clone(), survey, tables, size, functions, state, limits })
    }

    async fn table_in_scope(
        &mut self,
        written: &[String],
        survey: &Survey,
        origin: &Origin<'_>,
    ) -> Result<InScope> {
        if let Some(subject) = origin.subject
            && let Some(table) = self.subject_in_scope(subject, written, survey).await?
        {
            return Ok(table);
        }
        let binding = match origin.names {
            Names::Bound(bound) => bound.tables.iter().find(|binding| binding.written == written),
            Names::Free | Names::Within { .. } => None,
        };
        let name = match (&origin.names, binding) {
            (_, Some(binding)) => TableReference::partial(&*binding.table.schema, &*binding.table.name),
            (Names::Free, None) => table_reference(written)?,
            (Names::Within { catalog, schema }, None) => {
                table_reference(written)?.resolve(catalog, schema).into()
            }
            (Names::Bound(_), None) => {
                return Err(Error::new(SqlState::InvalidRule, "a stored name is not bound"));
            }
        };
        let table = self.catalog.resolve(&name)?;
        let request =
            Request { table: &table, caller: origin.caller, view: origin.view, privilege: Privilege::Select };
        let governed = self.govern_once(request).await?;
        let columns = match binding {
            Some(binding) => governed.shape.bound_columns(binding)?,
            None => governed.shape.columns(survey.names_column(ROW_ID)),
        };
        governed.in_scope(columns)
    }
}

pub(super) fn table_reference(parts: &[String]) -> Result<TableReference> {
    match parts {
        [table] => Ok(TableReference::bare(&**table)),
        [schema, table] => Ok(TableReference::partial(&**schema, &**table)),
        [catalog, schema, table] => Ok(TableReference::full(&**catalog, &**schema, &**table)),
        _ => Err(Error::new(SqlState::Syntax, "a table's name has at most three parts")),
    }
}

impl Scope {
    pub(super) fn plan_query(
        &self,
        query: ast::Query,
        parameters: Vec<Option<FieldRef>>,
    ) -> Result<LogicalPlan> {
        let mut context = PlannerContext::new().with_prepare_param_data_types(parameters);
        Ok(self
            .sql_to_rel()
            .sql_statement_to_plan_with_context(ast::Statement::Query(query.into()), &mut context)?)
    }

    pub(super) fn plan_expr(&self, expr: ast::Expr, row: &DFSchema) -> Result<Expr> {
        Ok(self.sql_to_rel().sql_to_expr(expr, row, &mut PlannerContext::new())?)
    }

    /// Whether the SQL calls a function that the catalog supplied.
    pub(super) fn depends_on_session(&self) -> bool {
        !self.functions.is_empty()
    }

    /// What governs each of the tables, with the columns that the SQL can name.
    pub(super) fn reads(&self) -> impl Iterator<Item = Read> {
        self.survey.tables.keys().filter_map(|name| self.tables.get(name)?.exposed.read(None))
    }

    fn sql_to_rel(&self) -> SqlToRel<'_, Self> {
        let options = ParserOptions::from(&self.options().sql_parser);
        SqlToRel::new_with_options(
            self,
            options.with_enable_ident_normalization(true).with_collect_spans(true),
        )
    }
}

/// Repairs and coerces `expr`, and folds its constants, `current_user` and `now()` among them.
pub(crate) fn simplify(expr: Expr, row: &DFSchema, state: &SessionState) -> DataFusionResult<Expr> {
    let context = SimplifyContext::builder()
        .with_schema(Arc::new(row.clone()))
        .with_config_options(state.config_options().clone())
        .with_query_execution_start_time(state.execution_props().query_execution_start_time);
    let simplifier = ExprSimplifier::new(context.build());
    let mut rewrites = state.analyzer().function_rewrites().iter();
    let expr = rewrites.try_fold(expr, |expr, rewrite| {
        expr.transform_up(|part| rewrite.rewrite(part, row, state.config_options())).data()
    })?;
    simplifier.simplify(simplifier.coerce(expr, row)?)
}

impl ContextProvider for Scope {
    fn get_table_source(&self, name: TableReference) -> DataFusionResult<Arc<dyn TableSource>> {
        let unknown = || Error::new(SqlState::UnknownTable, format!("table {name} does not exist"));
        Ok(provider_as_source(self.tables.get(&name.to_vec()).ok_or_else(unknown)?.exposed.clone()))
    }

    /// Only the two that make numbers. Others get the whole session, and with it the raw tables.
    fn get_table_function_source(
        &self,
        name: &str,
        arguments: Vec<Expr>,
    ) -> DataFusionResult<Arc<dyn TableSource>> {
        let name = name.to_ascii_lowercase();
        let function =
            self.state.table_functions().get(&name).filter(|_| matches!(&*name, "generate_series" | "range"));
        let unknown =
            || Error::new(SqlState::UnknownFunction, format!("table function {name} does not exist"));
        let arguments =
            arguments.into_iter().map(|argument| simplify(argument, &DFSchema::empty(), &self.state));
        let arguments = arguments.collect::<DataFusionResult<Vec<_>>>()?;
        let call = TableFunctionArgs::new(&arguments, &*self.state);
        let rows = function.ok_or_else(unknown)?.create_table_provider_with_args(call)?;
        Ok(provider_as_source(Arc::new(Exposed::whole(rows)?)))
    }

    fn create_cte_work_table(&self, name: &str, schema: SchemaRef) -> DataFusionResult<Arc<dyn TableSource>> {
        Ok(provider_as_source(Arc::new(CteWorkTable::new(name, schema))))
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        self.state.expr_planners()
    }

    fn get_type_planner(&self) -> Option<Arc<dyn TypePlanner>> {
        Some(Arc::new(PostgresTypes))
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.functions.get(name).cloned().or_else(|| functions::scalar(name, &self.state, &self.limits))
    }

    /// The dialect has no lambdas, and no list says which of their functions are safe.
    fn get_higher_order_meta(&self, _: &str) -> Option<Arc<HigherOrderUDF>> {
        None
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        functions::aggregate(name, &self.state)
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        self.state.window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        self.state.config_options()
    }

    fn udf_names(&self) -> Vec<String> {
        functions::builtin_functions().map(String::from).collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udaf_names(&self) -> Vec<String> {
        self.state.aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        self.state.window_functions().keys().cloned().collect()
    }
}
