//! A client that sends any bytes, for what no driver would do.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::Server;

/// Far beyond any limit that the tests set. It only keeps a broken server from hanging them.
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct Raw(TcpStream);

impl Raw {
    pub(super) fn connect(server: &Server) -> Self {
        let socket = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    /// One that has been asked for its password.
    pub(super) fn greeted(server: &Server, role: &str) -> Self {
        let mut raw = Self::connect(server);
        raw.send_bytes(&framed(format!("\0\x03\0\0user\0{role}\0\0").as_bytes()));
        assert_eq!(raw.receive().unwrap().0, b'R');
        raw
    }

    pub(super) fn logged_in(server: &Server, role: &str) -> Self {
        let mut raw = Self::greeted(server, role);
        raw.send(b'p', format!("{role}-secret\0"));
        assert!(raw.answer().ends_with("Z"));
        raw
    }

    pub(super) fn send_bytes(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }

    pub(super) fn send(&mut self, kind: u8, body: impl AsRef<[u8]>) {
        self.send_bytes(&[&[kind][..], &framed(body.as_ref())].concat());
    }

    pub(super) fn receive(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut header = [0; 5];
        self.0.read_exact(&mut header).ok()?;
        let [kind, length @ ..] = header;
        let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
        self.0.read_exact(&mut body).ok().map(|()| (kind, body))
    }

    /// The type of each message up to `ReadyForQuery` or the end, with its SQLSTATE for an error.
    pub(super) fn answer(&mut self) -> String {
        let mut kinds = Vec::new();
        while let Some((kind, body)) = self.receive() {
            let mut fields = body.split(|byte| *byte == 0).filter(|_| kind == b'E');
            let state = fields.find_map(|field| field.strip_prefix(b"C"));
            kinds.push(String::from_utf8_lossy(state.unwrap_or(&[kind])).into_owned());
            if kind == b'Z' {
                break;
            }
        }
        kinds.join(" ")
    }
}

fn framed(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 4).to_be_bytes(), body].concat()
}
