//! Literals and operators that DataFusion would read otherwise than SQL does.

use sqlparser::ast::{
    AccessExpr, BinaryOperator, DataType, ExactNumberInfo, Expr, ObjectName, TimezoneInfo, UnaryOperator,
    Value,
};

use super::build::{cast, take, text};
use super::{PG_CATALOG, fold, fold_parts, unsupported};
use crate::{Error, Result, SqlState};

/// A chain of `AND` or `OR` up to this length is left as it was written.
const SHORT_CHAIN: usize = 16;

/// Rewrites `expr` itself, and not its parts.
pub(super) fn translate(expr: &mut Expr) -> Result<()> {
    match expr {
        // As a decimal, 1e308 would have no type.
        Expr::Value(value)
            if let Value::Number(digits, _) = &value.value
                && digits.contains(['e', 'E']) =>
        {
            value.value = Value::SingleQuotedString(digits.clone());
            cast(expr, DataType::Double(ExactNumberInfo::None));
        }
        // In nanoseconds, it could not be compared with a day after 2262.
        Expr::Function(function)
            if fold_parts(&function.name)
                .is_ok_and(|name| name == ["now"] || name == ["current_timestamp"]) =>
        {
            cast(expr, DataType::Timestamp(None, TimezoneInfo::Tz));
        }
        Expr::Nested(row) if matches!(**row, Expr::Tuple(_)) => *expr = take(row),
        Expr::Between { expr: row, negated, low, high }
            if let (Expr::Tuple(row), Expr::Tuple(low), Expr::Tuple(high)) = (&**row, &**low, &**high) =>
        {
            let bounds = vec![
                compare_rows(row, &BinaryOperator::GtEq, low)?,
                compare_rows(row, &BinaryOperator::LtEq, high)?,
            ];
            *expr = negating(*negated, joined(bounds, &BinaryOperator::And));
        }
        Expr::BinaryOp { op, .. } if let BinaryOperator::PGCustomBinaryOperator(name) = &*op => {
            *op = built_in_operator(name)?;
            translate(expr)?;
        }
        Expr::Collate { expr: text, collation } => {
            require_bytewise(collation)?;
            *expr = take(text);
        }
        Expr::CompoundFieldAccess { root, access_chain } if matches!(**root, Expr::Nested(_)) => {
            for access in access_chain {
                if let AccessExpr::Dot(field) = access
                    && let Expr::Identifier(name) = field
                {
                    *field = text(fold(name));
                }
            }
        }
        Expr::BinaryOp { left, op, right }
            if let (Expr::Tuple(left), Expr::Tuple(right)) = (&**left, &**right) =>
        {
            *expr = compare_rows(left, op, right)?;
        }
        Expr::InList { expr: row, list, negated } if let Expr::Tuple(row) = &**row => {
            let tests = list.iter().map(|other| match other {
                Expr::Tuple(other) => compare_rows(row, &BinaryOperator::Eq, other),
                _ => Err(Error::new(SqlState::WrongType, "a row is compared with what is no row")),
            });
            *expr = negating(*negated, joined(tests.collect::<Result<_>>()?, &BinaryOperator::Or));
        }
        _ => {}
    }
    Ok(())
}

/// Makes a long chain of `AND` or `OR` a shallow tree, since planning takes time by the square of the depth.
pub(super) fn balance(expr: &mut Expr) {
    let Expr::BinaryOp { op: chained @ (BinaryOperator::And | BinaryOperator::Or), .. } = &*expr else {
        return;
    };
    let chained = chained.clone();
    let links = std::iter::successors(Some(&*expr), |link| match link {
        Expr::BinaryOp { left, op, .. } if *op == chained => Some(left),
        _ => None,
    });
    if links.count() <= SHORT_CHAIN {
        return;
    }
    let (mut rest, mut operands) = (take(expr), Vec::new());
    loop {
        match rest {
            Expr::BinaryOp { left, op, right } if op == chained => {
                operands.push(*right);
                rest = *left;
            }
            first => break operands.push(first),
        }
    }
    operands.reverse();
    *expr = joined(operands, &chained);
}

