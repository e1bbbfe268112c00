//! What a column gets when a write gives it nothing.

use std::sync::Arc;

use cordon_guard::engine::{Planner, RowExpression, record_batch};
use cordon_policy::{BoundSql, TableName};
use cordon_store::ColumnType;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::Schema;

use super::assign::assign;
use crate::Result;
use crate::catalog::guard_name;

/// A column's `DEFAULT`, ready to run for the current role.
pub(in crate::statements) struct DefaultValue {
    expression: RowExpression,
    column: String,
    ty: ColumnType,
}

impl DefaultValue {
    pub(in crate::statements) async fn compile(
        planner: &mut Planner,
        table: &TableName,
        column: &str,
        ty: &ColumnType,
        sql: &BoundSql,
    ) -> Result<Self> {
        let expression = planner.row_expression(&guard_name(table), Arc::new(Schema::empty()), sql).await?;
        Ok(Self { expression, column: column.into(), ty: ty.clone() })
    }

    pub(in crate::statements) fn is_volatile(&self) -> bool {
        self.expression.is_volatile()
    }

    /// A value for each of `rows` rows.
    pub(in crate::statements) fn values(&self, rows: usize) -> Result<ArrayRef> {
        let rows = record_batch(&Arc::new(Schema::empty()), (rows, Vec::new()))?;
        assign(&self.expression.evaluate(&rows)?, &self.column, &self.ty)
    }
}
