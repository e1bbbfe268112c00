//! `CALL operation(parameter => value, ...)`.

use std::sync::Arc;

use cordon_guard::engine::Planner;
use cordon_ops::{Arguments, Call, Kind, Omitted, SIGNATURES, Signature};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use serde_json::Value;
use sqlparser::ast::Expr;
use sqlparser::tokenizer::Token;

use super::judge::Judged;
use crate::failure::operation_error;
use crate::statements::describe::Types;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

pub(crate) struct CallStatement {
    operation: String,
    arguments: Vec<(String, Expr)>,
}

impl CallStatement {
    /// A `CALL` without named arguments, of what is no operation, is one of a marker script.
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let is_operation =
            SIGNATURES.iter().any(|signature| tokens.sees(&format!("CALL {}", signature.name)));
        if !(is_operation || (tokens.sees("CALL") && *tokens.peek(4) == Token::RArrow)) {
            return Ok(None);
        }
        let operation = tokens.expect("CALL").and_then(|()| tokens.name())?;
        let argument = |tokens: &mut Tokens| {
            if *tokens.peek(1) != Token::RArrow {
                return tokens.expected("a parameter and its value, as in input => 'orders'");
            }
            let name = tokens.name()?;
            tokens.expect_token(&Token::RArrow)?;
            Ok((name, tokens.expression()?))
        };
        Ok(Some(Self { operation, arguments: tokens.list_in_brackets(argument)? }))
    }

    fn signature(&self) -> Option<&'static Signature> {
        SIGNATURES.iter().find(|signature| signature.name == self.operation)
    }

    pub(super) fn writes(&self) -> bool {
        self.signature().is_some_and(|signature| {
            signature.parameters.iter().any(|parameter| parameter.kind == Kind::Output)
        })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        Judged::of(self.arguments(context).await?, None, context).await?.run(context).await
    }

    pub(super) async fn arguments(self, context: &Context) -> Result<Arguments> {
        let (names, expressions): (Vec<_>, _) = self.arguments.into_iter().unzip();
        let values = context.evaluate(expressions).await?.iter().map(json).collect::<Result<Vec<_>>>()?;
        Arguments::new(&self.operation, names.into_iter().zip(values)).map_err(operation_error)
    }

    pub(super) fn describe(&self, types: &mut Types) -> Result<Option<SchemaRef>> {
        let is_literal =
            |value: &Expr| matches!(value, Expr::Value(text) if text.value.clone().into_string().is_some());
        if self.arguments.iter().any(|(name, value)| name == "report" && !is_literal(value)) {
            return Err(Error::new(
                SqlState::Unsupported,
                "report decides the columns, so it must be known beforehand",
            )
            .with_hint("write it into the statement, as in report => 'head'"));
        }
        Ok(self.report_columns(types))
    }

    /// A report's columns depend on no table, so those of a call on a made-up one will do.
    fn report_columns(&self, types: &mut Types) -> Option<SchemaRef> {
        let (signature, mut sample) = (self.signature()?, Vec::new());
        for parameter in signature.parameters {
            let given =
                self.arguments.iter().find(|(name, _)| name == parameter.name).map(|(_, value)| value);
            given.into_iter().for_each(|value| Planner::expect_type(value, &sql_type(parameter.kind), types));
            let value = match (parameter.kind, given) {
                (Kind::Choice(_), Some(Expr::Value(choice))) => choice.value.clone().into_string(),
                _ => (parameter.omitted == Omitted::Required).then(|| parameter.name.into()),
            };
            sample.extend(value.map(|value| (parameter.name.to_owned(), Value::from(value))));
        }
        let columns = ["features", "label", "score"].map(|name| Field::new(name, DataType::Float64, true));
        let sample = Arguments::new(signature.name, sample).ok()?;
        Call::new(sample, &[Arc::new(Schema::new(columns.to_vec()))], None).ok()?.report().cloned()
    }
}

fn sql_type(kind: Kind) -> DataType {
    match kind {
        Kind::Input | Kind::Model | Kind::Output | Kind::Column | Kind::Value | Kind::Choice(_) => {
            DataType::Utf8
        }
        Kind::Columns => DataType::new_list(DataType::Utf8, true),
        Kind::Boolean => DataType::Boolean,
        Kind::Integer(..) => DataType::Int64,
        Kind::Number(..) => DataType::Float64,
    }
}

fn json(value: &ScalarValue) -> Result<Value> {
    Ok(match value {
        _ if value.is_null() => Value::Null,
        ScalarValue::Boolean(flag) => (*flag).into(),
        ScalarValue::List(list) => {
            let items = list.values();
            (0..items.len())
                .map(|index| json(&ScalarValue::try_from_array(items, index)?))
                .collect::<Result<_>>()?
        }
        _ if value.data_type().is_numeric() => {
            let text = value.cast_to(&DataType::Utf8)?.to_string();
            text.parse()
                .map(Value::Number)
                .map_err(|_| Error::new(SqlState::BadArgument, "an argument is no finite number"))?
        }
        _ => value.cast_to(&DataType::Utf8)?.to_string().into(),
    })
}
