//! `+`, `-` and `*` on whole numbers, and `||`, with checks that DataFusion's operators lack.
//!
//! Its whole numbers wrap, and a write would store that. A chain of its `||` can double a value at
//! each step, and no memory pool counts that. A whole chain becomes one call, since planning takes
//! time by the square of an expression's depth.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::kernels::concat_elements::{
    concat_element_binary, concat_elements_utf8_many,
};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};
use datafusion::physical_expr_common::datum;

use crate::functions::Ceiling;
use crate::{Error, SqlState};

/// Repairs `expr` itself, whose parts have been repaired.
pub(super) fn checked(expr: Expr, schema: &DFSchema, ceiling: Ceiling) -> Transformed<Expr> {
    let Expr::BinaryExpr(binary) = expr else { return Transformed::no(expr) };
    let Some(ty) = result_type(&binary, schema) else { return Transformed::no(Expr::BinaryExpr(binary)) };
    let (mut operators, mut operands) = match *binary.left {
        Expr::ScalarFunction(ScalarFunction { ref func, args })
            if let Some(chain) = Chain::of(func)
                && chain.ty == ty =>
        {
            (chain.operators.clone(), args)
        }
        first => (Vec::new(), vec![first]),
    };
    operators.push(binary.op);
    operands.push(*binary.right);
    Transformed::yes(Chain::function(operators, ty, ceiling).call(operands))
}

/// `None` unless the operator needs a check.
fn result_type(BinaryExpr { left, op, right }: &BinaryExpr, schema: &DFSchema) -> Option<DataType> {
    let type_of = |operand: &Expr| match operand {
        Expr::ScalarFunction(call) if let Some(chain) = Chain::of(&call.func) => Some(chain.ty.clone()),
        _ => operand.get_type(schema).ok(),
    };
    let result = |right: DataType| BinaryTypeCoercer::new(&type_of(left)?, op, &right).get_result_type().ok();
    match op {
        Operator::Plus | Operator::Minus | Operator::Multiply => {
            let is_whole = |operand: &Expr| type_of(operand).filter(DataType::is_integer);
            result(is_whole(right).filter(|_| is_whole(left).is_some())?).filter(DataType::is_integer)
        }
        Operator::StringConcat => result(type_of(right)?).and_then(|ty| match ty {
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Some(DataType::Utf8),
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView => Some(DataType::Binary),
            _ => None,
        }),
        _ => None,
    }
}

/// Operators of one type, applied from the left.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Chain {
    pub(crate) operators: Vec<Operator>,
    pub(crate) ty: DataType,
    pub(crate) ceiling: Ceiling,
    signature: Signature,
}

impl Chain {
    pub(crate) fn function(operators: Vec<Operator>, ty: DataType, ceiling: Ceiling) -> ScalarUDF {
        Self { operators, ty, ceiling, signature: Signature::user_defined(Volatility::Immutable) }.into()
    }

    fn of(function: &ScalarUDF) -> Option<&Self> {
        function.inner().downcast_ref()
    }

    fn compute(&self, first: &ColumnarValue, rest: &[ColumnarValue]) -> Result<ColumnarValue> {
        self.operators.iter().zip(rest).try_fold(
            first.clone(),
            |so_far, (operator, operand)| match operator {
                Operator::Plus => datum::apply(&so_far, operand, numeric::add),
                Operator::Minus => datum::apply(&so_far, operand, numeric::sub),
                _ => datum::apply(&so_far, operand, numeric::mul),
            },
        )
    }

    fn concatenate(&self, operands: &[ArrayRef]) -> Result<ArrayRef> {
        if self.ty == DataType::Utf8 {
            return Ok(Arc::new(concat_elements_utf8_many(
                &operands.iter().map(AsArray::as_string::<i32>).collect::<Vec<_>>(),
            )?));
        }
        let mut bytes = operands.iter().map(|operand| operand.as_binary::<i32>().clone());
        let first = bytes.next().ok_or_else(no_operand)?;
        Ok(Arc::new(bytes.try_fold(first, |so_far, next| concat_element_binary(&so_far, &next))?))
    }
}

impl ScalarUDFImpl for Chain {
    fn name(&self) -> &str {
        "checked"
    }

    /// That of the operators, by which other nodes of the plan know the result.
    fn schema_name(&self, operands: &[Expr]) -> Result<String> {
        let operators = self.operators.iter().map(|operator| format!(" {operator} ")).chain([String::new()]);
        Ok(operands
            .iter()
            .zip(operators)
            .map(|(operand, operator)| format!("{}{operator}", operand.schema_name()))
            .collect())
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(vec![self.ty.clone(); types.len()])
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.ty.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if self.ty.is_integer() {
            let (first, rest) = call.args.split_first().ok_or_else(no_operand)?;
            return self.compute(first, rest);
        }
        self.ceiling.check_sum(&call)?;
        let operands = call.args.iter().map(|operand| operand.to_array(call.number_rows));
        Ok(self.concatenate(&operands.collect::<Result<Vec<_>>>()?)?.into())
    }
}

fn no_operand() -> Error {
    Error::new(SqlState::Internal, "an operator lacks an operand")
}
