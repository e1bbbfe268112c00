//! What a statement takes and gives, found without running it.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use cordon_policy::BoundSql;
use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, LogicalPlan, Operator, TryCast};
use sqlparser::ast::{self, Query, TableFactor, Value, VisitMut, VisitorMut, visit_expressions_mut};

use super::scope::{Names, Origin};
use super::{Planner, Subject};
use crate::catalog::Purpose;
use crate::syntax::display_name;
use crate::table::plain_type;
use crate::{Result, SecuredPlan};

impl Planner {
    /// The columns that `query` gives for parameters of these `types`.
    pub async fn columns(
        &mut self,
        subject: Option<&Subject>,
        mut query: Query,
        types: &[DataType],
    ) -> Result<SchemaRef> {
        let nulls = nulls(types)?;
        Self::inline_series_bounds(&mut query, &nulls);
        let secured = self.query_on(subject, query, &nulls).await?;
        self.columns_of(&secured)
    }

    /// Likewise for a query that is stored for approval.
    pub async fn request_columns(&mut self, request: &BoundSql, types: &[DataType]) -> Result<SchemaRef> {
        let secured = self.run_request(request, &nulls(types)?).await?;
        self.columns_of(&secured)
    }

    fn columns_of(&self, secured: &SecuredPlan) -> Result<SchemaRef> {
        let typed = self.analyzed(secured.logical().clone())?;
        let fields = secured.logical().schema().fields().iter().zip(typed.schema().fields());
        let fields = fields
            .map(|(named, typed)| Field::new(display_name(named.name()), typed.data_type().clone(), true));
        Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())))
    }

    /// Fills in those of `types` that are open, from how `query` uses each parameter.
    ///
    /// Nothing of this plan runs. If it cannot be made the types stay open, and planning with them
    /// gives the error.
    pub async fn infer_parameters(
        &mut self,
        subject: Option<&Subject>,
        mut query: Query,
        types: &mut [Option<DataType>],
    ) -> Result<()> {
        if types.iter().all(Option::is_some) {
            return Ok(());
        }
        self.catalog.translate(&mut query)?;
        let caller = self.context.caller().clone();
        self.infer(query, Origin { subject, ..Origin::new(&caller, Names::Free, Purpose::Statement) }, types)
            .await
    }

    /// Likewise for a query that is stored for approval.
    pub async fn infer_request_parameters(
        &mut self,
        request: &BoundSql,
        types: &mut [Option<DataType>],
    ) -> Result<()> {
        let (query, caller) = (self.parse_query(&request.text)?, self.context.caller().clone());
        self.infer(query, Origin::new(&caller, Names::Bound(request), Purpose::Stored), types).await
    }

    async fn infer(
        &mut self,
        mut query: Query,
        origin: Origin<'_>,
        types: &mut [Option<DataType>],
    ) -> Result<()> {
        let origin = Origin { parameters: types.len(), ..origin };
        let mut uses = Uses { lists: unwrap_lists(&mut query), types };
        uses.bound_series(&mut query);
        let scope = self.scope(&mut query, &origin).await?;
        let Ok(plan) = scope.plan_query(query, uses.known_fields()) else { return Ok(()) };
        uses.gather(&plan)?;
        // Coercion casts an open parameter to what a function or a CASE wants of it.
        self.analyzed(plan).map_or(Ok(()), |coerced| uses.gather(&coerced))
    }

    /// All that the sources of rules have answered so far, in a form that can only be compared.
    pub fn rules_in_force(&self) -> Vec<String> {
        let answers = self
            .rules
            .iter()
            .map(|(asked, rules)| format!("{asked:?} {:?} {:?}", rules.filters, rules.masks));
        let mut answers: Vec<_> = answers.collect();
        answers.sort();
        answers
    }

    /// Gives `value` the type `ty`, if it is a parameter that has none yet.
    pub fn expect_type(value: &ast::Expr, ty: &DataType, types: &mut [Option<DataType>]) {
        if let Some(open) = parameter(value).and_then(|index| types.get_mut(index)) {
            open.get_or_insert_with(|| ty.clone());
        }
    }

    /// Writes whole numbers into `generate_series($1, $2)`, which is read before parameters get their values.
    pub fn inline_series_bounds(query: &mut Query, parameters: &[ScalarValue]) {
        replace_series_bounds(query, |index| {
            let value = parameters.get(index).filter(|value| value.data_type().is_integer())?;
            Some(if value.is_null() { Value::Null } else { Value::Number(value.to_string(), false) })
        });
    }
}

pub(super) fn nulls(types: &[DataType]) -> Result<Vec<ScalarValue>> {
    Ok(types.iter().map(ScalarValue::try_new_null).collect::<Result<_, _>>()?)
}

