//! A file, and the session on it.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ffi::{CStr, CString};
use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use engine::arrow::array::RecordBatch;
use engine::arrow::datatypes::SchemaRef;
use engine::{Credential, Database, Error, FileKey, Options, Parameter, Result, Session, SqlState};
use futures::TryStreamExt;
use futures::executor::block_on;

#[derive(Default)]
pub struct Connection {
    /// Until it is closed.
    path: Option<PathBuf>,
    database: Option<Database>,
    /// If not, the session is `admin`'s.
    has_tried_login: bool,
    session: Option<Session>,
    /// The thread that has borrowed the session, and the run that it works for.
    lent: Option<(JoinHandle<Session>, Weak<RefCell<Run>>)>,
    /// The SQLSTATE and the message.
    failure: Option<(CString, CString)>,
}

/// What one run of a statement gives, in this order. Dropping it stops the statement.
pub struct Run {
    arriving: Receiver<Result<Event>>,
    /// What was taken early, to free the session.
    waiting: VecDeque<Result<Event>>,
}

pub enum Event {
    Started { columns: Option<SchemaRef>, changes: u64 },
    Rows(RecordBatch),
    Ended,
}

impl Connection {
    pub fn name_file(&mut self, path: &str) {
        self.path = Some(path.into());
    }

    pub fn key(&mut self, key: Option<FileKey>) -> Result<()> {
        if self.database.is_some() {
            return Err(Error::new(SqlState::WrongState, "the file is open already")
                .with_hint("give the key right after cordon_open; cordon_rekey changes it"));
        }
        self.database = Some(self.open(key)?);
        Ok(())
    }

    pub fn rekey(&mut self, key: Option<FileKey>) -> Result<()> {
        block_on(self.session()?.rekey(key))
    }

    pub fn log_out(&mut self) {
        self.has_tried_login = true;
        self.take_back();
        self.session.take().into_iter().for_each(|session| block_on(session.close()));
    }

    pub fn log_in(&mut self, role: &str, credential: Credential<'_>) -> Result<()> {
        let database = self.database.take().map_or_else(|| self.open(None), Ok)?;
        self.session = Some(block_on(self.database.insert(database).login(role, credential))?);
        Ok(())
    }

    pub fn close(&mut self) {
        // Nobody may have the rest, and it may never end.
        self.lent.iter().filter_map(|(_, run)| run.upgrade()).for_each(|run| run.borrow_mut().cut_off());
        self.log_out();
        (self.path, self.database) = (None, None);
    }

    pub fn session(&mut self) -> Result<&mut Session> {
        self.take_back();
        if self.session.is_none() && !self.has_tried_login {
            self.log_in("admin", Credential::None)?;
        }
        self.session.as_mut().ok_or_else(no_session)
    }

    /// A reply borrows its session, so a thread holds both, and hands over a batch at a time.
    pub fn run(&mut self, sql: String, parameters: Vec<Parameter>) -> Result<Rc<RefCell<Run>>> {
        self.session()?;
        let (mut session, (sender, arriving)) =
            (self.session.take().ok_or_else(no_session)?, sync_channel(0));
        self.has_tried_login = true;
        let thread = std::thread::Builder::new().spawn(move || {
            let _ = sender.send(block_on(relay(&mut session, &sql, &parameters, &sender)));
            session
        });
        let run = Rc::new(RefCell::new(Run { arriving, waiting: VecDeque::new() }));
        self.lent = Some((thread.map_err(|cause| Error::new(SqlState::Io, cause))?, Rc::downgrade(&run)));
        Ok(run)
    }

    pub fn note(&mut self, failure: Option<&Error>) {
        self.failure = failure.map(|error| {
            let more = [("DETAIL", error.detail()), ("HINT", error.hint())];
            let more = more.into_iter().filter_map(|(label, text)| Some(format!("\n{label}: {}", text?)));
            (
                c_string(error.state().code()),
                c_string(&(error.message().to_owned() + &more.collect::<String>())),
            )
        });
    }

    pub fn sqlstate(&self) -> &CStr {
        self.failure.as_ref().map_or(c"00000", |(sqlstate, _)| sqlstate)
    }

    pub fn message(&self) -> &CStr {
        self.failure.as_ref().map_or(c"", |(_, message)| message)
    }

    fn open(&self, key: Option<FileKey>) -> Result<Database> {
        let mut options = Options::default();
        options.file_key = key;
        Database::open_with(self.path.as_ref().ok_or_else(no_session)?, options)
    }

    fn take_back(&mut self) {
        let Some((thread, run)) = self.lent.take() else { return };
        run.upgrade().into_iter().for_each(|run| run.borrow_mut().gather());
        self.session = thread.join().ok();
    }
}

impl Run {
    pub fn next(&mut self) -> Result<Event> {
        self.waiting.pop_front().or_else(|| self.arriving.recv().ok()).unwrap_or_else(|| Err(panicked()))
    }

    /// Takes all that is left, or fails the run if that is more than a statement may hold.
    fn gather(&mut self) {
        let mut room = Options::default().limits.memory_bytes;
        while let Ok(event) = self.arriving.recv() {
            let size = if let Ok(Event::Rows(rows)) = &event { rows.get_array_memory_size() } else { 0 };
            let Some(left) = room.checked_sub(size) else { return self.cut_off() };
            room = left;
            self.waiting.push_back(event);
        }
    }

    fn cut_off(&mut self) {
        let error = Error::new(SqlState::Cancelled, "the rest of the result was given up")
            .with_hint("read a large result to its end before the connection is used otherwise");
        *self = Self { arriving: sync_channel(0).1, waiting: [Err(error)].into() };
    }
}

async fn relay(
    session: &mut Session,
    sql: &str,
    parameters: &[Parameter],
    to: &SyncSender<Result<Event>>,
) -> Result<Event> {
    let mut reply = session.execute(sql, parameters).await?;
    let mut next =
        Some(Event::Started { columns: reply.schema(), changes: reply.rows_affected().unwrap_or(0) });
    while next.is_some_and(|event| to.send(Ok(event)).is_ok()) {
        next = reply.try_next().await?.map(Event::Rows);
    }
    Ok(Event::Ended)
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "")).unwrap_or_default()
}

pub fn panicked() -> Error {
    Error::new(SqlState::Internal, "internal error; please report it")
}

fn no_session() -> Error {
    Error::new(SqlState::LoginFailed, "the connection is closed, or its last login failed")
        .with_hint("call cordon_login")
}
