//! Whole numbers that overflow are an error. DataFusion lets them wrap, and a write would store that.

use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};
use datafusion::physical_expr_common::datum;

use crate::{Error, SqlState};

/// Repairs `expr` itself, and not its parts.
pub(super) fn checked(expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: op @ (Operator::Plus | Operator::Minus | Operator::Multiply),
        right,
    }) = expr
    else {
        return Transformed::no(expr);
    };
    let type_of = |operand: &Expr| operand.get_type(schema).ok().filter(DataType::is_integer);
    let result = type_of(&right)
        .and_then(|right| BinaryTypeCoercer::new(&type_of(&left)?, &op, &right).get_result_type().ok());
    match result.filter(DataType::is_integer) {
        Some(ty) => {
            let signature = Signature::exact(vec![ty.clone(); 2], Volatility::Immutable);
            Transformed::yes(ScalarUDF::from(Checked { op, ty, signature }).call(vec![*left, *right]))
        }
        None => Transformed::no(Expr::BinaryExpr(BinaryExpr { left, op, right })),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    op: Operator,
    ty: DataType,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        match self.op {
            Operator::Plus => "add",
            Operator::Minus => "subtract",
            _ => "multiply",
        }
    }

    /// That of the operator, by which other nodes of the plan know the result.
    fn schema_name(&self, operands: &[Expr]) -> Result<String> {
        Ok(operands
            .iter()
            .map(|operand| operand.schema_name().to_string())
            .collect::<Vec<_>>()
            .join(&format!(" {} ", self.op)))
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.ty.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [left, right] = call.args.as_slice() else {
            return Err(Error::new(SqlState::Internal, "an operator lacks an operand").into());
        };
        let kernel = match self.op {
            Operator::Plus => numeric::add,
            Operator::Minus => numeric::sub,
            _ => numeric::mul,
        };
        datum::apply(left, right, kernel)
    }
}
