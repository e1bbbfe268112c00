//! Functions as bytes. DataFusion's own travel by name, which no bytes stand for.

use std::any::Any;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{AggregateUDF, Operator, ScalarUDF, Signature, Volatility};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::projection::ProjectionExec;
use serde::{Deserialize, Serialize};

use super::values::garbled;
use super::{Bytes, GuardCodec, pack, pack_schema, unpack, unpack_schema};
use crate::disclosure::enforce::count::HasEnough;
use crate::disclosure::enforce::forgiving::{Forgiving, ForgivingAggregate};
use crate::functions::bounded::{Bounded, Growth};
use crate::functions::{Ceiling, marker_function, mask};
use crate::repair::chain::Chain;
use crate::repair::negation::negated;
use crate::repair::nulls::as_written;
use crate::repair::sum::{Overflow, WholeSum};
use crate::table::Blame;
use crate::table::fence::Fence;
use crate::{Error, Result, SqlState};

const CHAINED: [Operator; 4] = [Operator::Plus, Operator::Minus, Operator::Multiply, Operator::StringConcat];

#[derive(Serialize, Deserialize)]
enum Function {
    /// One that its name says all about.
    Named,
    Bounded(Growth, Ceiling),
    Chain {
        operators: Vec<usize>,
        ty: Bytes,
        ceiling: Ceiling,
    },
    Fence(Compiled, Blame),
    Forgiving {
        compiled: Compiled,
        memory_bytes: usize,
    },
}

#[derive(Serialize, Deserialize)]
enum Aggregate {
    HasEnough { threshold: usize, salts: Vec<u64> },
    Forgiving,
    WholeSum(Overflow),
}

/// An expression, as a plan that computes it from its inputs, and the type that it is to have.
#[derive(Serialize, Deserialize)]
struct Compiled {
    plan: Bytes,
    returns: Bytes,
}

