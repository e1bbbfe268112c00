//! Plans one rule's expression over the raw row, apart from the query that it governs.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_policy::Gate;
use datafusion::arrow::compute::can_cast_types;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result as DataFusionResult, ScalarValue, TableReference};
use datafusion::logical_expr::utils::{conjunction, disjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, ExprSchemable, Filter, LogicalPlan, Subquery, lit};
use sqlparser::ast;
use sqlparser::tokenizer::Token;

use super::govern::{Rules, unusable};
use super::raw::Raw;
use super::report::AppliedRule;
use super::scope::{Names, Origin, Scope, simplify, table_reference};
use super::shape::{Columns, Shape};
use super::{Planner, Read};
use crate::catalog::{HANDLE, Purpose};
use crate::repair::has_subquery;
use crate::table::{fence, is_granted, plain_type};
use crate::{Error, Identity, Result, SqlState, ViewExpression, disclosure, repair, secured, syntax};

/// The name of the raw row in every planned rule. No table in a subquery can have it.
pub(super) const ROW: &str = "\0row";

/// A rule that is ready to go into a plan over [`ROW`].
pub(super) struct Planned {
    pub(super) expr: Expr,
    pub(super) applied: AppliedRule,
    pub(super) has_subquery: bool,
    pub(super) reads: Vec<Read>,
    pub(super) size: usize,
}

/// What a row must pass: one rule, or any one of several permissive ones.
pub(super) struct Condition {
    pub(super) expr: Expr,
    pub(super) rules: Vec<Planned>,
}

/// An expression over [`ROW`] as DataFusion planned it, and what its names turned out to mean.
pub(super) struct OverRow {
    pub(super) expr: Expr,
    pub(super) row: DFSchema,
    pub(super) scope: Scope,
    /// The row's columns that it reads, as the SQL knows them.
    pub(super) read: BTreeSet<String>,
}

impl Planner {
    /// The conditions that a row must pass at all of `gates`.
    pub(super) async fn conditions(
        &mut self,
        raw: &Raw,
        rules: &Rules,
        gates: &[Gate],
    ) -> Result<Vec<Condition>> {
        let mut conditions = Vec::new();
        for filters in &rules.filters {
            let at = |gate: Gate| {
                filters.iter().enumerate().filter(move |(_, filter)| filter.terms.gates.contains(&gate))
            };
            let mut groups: Vec<Vec<usize>> = Vec::new();
            for gate in gates {
                let (permissive, required): (Vec<_>, Vec<_>) =
                    at(*gate).partition(|(_, filter)| filter.terms.permissive);
                let any_of = permissive.into_iter().map(|(index, _)| index).collect();
                groups.extend([any_of].into_iter().chain(required.into_iter().map(|(index, _)| vec![index])));
            }
            let mut seen = BTreeSet::new();
            for group in groups.iter().filter(|group| !group.is_empty() && seen.insert(*group)) {
                let mut rules = Vec::new();
                for filter in group.iter().filter_map(|index| filters.get(*index)) {
                    rules.push(self.plan_rule(raw, filter, None).await?);
                }
                let expr = disjunction(rules.iter().map(|rule| rule.expr.clone())).unwrap_or(lit(false));
                conditions.push(Condition { expr, rules });
            }
        }
        Ok(conditions)
    }

    /// Plans a condition, or with `column` that column's mask.
    pub(super) async fn plan_rule(
        &mut self,
        raw: &Raw,
        rule: &ViewExpression,
        column: Option<&str>,
    ) -> Result<Planned> {
        let name = rule.name.clone().unwrap_or_default();
        let applied =
            AppliedRule { name: name.clone(), column: column.map(Into::into), text: rule.expression.clone() };
        if let Some(rows) = &rule.terms.rows {
            let expr = is_granted(Column::new(Some(TableReference::bare(ROW)), HANDLE).into(), rows.clone());
            return Ok(Planned { expr, applied, has_subquery: false, reads: Vec::new(), size: 1 });
        }
        let identity = match &rule.identity {
            Some(role) => rule.terms.authors.iter().fold(Identity::new(role), Identity::taken_on_by),
            None => raw.relation.caller.clone(),
        };
        let planned = async {
            let table = &raw.shape.table;
            let names = match &rule.terms.bound {
                Some(bound) => Names::Bound(bound),
                None => Names::Within {
                    catalog: rule.catalog.as_deref().unwrap_or(&table.catalog),
                    schema: rule.schema.as_deref().unwrap_or(&table.schema),
                },
            };
            let mut sql = self.parse_expression(&rule.expression)?;
            if rule.terms.is_trino {
                syntax::translate_trino(&mut sql)?;
            }
            let over_row =
                self.plan_over_row(&raw.shape, sql, &identity, names, purpose(raw, column)).await?;
            self.finish_rule(raw, &over_row, applied)
        };
        let what = raw.blame_on([name.clone()]).to_string();
        planned.await.map_err(|error| {
            let may_know =
                if rule.terms.is_imposed { self.tells_every_cause } else { raw.relation.transparent };
            unusable(&what, &identity, may_know, error)
        })
    }

