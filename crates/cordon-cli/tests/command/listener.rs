//! A process that serves on a port of its own choice, until it is dropped.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::process::{Child, ChildStderr, Command, Stdio};

pub(crate) struct Listener {
    pub(crate) port: u16,
    process: Child,
    log: BufReader<ChildStderr>,
}

impl Listener {
    /// The command's first line must be `listening on HOST:PORT`.
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut listener = Self { port: 0, log: BufReader::new(process.stderr.take().unwrap()), process };
        let line = listener.next_line();
        let port = line
            .strip_prefix("listening on ")
            .and_then(|address| address.trim().rsplit(':').next()?.parse().ok());
        listener.port = port.unwrap_or_else(|| panic!("{command:?} said: {line}"));
        listener
    }

    pub(crate) fn next_line(&mut self) -> String {
        let mut line = String::new();
        self.log.read_line(&mut line).unwrap();
        line
    }

    pub(crate) fn process_id(&self) -> u32 {
        self.process.id()
    }

    /// Gives it no chance to tidy up.
    pub(crate) fn kill(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }

    /// Waits for it to exit, and gives its status and all that it has printed and was not yet read.
    pub(crate) fn wait(&mut self) -> (Option<i32>, String) {
        let mut log = String::new();
        self.log.read_to_string(&mut log).unwrap();
        (self.process.wait().unwrap().code(), log)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A port that takes connections and never answers, for as long as the socket is kept.
pub(crate) fn silent_port() -> (TcpListener, u16) {
    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}
