//! `cordon sql`.

use std::io::IsTerminal;

use cordon::{Database, Session};
use cordon_files::OutputFormat;
use indicatif::ProgressBar;

use crate::arguments::DatabaseArguments;
use crate::connect::connect;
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

pub(crate) async fn run(arguments: &DatabaseArguments, mut scripts: Vec<Script>) -> Result<(), Failed> {
    if scripts.is_empty() && !std::io::stdin().is_terminal() {
        scripts.push(Script::StandardInput);
    }
    // Before the database, so that a mistyped path leaves no new file behind.
    let max_bytes = arguments.options().limits.statement_bytes;
    let inputs = scripts
        .into_iter()
        .map(|script| Input::open(script, max_bytes))
        .collect::<cordon::Result<Vec<_>>>()?;
    let ((database, mut session), spinner) = (connect(arguments, true).await?, progress::spinner());
    let shown = spinner.clone();
    session.on_progress(move |progress| progress::show(&shown, progress)).await;
    let mut client = Client { database, session, format: arguments.format.into(), spinner };
    let result =
        if inputs.is_empty() { shell::run(&mut client).await } else { client.run_inputs(inputs).await };
    if client.session.in_transaction().await {
        console::notice("the transaction was not committed, and has been rolled back");
    }
    client.session.close().await;
    result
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
