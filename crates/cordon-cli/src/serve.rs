//! `cordon serve`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use cordon::{Error, Options, SqlState};
use cordon_process::{duration, size, stop_signal};
use cordon_server::{Config, Server, Tls};

use crate::arguments::DatabaseArguments;
use crate::cluster::ClusterArguments;
use crate::connect::{log_in, open};
use crate::console::Failed;

/// Unlike a person at a shell, a server has nobody to stop a query that never ends.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Args)]
#[command(mut_arg("as_role", |flag| flag.hide(true)), mut_arg("format", |flag| flag.hide(true)))]
pub(crate) struct ServeArguments {
    /// The address to listen on; any but a loopback address needs TLS
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:5433")]
    listen: String,
    /// The server's certificate, followed by its chain, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Release data to enclaves with this TCB status too, besides UpToDate; may be repeated
    #[arg(long, value_name = "NAME")]
    allow_status: Vec<String>,
    #[command(flatten)]
    database: DatabaseArguments,
    #[command(flatten)]
    limits: ClientLimits,
    #[command(flatten)]
    cluster: ClusterArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Limits on clients")]
struct ClientLimits {
    /// Clients that are logged in [default: 500]
    #[arg(long, value_name = "N", value_parser = count)]
    max_connections: Option<usize>,
    /// Clients that are not yet logged in [default: 500]
    #[arg(long, value_name = "N", value_parser = count)]
    max_pending_logins: Option<usize>,
    /// The size of one message before login [default: 16KiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_login_message_size: Option<usize>,
    /// The size of one message after login [default: 128MiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_message_size: Option<usize>,
    /// Prepared statements of one client, and likewise its portals [default: 10000]
    #[arg(long, value_name = "N", value_parser = count)]
    max_prepared: Option<usize>,
    /// Results that one client has read only in part [default: 100]
    #[arg(long, value_name = "N", value_parser = count)]
    max_cursors: Option<usize>,
    /// How long a client has to give its password [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = time_limit)]
    login_timeout: Option<Duration>,
    /// How long a transaction may wait for its client [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = time_limit)]
    idle_transaction_timeout: Option<Duration>,
    /// How long a client may keep silent within a message, or while it holds the write lock [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = time_limit)]
    stall_timeout: Option<Duration>,
    /// How long clients get to finish when the server stops [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    drain_timeout: Option<Duration>,
}

pub(crate) async fn run(arguments: &ServeArguments) -> Result<(), Failed> {
    let (config, given) = (arguments.config()?, &arguments.database);
    if given.as_role.is_some() {
        let error = Error::new(SqlState::BadArgument, "--as has no meaning for a server");
        return Err(error.with_hint("each client logs in as its own role, and can then SET ROLE").into());
    }
    let database = open(&given.path, arguments.cluster.added_to(arguments.options())?)?;
    // Clients bring their own credentials, so the server needs none. It keeps a key only if told to.
    if given.login.is_given() || given.simulate_tee.is_some() {
        let mut session = log_in(&database, given).await?;
        if given.login.is_given() {
            session.unlock().await?;
        }
        session.close().await;
    }
    allow_more_files();
    let stop = stop_signal()?;
    let server = Server::bind(database, &arguments.listen, config).await?;
    let _ = io::stderr().write_all(format!("listening on {}\n", server.address()).as_bytes());
    server.run(stop).await;
    Ok(())
}

impl ServeArguments {
    fn options(&self) -> Options {
        let (mut options, given) = (self.database.options(), &self.limits);
        (options.create, options.allowed_tcb_statuses) = (false, self.allow_status.clone());
        if !self.database.has_timeout() {
            options.statement_timeout = Some(DEFAULT_TIMEOUT);
        }
        options.max_prepared = given.max_prepared.unwrap_or(options.max_prepared);
        options.max_cursors = given.max_cursors.unwrap_or(options.max_cursors);
        options
    }

    fn config(&self) -> cordon::Result<Config> {
        let (mut config, given) = (Config::default(), &self.limits);
        let files = self.tls_cert.as_ref().zip(self.tls_key.as_ref());
        config.tls = files.map(|(chain, key)| Tls::from_files(chain, key)).transpose()?;
        config.connections = given.max_connections.unwrap_or(config.connections);
        config.pending_logins = given.max_pending_logins.unwrap_or(config.pending_logins);
        config.login_message_bytes = given.max_login_message_size.unwrap_or(config.login_message_bytes);
        config.message_bytes = given.max_message_size.unwrap_or(config.message_bytes);
        config.login_timeout = given.login_timeout.unwrap_or(config.login_timeout);
        config.idle_transaction_timeout =
            given.idle_transaction_timeout.unwrap_or(config.idle_transaction_timeout);
        config.stall_timeout = given.stall_timeout.unwrap_or(config.stall_timeout);
        config.drain_timeout = given.drain_timeout.unwrap_or(config.drain_timeout);
        Ok(config)
    }
}

fn count(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|count| *count > 0).ok_or_else(|| "write a whole number above 0".into())
}

/// As with `--timeout`, 0 is no limit.
fn time_limit(text: &str) -> Result<Duration, String> {
    duration(text).map(|time| if time.is_zero() { Duration::MAX } else { time })
}

/// Each connection takes three, and a process is commonly allowed 1024 until it asks for more.
fn allow_more_files() {
    #[cfg(unix)]
    {
        use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
        let _ = getrlimit(RLIMIT_NOFILE).and_then(|(_, most)| setrlimit(RLIMIT_NOFILE, most, most));
    }
}
