//! The functions of `pg_catalog`. As in PostgreSQL, they give NULL for an id that names nothing, and
//! to them an object that the role may not see is nothing.

mod arrays;
mod objects;
mod privileges;
mod references;
mod text;

use std::ops::RangeInclusive;
use std::sync::Arc;

use cordon_guard::engine::Native;
use cordon_guard::{Error, Limits, Result, SqlState};
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{ScalarUDF, Signature, TypeSignature, Volatility};

pub(crate) use self::arrays::{EMPTY, POSITION, PRINTED, SUBSCRIPTS};
pub(crate) use self::references::Reg;
use crate::Catalogs;
use crate::oid::Oid;
use crate::value::Value;

/// The function `name`, if it is one of these. `catalogs` is called only if its answers depend on the role.
pub fn function(
    name: &str,
    limits: &Limits,
    catalogs: impl FnOnce() -> Result<Arc<Catalogs>>,
) -> Result<Option<ScalarUDF>> {
    let Some(Function { arity, returns, body, takes_null }) = find(name) else { return Ok(None) };
    let body = match body {
        Body::Plain(body) => body,
        Body::Informed(body) => {
            let catalogs = catalogs()?;
            Box::new(move |call: Call| body(&catalogs, call))
        }
    };
    let forms =
        arity.map(|count| if count == 0 { TypeSignature::Nullary } else { TypeSignature::Any(count) });
    let signature = Signature::one_of(forms.collect(), Volatility::Stable);
    Ok(Some(Native::generic(name, signature, limits, returns, move |arguments, rows| {
        let types: Vec<_> = arguments.iter().map(|argument| argument.data_type().clone()).collect();
        let columns = arguments.iter().map(|argument| Value::read(argument)).collect::<Result<Vec<_>>>()?;
        let results = (0..rows).map(|row| {
            let values: Vec<_> = columns.iter().filter_map(|column| column.get(row)).collect();
            if !takes_null && values.contains(&&Value::Null) {
                return Ok(Value::Null);
            }
            body(Call { values: &values, types: &types })
        });
        Value::write(&results.collect::<Result<Vec<_>>>()?, &returns(&types))
    })))
}

pub(crate) fn exists(name: &str) -> bool {
    find(name).is_some()
}

fn find(name: &str) -> Option<Function> {
    let families = [arrays::find, objects::find, privileges::find, references::find, text::find];
    families.iter().find_map(|find| find(name))
}

/// The type of a result, from those of the arguments.
type Returns = fn(&[DataType]) -> DataType;

const FLAG: Returns = |_| DataType::Boolean;
const INTEGER: Returns = |_| DataType::Int32;
const BIGINT: Returns = |_| DataType::Int64;
const OID: Returns = |_| DataType::UInt32;
const TEXT: Returns = |_| DataType::Utf8;

/// A function that works on one row at a time.
struct Function {
    arity: RangeInclusive<usize>,
    returns: Returns,
    body: Body,
    /// Otherwise any NULL argument makes the result NULL.
    takes_null: bool,
}

type Plain = dyn Fn(Call) -> Result<Value> + Send + Sync;
type Informed = dyn Fn(&Catalogs, Call) -> Result<Value> + Send + Sync;

enum Body {
    Plain(Box<Plain>),
    Informed(Box<Informed>),
}

impl Function {
    fn plain<V: Into<Value>>(
        arity: RangeInclusive<usize>,
        returns: Returns,
        body: impl Fn(Call) -> Result<V> + Send + Sync + 'static,
    ) -> Self {
        let body = Body::Plain(Box::new(move |call| body(call).map(Into::into)));
        Self { arity, returns, body, takes_null: false }
    }

    /// One that looks into the role's catalogs.
    fn informed<V: Into<Value>>(
        arity: RangeInclusive<usize>,
        returns: Returns,
        body: impl Fn(&Catalogs, Call) -> Result<V> + Send + Sync + 'static,
    ) -> Self {
        let body = Body::Informed(Box::new(move |catalogs, call| body(catalogs, call).map(Into::into)));
        Self { arity, returns, body, takes_null: false }
    }

    fn taking_null(self) -> Self {
        Self { takes_null: true, ..self }
    }
}

/// The arguments for one row.
#[derive(Clone, Copy)]
struct Call<'a> {
    values: &'a [&'a Value],
    types: &'a [DataType],
}

impl<'a> Call<'a> {
    fn value(self, index: usize) -> &'a Value {
        self.values.get(index).copied().unwrap_or(&Value::Null)
    }

    fn ty(self, index: usize) -> &'a DataType {
        self.types.get(index).unwrap_or(&DataType::Null)
    }

    fn text(self, index: usize) -> String {
        self.value(index).text().unwrap_or_default().into()
    }

    fn number(self, index: usize) -> Result<i64> {
        let message = || format!("argument {} of a catalog function must be a whole number", index + 1);
        self.value(index).number().ok_or_else(|| Error::new(SqlState::BadCast, message()))
    }

    /// A number too large for an id is 0, which names nothing.
    fn id(self, index: usize) -> Result<Oid> {
        Ok(self.number(index)?.try_into().unwrap_or(0))
    }
}
