//! The logical barrier: a plan that the optimiser sees as a table.
//!
//! A filter or a view is no boundary in DataFusion, which merges and reorders predicates and moves
//! projections beneath filters. To a table it can offer only a list of columns, a limit, and the
//! predicates that the table accepts.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Constraint, Constraints, DFSchema, Result as DataFusionResult};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_plan::ExecutionPlan;

use super::estimate::estimate;
use super::leakproof::is_leakproof;
use super::streaming::plan_streaming;
use super::{BarrierExec, Blame, plain_type};
use crate::catalog::MISFIT;
use crate::{Error, Result, SqlState, repair};

#[derive(Debug)]
pub(crate) struct Barrier {
    input: LogicalPlan,
    /// For each column of `schema`, its expression over `input`.
    values: Vec<Expr>,
    schema: DFSchema,
    /// The columns that are as the source has them, and on which predicates may therefore pass.
    unchanged: BTreeSet<String>,
    keys: Constraints,
    /// The input's [`MISFIT`] column, and the columns that an error about one may name.
    misfits: Option<(Expr, Arc<BTreeSet<String>>)>,
    blame: Blame,
    /// Whether the input is a table under its rules, and not a view's query.
    is_of_rules: bool,
}

impl Barrier {
    /// A barrier over `input`, whose columns are given by name, value, and whether they are unchanged.
    pub(crate) fn new(input: LogicalPlan, columns: Vec<(String, Expr, bool)>, blame: Blame) -> Result<Self> {
        let mut fields = Vec::new();
        let mut values = Vec::new();
        let mut unchanged = BTreeSet::new();
        for (name, value, is_unchanged) in columns {
            let (_, field) = value.to_field(input.schema())?;
            fields.push(Field::new(
                &name,
                plain_type(field.data_type()),
                field.is_nullable() || !is_unchanged,
            ));
            values.push(value);
            unchanged.extend(is_unchanged.then_some(name));
        }
        let schema = DFSchema::try_from(Schema::new(fields))?;
        Ok(Self {
            input,
            values,
            schema,
            unchanged,
            keys: Constraints::default(),
            misfits: None,
            blame,
            is_of_rules: false,
        })
    }

    /// Makes this a barrier of rules on `source`, whose keys it keeps where their columns are unchanged.
    pub(crate) fn governing(mut self, source: &dyn TableProvider) -> Self {
        self.is_of_rules = true;
        let source_schema = source.schema();
        self.keys = super::exposed::project_keys(source.constraints(), |index| {
            let name = source_schema.fields().get(index)?.name();
            self.schema.index_of_column_by_name(None, name).filter(|_| self.unchanged.contains(name))
        });
        self
    }

    /// Raises the input's misfits for the rows that come out. Only `visible` columns are named.
    pub(crate) fn raising_misfits(mut self, visible: BTreeSet<String>) -> Self {
        let column = self.input.schema().qualified_field_with_unqualified_name(MISFIT).ok();
        self.misfits = column.map(|column| (Expr::from(column), Arc::new(visible)));
        self
    }

    fn is_leakproof(&self, predicate: &Expr) -> bool {
        let predicate = datafusion::logical_expr::expr_rewriter::unnormalize_col(predicate.clone());
        is_leakproof(&predicate, &self.schema, &|column| self.unchanged.contains(&column.name))
    }

    fn value_of(&self, column: &Column) -> Result<Expr> {
        let value =
            self.schema.index_of_column_by_name(None, &column.name).and_then(|index| self.values.get(index));
        value
            .cloned()
            .ok_or_else(|| Error::new(SqlState::Internal, "a barrier was asked for a column that it lacks"))
    }

    /// Only the columns asked for are computed, so a mask that is not read costs nothing.
    fn inner_plan(&self, output: &Schema, predicates: &[Expr], limit: Option<usize>) -> Result<LogicalPlan> {
        if !predicates.iter().all(|predicate| self.is_leakproof(predicate)) {
            return Err(Error::new(SqlState::Internal, "a predicate that can fail reached a barrier"));
        }
        let mut plan = LogicalPlanBuilder::from(self.input.clone());
        if let Some(predicate) = conjunction(predicates.iter().cloned()) {
            let over_input = predicate.transform_up(|expr| match expr {
                Expr::Column(column) => Ok(Transformed::yes(self.value_of(&column)?)),
                other => Ok(Transformed::no(other)),
            });
            plan = plan.filter(over_input.data()?)?;
        }
        if limit.is_some() {
            plan = plan.limit(0, limit)?;
        }
        let values =
            output.fields().iter().map(|field| self.value_of(&Column::new_unqualified(field.name())));
        let values = values.chain(self.misfits.iter().map(|(column, _)| Ok(column.clone())));
        let values = values.enumerate().map(|(index, value)| Ok(value?.alias(format!("\0{index}"))));
        let projection = Projection::try_new(values.collect::<Result<_>>()?, Arc::new(plan.build()?))?;
        repair::before_analysis(LogicalPlan::Projection(projection))
    }
}

#[async_trait]
impl TableProvider for Barrier {
    fn schema(&self) -> SchemaRef {
        self.schema.inner().clone()
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.keys).filter(|keys| keys.iter().any(|key| matches!(key, Constraint::PrimaryKey(_))))
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        predicates: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Exact, Unsupported};
        Ok(predicates
            .iter()
            .map(|predicate| if self.is_leakproof(predicate) { Exact } else { Unsupported })
            .collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let schema = datafusion::common::project_schema(self.schema.inner(), projection)?;
        let inner = async {
            let plan = self.inner_plan(&schema, predicates, limit)?;
            Ok(if self.is_of_rules {
                plan_streaming(&plan, state).await?
            } else {
                state.create_physical_plan(&plan).await?
            })
        };
        let inner = inner.await.map_err(|error| self.blame.screen(error))?;
        let rebuilt = schema.fields().iter().map(|field| !self.unchanged.contains(field.name())).collect();
        let misfits = self.misfits.as_ref().map(|(_, visible)| visible.clone());
        let rows = self.is_of_rules.then(|| estimate(&*inner, predicates)).flatten();
        Ok(Arc::new(BarrierExec::new(inner, schema, rebuilt, misfits, self.blame.clone()).of_about(rows)))
    }
}
