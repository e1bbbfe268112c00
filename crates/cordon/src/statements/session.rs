//! Statements that change the session and not the file: `SET`, `RESET`, `PREPARE` and their kin.

use std::collections::HashMap;

use cordon_policy::quote_name;
use sqlparser::ast::{CastKind, DataType, Expr};
use sqlparser::tokenizer::Token;

use super::context::{not_a_member, require_role};
use super::{Cursor, Outcome, Work, query};
use crate::session::{Connection, Settings};
use crate::{Error, Result, SqlState};

pub(crate) enum SessionStatement {
    /// `None` goes back to the session's own role.
    SetRole {
        role: Option<String>,
        is_local: bool,
    },
    /// `None` goes back to the default.
    Set {
        name: String,
        value: Option<String>,
        is_local: bool,
    },
    ResetAll,
    DiscardAll,
    Prepare(String, Prepared),
    /// `None` is for all.
    Deallocate(Option<String>),
}

/// A `PREPARE`d statement. It is planned anew at each use, under the role and the rules of that moment.
#[derive(Clone, Debug)]
pub(crate) struct Prepared {
    sql: String,
    types: Vec<DataType>,
}

pub(crate) struct Execute {
    name: String,
    arguments: Vec<Expr>,
}

impl SessionStatement {
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Option<Self>> {
        Ok(Some(
            match cursor.eat_any(&[
                "SET",
                "RESET ROLE",
                "RESET ALL",
                "RESET",
                "DISCARD ALL",
                "PREPARE",
                "DEALLOCATE",
            ]) {
                None => return Ok(None),
                Some("SET") => Self::parse_set(cursor)?,
                Some("RESET ROLE") => Self::SetRole { role: None, is_local: false },
                Some("RESET ALL") => Self::ResetAll,
                Some("RESET") => Self::Set { name: setting_name(cursor)?, value: None, is_local: false },
                Some("DISCARD ALL") => Self::DiscardAll,
                Some("PREPARE") => Self::Prepare(cursor.name()?, Prepared::parse(cursor)?),
                Some(_) => {
                    cursor.eat("PREPARE");
                    Self::Deallocate(if cursor.eat("ALL") { None } else { Some(cursor.name()?) })
                }
            },
        ))
    }

    fn parse_set(cursor: &mut Cursor) -> Result<Self> {
        cursor.refuse(&["SESSION AUTHORIZATION"], "use SET ROLE")?;
        cursor.refuse(&["TRANSACTION", "SESSION CHARACTERISTICS"], "give the modes after BEGIN")?;
        let is_prefix = *cursor.peek(1) == Token::Period;
        let is_local = !is_prefix && cursor.eat_any(&["LOCAL", "SESSION"]) == Some("LOCAL");
        let name = setting_name(cursor)?;
        let has_operator = cursor.eat("TO") || cursor.eat_token(&Token::Eq);
        if name == "role" {
            let role =
                if cursor.eat_any(&["NONE", "DEFAULT"]).is_some() { None } else { Some(cursor.value()?) };
            return Ok(Self::SetRole { role, is_local });
        }
        if !has_operator && name != "timezone" {
            return cursor.expected("= or TO");
        }
        let value = if cursor.eat("DEFAULT") { None } else { Some(cursor.list(Cursor::value)?.join(", ")) };
        Ok(Self::Set { name, value, is_local })
    }

    pub(crate) fn run(self, session: &mut Connection) -> Result<Outcome> {
        let variables = &mut session.variables;
        let (command, is_local) = match self {
            Self::SetRole { role, is_local } => {
                let (catalog, user) = (&session.snapshot.catalog, &session.user.name);
                if let Some(role) = &role {
                    require_role(catalog, role)?;
                    catalog.reader(role, [user.as_str()]).ok_or_else(|| not_a_member(user, role))?;
                }
                if is_local {
                    variables.local_role = Some(role.unwrap_or_else(|| user.clone()));
                } else {
                    (variables.role, variables.local_role) = (role, None);
                }
                ("SET", is_local)
            }
            Self::Set { name, value, is_local } => {
                variables.settings.set(&name, value, is_local)?;
                ("SET", is_local)
            }
            Self::ResetAll => {
                variables.settings = Settings::default();
                ("RESET", false)
            }
            Self::DiscardAll => {
                (*variables, session.prepared) = Default::default();
                ("DISCARD ALL", false)
            }
            Self::Prepare(name, prepared) => {
                if session.prepared.contains_key(&name) {
                    let message = format!("prepared statement {} already exists", quote_name(&name));
                    return Err(
                        Error::new(SqlState::DuplicateStatement, message).with_hint("DEALLOCATE it first")
                    );
                }
                session.prepared.insert(name, prepared);
                ("PREPARE", false)
            }
            Self::Deallocate(name) => {
                match name {
                    Some(name) => drop(session.prepared.remove(&name).ok_or_else(|| unknown(&name))?),
                    None => session.prepared.clear(),
                }
                ("DEALLOCATE", false)
            }
        };
        let outcome = Outcome::done(command);
        Ok(if is_local && session.transaction.is_none() {
            outcome.noting("SET LOCAL has no effect outside BEGIN")
        } else {
            outcome
        })
    }
}

impl Prepared {
    fn parse(cursor: &mut Cursor) -> Result<Self> {
        let mut types = Vec::new();
        if *cursor.peek(0) == Token::LParen {
            types = cursor.list_in_brackets(|cursor| Ok(cursor.parser.parse_data_type()?))?;
        }
        cursor.expect("AS")?;
        Ok(Self { sql: cursor.fragment(Self::work)?.text, types })
    }

    fn work(cursor: &mut Cursor) -> Result<Work> {
        query::parse(cursor)?.map_or_else(|| cursor.expected("SELECT, INSERT, UPDATE or DELETE"), Ok)
    }
}

impl Execute {
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Option<Self>> {
        let is_script = cursor.sees("EXECUTE SCRIPT") && matches!(cursor.peek(2), Token::Word(_));
        if is_script || !cursor.eat("EXECUTE") {
            return Ok(None);
        }
        Ok(Some(Self { name: cursor.name()?, arguments: cursor.arguments(Cursor::expression)? }))
    }

    /// The prepared statement, and the expressions of its parameters.
    pub(crate) fn resolve(
        self,
        prepared: &HashMap<String, Prepared>,
        limits: &crate::Limits,
    ) -> Result<(Work, Vec<Expr>)> {
        let Prepared { sql, types } = prepared.get(&self.name).ok_or_else(|| unknown(&self.name))?;
        let arguments =
            self.arguments.into_iter().enumerate().map(|(index, argument)| match types.get(index) {
                Some(ty) => Expr::Cast {
                    kind: CastKind::Cast,
                    expr: argument.into(),
                    data_type: ty.clone(),
                    array: false,
                    format: None,
                },
                None => argument,
            });
        Ok((Prepared::work(&mut Cursor::new(sql, limits)?)?, arguments.collect()))
    }
}

/// A name such as `app.tenant`, or `TIME ZONE`.
pub(super) fn setting_name(cursor: &mut Cursor) -> Result<String> {
    if cursor.eat("TIME ZONE") {
        return Ok("timezone".into());
    }
    let mut name = cursor.name()?;
    while cursor.eat_token(&Token::Period) {
        name = format!("{name}.{}", cursor.name()?);
    }
    Ok(name)
}

fn unknown(name: &str) -> Error {
    Error::new(SqlState::UnknownStatement, format!("prepared statement {} does not exist", quote_name(name)))
}