fn joined(mut operands: Vec<Expr>, op: &BinaryOperator) -> Expr {
    if operands.len() <= 1 {
        return operands.pop().unwrap_or_else(|| Expr::value(Value::Boolean(*op == BinaryOperator::And)));
    }
    let right = operands.split_off(operands.len() / 2);
    binary(joined(operands, op), op, joined(right, op))
}

/// DataFusion would compare rows as structs, in which one NULL equals another.
fn compare_rows(left: &[Expr], op: &BinaryOperator, right: &[Expr]) -> Result<Expr> {
    use BinaryOperator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
    if left.len() != right.len() {
        return Err(Error::new(SqlState::Syntax, "two rows of different lengths are compared"));
    }
    // Values are repeated below, which would double a nested comparison at each level.
    let is_nested = |value: &Expr| {
        matches!(
            value,
            Expr::BinaryOp { op: And | Or, .. } | Expr::Tuple(_) | Expr::Subquery(_) | Expr::Case { .. }
        )
    };
    if left.len() > SHORT_CHAIN
        || left.iter().chain(right).any(|value| is_nested(value) || value.to_string().len() > 1000)
    {
        return Err(unsupported("these rows are too complex to compare", "compare their values one by one"));
    }
    let each = |op: &BinaryOperator| {
        left.iter()
            .zip(right)
            .map(|(left, right)| binary(left.clone(), op, right.clone()))
            .collect::<Vec<_>>()
    };
    let strictly = match op {
        Eq => return Ok(joined(each(op), &And)),
        NotEq => return Ok(joined(each(op), &Or)),
        Lt | LtEq => Lt,
        Gt | GtEq => Gt,
        _ => return Err(Error::new(SqlState::WrongType, format!("rows have no operator {op}"))),
    };
    let all_equal = Expr::value(Value::Boolean(*op != strictly));
    let steps = each(&strictly).into_iter().zip(each(&Eq)).rev();
    Ok(steps.fold(all_equal, |rest, (decides, ties)| binary(decides, &Or, binary(ties, &And, rest))))
}

/// What `OPERATOR(pg_catalog.~)` or the like stands for.
fn built_in_operator(name: &[String]) -> Result<BinaryOperator> {
    use BinaryOperator::*;
    let comparisons = [Eq, NotEq, Lt, LtEq, Gt, GtEq, AtArrow, ArrowAt];
    let arithmetic = [Plus, Minus, Multiply, Divide, Modulo, StringConcat, BitwiseAnd, BitwiseOr];
    let regexes = [PGRegexMatch, PGRegexIMatch, PGRegexNotMatch, PGRegexNotIMatch];
    let likes = [PGLikeMatch, PGILikeMatch, PGNotLikeMatch, PGNotILikeMatch];
    let mut known = comparisons.into_iter().chain(arithmetic).chain(regexes).chain(likes);
    known.find(|op| Some(&op.to_string()) == built_in(name)).ok_or_else(|| {
        Error::new(SqlState::UnknownFunction, format!("operator {} does not exist", name.join(".")))
    })
}

fn require_bytewise(collation: &ObjectName) -> Result<()> {
    match built_in(&fold_parts(collation)?).map(String::as_str) {
        Some("default" | "C" | "POSIX" | "ucs_basic") => Ok(()),
        _ => Err(Error::new(SqlState::UnknownObject, format!("collation {collation} does not exist"))
            .with_hint("text is always ordered by its bytes; to ignore letter case, order by lower(...)")),
    }
}

/// The last part of `name`, unless that is in another schema than `pg_catalog`.
fn built_in(name: &[String]) -> Option<&String> {
    match name {
        [name] => Some(name),
        [schema, name] if schema.eq_ignore_ascii_case(PG_CATALOG) => Some(name),
        _ => None,
    }
}

fn binary(left: Expr, op: &BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: left.into(), op: op.clone(), right: right.into() }
}

fn negating(is_negated: bool, test: Expr) -> Expr {
    if is_negated { Expr::UnaryOp { op: UnaryOperator::Not, expr: test.into() } } else { test }
}
