//! The statements that begin, end and shape a transaction. `session` runs them.

use super::Cursor;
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
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Option<Self>> {
        let statement = if let Some(command) = cursor.eat_any(&["BEGIN", "START TRANSACTION"]) {
            cursor.eat_any(&["TRANSACTION", "WORK"]);
            return Ok(Some(Self::Begin(command, Modes::parse(cursor)?)));
        } else if cursor
            .eat_any(&["SET TRANSACTION", "SET LOCAL TRANSACTION", "SET SESSION TRANSACTION"])
            .is_some()
        {
            cursor.refuse(&["SNAPSHOT"], "a transaction cannot share another's view")?;
            return Ok(Some(Self::Set(Modes::parse(cursor)?)));
        } else if cursor.eat_any(&["COMMIT", "END"]).is_some() {
            Self::Commit
        } else if cursor.eat_any(&["ROLLBACK", "ABORT"]).is_some() {
            Self::Rollback
        } else if cursor.eat("SAVEPOINT") {
            return Ok(Some(Self::Savepoint(cursor.name()?)));
        } else if cursor.eat("RELEASE SAVEPOINT") || cursor.eat("RELEASE") {
            return Ok(Some(Self::Release(cursor.name()?)));
        } else {
            return Ok(None);
        };
        cursor.eat_any(&["TRANSACTION", "WORK"]);
        if matches!(statement, Self::Rollback) && (cursor.eat("TO SAVEPOINT") || cursor.eat("TO")) {
            return Ok(Some(Self::RollbackTo(cursor.name()?)));
        }
        Ok(Some(statement))
    }

    /// Whether it may follow a statement that failed.
    pub(crate) fn recovers(&self) -> bool {
        matches!(self, Self::Commit | Self::Rollback | Self::RollbackTo(_))
    }
}

impl Modes {
    pub(super) fn parse(cursor: &mut Cursor) -> Result<Self> {
        let mut modes = Self::default();
        loop {
            if cursor.eat("ISOLATION LEVEL") {
                modes.isolation = Some(cursor.expect_any(&ISOLATION_LEVELS)?);
            } else if cursor.eat("IMMEDIATE") {
                modes.isolation = Some("serializable");
            } else if let Some(mode) = cursor.eat_any(&["READ ONLY", "READ WRITE"]) {
                modes.read_only = Some(mode == "READ ONLY");
            // A serializable transaction waits for the lock at its start, which is all that this asks.
            } else if cursor.eat_any(&["DEFERRABLE", "NOT DEFERRABLE"]).is_none() {
                return Ok(modes);
            }
            cursor.eat_comma();
        }
    }
}
