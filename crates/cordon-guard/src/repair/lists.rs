//! Keeps `IN` lists from being merged as sets, which forgets NULL.
//!
//! DataFusion folds `x NOT IN (1, 2) OR x NOT IN (3, 4)` to true, also where `x` is NULL, and
//! `x IN (1, 2) AND x NOT IN (1, NULL)` to `x = 2`. As a rule, either would show hidden rows.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use crate::{Error, SqlState};

/// Repairs `expr` itself, whose parts have been repaired. A plain `IN` stays, since it can use an index.
pub(super) fn kept_apart(expr: Expr) -> Result<Transformed<Expr>> {
    Ok(match expr {
        Expr::InList(ref list) if list.negated => Transformed::yes(opaque(expr)),
        Expr::Not(inner) => {
            let hidden = inner.transform_up(|part| {
                Ok(if matches!(&part, Expr::InList(list) if !list.negated) {
                    Transformed::yes(opaque(part))
                } else {
                    Transformed::no(part)
                })
            })?;
            hidden.update_data(|inner| Expr::Not(inner.into()))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) if matches!((&*left, &*right), (Expr::InList(one), Expr::InList(other)) if one.expr == other.expr) => {
            Transformed::yes(left.and(opaque(*right)))
        }
        other => Transformed::no(other),
    })
}

fn opaque(test: Expr) -> Expr {
    ScalarUDF::from(Opaque(Signature::exact(vec![DataType::Boolean], Volatility::Immutable))).call(vec![test])
}

/// Gives its argument, which the optimiser does not know.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Opaque(Signature);

impl ScalarUDFImpl for Opaque {
    fn name(&self) -> &str {
        "as_written"
    }

    fn schema_name(&self, tests: &[Expr]) -> Result<String> {
        Ok(tests.iter().map(|test| test.schema_name().to_string()).collect())
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        call.args.pop().ok_or_else(|| Error::new(SqlState::Internal, "a test is missing").into())
    }
}
