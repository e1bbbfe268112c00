//! A correlated plan, evaluated for all of its outer rows at once.

use std::sync::Arc;

use datafusion::arrow::array::BinaryArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprFunctionExt, ExprSchemable, FetchType, Join, Limit, LogicalPlan,
    LogicalPlanBuilder as Builder, Projection, Signature, SkipType, Union, Volatility, ident, lit, when,
};

use super::unliftable;
use crate::functions::Native;
use crate::repair::plans::columns_of;

/// The distinct values of the outer columns that a subquery uses, each set with a key that is never NULL.
pub(super) struct Domain {
    rows: LogicalPlan,
    outer: Vec<Column>,
    number: usize,
}

impl Domain {
    /// `number` makes its names differ from those of the plan's other domains.
    pub(super) fn new(outer_rows: &LogicalPlan, subquery: &LogicalPlan, number: usize) -> Result<Self> {
        let mut outer = outer_columns(subquery);
        outer.retain(|column| outer_rows.schema().has_column(column));
        let domain = Self { rows: outer_rows.clone(), outer, number };
        let values = [domain.outer_key()].into_iter().chain(domain.outer.iter().cloned().map(Expr::Column));
        let values = values.zip(domain.names()).map(|(value, name)| value.alias(name));
        Ok(Self { rows: Builder::from(outer_rows.clone()).project(values)?.distinct()?.build()?, ..domain })
    }

    /// A column name that no query can have.
    pub(super) fn name(&self, purpose: impl std::fmt::Display) -> String {
        format!("\0domain{}\0{purpose}", self.number)
    }

    /// The key, as a column of `plan`.
    pub(super) fn key(&self, plan: &LogicalPlan) -> Result<Expr> {
        column_of(plan, &self.name("key"))
    }

    /// The condition that joins an outer row to its own rows of `plan`.
    pub(super) fn matches(&self, plan: &LogicalPlan) -> Result<Expr> {
        Ok(self.outer_key().eq(self.key(plan)?))
    }

    /// The rows that `plan` has for each row of the domain, together with that row's columns.
    pub(super) fn evaluate(&self, plan: &LogicalPlan) -> Result<LogicalPlan> {
        if !self.is_used_by(plan) {
            return Builder::from(self.rows.clone()).cross_join(plan.clone())?.build();
        }
        let over = |input: &LogicalPlan| self.evaluate(input).map(Builder::from);
        match plan {
            LogicalPlan::Subquery(lateral) => over(&lateral.subquery)?,
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => over(&sort.input)?,
            LogicalPlan::SubqueryAlias(alias) => over(&alias.input)?.alias(alias.alias.clone())?,
            LogicalPlan::Distinct(Distinct::All(input)) => over(input)?.distinct()?,
            LogicalPlan::Unnest(unnest) => over(&unnest.input)?
                .unnest_columns_with_options(unnest.exec_columns.clone(), unnest.options.clone())?,
            LogicalPlan::Filter(filter) => {
                let input = over(&filter.input)?;
                let predicate = self.bind(&filter.predicate, input.plan())?;
                input.filter(predicate)?
            }
            LogicalPlan::Projection(projection) => {
                let input = over(&projection.input)?;
                let values = [self.bind_named(&projection.expr, input.plan())?, self.columns(input.plan())?];
                input.project(values.concat())?
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate)?,
            LogicalPlan::Join(join) => self.join(join)?,
            LogicalPlan::Limit(limit) => self.limit(limit)?,
            LogicalPlan::Union(union) => self.union(union)?,
            _ => return Err(unliftable().into()),
        }
        .build()
    }

