//! Calls and casts that DataFusion would fail on, or give another type or value than PostgreSQL.

use sqlparser::ast::{
    CharacterLength, DataType, DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, Ident, Value, ValueWithSpan,
};

use super::build::{call, cast, take};
use super::template::as_call;
use super::{fold_parts, unsupported};
use crate::Result;

/// DataFusion has them unsigned, which clients would get as decimals.
const COUNTING: [&str; 6] = ["row_number", "rank", "dense_rank", "ntile", "cardinality", "array_length"];
/// An `ORDER BY` makes no difference to these, and some fail on one.
const UNORDERED: [&str; 11] = [
    "sum",
    "avg",
    "min",
    "max",
    "count",
    "median",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "var_pop",
    "var_samp",
];

pub(super) fn translate(expr: &mut Expr) -> Result<()> {
    require_chrono_pattern(expr)?;
    require_no_whole_row(expr)?;
    match expr {
        Expr::Function(function) => match fold_parts(&function.name)?.pop().unwrap_or_default() {
            name if COUNTING.contains(&&*name) => cast(expr, DataType::BigInt(None)),
            name if UNORDERED.contains(&&*name) && plain_aggregate(function, &name) => {
                *expr = call("sqrt", [take(expr)]);
            }
            _ => {}
        },
        // It takes no smaller integer, and drivers send the smallest that fits.
        Expr::Substring { substring_from, substring_for, .. } => {
            let numbers = substring_from.iter_mut().chain(substring_for).filter(|number| !is_literal(number));
            numbers.for_each(|number| cast(number, DataType::BigInt(None)));
        }
        Expr::Cast {
            expr: value,
            data_type:
                DataType::Varchar(Some(CharacterLength::IntegerLength { length, .. }))
                | DataType::CharacterVarying(Some(CharacterLength::IntegerLength { length, .. }))
                | DataType::Char(Some(CharacterLength::IntegerLength { length, .. }))
                | DataType::Character(Some(CharacterLength::IntegerLength { length, .. })),
            ..
        } if !matches!(**value, Expr::Value(ValueWithSpan { value: Value::Null, .. })) => {
            cast(value, DataType::Text);
            **value = call("left", [take(value), Expr::value(Value::Number(length.to_string(), false))]);
        }
        _ => {}
    }
    Ok(())
}

/// Drops the order. `stddev(DISTINCT x)` works only as a query's one aggregate, so it becomes the
/// variance, and `true` says that its root must be taken.
fn plain_aggregate(function: &mut Function, name: &str) -> bool {
    let FunctionArguments::List(list) = &mut function.args else { return false };
    list.clauses.retain(|clause| !matches!(clause, FunctionArgumentClause::OrderBy(_)));
    let needs_root =
        name.starts_with("stddev") && list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
    if needs_root {
        function.name = Ident::new(name.replace("stddev", "var")).into();
    }
    needs_root
}

/// `count(t.*)` would count the rows that an outer join has added too, and with `DISTINCT` give 1.
fn require_no_whole_row(expr: &Expr) -> Result<()> {
    let Expr::Function(Function { args: FunctionArguments::List(list), .. }) = expr else { return Ok(()) };
    let is_whole_row = |argument: &FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(_)) => true,
        FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => {
            list.duplicate_treatment == Some(DuplicateTreatment::Distinct)
        }
        _ => false,
    };
    if list.args.iter().any(is_whole_row) {
        return Err(unsupported("a whole row cannot be an argument", "write count(*), or name a column"));
    }
    Ok(())
}

/// `to_char(day, 'YYYY')` would give `YYYY`.
fn require_chrono_pattern(expr: &Expr) -> Result<()> {
    match as_call(expr).as_ref().map(|(name, arguments)| (&**name, &arguments[..])) {
        Some((
            "to_char",
            [_, Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(pattern), .. })],
        )) if !pattern.contains('%') => {
            Err(unsupported("to_char takes other patterns than in PostgreSQL", "write '%Y-%m-%d %H:%M:%S'"))
        }
        _ => Ok(()),
    }
}

fn is_literal(expr: &Expr) -> bool {
    matches!(expr, Expr::Value(value) if !matches!(value.value, Value::Placeholder(_)))
}