impl GuardCodec<'_> {
    /// Refuses a function that the other end could not make again.
    pub fn pack_function(self, function: &ScalarUDF) -> Result<Bytes> {
        let (name, inner) = (function.name(), function.inner());
        pack(&if let Some(Fence { compiled, inputs, returns, blame, .. }) = inner.downcast_ref() {
            Function::Fence(self.pack_compiled(compiled, inputs, returns)?, blame.clone())
        } else if let Some(Forgiving { compiled, inputs, returns, memory_bytes, .. }) = inner.downcast_ref() {
            Function::Forgiving {
                compiled: self.pack_compiled(compiled, inputs, returns)?,
                memory_bytes: *memory_bytes,
            }
        } else if let Some(Chain { operators, ty, ceiling, .. }) = inner.downcast_ref() {
            let operators =
                operators.iter().map(|operator| CHAINED.iter().position(|known| known == operator));
            let operators = operators.collect::<Option<_>>().ok_or_else(|| garbled("an operator"))?;
            Function::Chain { operators, ty: pack_type(ty)?, ceiling: *ceiling }
        } else if let Some(Bounded { growth, ceiling, .. }) = inner.downcast_ref() {
            Function::Bounded(*growth, *ceiling)
        } else if named(name).is_some() {
            Function::Named
        } else if self.context.udf(name).is_ok_and(|known| are_alike(&**known.inner(), &**inner)) {
            return Ok(Bytes::new());
        } else {
            return Err(Error::new(
                SqlState::Unsupported,
                format!("{name} needs a key or a session's state"),
            ));
        })
    }

    /// The inverse of that.
    pub fn unpack_function(self, name: &str, bytes: &[u8]) -> Result<ScalarUDF> {
        // Nothing is optimised any more, so the safest volatility costs nothing.
        let signature = Signature::user_defined(Volatility::Volatile);
        Ok(match unpack(bytes)? {
            Function::Named => named(name).ok_or_else(|| garbled(name))?,
            Function::Bounded(growth, ceiling) => {
                Bounded { inner: self.context.udf(name)?, growth, ceiling }.into()
            }
            Function::Chain { operators, ty, ceiling } => {
                let operators = operators.iter().map(|index| CHAINED.get(*index).copied());
                let operators = operators.collect::<Option<_>>().ok_or_else(|| garbled("an operator"))?;
                Chain::function(operators, unpack_type(&ty)?, ceiling)
            }
            Function::Fence(compiled, blame) => {
                let (compiled, inputs, returns) = self.unpack_compiled(&compiled)?;
                Fence { name: name.into(), signature, returns, inputs, compiled, blame, expr: None }.into()
            }
            Function::Forgiving { compiled, memory_bytes } => {
                let (compiled, inputs, returns) = self.unpack_compiled(&compiled)?;
                Forgiving { name: name.into(), compiled, inputs, returns, signature, memory_bytes }.into()
            }
        })
    }

    /// Likewise for an aggregate.
    pub fn pack_aggregate(self, function: &AggregateUDF) -> Result<Bytes> {
        let (name, inner) = (function.name(), function.inner());
        if let Some(HasEnough { threshold, salts, .. }) = inner.downcast_ref() {
            pack(&Aggregate::HasEnough { threshold: *threshold, salts: salts.clone() })
        } else if inner.downcast_ref::<ForgivingAggregate>().is_some() {
            pack(&Aggregate::Forgiving)
        } else if let Some(WholeSum { overflow, .. }) = inner.downcast_ref() {
            pack(&Aggregate::WholeSum(*overflow))
        } else if self.context.udaf(name).is_ok_and(|known| are_alike(&**known.inner(), &**inner)) {
            Ok(Bytes::new())
        } else {
            Err(Error::new(SqlState::Unsupported, format!("the cluster has no aggregate {name}")))
        }
    }

    /// The inverse of that.
    pub fn unpack_aggregate(self, name: &str, bytes: &[u8]) -> Result<AggregateUDF> {
        Ok(match unpack(bytes)? {
            Aggregate::HasEnough { threshold, salts } => HasEnough::function(threshold, salts),
            Aggregate::Forgiving => ForgivingAggregate(self.context.udaf(name)?).into(),
            Aggregate::WholeSum(overflow) => WholeSum::function(overflow),
        })
    }

    fn pack_compiled(
        self,
        value: &Arc<dyn PhysicalExpr>,
        inputs: &SchemaRef,
        returns: &DataType,
    ) -> Result<Compiled> {
        let plan = ProjectionExec::try_new(
            [(value.clone(), String::new())],
            Arc::new(EmptyExec::new(inputs.clone())),
        )?;
        Ok(Compiled { plan: self.pack_plan(&(Arc::new(plan) as _))?, returns: pack_type(returns)? })
    }

    fn unpack_compiled(self, compiled: &Compiled) -> Result<(Arc<dyn PhysicalExpr>, SchemaRef, DataType)> {
        let plan: Arc<dyn ExecutionPlan> = self.unpack_plan(&compiled.plan)?;
        let projection = plan.downcast_ref::<ProjectionExec>();
        let (value, input) = projection
            .and_then(|projection| Some((projection.expr().first()?, projection.input())))
            .ok_or_else(|| garbled("an expression"))?;
        Ok((value.expr.clone(), input.schema(), unpack_type(&compiled.returns)?))
    }
}

fn named(name: &str) -> Option<ScalarUDF> {
    mask::function(name)
        .or_else(|| marker_function(name))
        .or_else(|| [as_written(), negated()].into_iter().find(|own| own.name() == name))
}

fn are_alike(one: &dyn Any, other: &dyn Any) -> bool {
    one.type_id() == other.type_id()
}

fn pack_type(ty: &DataType) -> Result<Bytes> {
    pack_schema(&Schema::new(vec![Field::new("", ty.clone(), true)]))
}

fn unpack_type(bytes: &[u8]) -> Result<DataType> {
    Ok(unpack_schema(bytes)?.fields().first().ok_or_else(|| garbled("a type"))?.data_type().clone())
}