    fn aggregate(&self, aggregate: &Aggregate) -> Result<Builder> {
        if aggregate.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_))) {
            return Err(unliftable().into());
        }
        let input = self.evaluate(&aggregate.input)?;
        let keys = [self.bind_named(&aggregate.group_expr, &input)?, self.columns(&input)?].concat();
        let values = self.bind_named(&aggregate.aggr_expr, &input)?;
        let groups = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), keys, values)?);
        if !aggregate.group_expr.is_empty() {
            return Ok(groups.into());
        }
        // Without GROUP BY there is a row even for no input, in which `count` is 0.
        let (groups, twin) = self.with_twin_key(groups, &aggregate.schema)?;
        let mut values = self.columns(&self.rows)?;
        for (value, name) in aggregate.aggr_expr.iter().zip(aggregate.schema.columns()) {
            let Expr::AggregateFunction(call) = value.clone().unalias_nested().data else {
                return Err(unliftable().into());
            };
            let for_no_input = call.func.default_value(&value.get_type(aggregate.input.schema())?)?;
            let value =
                when(twin.clone().is_null(), lit(for_no_input)).otherwise(Expr::Column(name.clone()))?;
            values.push(value.alias(name.name));
        }
        let same_key = self.key(&self.rows)?.eq(twin);
        Builder::from(self.rows.clone()).join_on(groups, JoinType::Left, [same_key])?.project(values)
    }

    fn join(&self, join: &Join) -> Result<Builder> {
        if !matches!(join.join_type, JoinType::Inner | JoinType::Left) {
            return Err(unliftable().into());
        }
        let left = self.evaluate(&join.left)?;
        let equalities = join.on.iter().map(|(left, right)| left.clone().eq(right.clone()));
        let conditions = equalities.chain(join.filter.clone()).map(|condition| self.bind(&condition, &left));
        let mut conditions = conditions.collect::<Result<Vec<_>>>()?;
        if !self.is_used_by(&join.right) {
            return Builder::from(left).join_on((*join.right).clone(), join.join_type, conditions);
        }
        let (right, twin) = self.with_twin_key(self.evaluate(&join.right)?, join.right.schema())?;
        conditions.push(self.key(&left)?.eq(twin));
        let columns = [columns_of(&join.schema), self.columns(&left)?].concat();
        Builder::from(left).join_on(right, join.join_type, conditions)?.project(columns)
    }

    /// Counts the rows of each key apart.
    fn limit(&self, limit: &Limit) -> Result<Builder> {
        let (input, order) = match &*limit.input {
            // The order is by something that is not selected.
            LogicalPlan::Projection(select) if matches!(*select.input, LogicalPlan::Sort(_)) => {
                let limited = LogicalPlan::Limit(Limit { input: select.input.clone(), ..limit.clone() });
                let select = Projection::try_new(select.expr.clone(), Arc::new(limited))?;
                return self.evaluate(&LogicalPlan::Projection(select)).map(Builder::from);
            }
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => (self.evaluate(&sort.input)?, &*sort.expr),
            other => (self.evaluate(other)?, &[][..]),
        };
        let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
            (limit.get_skip_type()?, limit.get_fetch_type()?)
        else {
            return Err(unliftable().into());
        };
        let order = order.iter().map(|key| Ok(key.with_expr(self.bind(&key.expr, &input)?)));
        let rank = row_number().partition_by(vec![self.key(&input)?]).order_by(order.collect::<Result<_>>()?);
        let (name, columns) = (self.name("rank"), columns_of(input.schema()));
        let last = fetch.map_or(u64::MAX, |fetch| (skip as u64).saturating_add(fetch as u64));
        let is_wanted = ident(&name).gt(lit(skip as u64)).and(ident(&name).lt_eq(lit(last)));
        Builder::from(input).window([rank.build()?.alias(name)])?.filter(is_wanted)?.project(columns)
    }

    fn union(&self, union: &Union) -> Result<Builder> {
        let inputs = union.inputs.iter().map(|input| {
            let rows = self.evaluate(input)?;
            let columns = [columns_of(input.schema()), self.columns(&rows)?].concat();
            Builder::from(rows).project(columns)?.build().map(Arc::new)
        });
        Ok(LogicalPlan::Union(Union::try_new_with_loose_types(inputs.collect::<Result<_>>()?)?).into())
    }

    /// The `own` columns of `plan` and its key under another name, to be joined to what has the key too.
    fn with_twin_key(&self, plan: LogicalPlan, own: &DFSchema) -> Result<(LogicalPlan, Expr)> {
        let name = self.name("twin");
        let columns = columns_of(own).into_iter().chain([self.key(&plan)?.alias(&name)]);
        Ok((Builder::from(plan).project(columns)?.build()?, ident(name)))
    }

    /// `expr` with the domain's columns in `input` in place of the outer ones.
    fn bind(&self, expr: &Expr, input: &LogicalPlan) -> Result<Expr> {
        let bound = expr.clone().transform_up(|part| match &part {
            Expr::OuterReferenceColumn(_, column)
                if let Some(index) = self.outer.iter().position(|outer| outer == column) =>
            {
                column_of(input, &self.name(index)).map(Transformed::yes)
            }
            _ => Ok(Transformed::no(part)),
        });
        bound.data()
    }

    /// Likewise, for expressions that the nodes above know by name.
    fn bind_named(&self, exprs: &[Expr], input: &LogicalPlan) -> Result<Vec<Expr>> {
        let names = NamePreserver::new_for_projection();
        exprs.iter().map(|expr| Ok(names.save(expr).restore(self.bind(expr, input)?))).collect()
    }

    fn is_used_by(&self, plan: &LogicalPlan) -> bool {
        outer_columns(plan).iter().any(|column| self.outer.contains(column))
    }

    fn names(&self) -> impl Iterator<Item = String> {
        [self.name("key")].into_iter().chain((0..self.outer.len()).map(|index| self.name(index)))
    }

    fn columns(&self, plan: &LogicalPlan) -> Result<Vec<Expr>> {
        self.names().map(|name| column_of(plan, &name)).collect()
    }

    /// The outer values as bytes, which are equal also where the values are NULL or lists.
    fn outer_key(&self) -> Expr {
        let signature = Signature::variadic_any(Volatility::Immutable);
        let key = Native::function("row_key", signature, DataType::Binary, |values, _| {
            let fields = values.iter().map(|value| SortField::new(value.data_type().clone()));
            let rows = RowConverter::new(fields.collect())?.convert_columns(values)?;
            Ok(Arc::new(BinaryArray::from_iter_values(&rows)))
        });
        key.call([lit(true)].into_iter().chain(self.outer.iter().cloned().map(Expr::Column)).collect())
    }
}

/// The columns of enclosing queries that `plan` uses.
pub(super) fn outer_columns(plan: &LogicalPlan) -> Vec<Column> {
    let columns = plan.all_out_ref_exprs().into_iter().filter_map(|reference| match reference {
        Expr::OuterReferenceColumn(_, column) => Some(column),
        _ => None,
    });
    columns.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

/// An alias on the way may have put a table's name before `name`.
fn column_of(plan: &LogicalPlan, name: &str) -> Result<Expr> {
    Ok(plan.schema().qualified_field_with_unqualified_name(name)?.into())
}
