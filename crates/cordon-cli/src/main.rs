//! The `cordon` command.

mod arguments;
mod ask;
mod at_rest;
mod attest;
mod ccl;
mod check;
mod cluster;
mod connect;
mod console;
mod demo;
mod dot;
mod import;
mod input;
mod named;
mod progress;
mod script;
mod serve;
mod shell;
mod usage;
mod verify;
mod worker;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use cordon::{Error, SqlState};
use tokio::runtime::Builder;

use crate::arguments::{Arguments, Command};
use crate::console::{Failed, say};

/// A query frees on one thread what it has allocated on another, at which the system's is slow.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // A panic's message could quote a hidden value. The statement that it ends reports it instead.
    std::panic::set_hook(Box::new(|_| {
        if std::thread::current().name() == Some("main") {
            console::report(&Error::new(SqlState::Internal, "internal error; please report it"), None);
        }
    }));
    let matches = Arguments::command().get_matches();
    let Arguments { command } = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let runtime = Builder::new_current_thread().enable_all().build();
    match runtime.map_err(Failed::from).and_then(|runtime| runtime.block_on(run(command, &matches))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failed) => ExitCode::FAILURE,
    }
}

async fn run(command: Command, matches: &clap::ArgMatches) -> Result<(), Failed> {
    match command {
        Command::Demo { dir } => demo::run(dir.as_deref()).await,
        Command::Sql(arguments) => script::run(&arguments, arguments.scripts(matches)).await,
        Command::Import(arguments) => import::run(&arguments).await,
        Command::Serve(arguments) => serve::run(&arguments).await,
        Command::Ccl { database, file } => ccl::run(&database, &file).await,
        Command::Usage { database, file } => usage::run(&database, &file).await,
        Command::Attest(command) => attest::run(&command),
        Command::Worker(arguments) => worker::run(&arguments).await,
        Command::Check(database) => check::run(&database).await,
        Command::Verify(arguments) => verify::run(&arguments),
        Command::Backup { path, file } => Ok(connect::open_existing(&path)?.backup(file)?),
        Command::Dump(arguments) => at_rest::dump(&arguments).await,
        Command::Row(command) => at_rest::row(&command),
        Command::Keygen { file } => say(cordon::generate_key(file)?),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "cordon", &mut script);
            say(String::from_utf8_lossy(&script).trim_end())
        }
    }
}
