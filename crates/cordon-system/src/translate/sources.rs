//! What is known of a system table's columns before it is read.

use std::ops::ControlFlow;

use cordon_guard::Result;
use cordon_guard::engine::fold;
use sqlparser::ast::{BinaryOperator, Expr, Select, TableFactor, visit_expressions_mut};

use super::Tables;
use super::build::{call, item_value, literal_text, take, text, without_parentheses};
use crate::functions::Reg;
use crate::reference::Shape;
use crate::tables::fixed;
use crate::value::Value;

/// The system tables in one `FROM` clause, each under the name that it has there.
pub(super) struct Sources(Vec<(String, &'static Shape)>);

impl Sources {
    pub(super) fn of(select: &Select, tables: &Tables) -> Self {
        let joined = select.from.iter().flat_map(|from| from.joins.iter().map(|join| &join.relation));
        let factors = select.from.iter().map(|from| &from.relation).chain(joined);
        let sources = factors.filter_map(|factor| {
            let TableFactor::Table { name, alias, args: None, .. } = factor else { return None };
            let shape = Shape::of(&tables.system_table(name)?)?;
            match alias {
                Some(alias) => alias.columns.is_empty().then(|| (fold(&alias.name), shape)),
                None => Some((shape.relation.name.name.clone(), shape)),
            }
        });
        Self(sources.collect())
    }

    /// Replaces `t.tableoid`, the column that `*` leaves out, with the id of the table.
    pub(super) fn supply_table_ids(&self, select: &mut Select) {
        let _ = visit_expressions_mut(select, |expr| {
            if let Some((shape, _)) = self.column(expr).filter(|(_, name)| name == "tableoid") {
                *expr = call(&*Reg::Class.reader(), [text(shape.id.to_string())]);
            }
            ControlFlow::<()>::Continue(())
        });
    }

    /// Drops a subquery from a result's `CASE` where its branch asks a fixed table for a value that no row has.
    ///
    /// Drivers unravel domains with a recursive subquery, which cannot be correlated. There are no domains.
    pub(super) fn drop_dead_branches(&self, select: &mut Select) -> Result<()> {
        for result in select.projection.iter_mut().filter_map(item_value) {
            let Expr::Case { operand: None, conditions, .. } = without_parentheses(result) else { continue };
            for branch in conditions.iter_mut().filter(|branch| matches!(branch.result, Expr::Subquery(_))) {
                if self.is_never_true(without_parentheses(&mut branch.condition))? {
                    take(&mut branch.result);
                }
            }
        }
        Ok(())
    }

    fn is_never_true(&self, test: &Expr) -> Result<bool> {
        if let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = test
            && let (Some((shape, column)), Some(wanted)) = (self.column(left), literal_text(right))
            && let Some(values) = fixed(&shape.relation.name)?.and_then(|rows| rows.column_by_name(&column))
        {
            let may_match = |value: &Value| !matches!(value, Value::Text(text) if *text != wanted);
            return Ok(!Value::read(values)?.iter().any(may_match));
        }
        Ok(false)
    }

    /// The table and the column, if `expr` names both.
    fn column(&self, expr: &Expr) -> Option<(&'static Shape, String)> {
        let Expr::CompoundIdentifier(parts) = expr else { return None };
        let [table, column] = parts.as_slice() else { return None };
        self.0.iter().find(|(name, _)| *name == fold(table)).map(|(_, shape)| (*shape, fold(column)))
    }
}
