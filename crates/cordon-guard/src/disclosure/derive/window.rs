//! Window functions. Only the ranks release anything.

use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{Expr, Window};

use super::expression::Site;
use super::{Derivation, lost_track};
use crate::Result;
use crate::disclosure::facts::Value;

const RANKS: [&str; 4] = ["row_number", "rank", "dense_rank", "percent_rank"];

impl Derivation<'_> {
    pub(super) fn window(&mut self, window: &Window, site: &mut Site) -> Result<()> {
        let values = window.window_expr.iter().map(|call| self.window_call(as_call(call)?, site));
        let values = values.collect::<Result<Vec<_>>>()?;
        site.rows.columns.extend(values);
        Ok(())
    }

    fn window_call(&mut self, WindowFunction { fun, params }: &WindowFunction, site: &Site) -> Result<Value> {
        let mut inputs = self.values(params.order_by.iter().map(|key| &key.expr), site)?;
        if RANKS.contains(&fun.name()) {
            inputs.iter_mut().filter(|key| key.may_sort()).for_each(Value::release);
        }
        inputs.extend(
            self.values(
                params.args.iter().chain(&params.partition_by).chain(params.filter.as_deref()),
                site,
            )?,
        );
        // It would tell of the other rows, and so of what chose them.
        inputs.extend(site.rows.conditions.iter().map(|condition| condition.value.clone()));
        Ok(Value::unless_plaintext(&inputs, "a window function"))
    }
}

fn as_call(expr: &Expr) -> Result<&WindowFunction> {
    match expr {
        Expr::Alias(alias) => as_call(&alias.expr),
        Expr::WindowFunction(call) => Ok(call),
        _ => Err(lost_track()),
    }
}
