//! `cordon sql`.

use std::io::IsTerminal;

use cordon::{Database, FileKey, Session, SqlState, split_statement};
use cordon_files::OutputFormat;
use indicatif::ProgressBar;

use crate::arguments::SqlArguments;
use crate::at_rest::write_dump;
use crate::connect::{log_in, open_asking, prompt_for_file_key};
use crate::console::{self, Failed, Source};
use crate::input::{Input, Script};
use crate::{progress, shell};

/// A session whose results are printed.
pub(crate) struct Client {
    pub(crate) database: Database,
    pub(crate) session: Session,
    pub(crate) format: OutputFormat,
    spinner: ProgressBar,
}

/// Whether to go on reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flow {
    Continue,
    Quit,
}

pub(crate) async fn run(given: &SqlArguments, mut scripts: Vec<Script>) -> Result<(), Failed> {
    let arguments = &given.database;
    if scripts.is_empty() && !std::io::stdin().is_terminal() {
        scripts.push(Script::StandardInput);
    }
    let mut options = given.cluster.added_to(arguments.options())?;
    // Nothing follows a lone statement that could use what it has read.
    if let [Script::Text(sql)] = &scripts[..]
        && split_statement(sql).is_none_or(|(_, rest)| rest.trim().is_empty())
    {
        options.cache_bytes = 0;
    }
    // Before the database, so that a mistyped path leaves no new file behind.
    let max_bytes = options.limits.statement_bytes;
    let (is_shell, inputs) =
        (scripts.is_empty(), scripts.into_iter().map(|script| Input::open(script, max_bytes)));
    let mut inputs = inputs.collect::<cordon::Result<Vec<_>>>()?;
    let database = open_asking(&arguments.path, options, || {
        // The pragma then runs as any statement does, and finds its key right.
        let first = inputs.first_mut().map_or(Ok(None), |input| input.peek(0))?;
        let given = first.map_or(Ok(None), FileKey::from_pragma)?;
        given.map_or_else(|| prompt_for_file_key(&arguments.path), |key| Ok(Some(key)))
    })?;
    let mut session = match log_in(&database, arguments).await {
        Err(refusal)
            if refusal.state() == SqlState::LoginFailed
                && !arguments.login.is_given()
                && only_dumps(&mut inputs) =>
        {
            return write_dump(&database);
        }
        session => session?,
    };
    let spinner = progress::spinner();
    let shown = spinner.clone();
    session.on_progress(move |progress| progress::show(&shown, progress)).await;
    let mut client = Client { database, session, format: arguments.format.into(), spinner };
    let result = if is_shell { shell::run(&mut client).await } else { client.run_inputs(inputs).await };
    if client.session.in_transaction().await {
        console::notice("the transaction was not committed, and has been rolled back");
    }
    client.session.close().await;
    result
}

/// Whether the script is just `.dump`, which needs no login.
fn only_dumps(inputs: &mut [Input]) -> bool {
    let [input] = inputs else { return false };
    input
        .peek(0)
        .is_ok_and(|first| first.is_some_and(|first| first.trim_end().trim_end_matches(';') == ".dump"))
        && matches!(input.peek(1), Ok(None))
}

impl Client {
    async fn run_inputs(&mut self, inputs: Vec<Input>) -> Result<(), Failed> {
        for mut input in inputs {
            self.session.set_copy_channel(input.copy_channel()).await;
            while let Some(piece) = input.next()? {
                if self
                    .run(Source { sql: &piece.text, line: piece.line, script: input.name.as_deref() })
                    .await?
                    == Flow::Quit
                {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Runs one statement, or one command that starts with a dot.
    pub(crate) async fn run(&mut self, source: Source<'_>) -> Result<Flow, Failed> {
        if source.sql.starts_with('.') {
            return self.dot_command(source.sql).await;
        }
        self.print(source.sql)
            .await
            .map(|()| Flow::Continue)
            .map_err(|error| console::report(&error, Some(source)))
    }

    pub(crate) async fn print(&mut self, sql: &str) -> cordon::Result<()> {
        let reply = self.session.execute(sql, &[]).await;
        if !self.spinner.message().is_empty() {
            self.spinner.set_message("");
            self.spinner.finish_and_clear();
        }
        console::print(reply?, self.format).await
    }
}
