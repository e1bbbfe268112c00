//! SQL as one use of a table: the columns that a statement names, through all its views and rules.

use cordon_policy::Privilege;
use datafusion::logical_expr::LogicalPlan;

use super::Planner;
use super::bind::bind;
use super::scope::Scope;
use crate::catalog::{HANDLE, Request};
use crate::{Identity, Result, TableName};

impl Planner {
    /// Has the catalog judge each table of `scope` that restricts its use. `plan` is what was planned there.
    pub(super) fn require_permits(&mut self, scope: &Scope, plan: &LogicalPlan) -> Result<()> {
        if !scope.tables.values().any(|table| table.governed.restricts_use) {
            return Ok(());
        }
        for binding in bind("", None, scope, plan)?.tables {
            let governed = scope.tables.get(&binding.written).map(|table| &table.governed);
            if let Some(table) =
                governed.filter(|governed| governed.restricts_use).map(|governed| &governed.shape.table)
            {
                let columns = binding.columns.into_iter().map(|column| column.current);
                self.require_permit(table, &scope.caller, columns.filter(|column| column != HANDLE))?;
            }
        }
        Ok(())
    }

    /// Likewise for the `columns` of a key that an `INSERT` searches for conflicts.
    pub async fn require_key_permit(&mut self, table: &TableName, columns: Vec<String>) -> Result<()> {
        let caller = self.context.caller().clone();
        let request = Request { table, caller: &caller, view: None, privilege: Privilege::Insert };
        if self.catalog.open(request).await?.restricts_use {
            self.require_permit(table, &caller, columns)?;
        }
        Ok(())
    }

    /// One rule must list them all, so they add up over the statement.
    fn require_permit(
        &mut self,
        table: &TableName,
        caller: &Identity,
        columns: impl IntoIterator<Item = String>,
    ) -> Result<()> {
        let named = self.named.entry((table.clone(), caller.clone())).or_default();
        named.extend(columns);
        self.catalog.permit_sql(table, caller, named)
    }
}