    pub(super) fn parse_expression(&self, text: &str) -> Result<ast::Expr> {
        let mut parser = syntax::parser(text, &self.limits)?;
        let expr = parser.parse_expr()?;
        parser.expect_token(&Token::EOF)?;
        Ok(expr)
    }

    pub(super) async fn plan_over_row(
        &mut self,
        shape: &Shape,
        mut sql: ast::Expr,
        caller: &Identity,
        names: Names<'_>,
        purpose: Purpose,
    ) -> Result<OverRow> {
        let (qualifier, columns) = row_names(shape, &names)?;
        let scope = self
            .scope(&mut sql, &Origin { row: Some(&columns), ..Origin::new(caller, names, purpose) })
            .await?;
        if scope.survey.functions.contains_key("user") && columns.raw("user").is_some() {
            return Err(Error::new(
                SqlState::AmbiguousColumn,
                "user is both a column and a name for the caller",
            )
            .with_hint("write \"user\" for the column, or current_user for the caller"));
        }
        let fields = columns
            .names
            .iter()
            .map(|(name, raw)| Ok(shape.schema.field_with_name(raw)?.clone().with_name(name)));
        let as_written = Schema::new(fields.collect::<Result<Vec<_>>>()?);
        let expr =
            scope.plan_expr(sql, &DFSchema::try_from_qualified_schema(qualifier.clone(), &as_written)?)?;
        refuse_many_rows(&expr)?;

        let mut rebaser = Rebaser { qualifier, columns: &columns, read: BTreeSet::new() };
        let expr = expr.transform_up(|part| rebaser.in_rule(part)).data()?;
        let row = DFSchema::try_from_qualified_schema(TableReference::bare(ROW), &shape.schema)?;
        self.require_permits(&scope, &super::bind::projecting(&expr, &row)?)?;
        Ok(OverRow { expr, row, scope, read: rebaser.read })
    }

    /// Gives the expression its type, folds its constants, and fences the parts that can fail.
    pub(super) fn finish_rule(&self, raw: &Raw, over_row: &OverRow, applied: AppliedRule) -> Result<Planned> {
        let OverRow { expr, row, scope, .. } = over_row;
        let expr = match &applied.column {
            Some(column) => as_mask(
                expr.clone(),
                row,
                &plain_type(raw.shape.schema.field_with_name(column)?.data_type()),
            )?,
            None => as_condition(expr.clone(), row)?,
        };
        let plan = super::bind::projecting(&expr, row)?;
        let is_constrained = secured::verify(&plan, &self.limits)?.iter().any(|table| table.is_constrained);
        let expr =
            if is_constrained { self.within_constraints(plan, applied.column.is_none())? } else { expr };
        let expr = simplify(expr, row, &self.state)?;

        let blame = raw.blame_on([applied.name.clone()]);
        let parts =
            if applied.column.is_some() { vec![expr.clone()] } else { split_conjunction_owned(expr.clone()) };
        let parts = parts.into_iter().map(|part| {
            if has_subquery(&part) { Ok(part) } else { fence(part, row, &self.state, blame.clone()) }
        });
        let fenced = conjunction(parts.collect::<Result<Vec<_>>>()?).unwrap_or(lit(false));
        Ok(Planned {
            expr: fenced,
            applied,
            has_subquery: has_subquery(&expr),
            reads: scope.reads().collect(),
            size: scope.size,
        })
    }

    /// The one expression of `projection`, with its subqueries held to the constraints of their tables.
    fn within_constraints(&self, projection: LogicalPlan, is_condition: bool) -> Result<Expr> {
        let only = |plan: &LogicalPlan| {
            let expr = plan.expressions().pop().map(Expr::unalias);
            expr.ok_or_else(|| Error::new(SqlState::Internal, "a rule has lost its expression"))
        };
        let plan = match projection.inputs().first().filter(|_| is_condition) {
            Some(row) => LogicalPlan::Filter(Filter::try_new(only(&projection)?, Arc::new((*row).clone()))?),
            None => projection,
        };
        only(&disclosure::enforce(&disclosure::with_written_keys(plan)?, &self.state, &self.limits)?.plan)
    }
}

pub(super) fn purpose(raw: &Raw, masked_column: Option<&str>) -> Purpose {
    masked_column.map_or(Purpose::Stored, |_| Purpose::Mask(raw.shape.table.clone()))
}

