//! Checks SQL that is about to be stored, and records what its names mean.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use cordon_policy::{Binding, BoundColumn, BoundSql, Privilege};
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{EmptyRelation, Expr, ExprSchemable, LogicalPlan, Projection};
use datafusion::physical_expr::PhysicalExpr;
use sqlparser::ast;

use super::Planner;
use super::govern::catalog_name;
use super::raw::masked;
use super::report::AppliedRule;
use super::rule::{Condition, OverRow, as_condition, purpose, row_names};
use super::scope::{Names, Origin, Scope, simplify};
use super::shape::{Columns, Shape};
use crate::catalog::{Purpose, ROW_ID, Request};
use crate::repair::has_subquery;
use crate::syntax::display_name;
use crate::table::{Blame, plain_type};
use crate::{Error, Result, SqlState, TableName, secured};

/// A CHECK or DEFAULT, ready to run on rows that are about to be written.
#[derive(Debug)]
pub struct RowExpression {
    compiled: Arc<dyn PhysicalExpr>,
    columns: Vec<usize>,
    is_volatile: bool,
}

impl RowExpression {
    /// The indexes of the table's columns that it reads.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Whether it can give another value each time, as `random()` does.
    pub fn is_volatile(&self) -> bool {
        self.is_volatile
    }

    /// Its value for each of `rows`, which has just those [`columns`](Self::columns).
    pub fn evaluate(&self, rows: &RecordBatch) -> Result<ArrayRef> {
        Ok(self.compiled.evaluate(rows)?.into_array(rows.num_rows())?)
    }
}

impl Planner {
    /// The type that a column definition names.
    pub async fn data_type(&mut self, data_type: ast::DataType) -> Result<DataType> {
        let null = Box::new(ast::Expr::value(ast::Value::Null));
        let mut cast =
            ast::Expr::Cast { kind: ast::CastKind::Cast, expr: null, data_type, array: false, format: None };
        let author = self.context.caller().clone();
        let scope = self.scope(&mut cast, &Origin::new(&author, Names::Free, Purpose::Stored)).await?;
        Ok(scope.plan_expr(cast, &DFSchema::empty())?.get_type(&DFSchema::empty())?)
    }

    /// Plans a view's query in full, with its author's rights, and gives its columns.
    pub async fn bind_view(&mut self, text: &str, mut query: ast::Query) -> Result<(BoundSql, Schema)> {
        let author = self.context.caller().clone();
        let scope = self.scope(&mut query, &Origin::new(&author, Names::Free, Purpose::Stored)).await?;
        let plan = self.plan_query(query, &scope, &[])?;
        let typed = self.analyzed(plan.clone())?;
        // Constraints judge the queries that read the view, with the view expanded.
        if !secured::verify(&plan, &self.limits)?.iter().any(|table| table.is_constrained) {
            tolerating_session(self.secure(plan.clone())?.physical().await.map(drop), &scope)?;
        }
        let fields = typed.schema().fields().iter();
        let fields =
            fields.map(|field| Field::new(display_name(field.name()), plain_type(field.data_type()), true));
        Ok((bind(text, None, &scope, &plan)?, Schema::new(fields.collect::<Vec<_>>())))
    }

    /// Refuses a view that cannot be planned as it is stored, such as one that reads itself.
    pub async fn check_view(&mut self, view: &TableName) -> Result<()> {
        let author = self.context.caller().clone();
        self.govern_once(Request { table: view, caller: &author, view: None, privilege: Privilege::Select })
            .await
            .map(drop)
    }

