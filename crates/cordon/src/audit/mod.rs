//! The two lines that each statement leaves in the audit trail.
//!
//! The first is written once the statement is planned, and before it reads or writes a row. One that
//! changes only definitions or rules is checked as it goes, so its line comes before its commit.

mod redact;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use cordon_audit::{Event, Log, Outcome, Reach, Verdict};
use cordon_guard::engine::Use;
use cordon_policy::TableName;
use parking_lot::Mutex;

pub(crate) use self::redact::redacted;
use crate::failure::{io_error, key_error};
use crate::{Error, Identity, Result, SqlState, runtime};

/// What one statement has to tell the trail. Without a trail it does nothing.
#[derive(Clone, Default)]
pub(crate) struct Audit(Option<Arc<Mutex<Entry>>>);

struct Entry {
    log: Arc<Log>,
    caller: Identity,
    text: String,
    reach: Reach,
    /// Whether it can change the file, so that its first line must outlast a power cut too.
    writes: bool,
    rows: u64,
    stage: Stage,
}

enum Stage {
    Planning,
    /// With the id and the reach that the first line gave.
    Running(String, Reach),
    Ended,
}

/// Refuses a file that holds something else, such as the database, which a line would damage.
pub(crate) fn open_trail(path: PathBuf, database: &Path) -> Result<Arc<Log>> {
    let (is_database, log) = (path == database, Log::new(path));
    if is_database || log.is_other_file() {
        return Err(Error::new(SqlState::BadArgument, format!("{} is no audit trail", log.path().display()))
            .with_hint("name a new file, or one that --audit has written"));
    }
    Ok(Arc::new(log))
}

impl Audit {
    pub(crate) fn new(log: Option<&Arc<Log>>, caller: Identity, text: impl FnOnce() -> String) -> Self {
        Self(log.cloned().map(|log| {
            let (text, reach) = (text(), Reach::default());
            Arc::new(Mutex::new(Entry {
                log,
                caller,
                text,
                reach,
                writes: false,
                rows: 0,
                stage: Stage::Planning,
            }))
        }))
    }

    pub(crate) fn note_table<'a>(&self, table: &TableName, columns: impl IntoIterator<Item = &'a String>) {
        self.with(|entry| entry.reach.add(&table.to_string(), columns.into_iter().cloned()));
    }

    pub(crate) fn note_uses(&self, uses: &dyn Fn() -> Vec<Use>) {
        self.with(|entry| {
            for Use { table, columns, rules } in uses() {
                entry.reach.add(&table, columns);
                entry.reach.rules.extend(rules.iter().map(|rule| format!("{rule} on {table}")));
            }
        });
    }

    pub(crate) fn note_rule(&self, rule: String) {
        self.with(|entry| entry.reach.rules.insert(rule));
    }

    pub(crate) fn note_writing(&self, writes: bool) {
        self.with(|entry| entry.writes = writes);
    }

    pub(crate) fn count(&self, rows: u64) {
        self.with(|entry| entry.rows += rows);
    }

    /// Writes the first line, unless that is done. The statement must not go on if this fails.
    pub(crate) fn proceed(&self) -> Result<()> {
        self.with(|entry| entry.start(Verdict::Allowed)).unwrap_or(Ok(()))
    }

    /// Writes the second line of a statement that ran to its end.
    pub(crate) fn succeed(&self) -> Result<()> {
        self.with(|entry| entry.end(Verdict::Allowed, Outcome::Ok, None)).unwrap_or(Ok(()))
    }

    /// Writes what is missing for a statement that failed, or without an error was left by its caller.
    pub(crate) fn fail(&self, error: Option<&Error>) {
        let outcome = error.map_or(Outcome::Abandoned, |_| Outcome::Error);
        // It has failed already, and the next statement finds out that the trail is broken.
        let _ = self.with(|entry| entry.end(Verdict::Refused, outcome, error));
    }

    fn with<T>(&self, work: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        self.0.as_ref().map(|entry| work(&mut entry.lock()))
    }
}

impl Entry {
    fn start(&mut self, verdict: Verdict) -> Result<()> {
        if matches!(self.stage, Stage::Planning) {
            let id = hex::encode(cordon_seal::random_bytes::<8>().map_err(key_error)?);
            let role = self.caller.user();
            let user = self.caller.retained().next().unwrap_or(role);
            let event = Event::Start { id: &id, role, user, text: &self.text, reach: &self.reach, verdict };
            self.append(&event, self.writes)?;
            self.stage = Stage::Running(id, self.reach.clone());
        }
        Ok(())
    }

    fn end(&mut self, verdict: Verdict, outcome: Outcome, error: Option<&Error>) -> Result<()> {
        self.start(verdict)?;
        let Stage::Running(id, told) = std::mem::replace(&mut self.stage, Stage::Ended) else {
            return Ok(());
        };
        let (sqlstate, reach) =
            (error.map(|error| error.state().code()), (told != self.reach).then_some(&self.reach));
        self.append(
            &Event::End { id: &id, role: self.caller.user(), outcome, sqlstate, rows: self.rows, reach },
            false,
        )
    }

    fn append(&self, event: &Event, must_sync: bool) -> Result<()> {
        runtime::blocking(|| self.log.append(event, must_sync)).map_err(io_error).map_err(|cause| {
            Error::new(cause.state(), format!("cannot write the audit trail: {}", cause.message())).with_hint(
                "no statement runs until it can; check the file that --audit names, its folder and its disk",
            )
        })
    }
}