/// The names under which an expression knows its row: rules see every column, hidden or not.
pub(super) fn row_names(shape: &Shape, names: &Names<'_>) -> Result<(TableReference, Columns)> {
    let shape = shape.with_nothing_hidden();
    match names {
        Names::Bound(bound) => {
            let row = bound
                .row
                .as_ref()
                .ok_or_else(|| Error::new(SqlState::InvalidRule, "its row is not bound"))?;
            Ok((table_reference(&row.written)?, shape.bound_columns(row)?))
        }
        Names::Free | Names::Within { .. } => Ok((
            TableReference::partial(shape.table.schema.clone(), shape.table.table.clone()),
            shape.columns(true),
        )),
    }
}

pub(super) fn as_condition(expr: Expr, row: &DFSchema) -> Result<Expr> {
    match expr.get_type(row)? {
        DataType::Boolean => Ok(expr),
        DataType::Null => Ok(lit(ScalarValue::Boolean(None))),
        other => Err(Error::new(
            SqlState::WrongType,
            format!("the condition is of type {other}, and must be boolean"),
        )),
    }
}

fn as_mask(expr: Expr, row: &DFSchema, column: &DataType) -> Result<Expr> {
    let is_text = |ty: &DataType| matches!(ty, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View);
    let is_time =
        |ty: &DataType| ty.is_temporal() && !matches!(ty, DataType::Interval(_) | DataType::Duration(_));
    let is_bytes =
        |ty: &DataType| matches!(ty, DataType::Binary | DataType::LargeBinary | DataType::BinaryView);
    let kinds: [&dyn Fn(&DataType) -> bool; 4] = [&DataType::is_numeric, &is_text, &is_time, &is_bytes];
    let given = plain_type(&expr.get_type(row)?);
    let is_akin =
        kinds.iter().any(|is_kind| is_kind(&given) && is_kind(column)) && can_cast_types(&given, column);
    if !(given.is_null() || given.equals_datatype(column) || is_akin) {
        return Err(Error::new(
            SqlState::WrongType,
            format!("the mask is of type {given}, and its column of type {column}"),
        )
        .with_hint("give it the column's type with CAST, or use NULL"));
    }
    Ok(expr.cast_to(column, row)?)
}

fn refuse_many_rows(expr: &Expr) -> Result<()> {
    if expr.exists(|part| {
        Ok(matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::GroupingSet(_)))
    })? {
        return Err(Error::new(
            SqlState::Grouping,
            "an aggregate or window function cannot judge a single row",
        )
        .with_hint("put it in a subquery"));
    }
    if expr.exists(|part| Ok(matches!(part, Expr::Unnest(_))))? {
        return Err(
            Error::new(SqlState::Unsupported, "unnest cannot judge a single row").with_hint("use array_has")
        );
    }
    Ok(())
}

fn subquery_in(expr: &mut Expr) -> Option<&mut Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery) => Some(subquery),
        Expr::Exists(exists) => Some(&mut exists.subquery),
        Expr::InSubquery(is_in) => Some(&mut is_in.subquery),
        Expr::SetComparison(comparison) => Some(&mut comparison.subquery),
        _ => None,
    }
}

/// Moves an expression from the names that its author used to those of [`ROW`].
struct Rebaser<'a> {
    qualifier: TableReference,
    columns: &'a Columns,
    read: BTreeSet<String>,
}

impl Rebaser<'_> {
    fn in_rule(&mut self, mut expr: Expr) -> DataFusionResult<Transformed<Expr>> {
        if let Expr::Column(column) = &mut expr {
            self.rebase(column);
        } else if let Some(subquery) = subquery_in(&mut expr) {
            let plan = repair::count_copies(LogicalPlan::clone(&subquery.subquery))?
                .transform_down(|node| self.in_subquery(node))
                .data()?;
            subquery.outer_ref_columns = plan.all_out_ref_exprs();
            subquery.subquery = Arc::new(plan);
        }
        Ok(Transformed::yes(expr))
    }

    /// References from deeper down keep their names, which then fit nothing, so the rule is refused.
    fn in_subquery(&mut self, node: LogicalPlan) -> DataFusionResult<Transformed<LogicalPlan>> {
        if matches!(node, LogicalPlan::Subquery(_)) {
            return Ok(Transformed::new(node, false, TreeNodeRecursion::Jump));
        }
        node.map_expressions(|expr| {
            expr.transform_up(|mut part| {
                if let Expr::OuterReferenceColumn(_, column) = &mut part {
                    self.rebase(column);
                }
                Ok(Transformed::yes(part))
            })
        })
    }

    fn rebase(&mut self, column: &mut Column) {
        if let Some(raw) =
            self.columns.raw(&column.name).filter(|_| column.relation.as_ref() == Some(&self.qualifier))
        {
            self.read.insert(column.name.clone());
            *column = Column::new(Some(TableReference::bare(ROW)), raw);
        }
    }
}
