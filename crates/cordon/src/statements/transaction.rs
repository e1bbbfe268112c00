//! The statements that begin, end and shape a transaction. `session` runs them.

use super::Tokens;
use crate::Result;
use crate::session::known::ISOLATION_LEVELS;

#[derive(Clone, Debug)]
pub(crate) enum TransactionStatement {
    /// With the name that it was written as.
    Begin(&'static str, Modes),
    Set(Modes),
    Commit,
    Rollback,
    Savepoint(String),
    Release(String),
    RollbackTo(String),
}

/// Each is `None` unless it was given.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Modes {
    pub(crate) isolation: Option<&'static str>,
    pub(crate) read_only: Option<bool>,
}

impl TransactionStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let statement = if let Some(command) = tokens.eat_any(&["BEGIN", "START TRANSACTION"]) {
            tokens.eat_any(&["TRANSACTION", "WORK"]);
            return Ok(Some(Self::Begin(command, Modes::parse(tokens)?)));
        } else if tokens
            .eat_any(&["SET TRANSACTION", "SET LOCAL TRANSACTION", "SET SESSION TRANSACTION"])
            .is_some()
        {
            tokens.refuse(&["SNAPSHOT"], "a transaction cannot share another's view")?;
            return Ok(Some(Self::Set(Modes::parse(tokens)?)));
        } else if tokens.eat_any(&["COMMIT", "END"]).is_some() {
            Self::Commit
        } else if tokens.eat_any(&["ROLLBACK", "ABORT"]).is_some() {
            Self::Rollback
        } else if tokens.eat("SAVEPOINT") {
            return Ok(Some(Self::Savepoint(tokens.name()?)));
        } else if tokens.eat("RELEASE SAVEPOINT") || tokens.eat("RELEASE") {
            return Ok(Some(Self::Release(tokens.name()?)));
        } else {
            return Ok(None);
        };
        tokens.eat_any(&["TRANSACTION", "WORK"]);
        if matches!(statement, Self::Rollback) && (tokens.eat("TO SAVEPOINT") || tokens.eat("TO")) {
            return Ok(Some(Self::RollbackTo(tokens.name()?)));
        }
        Ok(Some(statement))
    }

    /// Whether it may follow a statement that failed.
    pub(crate) fn recovers(&self) -> bool {
        matches!(self, Self::Commit | Self::Rollback | Self::RollbackTo(_))
    }
}

impl Modes {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let mut modes = Self::default();
        loop {
            if tokens.eat("ISOLATION LEVEL") {
                modes.isolation = Some(tokens.expect_any(&ISOLATION_LEVELS)?);
            } else if tokens.eat("IMMEDIATE") {
                modes.isolation = Some("serializable");
            } else if let Some(mode) = tokens.eat_any(&["READ ONLY", "READ WRITE"]) {
                modes.read_only = Some(mode == "READ ONLY");
            // A serializable transaction waits for the lock at its start, which is all that this asks.
            } else if tokens.eat_any(&["DEFERRABLE", "NOT DEFERRABLE"]).is_none() {
                return Ok(modes);
            }
            tokens.eat_comma();
        }
    }
}
