//! The limit on the size of a value.
//!
//! DataFusion's memory pool does not count what scalar functions allocate. So each function that can
//! give far more than it was given says first how much, and is refused if that is past the limit.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::compute::kernels::length::length;
use datafusion::arrow::datatypes::{
    DataType, FieldRef, Float64Type, IntervalMonthDayNanoType, IntervalUnit, TimeUnit,
};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result as DataFusionResult};

use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature,
};

use crate::{Error, Limits, Result, SqlState};

/// Arrow's text arrays hold no more than this in all.
const BATCH_BYTES: f64 = i32::MAX as f64;
/// What an element of a list is taken to cost at least.
const ELEMENT_BYTES: f64 = 8.0;

/// How a function's result grows with its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Growth {
    /// All arguments together.
    Sum,
    /// The first argument, as often as the second says.
    Repeat,
    /// As many characters as the second argument says.
    Pad,
    /// As many elements as the second argument says.
    Resize,
    /// The third argument for each occurrence of the second in the first.
    Replace,
    /// The argument at this index, at worst for each byte of the first.
    Intersperse(usize),
    /// A list from the first argument to the second, in steps of the third.
    Series,
    /// A few times the first argument.
    Encode,
    /// The second argument, with each of its codes spelt out.
    Format,
}

/// Those that put their arguments side by side. Most of them also have a syntax, such as `[a, b]`, which asks for no name.
const GATHERING: [&str; 10] = [
    "array_append",
    "array_concat",
    "array_prepend",
    "array_replace",
    "array_union",
    "arrays_zip",
    "make_array",
    "map",
    "named_struct",
    "struct",
];

/// Bounds `expr` itself, if it gathers values of any size. A series of `[a, a]` would double one at each step.
///
/// Other calls stay as they are, since the optimiser knows how to simplify them.
pub(crate) fn bound_gathering(mut expr: Expr, schema: &DFSchema, ceiling: Ceiling) -> Transformed<Expr> {
    let may_be_large = |argument: &Expr| {
        argument.as_literal().is_none() && !argument.get_type(schema).is_ok_and(|ty| ty.is_primitive())
    };
    if let Expr::ScalarFunction(call) = &mut expr
        && GATHERING.contains(&call.name())
        && call.func.inner().downcast_ref::<Bounded>().is_none()
        && call.args.iter().any(may_be_large)
    {
        call.func = Arc::new(Bounded { inner: call.func.clone(), growth: Growth::Sum, ceiling }.into());
        return Transformed::yes(expr);
    }
    Transformed::no(expr)
}

pub(super) fn bound(function: &Arc<ScalarUDF>, limits: &Limits) -> Arc<ScalarUDF> {
    let growth = match function.name() {
        "concat" | "concat_ws" | "overlay" | "array_concat" | "array_append" | "array_prepend" => Growth::Sum,
        "repeat" | "array_repeat" => Growth::Repeat,
        "lpad" | "rpad" => Growth::Pad,
        "array_resize" => Growth::Resize,
        "replace" => Growth::Replace,
        "array_to_string" | "regexp_match" => Growth::Intersperse(1),
        "regexp_replace" | "array_replace_all" | "array_replace_n" => Growth::Intersperse(2),
        "range" | "generate_series" => Growth::Series,
        "encode" | "string_to_array" => Growth::Encode,
        "to_char" => Growth::Format,
        _ => return function.clone(),
    };
    Arc::new(Bounded { inner: function.clone(), growth, ceiling: Ceiling::of(limits) }.into())
}

/// The limits that a function's result must keep to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Ceiling {
    value_bytes: usize,
    memory_bytes: usize,
}

impl Ceiling {
    pub(crate) fn of(limits: &Limits) -> Self {
        Self { value_bytes: limits.value_bytes, memory_bytes: limits.memory_bytes }
    }

    /// Refuses a call whose result, as large as all its arguments together, would be too large.
    pub(crate) fn check_sum(self, call: &ScalarFunctionArgs) -> Result<()> {
        self.check(Growth::Sum, call)
    }

