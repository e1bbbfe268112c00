//! The `cordon-cluster` command.

use std::io::Write;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use cordon::Result;
use cordon::protocol::io_error;
use cordon_cluster::{Address, Executor, Network, Scheduler};
use cordon_process::{cores, memory_ration, size, stop_signal};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Run the queries of `cordon sql --cluster` and `cordon serve --cluster` on Apache Ballista.
#[derive(Parser)]
#[command(name = "cordon-cluster", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Take queries, and share them out among the executors
    Scheduler {
        /// The address to listen on; any but a loopback address needs mutual TLS
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
        listen: Address,
        #[command(flatten)]
        tls: Tls,
    },
    /// Run a scheduler's tasks; it must be able to read the same files as cordon
    Executor(ExecutorArguments),
}

#[derive(Args)]
struct ExecutorArguments {
    /// The scheduler's address
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
    scheduler: Address,
    /// The address to serve rows on; any but a loopback address needs mutual TLS
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    listen: Address,
    /// The host under which the others reach it [default: the one in --listen]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    /// How many tasks it runs at once [default: one for each core]
    #[arg(long, value_name = "N")]
    tasks: Option<NonZeroU16>,
    /// The memory that its tasks may hold together [default: 4GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<usize>,
    /// Where it keeps rows between stages, unencrypted [default: the folder for temporary files]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    #[command(flatten)]
    tls: Tls,
}

#[derive(Args)]
#[command(next_help_heading = "Mutual TLS")]
struct Tls {
    /// The authority that signs the scheduler, the executors and the clients, and nobody else
    #[arg(long, value_name = "FILE", requires_all = ["tls_cert", "tls_key"])]
    tls_ca: Option<PathBuf>,
    /// This process's certificate, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_ca")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_ca")]
    tls_key: Option<PathBuf>,
}

#[tokio::main]
async fn main() -> ExitCode {
    // A panic's message could quote a hidden value. The query that it ends reports it instead.
    std::panic::set_hook(Box::new(|_| log("internal error; please report it")));
    let Err(error) = until_stopped(Arguments::parse().command).await else { return ExitCode::SUCCESS };
    log(&error.to_string());
    error.hint().into_iter().for_each(|hint| log(&format!("HINT: {hint}")));
    ExitCode::FAILURE
}

async fn until_stopped(command: Command) -> Result<()> {
    let stop = stop_signal().map_err(io_error)?;
    tokio::select! {
        ended = run(command) => ended,
        () = stop => Ok(()),
    }
}

async fn run(command: Command) -> Result<()> {
    match command {
        Command::Scheduler { listen, tls } => {
            let scheduler = Scheduler::bind(&listen, tls.network()?).await?;
            log(&format!("listening on {}", scheduler.address()));
            scheduler.run().await
        }
        Command::Executor(given) => {
            let executor = Executor {
                scheduler: &given.scheduler,
                listen: &given.listen,
                advertise: given.advertise.as_deref(),
                network: given.tls.network()?,
                tasks: given.tasks.map_or(cores(), |tasks| tasks.get().into()),
                memory_bytes: given.max_memory.unwrap_or(memory_ration(4 << 30)),
                work_dir: &given.work_dir.unwrap_or_else(std::env::temp_dir),
                log,
            };
            executor.run().await
        }
    }
}

impl Tls {
    fn network(&self) -> Result<Network> {
        match (&self.tls_ca, &self.tls_cert, &self.tls_key) {
            (Some(authority), Some(certificate), Some(key)) => Network::with_tls(authority, certificate, key),
            _ => Ok(Network::default()),
        }
    }
}

fn log(line: &str) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}
