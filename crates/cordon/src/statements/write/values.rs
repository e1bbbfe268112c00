//! The `VALUES` list of an `INSERT`.
//!
//! DataFusion would give each column of the list one type first, which fails for `'NaN'` among
//! numbers and rounds a long number among short ones. Here each value goes straight to the type of
//! its column. Literals are not planned at all, which makes a long list quick.

use std::sync::Arc;

use cordon_store::ColumnType;
use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::compute::interleave;
use sqlparser::ast::{DataType, Expr, Query, SetExpr, UnaryOperator, Value, With};

use super::assign::assign;
use super::insert::Incoming;
use super::writer::Writer;
use crate::statements::query;
use crate::{Error, Result, SqlState};

/// The rows of `query` if it is a plain list of them, and else the query.
pub(super) fn into_list(query: Query) -> Result<Vec<Vec<Expr>>, Box<Query>> {
    match query {
        Query {
            with: None,
            body,
            order_by: None,
            limit_clause: None,
            fetch: None,
            locks,
            pipe_operators,
            ..
        } if locks.is_empty() && pipe_operators.is_empty() && matches!(*body, SetExpr::Values(_)) => {
            let SetExpr::Values(values) = *body else { return Ok(Vec::new()) };
            Ok(values.rows.into_iter().map(|row| row.content).collect())
        }
        other => Err(Box::new(other)),
    }
}

pub(super) fn is_default(expr: &Expr) -> bool {
    matches!(expr, Expr::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("DEFAULT"))
}

pub(super) async fn evaluate(
    list: Vec<Vec<Expr>>,
    columns: &[usize],
    with: Option<&With>,
    writer: &mut Writer<'_>,
) -> Result<Incoming> {
    if list.iter().any(|row| row.len() != columns.len()) {
        return Err(Error::new(SqlState::Syntax, "the rows of VALUES differ in length"));
    }
    let mut rows: Vec<_> = list.into_iter().map(Vec::into_iter).collect();
    let mut arrays = Vec::new();
    for column in columns {
        let cells = rows.iter_mut().filter_map(Iterator::next).collect();
        arrays.push(evaluate_column(cells, *column, with, writer).await?);
    }
    Ok(Incoming { rows: rows.len(), columns: arrays, lines: Vec::new() })
}

async fn evaluate_column(
    cells: Vec<Expr>,
    index: usize,
    with: Option<&With>,
    writer: &mut Writer<'_>,
) -> Result<ArrayRef> {
    const LITERALS: usize = 0;
    const DEFAULTS: usize = 1;
    const FIRST_EXPRESSION: usize = 2;
    let column = writer.target.column(index)?.clone();
    let (mut literals, mut defaults, mut expressions) = (Vec::new(), 0, Vec::new());
    // For each row, the array that has its value and the position in that.
    let mut sources = Vec::new();
    for cell in cells {
        if let Some(text) = literal(&cell, &column.ty) {
            sources.push((LITERALS, literals.len()));
            literals.push(text);
        } else if is_default(&cell) {
            sources.push((DEFAULTS, defaults));
            defaults += 1;
        } else {
            sources.push((FIRST_EXPRESSION + expressions.len(), 0));
            expressions.push(cell);
        }
    }
    let literals: ArrayRef = match literals.iter().all(Option::is_none) {
        true => datafusion::arrow::array::new_null_array(&column.ty.data_type(), literals.len()),
        false => Arc::new(StringArray::from(literals)),
    };
    let defaults = if defaults > 0 { writer.defaults(index, defaults).await? } else { literals.clone() };
    let computed =
        query::evaluate(&mut writer.planner, with, expressions, &writer.context.parameters).await?;
    let arrays = [literals, defaults]
        .into_iter()
        .chain(computed)
        .map(|values| assign(&values, &column.name, &column.ty));
    let arrays = arrays.collect::<Result<Vec<_>>>()?;
    Ok(interleave(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &sources)?)
}

/// The text of a literal that means the same when that text is read as `ty`. `Some(None)` is NULL.
fn literal(expr: &Expr, ty: &ColumnType) -> Option<Option<String>> {
    use ColumnType as T;
    let text = match expr {
        Expr::Value(value) => match (&value.value, ty) {
            (Value::Null, _) => return Some(None),
            (Value::SingleQuotedString(text), _) => text.clone(),
            (Value::Boolean(flag), T::Boolean) => flag.to_string(),
            (Value::Number(digits, _), T::Real | T::Double) => digits.clone(),
            (Value::Number(digits, _), T::Decimal(..)) if !digits.contains(['e', 'E']) => digits.clone(),
            (Value::Number(digits, _), T::Integer(_) | T::Unsigned(_))
                if digits.bytes().all(|c| c.is_ascii_digit()) =>
            {
                digits.clone()
            }
            _ => return None,
        },
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } if is_number(expr) => {
            format!("-{}", literal(expr, ty)??)
        }
        Expr::TypedString(typed) if typed.data_type == DataType::Date && *ty == T::Date => {
            typed.value.value.clone().into_string()?
        }
        _ => return None,
    };
    Some(Some(text))
}

fn is_number(expr: &Expr) -> bool {
    matches!(expr, Expr::Value(value) if matches!(value.value, Value::Number(..)))
}
