//! Statements that change the session and not the file: `SET`, `RESET`, `DISCARD` and their kin.

use sqlparser::tokenizer::Token;

use super::context::{not_a_member, require_role};
use super::prepared::{Prepared, unknown};
use super::{Modes, Outcome, Tokens};
use crate::Result;
use crate::session::{Connection, known};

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
    Reset(String),
    /// `SET SESSION CHARACTERISTICS`.
    SetDefaults(Modes),
    ResetAll,
    DiscardAll,
    Prepare(String, Prepared),
    /// `None` is for all.
    Deallocate(Option<String>),
    /// `None` is for all.
    Close(Option<String>),
    /// Pools send it to clean up. There is no `LISTEN`, so there is never anything to stop.
    Unlisten,
}

impl SessionStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        Ok(Some(
            match tokens.eat_any(&[
                "SET",
                "RESET ROLE",
                "RESET SESSION AUTHORIZATION",
                "RESET ALL",
                "RESET",
                "DISCARD ALL",
                "PREPARE",
                "DEALLOCATE",
                "CLOSE",
                "UNLISTEN",
            ]) {
                None => return Ok(None),
                Some("SET") => Self::parse_set(tokens)?,
                Some("RESET ROLE" | "RESET SESSION AUTHORIZATION") => {
                    Self::SetRole { role: None, is_local: false }
                }
                Some("RESET ALL") => Self::ResetAll,
                Some("RESET") => Self::Reset(setting_name(tokens)?),
                Some("DISCARD ALL") => Self::DiscardAll,
                Some("PREPARE") => Self::Prepare(tokens.name()?, Prepared::parse(tokens)?),
                Some("CLOSE") => Self::Close(if tokens.eat("ALL") { None } else { Some(tokens.name()?) }),
                Some("UNLISTEN") if tokens.eat_token(&Token::Mul) => Self::Unlisten,
                Some("UNLISTEN") => tokens.name().map(|_| Self::Unlisten)?,
                Some(_) => {
                    tokens.eat("PREPARE");
                    Self::Deallocate(if tokens.eat("ALL") { None } else { Some(tokens.name()?) })
                }
            },
        ))
    }

    fn parse_set(tokens: &mut Tokens) -> Result<Self> {
        if tokens.eat("SESSION CHARACTERISTICS AS TRANSACTION") {
            return Modes::parse(tokens).map(Self::SetDefaults);
        }
        if tokens.eat("SESSION AUTHORIZATION DEFAULT") {
            return Ok(Self::SetRole { role: None, is_local: false });
        }
        tokens.refuse(&["SESSION AUTHORIZATION", "LOCAL SESSION AUTHORIZATION"], "use SET ROLE")?;
        let is_prefix = *tokens.peek(1) == Token::Period;
        let is_local = !is_prefix && tokens.eat_any(&["LOCAL", "SESSION"]) == Some("LOCAL");
        let is_phrase = ["TIME ZONE", "NAMES", "SCHEMA"].iter().any(|phrase| tokens.sees(phrase))
            && *tokens.peek(1) != Token::Period;
        let name = match is_phrase.then(|| tokens.eat_any(&["NAMES", "SCHEMA"])).flatten() {
            Some("NAMES") => "client_encoding".into(),
            Some(_) => known::SEARCH_PATH.into(),
            None => setting_name(tokens)?,
        };
        let has_operator = tokens.eat("TO") || tokens.eat_token(&Token::Eq);
        if name == "role" {
            let role =
                if tokens.eat_any(&["NONE", "DEFAULT"]).is_some() { None } else { Some(tokens.value()?) };
            return Ok(Self::SetRole { role, is_local });
        }
        if !has_operator && !is_phrase && name != known::TIME_ZONE {
            return tokens.expected("= or TO");
        }
        let is_default = tokens.eat("DEFAULT") || (is_phrase && tokens.eat("LOCAL"));
        let value = if is_default { None } else { Some(tokens.list(Tokens::value)?.join(", ")) };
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
            Self::Reset(name) => {
                variables.settings.set(&name, None, false)?;
                ("RESET", false)
            }
            Self::SetDefaults(Modes { isolation, read_only }) => {
                let given = [
                    (known::DEFAULT_ISOLATION, isolation.map(String::from)),
                    (known::DEFAULT_READ_ONLY, read_only.map(|is_on| is_on.to_string())),
                ];
                for (name, value) in given.into_iter().filter(|(_, value)| value.is_some()) {
                    variables.settings.set(name, value, false)?;
                }
                ("SET", false)
            }
            Self::ResetAll => {
                variables.settings.reset_all();
                ("RESET", false)
            }
            Self::DiscardAll => {
                (variables.role, variables.local_role) = (None, None);
                variables.settings.reset_all();
                session.prepared.clear();
                session.close_cursors(|_, _| true);
                ("DISCARD ALL", false)
            }
            Self::Prepare(name, prepared) => prepared.store(name, session).map(|()| ("PREPARE", false))?,
            Self::Deallocate(Some(name)) => {
                session.prepared.remove(&name).ok_or_else(|| unknown(&name))?;
                ("DEALLOCATE", false)
            }
            Self::Deallocate(None) => {
                session.prepared.clear();
                ("DEALLOCATE ALL", false)
            }
            Self::Close(Some(name)) => {
                session.cursor(&name)?;
                session.close_cursors(|other, _| other == name);
                ("CLOSE CURSOR", false)
            }
            Self::Close(None) => {
                session.close_cursors(|_, _| true);
                ("CLOSE CURSOR ALL", false)
            }
            Self::Unlisten => ("UNLISTEN", false),
        };
        let outcome = Outcome::done(command);
        Ok(if is_local && !session.is_in_block() {
            outcome.noting("SET LOCAL has no effect outside BEGIN")
        } else {
            outcome
        })
    }
}

/// A name such as `app.tenant`, or a phrase that stands for one.
pub(super) fn setting_name(tokens: &mut Tokens) -> Result<String> {
    let phrases = [
        ("TIME ZONE", known::TIME_ZONE),
        ("TRANSACTION ISOLATION LEVEL", known::ISOLATION),
        ("SESSION AUTHORIZATION", known::SESSION_USER),
    ];
    if let Some((_, name)) = phrases.into_iter().find(|(phrase, _)| tokens.eat(phrase)) {
        return Ok(name.into());
    }
    let mut name = tokens.name()?;
    while tokens.eat_token(&Token::Period) {
        name = format!("{name}.{}", tokens.name()?);
    }
    Ok(name)
}