    fn check(self, growth: Growth, call: &ScalarFunctionArgs) -> Result<()> {
        let arguments = call.args.iter().map(Measured::of).collect::<Result<Vec<_>>>()?;
        // A worst case that is seldom near the real size gets the looser limit.
        let is_worst_case = matches!(growth, Growth::Intersperse(_));
        let largest = if is_worst_case { self.memory_bytes } else { self.value_bytes };
        let mut total = 0.0;
        for row in 0..call.number_rows {
            let bytes = growth.bytes(&arguments, row);
            total += bytes;
            if bytes > largest as f64 {
                return Err(Error::new(
                    SqlState::TooLarge,
                    format!("a value would be larger than {largest} bytes"),
                )
                .with_hint("make it smaller, or raise --max-value-size"));
            }
        }
        if total > BATCH_BYTES.min(self.memory_bytes as f64) && !is_worst_case {
            return Err(Error::new(
                SqlState::TooLarge,
                "the values computed for one batch of rows are too large",
            )
            .with_hint("work on fewer rows at a time"));
        }
        Ok(())
    }
}

impl Growth {
    /// An upper estimate of the result's size.
    fn bytes(self, arguments: &[Measured], row: usize) -> f64 {
        let size = |index: usize| arguments.get(index).map_or(0.0, |argument| at(&argument.sizes, row));
        let number = |index: usize| arguments.get(index).map(|argument| at(&argument.numbers, row));
        let count = number(1).unwrap_or(0.0).max(0.0);
        match self {
            Self::Sum => (0..arguments.len()).map(size).sum(),
            Self::Repeat => size(0) * count,
            Self::Pad => count,
            Self::Resize => count * size(2).max(ELEMENT_BYTES),
            Self::Replace => size(0) + (size(0) / size(1).max(1.0)).floor() * (size(2) - size(1)).max(0.0),
            Self::Intersperse(filler) => (size(0) + 1.0) * size(filler).max(1.0),
            Self::Series => {
                let span = number(1).unwrap_or(0.0) - number(0).unwrap_or(0.0);
                let step = number(2).filter(|step| *step != 0.0).unwrap_or(1.0);
                (if arguments.len() == 1 { -span } else { span / step }).max(0.0) * ELEMENT_BYTES
            }
            Self::Encode => size(0) * 2.0,
            Self::Format => size(1) * 20.0,
        }
    }
}

/// An argument's size in bytes and its value as a number, for each row or once for all rows.
struct Measured {
    sizes: Vec<f64>,
    numbers: Vec<f64>,
}

fn at(values: &[f64], row: usize) -> f64 {
    values.get(row).or(values.first()).copied().unwrap_or(0.0)
}

impl Measured {
    fn of(argument: &ColumnarValue) -> Result<Self> {
        let array = match argument {
            ColumnarValue::Array(array) => array.clone(),
            ColumnarValue::Scalar(value) => value.to_array()?,
        };
        let ty = array.data_type();
        let sizes = if ty.is_nested() {
            let mean = array.to_data().get_slice_memory_size()? as f64 / array.len().max(1) as f64;
            vec![mean]
        } else {
            length(&array).map_or_else(|_| Ok(vec![ELEMENT_BYTES]), |lengths| floats(&lengths))?
        };
        let numbers = match ty {
            DataType::Interval(IntervalUnit::MonthDayNano) => {
                let intervals =
                    array.as_primitive::<IntervalMonthDayNanoType>().iter().map(Option::unwrap_or_default);
                intervals
                    .map(|i| {
                        (f64::from(i.months) * 28.0 + f64::from(i.days)) * 86_400.0
                            + i.nanoseconds as f64 / 1e9
                    })
                    .collect()
            }
            DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) => floats(&cast(
                &cast(&array, &DataType::Timestamp(TimeUnit::Second, None))?,
                &DataType::Int64,
            )?)?,
            _ if ty.is_numeric() => floats(&array)?,
            _ => Vec::new(),
        };
        Ok(Self { sizes, numbers })
    }
}

fn floats(array: &ArrayRef) -> Result<Vec<f64>> {
    Ok(cast(array, &DataType::Float64)?
        .as_primitive::<Float64Type>()
        .iter()
        .map(Option::unwrap_or_default)
        .collect())
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Bounded {
    pub(crate) inner: Arc<ScalarUDF>,
    pub(crate) growth: Growth,
    pub(crate) ceiling: Ceiling,
}

impl ScalarUDFImpl for Bounded {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> DataFusionResult<Vec<DataType>> {
        self.inner.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> DataFusionResult<DataType> {
        self.inner.return_type(types)
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> DataFusionResult<FieldRef> {
        self.inner.return_field_from_args(arguments)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        self.ceiling.check(self.growth, &call)?;
        self.inner.invoke_with_args(call)
    }
}
