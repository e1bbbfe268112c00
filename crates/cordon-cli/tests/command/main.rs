//! The real binary, run as users run it.

#![cfg(unix)]
#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic, reason = "a test fails by panicking")]

mod ccl;
#[cfg(feature = "cluster")]
mod cluster;
mod commands;
mod limits;
mod listener;
mod manual;
mod postgres;
#[path = "../../../cordon/tests/engine/random.rs"]
mod random;
mod real_postgres;
mod released;
mod s3;
mod scripts;
mod sealing;
mod server;
mod shell;
#[path = "../../../cordon/tests/engine/twins.rs"]
mod twins;
mod usage;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

const CORDON: &str = env!("CARGO_BIN_EXE_cordon");

/// A folder to run commands in, which is their home too.
struct Folder(TempDir);

#[derive(Debug)]
struct Output {
    status: i32,
    out: String,
    err: String,
}

impl From<std::process::Output> for Output {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Output {
    /// The lines of a result, without its header.
    #[track_caller]
    fn rows(&self) -> Vec<&str> {
        assert_eq!(self.status, 0, "{self:?}");
        self.out.lines().skip(1).collect()
    }

    #[track_caller]
    fn fails_with(&self, text: &str) {
        assert!(self.status == 1 && self.out.is_empty() && self.err.contains(text), "no {text} in {self:?}");
    }
}

/// The Python that `.ci/install-clients` sets up.
fn python() -> String {
    let cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from);
    let cache = cache.or(std::env::home_dir().map(|home| home.join(".cache"))).unwrap();
    cache.join("cordon/venv/bin/python").to_str().unwrap().into()
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    fn command(&self, program: &str) -> Command {
        let path =
            format!("{}:{}", Path::new(CORDON).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new(program);
        command
            .current_dir(&self.0)
            .env_clear()
            .env("PATH", path)
            .env("HOME", self.0.path())
            .env("TERM", "xterm")
            .env("TMPDIR", self.0.path());
        let platform = self.path("platform.json");
        command.envs(platform.exists().then_some((cordon_attest::test_root::VARIABLE, platform)));
        command
    }

    /// Runs a line of shell, with `input` as its standard input.
    fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Output {
        let mut shell = self.command("sh");
        let mut child = shell
            .args(["-c", line])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // A command that fails may not read it all.
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        child.wait_with_output().unwrap().into()
    }

    fn run(&self, line: &str) -> Output {
        self.feed(line, "")
    }

    /// What `cordon sql main.db` prints for `sql`, as CSV. `environment` and `flags` go before and after it.
    fn sql(&self, environment: &str, flags: &str, sql: &str) -> Output {
        self.feed(&format!("{environment} cordon sql main.db --format csv {flags}"), sql)
    }

    /// What a line that must succeed prints.
    fn ok(&self, line: &str) -> String {
        let output = self.run(line);
        assert_eq!(output.status, 0, "{line}\n{output:?}");
        output.out
    }

    /// The error of a line that must fail as a statement does.
    fn fails(&self, line: &str) -> String {
        let output = self.run(line);
        assert_eq!(output.status, 1, "{line}\n{output:?}");
        output.err
    }
}