fn parameter(expr: &ast::Expr) -> Option<usize> {
    match expr {
        ast::Expr::Nested(inner) => parameter(inner),
        ast::Expr::Value(ast::ValueWithSpan { value: Value::Placeholder(name), .. }) => index_of(name),
        _ => None,
    }
}

fn index_of(name: &str) -> Option<usize> {
    name.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

/// Makes `x = ANY($1)` into `x = $1`, from which DataFusion infers the type of the items.
fn unwrap_lists(query: &mut Query) -> HashSet<usize> {
    let mut lists = HashSet::new();
    let _ = visit_expressions_mut(query, |expr| {
        if let ast::Expr::AnyOp { left, compare_op, right, .. } | ast::Expr::AllOp { left, compare_op, right } =
            expr
            && let Some(index) = parameter(right)
        {
            lists.insert(index);
            let placeholder = ast::Expr::value(Value::Placeholder(format!("${}", index + 1)));
            *expr =
                ast::Expr::BinaryOp { left: left.clone(), op: compare_op.clone(), right: placeholder.into() };
        }
        ControlFlow::<()>::Continue(())
    });
    lists
}

fn replace_series_bounds(query: &mut Query, value_of: impl FnMut(usize) -> Option<Value>) {
    struct Replacer<F>(F);
    impl<F: FnMut(usize) -> Option<Value>> VisitorMut for Replacer<F> {
        type Break = ();

        fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<()> {
            let TableFactor::Table { args: Some(arguments), .. } = factor else {
                return ControlFlow::Continue(());
            };
            visit_expressions_mut(arguments, |expr| {
                if let Some(value) = parameter(expr).and_then(&mut self.0) {
                    *expr = ast::Expr::value(value);
                }
                ControlFlow::Continue(())
            })
        }
    }
    let _ = query.visit(&mut Replacer(value_of));
}

struct Uses<'a> {
    types: &'a mut [Option<DataType>],
    /// The parameters that stand in the plan for one of their items.
    lists: HashSet<usize>,
}

impl Uses<'_> {
    fn bound_series(&mut self, query: &mut Query) {
        replace_series_bounds(query, |index| {
            self.types.get_mut(index)?.get_or_insert(DataType::Int64);
            Some(Value::Number("1".into(), false))
        });
    }

    fn known_fields(&self) -> Vec<Option<Arc<Field>>> {
        let known = self
            .types
            .iter()
            .enumerate()
            .map(|(index, ty)| ty.clone().filter(|_| !self.lists.contains(&index)));
        known.map(|ty| Some(Arc::new(Field::new("", ty?, true)))).collect()
    }

    /// The first use of a parameter decides, and an outer expression comes before its parts.
    fn gather(&mut self, plan: &LogicalPlan) -> Result<()> {
        plan.apply_with_subqueries(|node| {
            match node {
                LogicalPlan::Limit(limit) => {
                    limit.skip.iter().chain(&limit.fetch).for_each(|rows| self.note(rows, &DataType::Int64));
                }
                LogicalPlan::Filter(filter) => self.note(&filter.predicate, &DataType::Boolean),
                _ => {}
            }
            node.apply_expressions(|expr| {
                expr.apply(|part| {
                    self.note_parts(part);
                    Ok(TreeNodeRecursion::Continue)
                })
            })
        })?;
        Ok(())
    }

    fn note_parts(&mut self, expr: &Expr) {
        match expr {
            Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
                self.note(expr, field.data_type())
            }
            // DataFusion gives a parameter the type of the other operand, which these do not want.
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                for operand in [left, right] {
                    match (op, inferred(operand)) {
                        (Operator::And | Operator::Or, _) => self.note(operand, &DataType::Boolean),
                        (Operator::StringConcat, ty)
                            if !ty.is_some_and(|ty| ty.is_nested() || ty.is_binary()) =>
                        {
                            self.note(operand, &DataType::Utf8);
                        }
                        (Operator::Plus, Some(ty)) if ty.is_temporal() => {
                            self.note(operand, &DataType::Interval(IntervalUnit::MonthDayNano));
                        }
                        _ => {}
                    }
                }
            }
            Expr::Not(operand) => self.note(operand, &DataType::Boolean),
            _ => inferred(expr).into_iter().for_each(|ty| self.note(expr, ty)),
        }
    }

    fn note(&mut self, expr: &Expr, ty: &DataType) {
        let Expr::Placeholder(placeholder) = expr else { return };
        let Some(index) = index_of(&placeholder.id).filter(|_| !ty.is_null()) else { return };
        if let Some(open @ None) = self.types.get_mut(index) {
            let ty = if ty.is_string() { DataType::Utf8 } else { plain_type(ty) };
            *open = Some(if self.lists.contains(&index) { DataType::new_list(ty, true) } else { ty });
        }
    }
}

fn inferred(expr: &Expr) -> Option<&DataType> {
    let Expr::Placeholder(placeholder) = expr else { return None };
    placeholder.field.as_ref().map(|field| field.data_type())
}