    /// Plans a condition on `table` in full, or with `column` that column's mask.
    pub async fn bind_rule(
        &mut self,
        table: &TableName,
        column: Option<&str>,
        text: &str,
        sql: ast::Expr,
    ) -> Result<BoundSql> {
        let author = self.context.caller().clone();
        let request = Request { table, caller: &author, view: None, privilege: Privilege::Select };
        let raw = self.raw(request, self.catalog.open(request).await?).await?;
        let over_row =
            self.plan_over_row(&raw.shape, sql, &author, Names::Free, purpose(&raw, column)).await?;
        let trial = async {
            let applied =
                AppliedRule { name: String::new(), column: column.map(Into::into), text: text.into() };
            let rule = self.finish_rule(&raw, &over_row, applied)?;
            if raw.nature.is_constrained() {
                return Ok(());
            }
            let governed: Arc<dyn TableProvider> = match column {
                Some(_) => masked(raw.under(&[])?, &[rule], None, Blame::Nobody)?,
                None => raw.filtered(&[Condition { expr: rule.expr, rules: Vec::new() }], Blame::Nobody)?,
            };
            let scan = governed.scan(&*self.state, None, &[], None).await;
            scan.map(drop).map_err(|error| unplannable(error.into(), &over_row.expr))
        };
        tolerating_session(trial.await, &over_row.scope)?;
        bind_over_row(text, &raw.shape, &over_row)
    }

    /// Checks a CHECK or DEFAULT of `table`, which need not exist yet and has `columns`.
    pub async fn bind_row_expression(
        &mut self,
        table: &TableName,
        columns: SchemaRef,
        text: &str,
        sql: ast::Expr,
        is_condition: bool,
    ) -> Result<BoundSql> {
        let (shape, author) = (Shape::plain(table, columns, true), self.context.caller().clone());
        let over_row = self.plan_over_row(&shape, sql, &author, Names::Free, Purpose::Stored).await?;
        if has_subquery(&over_row.expr) {
            return Err(Error::new(SqlState::Unsupported, "a CHECK or DEFAULT cannot hold a subquery"));
        }
        if is_condition {
            as_condition(over_row.expr.clone(), &over_row.row)?;
        }
        bind_over_row(text, &shape, &over_row)
    }

    /// Compiles what [`bind_row_expression`](Self::bind_row_expression) gave.
    pub async fn row_expression(
        &mut self,
        table: &TableName,
        columns: SchemaRef,
        bound: &BoundSql,
    ) -> Result<RowExpression> {
        let (shape, caller) = (Shape::plain(table, columns, true), self.context.caller().clone());
        let sql = self.parse_expression(&bound.text)?;
        let OverRow { expr, row, .. } =
            self.plan_over_row(&shape, sql, &caller, Names::Bound(bound), Purpose::Stored).await?;
        let read = expr.column_refs();
        let (columns, inputs): (Vec<_>, Vec<_>) = row
            .iter()
            .enumerate()
            .filter(|(_, column)| read.contains(&Column::from(*column)))
            .map(|(index, (table, field))| (index, (table.cloned(), field.clone())))
            .unzip();
        let inputs = DFSchema::new_with_metadata(inputs, HashMap::new())?;
        let is_volatile = expr.is_volatile();
        let compiled = self.state.create_physical_expr(simplify(expr, &inputs, &self.state)?, &inputs)?;
        Ok(RowExpression { compiled, columns, is_volatile })
    }
}

/// A trial folds `current_user` and settings to the author's, on which a good cast may well fail.
fn tolerating_session(trial: Result<()>, scope: &Scope) -> Result<()> {
    trial.or_else(|error| {
        let is_about_a_value = error.state().is_about_a_value() || error.state() == SqlState::UnknownSetting;
        if is_about_a_value && scope.depends_on_session() { Ok(()) } else { Err(error) }
    })
}

fn unplannable(cause: Error, rule: &Expr) -> Error {
    if !has_subquery(rule)
        || cause.state().is_about_a_value()
        || cause.state() == SqlState::TooComplex
        || cause.is_screened()
    {
        return cause;
    }
    Error::new(SqlState::Unsupported, "the rule's subquery cannot be planned")
        .with_detail(cause.message())
        .with_hint(cause.hint().unwrap_or("correlate it one level deep and by equality"))
}

