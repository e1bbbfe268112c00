//! The shell, on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{CORDON, Folder};

/// Only so that a shell that hangs fails its test.
const PATIENCE: Duration = Duration::from_secs(120);

struct Terminal {
    shell: Child,
    keyboard: File,
    screen: Receiver<u8>,
}

impl Terminal {
    fn open(folder: &Folder) -> Self {
        let pair = nix::pty::openpty(None, None).unwrap();
        let end = || pair.slave.try_clone().unwrap();
        let shell = folder
            .command(CORDON)
            .args(["sql", "a.db"])
            .stdin(end())
            .stdout(end())
            .stderr(end())
            .spawn()
            .unwrap();
        let (keyboard, (sender, screen)) = (File::from(pair.master), channel());
        let output = std::io::BufReader::new(keyboard.try_clone().unwrap());
        std::thread::spawn(move || {
            output.bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte))
        });
        let mut terminal = Self { shell, keyboard, screen };
        terminal.types("", "admin=> ");
        terminal
    }

    /// Types `keys`, and gives what appears up to `awaited`.
    fn types(&mut self, keys: &str, awaited: &str) -> String {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        let mut shown = Vec::new();
        while !shown.ends_with(awaited.as_bytes()) {
            let next = self.screen.recv_timeout(PATIENCE);
            shown.push(
                next.unwrap_or_else(|_| panic!("no {awaited:?} in {:?}", String::from_utf8_lossy(&shown))),
            );
        }
        String::from_utf8(shown).unwrap()
    }

    /// Types `keys`, and waits for `result` and then for `prompt`.
    fn enters(&mut self, keys: &str, result: &str, prompt: &str) {
        self.types(keys, result);
        self.types("", prompt);
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.shell.kill().and_then(|()| self.shell.wait());
    }
}

#[test]
fn it_completes_names_switches_roles_and_outlives_errors() {
    let folder = Folder::new();
    folder.ok("cordon sql a.db -c 'CREATE TABLE patients AS SELECT 6 * 7 AS answer; CREATE ROLE ana'");
    let mut terminal = Terminal::open(&folder);
    terminal.types("sele\t answ\t\r", "admin-> ");
    terminal.enters("from pati\t;\r", " 42", "admin=> ");
    terminal.enters(".schema\r", "answer BIGINT", "admin=> ");
    terminal.types(".as ana\r", "ana=> ");
    terminal.enters("SELECT * FROM patients;\r", "ERROR 42501", "ana=> ");
    terminal.enters(".tables\r", "(0 rows)", "ana=> ");
    terminal.types(".as\rBEGIN;\r", "admin=*> ");
    terminal.types("\x04", "rolled back");
    assert!(terminal.shell.wait().unwrap().success());
}

#[test]
fn history_outlives_the_shell_and_holds_no_password() {
    let folder = Folder::new();
    let mut first = Terminal::open(&folder);
    first.enters("SELECT 6 * 7;\r", " 42", "admin=> ");
    first.enters("create user ana\rpassword 'teapots';\r", "CREATE ROLE", "admin=> ");
    drop(first);
    assert!(!std::fs::read_to_string(folder.path(".cordon_history")).unwrap().contains("teapots"));
    Terminal::open(&folder).types("\x1b[A\r", " 42");
}

#[test]
fn an_interrupt_cancels_the_statement_alone() {
    let folder = Folder::new();
    let mut terminal = Terminal::open(&folder);
    terminal
        .types("SELECT value FROM generate_series(1, 1000000000000) WHERE value < 100000;\r", " 2000\r\n");
    kill(Pid::from_raw(terminal.shell.id().try_into().unwrap()), Signal::SIGINT).unwrap();
    terminal.enters("", "ERROR 57014", "admin=> ");
    terminal.types("SELECT 6 * 7;\r", " 42");
}
