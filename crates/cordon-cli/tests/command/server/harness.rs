//! A running server, and its clients. Each role's password is its name followed by `-secret`.

use std::path::Path;
use std::process::Command;

use tokio_postgres::{Client, Config, NoTls, SimpleQueryMessage};

use crate::listener::Listener;
use crate::{Folder, Output, python};

const JDBC_DRIVER: &str = "/usr/share/java/postgresql.jar";
const REMEDY: &str = "is missing; run .ci/install-clients";

/// Serves `main.db` in its folder until it is dropped.
pub(super) struct Server {
    pub(super) process: Listener,
    pub(super) folder: Folder,
    pub(super) port: u16,
}

impl Server {
    /// On a database that `admin` has run `setup` on.
    pub(super) fn start(setup: &str) -> Self {
        Self::with_flags(setup, "")
    }

    pub(super) fn with_flags(setup: &str, flags: &str) -> Self {
        Self::in_folder(Folder::new(), setup, flags)
    }

    pub(super) fn in_folder(folder: Folder, setup: &str, flags: &str) -> Self {
        let output = folder.feed("cordon sql main.db", setup);
        assert_eq!(output.status, 0, "{output:?}");
        Self::on_existing(folder, "", flags)
    }

    /// The shell runs `prelude` first.
    pub(super) fn on_existing(folder: Folder, prelude: &str, flags: &str) -> Self {
        let listen = if flags.contains("--listen") { "" } else { "--listen 127.0.0.1:0" };
        let line = format!("{prelude} exec cordon serve main.db {flags} {listen}");
        let process = Listener::start(folder.command("sh").args(["-c", &line]));
        Self { folder, port: process.port, process }
    }

    /// Runs `sql` as `admin` in another process, and gives its rows as CSV.
    pub(super) fn admin(&self, sql: &str) -> String {
        let output = self.folder.feed("cordon sql main.db --format csv", sql);
        assert_eq!(output.status, 0, "{sql}\n{output:?}");
        output.out
    }

    pub(super) fn config(&self, role: &str) -> Config {
        let mut config = Config::new();
        config.host("127.0.0.1").port(self.port).dbname("main").user(role).password(format!("{role}-secret"));
        config
    }

    pub(super) async fn connect(&self, role: &str) -> Client {
        connect(&self.config(role)).await.unwrap()
    }

    /// Runs `program` in the server's folder, with `PGHOST` and its kin set for `role`.
    pub(super) fn client(&self, role: &str, program: &str, arguments: &[&str]) -> Output {
        let output = self.command(role, program).args(arguments).output();
        output.unwrap_or_else(|_| panic!("{program} {REMEDY}")).into()
    }

    pub(super) fn command(&self, role: &str, program: &str) -> Command {
        let mut command = self.folder.command(program);
        let (port, password) = (self.port.to_string(), format!("{role}-secret"));
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGPORT", &port),
            ("PGDATABASE", "main"),
            ("LC_ALL", "C.UTF-8"),
        ]);
        command.envs([("PGUSER", role), ("PGPASSWORD", &password)]);
        command
    }

    /// What psql prints for `commands`, which must all succeed.
    pub(super) fn psql(&self, role: &str, commands: &[&str]) -> String {
        let mut arguments = vec!["--no-psqlrc", "--set=ON_ERROR_STOP=1"];
        arguments.extend(commands.iter().flat_map(|command| ["--command", command]));
        succeeded(self.client(role, "psql", &arguments))
    }

    /// What a script in `clients/` prints. It has psycopg, asyncpg, SQLAlchemy and pandas, and must succeed.
    pub(super) fn python(&self, role: &str, script: &str) -> String {
        succeeded(self.client(role, &python(), &["-B", &source(script)]))
    }

    /// Likewise for a Java source file, which has the JDBC driver and runs with assertions on.
    pub(super) fn java(&self, role: &str, file: &str) -> String {
        assert!(Path::new(JDBC_DRIVER).exists(), "{JDBC_DRIVER} {REMEDY}");
        succeeded(self.client(role, "java", &["-ea", "-cp", JDBC_DRIVER, &source(file)]))
    }
}

pub(super) async fn connect(config: &Config) -> Result<Client, tokio_postgres::Error> {
    let (client, connection) = config.connect(NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

fn source(name: &str) -> String {
    let path = Path::new("tests/command/server/clients").join(name);
    path.canonicalize().unwrap().to_str().unwrap().into()
}

fn succeeded(output: Output) -> String {
    assert_eq!(output.status, 0, "{}\n{}", output.out, output.err);
    output.out
}

pub(super) fn state<T>(result: Result<T, tokio_postgres::Error>) -> String {
    let error = result.err().unwrap_or_else(|| panic!("it succeeded"));
    error.code().unwrap_or_else(|| panic!("{error:?}")).code().into()
}

/// The simple protocol, in few words.
pub(super) trait Ask {
    /// Each row as its values with spaces between.
    async fn rows(&self, sql: &str) -> Vec<String>;
    /// The SQLSTATE of what must fail.
    async fn state(&self, sql: &str) -> String;
}

impl Ask for Client {
    async fn rows(&self, sql: &str) -> Vec<String> {
        let messages = self.simple_query(sql).await.unwrap_or_else(|error| panic!("{sql}\n{error:?}"));
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some((0..row.len()).map(|at| row.get(at).unwrap_or("NULL"))),
            _ => None,
        });
        rows.map(|values| values.collect::<Vec<_>>().join(" ")).collect()
    }

    async fn state(&self, sql: &str) -> String {
        state(self.simple_query(sql).await)
    }
}
