//! The types that only system tables have.
//!
//! A `regclass` is an id in a comparison and a name in a result. So it is read as an id, and a call
//! that prints it is added wherever it becomes text. Vectors such as `indkey` are printed likewise.

use datafusion::arrow::datatypes as arrow;
use sqlparser::ast::{AccessExpr, ArrayElemTypeDef, BinaryOperator, DataType, Expr, SetExpr, Subscript};

use super::build::{
    arguments, built_in_name, call, cast, column_name, function_name, item_value, literal_text, take, wrap,
};
use crate::Type;
use crate::functions::{EMPTY, POSITION, PRINTED, Reg};
use crate::reference::{Shape, is_vector};

/// Prints what needs it among the results of a whole query.
pub(super) fn print_results(body: &mut SetExpr) {
    match body {
        SetExpr::Select(select) => {
            for result in select.projection.iter_mut().filter_map(item_value) {
                if system_type(result).is_some_and(|(ty, _)| is_vector(ty)) {
                    wrap(result, PRINTED);
                }
                print_name(result);
            }
        }
        SetExpr::Query(query) => print_results(&mut query.body),
        SetExpr::SetOperation { left, right, .. } => {
            [left, right].into_iter().for_each(|side| print_results(side))
        }
        _ => {}
    }
}

/// Prints what needs it among the operands of `expr`, if that takes them as text.
pub(super) fn print_operands(expr: &mut Expr) {
    let is_formatting = matches!(function_name(expr).as_deref(), Some("format" | "concat" | "concat_ws"));
    match expr {
        Expr::Cast { expr: value, data_type, .. } if is_text(data_type) => {
            if system_type(value).is_some_and(|(ty, _)| ty.is_nested()) {
                wrap(value, PRINTED);
            }
            print_name(value);
        }
        Expr::BinaryOp { left, op: BinaryOperator::StringConcat, right } => {
            [left, right].into_iter().for_each(|side| print_name(side))
        }
        Expr::Function(function) if is_formatting => arguments(function).for_each(print_name),
        _ => {}
    }
}

/// Rewrites a cast to `regclass` or its like.
pub(super) fn translate(expr: &mut Expr) {
    if let Expr::Cast { expr: value, data_type, .. } = expr
        && let Some(reg) = reg_type(data_type)
    {
        *expr = call(&*reg.reader(), [take(value)]);
    }
}

/// Rewrites a subscript of a column, or an array literal that only its neighbour shows to be one.
pub(super) fn translate_arrays(expr: &mut Expr) {
    let is_coalesce = function_name(expr).as_deref() == Some("coalesce");
    match expr {
        Expr::CompoundFieldAccess { root, access_chain } => {
            if let Some((AccessExpr::Subscript(Subscript::Index { index }), path)) =
                access_chain.split_last_mut()
                && literal_text(index).is_none()
                && let Some(column) = column_at(root, path)
            {
                *index = call(POSITION, [column, take(index)]);
            }
        }
        Expr::BinaryOp { left, right, .. }
            if system_type(left).is_some_and(|(_, ty)| ty.is_array)
                && literal_text(right).is_some_and(|text| text.starts_with('{')) =>
        {
            let data_type = DataType::Array(ArrayElemTypeDef::SquareBracket(DataType::Text.into(), None));
            cast(right, data_type);
        }
        Expr::Function(function) if is_coalesce => {
            if let [value, fallback] = arguments(function).collect::<Vec<_>>().as_mut_slice()
                && literal_text(fallback).as_deref() == Some("{}")
                && column_name(value).is_some()
            {
                **fallback = call(EMPTY, [value.clone()]);
            }
        }
        _ => {}
    }
}

fn print_name(expr: &mut Expr) {
    match expr {
        Expr::Nested(inner) => print_name(inner),
        Expr::Case { conditions, else_result, .. } => {
            let results = conditions.iter_mut().map(|branch| &mut branch.result);
            results.chain(else_result.as_deref_mut()).for_each(print_name);
        }
        _ => {
            if let Some(reg) = reg_of(expr) {
                wrap(expr, &reg.printer());
            }
        }
    }
}

fn reg_of(expr: &Expr) -> Option<Reg> {
    match expr {
        Expr::Cast { data_type, .. } => reg_type(data_type),
        Expr::Function(_) => Reg::named(function_name(expr)?.strip_prefix("to_")?),
        _ => system_type(expr)?.1.is_procedure().then_some(Reg::Proc),
    }
}

fn reg_type(ty: &DataType) -> Option<Reg> {
    match ty {
        DataType::Regclass => Some(Reg::Class),
        DataType::Custom(name, _) => Reg::named(&built_in_name(name)?),
        _ => None,
    }
}

fn is_text(ty: &DataType) -> bool {
    match ty {
        DataType::Text | DataType::Varchar(_) | DataType::CharacterVarying(_) => true,
        DataType::Custom(name, _) => built_in_name(name).as_deref() == Some("name"),
        _ => false,
    }
}

/// The type of `expr`, if it has the name of a system table's column.
fn system_type(expr: &Expr) -> Option<(&'static arrow::DataType, Type)> {
    Shape::type_of_column(&column_name(expr)?)
}

/// The column that `root` followed by `path` names, if they name one.
fn column_at(root: &Expr, path: &[AccessExpr]) -> Option<Expr> {
    let Expr::Identifier(first) = root else {
        return column_name(root).filter(|_| path.is_empty()).map(|_| root.clone());
    };
    let rest = path.iter().map(|access| match access {
        AccessExpr::Dot(Expr::Identifier(name)) => Some(name.clone()),
        _ => None,
    });
    let parts = [Some(first.clone())].into_iter().chain(rest).collect::<Option<Vec<_>>>()?;
    Some(if path.is_empty() { root.clone() } else { Expr::CompoundIdentifier(parts) })
}
