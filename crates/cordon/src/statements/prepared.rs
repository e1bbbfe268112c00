//! `PREPARE` and `EXECUTE`.

use std::collections::HashMap;
use std::sync::Arc;

use cordon_guard::engine::build::cast;
use cordon_policy::quote_name;
use datafusion::execution::memory_pool::MemoryReservation;
use sqlparser::ast::{DataType, Expr};
use sqlparser::tokenizer::Token;

use super::{Tokens, Work, query};
use crate::session::Connection;
use crate::{Error, Limits, Result, SqlState};

/// A `PREPARE`d statement. It is only text, and each use is under the role and the rules of that moment.
pub(crate) struct Prepared {
    sql: Arc<str>,
    types: Vec<DataType>,
    memory: Option<MemoryReservation>,
}

pub(crate) struct Execute {
    name: String,
    arguments: Vec<Expr>,
}

/// An `EXECUTE`, with the text that it runs.
pub(crate) struct Call {
    sql: Arc<str>,
    arguments: Vec<Expr>,
}

impl Prepared {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let mut types = Vec::new();
        if *tokens.peek(0) == Token::LParen {
            types = tokens.list_in_brackets(|tokens| Ok(tokens.parser.parse_data_type()?))?;
        }
        tokens.expect("AS")?;
        Ok(Self::new(tokens.fragment(Self::work)?.text.into(), types))
    }

    pub(crate) fn new(sql: Arc<str>, types: Vec<DataType>) -> Self {
        Self { sql, types, memory: None }
    }

    pub(crate) fn store(mut self, name: String, session: &mut Connection) -> Result<()> {
        if session.prepared.contains_key(&name) {
            let message = format!("prepared statement {} already exists", quote_name(&name));
            return Err(Error::new(SqlState::DuplicateStatement, message).with_hint("DEALLOCATE it first"));
        }
        let most = session.shared.options.max_prepared;
        if session.prepared.len() >= most {
            return Err(Error::new(
                SqlState::TooLarge,
                format!("the session holds {most} prepared statements already"),
            )
            .with_hint("DEALLOCATE some, or raise --max-prepared"));
        }
        self.memory =
            Some(session.reserve(name.len() + self.sql.len() + size_of_val(self.types.as_slice()))?);
        session.prepared.insert(name, self);
        Ok(())
    }

    fn work(tokens: &mut Tokens) -> Result<Work> {
        query::parse(tokens)?.map_or_else(|| tokens.expected("SELECT, INSERT, UPDATE or DELETE"), Ok)
    }
}

impl Execute {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let is_script = tokens.sees("EXECUTE SCRIPT") && matches!(tokens.peek(2), Token::Word(_));
        if is_script || !tokens.eat("EXECUTE") {
            return Ok(None);
        }
        Ok(Some(Self { name: tokens.name()?, arguments: tokens.arguments(Tokens::expression)? }))
    }

    pub(crate) fn resolve(self, prepared: &HashMap<String, Prepared>) -> Result<Call> {
        let Prepared { sql, types, .. } = prepared.get(&self.name).ok_or_else(|| unknown(&self.name))?;
        let mut arguments = self.arguments;
        arguments.iter_mut().zip(types).for_each(|(argument, ty)| cast(argument, ty.clone()));
        Ok(Call { sql: sql.clone(), arguments })
    }
}

impl Call {
    /// The prepared statement, and the expressions of its parameters.
    pub(crate) fn parse(self, limits: &Limits) -> Result<(Work, Vec<Expr>)> {
        let work = Tokens::new(&self.sql, limits).and_then(|mut tokens| Prepared::work(&mut tokens));
        // One from the protocol can be any statement, and hold a password.
        let other =
            |_| Error::new(SqlState::Unsupported, "EXECUTE runs only SELECT, INSERT, UPDATE and DELETE");
        Ok((work.map_err(other)?, self.arguments))
    }
}

pub(super) fn unknown(name: &str) -> Error {
    Error::new(SqlState::UnknownStatement, format!("prepared statement {} does not exist", quote_name(name)))
}
