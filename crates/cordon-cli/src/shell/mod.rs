//! The shell: `cordon sql` on a terminal.

mod completion;
mod history;

use cordon::{Error, SqlState, split_statement};
use cordon_files::printable;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};

use self::completion::Words;
use self::history::History;
use crate::console::{self, Failed, Source, say};
use crate::input::{Channel, is_blank};
use crate::script::{Client, Flow};

const HISTORY_ENTRIES: usize = 1000;

pub(crate) async fn run(client: &mut Client) -> Result<(), Failed> {
    let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_ENTRIES)?;
    let mut editor: Editor<Words, DefaultHistory> = Editor::with_config(config.build())?;
    let history = History::load(&mut editor);
    client.session.set_copy_channel(Channel::standard()).await;
    say(format_args!(
        "Cordon {}. End each statement with a semicolon; .help lists the commands.",
        env!("CARGO_PKG_VERSION")
    ))?;

    let mut entry = String::new();
    loop {
        if entry.is_empty() {
            editor.set_helper(Some(Words::of(&mut client.session).await));
        }
        match editor.readline(&prompt(client, entry.is_empty()).await) {
            Ok(line)
                if entry.is_empty()
                    && let Some(command) = as_dot_command(&line) =>
            {
                entry = command
            }
            Ok(line) => entry = format!("{entry}{line}\n").trim_start().into(),
            Err(ReadlineError::Interrupted) => entry.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        let Some(statements) = complete_statements(&entry) else { continue };
        history.add(&mut editor, &statements);
        if run_entry(client, &statements).await == Flow::Quit {
            return Ok(());
        }
        entry.clear();
    }
}

/// What users of psql and other shells type from habit.
fn as_dot_command(line: &str) -> Option<String> {
    Some(match line.trim().split_once(' ').unwrap_or((line.trim(), "")) {
        ("quit" | "exit" | "\\q", "") => ".quit".into(),
        ("\\d" | "\\dt", "") => ".tables".into(),
        ("\\d", table) => format!(".schema {table}"),
        ("\\du", "") => ".roles".into(),
        (word, _) if word == "help" || word.starts_with('\\') => ".help".into(),
        _ => return None,
    })
}

/// `ana=> `, with a star inside a transaction, and a dash while a statement goes on.
async fn prompt(client: &Client, is_first_line: bool) -> String {
    let star = if client.session.in_transaction().await { "*" } else { "" };
    format!(
        "{}{}{star}> ",
        printable(&client.session.current_role().await),
        if is_first_line { '=' } else { '-' }
    )
}

/// The statements of `entry`, unless its last has not ended yet.
fn complete_statements(entry: &str) -> Option<Vec<&str>> {
    if entry.starts_with('.') {
        return Some(vec![entry]);
    }
    let (mut statements, mut rest) = (Vec::new(), entry);
    while let Some((statement, after)) = split_statement(rest) {
        statements.push(statement.trim_start());
        rest = after;
    }
    rest.lines().all(is_blank).then_some(statements)
}

/// An error or Ctrl-C ends the entry, and not the shell.
async fn run_entry(client: &mut Client, statements: &[&str]) -> Flow {
    for sql in statements {
        let result = tokio::select! {
            result = client.run(Source { sql, line: 1, script: None }) => result,
            _ = tokio::signal::ctrl_c() => Err(console::report(&Error::new(SqlState::Cancelled, "cancelled"), None)),
        };
        match result {
            Ok(Flow::Continue) => {}
            Ok(Flow::Quit) => return Flow::Quit,
            Err(Failed) => break,
        }
    }
    Flow::Continue
}

impl From<ReadlineError> for Failed {
    fn from(error: ReadlineError) -> Self {
        Error::new(SqlState::Io, format!("cannot use the terminal: {error}")).into()
    }
}
