//! Pieces of an expression, made and taken apart.

use sqlparser::ast::{
    CastKind, DataType, Expr, Function, FunctionArg, FunctionArgumentClause, FunctionArgumentList,
    FunctionArguments, Ident, Value,
};

/// `name(arguments)`.
pub fn call(name: impl Into<Ident>, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    call_with(name, arguments, Vec::new())
}

/// Likewise, with `clauses` such as `ORDER BY` after the arguments.
pub fn call_with(
    name: impl Into<Ident>,
    arguments: impl IntoIterator<Item = Expr>,
    clauses: Vec<FunctionArgumentClause>,
) -> Expr {
    let args = arguments.into_iter().map(|argument| FunctionArg::Unnamed(argument.into())).collect();
    Expr::Function(Function {
        name: vec![name.into()].into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList { duplicate_treatment: None, args, clauses }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

/// A string literal.
pub fn text(text: impl Into<String>) -> Expr {
    Expr::value(Value::SingleQuotedString(text.into()))
}

/// What `expr` says, if it is a string literal.
pub fn literal_text(expr: &Expr) -> Option<String> {
    if let Expr::Value(literal) = expr { literal.value.clone().into_string() } else { None }
}

/// Puts `expr` inside a cast.
pub fn cast(expr: &mut Expr, data_type: DataType) {
    *expr =
        Expr::Cast { kind: CastKind::Cast, expr: take(expr).into(), data_type, array: false, format: None };
}

/// Gives `expr`, and leaves NULL in its place.
pub fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}
