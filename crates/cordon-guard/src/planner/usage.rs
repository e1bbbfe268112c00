//! SQL as one use of a table: the columns that a statement names, through all its views and rules.

use datafusion::logical_expr::LogicalPlan;

use super::Planner;
use super::bind::bind;
use super::scope::Scope;
use crate::Result;
use crate::catalog::HANDLE;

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
                // One rule must list them all, so they add up over the statement.
                let named = self.named.entry((table.clone(), scope.caller.clone())).or_default();
                named.extend(
                    binding
                        .columns
                        .into_iter()
                        .map(|column| column.current)
                        .filter(|column| column != HANDLE),
                );
                self.catalog.permit_sql(table, &scope.caller, named)?;
            }
        }
        Ok(())
    }
}