/// A plan that holds `expr`, so that it and its subqueries can be walked like a query.
pub(super) fn projecting(expr: &Expr, row: &DFSchema) -> Result<LogicalPlan> {
    let row =
        LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: true, schema: Arc::new(row.clone()) });
    Ok(LogicalPlan::Projection(Projection::try_new(vec![expr.clone()], Arc::new(row))?))
}

fn bind_over_row(text: &str, shape: &Shape, over_row: &OverRow) -> Result<BoundSql> {
    let (qualifier, columns) = row_names(shape, &Names::Free)?;
    let row = binding(qualifier.to_vec(), shape, &columns, |name| over_row.read.contains(name));
    bind(text, Some(row), &over_row.scope, &projecting(&over_row.expr, &over_row.row)?)
}

pub(super) fn bind(text: &str, row: Option<Binding>, scope: &Scope, plan: &LogicalPlan) -> Result<BoundSql> {
    let mut uses =
        Uses { columns: plan.schema().columns().into_iter().collect(), qualifiers: HashMap::new() };
    uses.gather(plan, &BTreeSet::new())?;
    let tables = scope.survey.tables.keys().filter_map(|written| {
        let table = scope.tables.get(written)?;
        // A name in `EXCLUDE`, or in a WITH query that is never used, is in no plan yet must resolve.
        let is_used = |name: &str| uses.has(written, name) || scope.survey.unplanned_columns.contains(name);
        Some(binding(written.clone(), &table.governed.shape, &table.columns, is_used))
    });
    Ok(BoundSql { text: text.into(), row, tables: tables.collect(), roles: scope.survey.roles.clone() })
}

fn binding(
    written: Vec<String>,
    shape: &Shape,
    columns: &Columns,
    is_used: impl Fn(&str) -> bool,
) -> Binding {
    let used = columns.names.iter().filter(|(name, _)| is_used(name)).map(|(name, raw)| BoundColumn {
        written: name.clone(),
        current: if columns.has_row_id && name == ROW_ID { name.clone() } else { raw.clone() },
    });
    Binding { written, table: catalog_name(&shape.table), columns: used.collect() }
}

/// The column references of a plan, and the names under which each of its tables can appear in them.
struct Uses {
    columns: HashSet<Column>,
    qualifiers: HashMap<Vec<String>, BTreeSet<String>>,
}

impl Uses {
    /// `aliases` are those that lie above `node` with no projection in between.
    fn gather(&mut self, node: &LogicalPlan, aliases: &BTreeSet<String>) -> Result<()> {
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                if let Expr::Column(column) | Expr::OuterReferenceColumn(_, column) = part {
                    self.columns.insert(column.clone());
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })?;
        node.apply_subqueries(|subquery| {
            Ok(self.gather(subquery, &BTreeSet::new()).map(|()| TreeNodeRecursion::Continue)?)
        })?;
        let mut aliases =
            if matches!(node, LogicalPlan::Projection(_)) { BTreeSet::new() } else { aliases.clone() };
        if let LogicalPlan::SubqueryAlias(alias) = node {
            aliases.insert(alias.alias.table().into());
        }
        if let LogicalPlan::TableScan(scan) = node {
            if aliases.is_empty() {
                aliases.insert(scan.table_name.table().into());
            }
            self.qualifiers.entry(scan.table_name.to_vec()).or_default().append(&mut aliases);
        }
        node.inputs().into_iter().try_for_each(|input| self.gather(input, &aliases))
    }

    fn has(&self, table: &[String], name: &str) -> bool {
        let Some(qualifiers) = self.qualifiers.get(table) else { return true };
        let mut namesakes = self.columns.iter().filter(|column| column.name == name);
        namesakes
            .any(|column| column.relation.as_ref().is_none_or(|table| qualifiers.contains(table.table())))
    }
}
