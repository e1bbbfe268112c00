//! Keeps the optimiser from folding a NULL away. In a rule, each of these would show hidden rows.
//!
//! It merges `IN` lists as sets: `x NOT IN (1, 2) OR x NOT IN (3, 4)` becomes true also where `x` is
//! NULL, and `x IN (1, 2) AND x NOT IN (1, NULL)` becomes `x = 2`. And it takes `(SELECT 1 FROM t)`
//! for never NULL, although `t` may be empty.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use crate::{Error, SqlState};

/// Repairs `expr` itself, whose parts have been repaired. A plain `IN` stays, since it can use an index.
pub(super) fn kept(expr: Expr) -> Result<Transformed<Expr>> {
    Ok(match expr {
        Expr::InList(ref list) if list.negated => Transformed::yes(opaque(expr)),
        Expr::ScalarSubquery(ref rows)
            if rows.subquery.schema().fields().iter().any(|field| !field.is_nullable()) =>
        {
            Transformed::yes(opaque(expr))
        }
        Expr::Not(inner) => {
            let hidden = inner.transform_up(|part| {
                Ok(match part {
                    Expr::InList(ref list) if !list.negated => Transformed::yes(opaque(part)),
                    // A chain of `OR` may become a list.
                    Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right })
                        if matches!(*right, Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. })) =>
                    {
                        Transformed::yes(left.and(opaque(*right)))
                    }
                    other => Transformed::no(other),
                })
            })?;
            hidden.update_data(|inner| Expr::Not(inner.into()))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right })
            if are_lists_for_one_value(&left, &right) =>
        {
            Transformed::yes(left.and(opaque(*right)))
        }
        other => Transformed::no(other),
    })
}

fn are_lists_for_one_value(left: &Expr, right: &Expr) -> bool {
    matches!((left, right), (Expr::InList(one), Expr::InList(other)) if one.expr == other.expr)
}

fn opaque(value: Expr) -> Expr {
    as_written().call(vec![value])
}

pub(crate) fn as_written() -> ScalarUDF {
    Opaque(Signature::any(1, Volatility::Immutable)).into()
}

/// Gives its argument, which the optimiser does not know.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Opaque(Signature);

impl ScalarUDFImpl for Opaque {
    fn name(&self) -> &str {
        "as_written"
    }

    fn schema_name(&self, values: &[Expr]) -> Result<String> {
        Ok(values.iter().map(|value| value.schema_name().to_string()).collect())
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        call.args.pop().ok_or_else(|| Error::new(SqlState::Internal, "a value is missing").into())
    }
}
