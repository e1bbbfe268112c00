//! A PostgreSQL server on loopback, which stops when it is dropped.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::Folder;
use crate::listener::silent_port;

pub(crate) struct Postgres {
    home: Folder,
    pub(crate) port: u16,
}

impl Postgres {
    /// After its superuser has run `setup`.
    pub(crate) fn start(setup: &str) -> Self {
        let server = Self { home: Folder::new(), port: silent_port().1 };
        server.control(
            "initdb -U postgres --auth-local=trust --auth-host=scram-sha-256 -E UTF8 --locale=C --no-sync",
        );
        let (port, sockets) = (server.port, server.home.0.path().display());
        let settings =
            format!("-c listen_addresses=127.0.0.1 -p {port} -k {sockets} -c fsync=off -c log_statement=all");
        server.control(&format!("pg_ctl start -l log -o '{settings}'"));
        server.run(setup);
        server
    }

    /// Has it offer TLS from now on. Both are PEM.
    pub(crate) fn certify(&self, certificate: &str, key: &str) {
        self.home.write("data/server.crt", certificate);
        self.home.write("data/server.key", key);
        self.home.ok("chown --reference data data/server.*; chmod 600 data/server.key");
        self.run("ALTER SYSTEM SET ssl = on");
        self.control("pg_ctl restart -l log");
    }

    pub(crate) fn stop(&self) {
        self.control("pg_ctl stop -m immediate");
    }

    /// PostgreSQL refuses to run as root, and Debian keeps its programs out of the path.
    fn control(&self, line: &str) {
        let debian = std::fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten()
            .map(|version| version.unwrap().path());
        let programs = debian.max().map_or(PathBuf::new(), |version| version.join("bin/"));
        let is_root = self.home.run("id -u").out.trim() == "0";
        let user = if is_root {
            "chown postgres . && setpriv --reuid postgres --regid postgres --clear-groups"
        } else {
            ""
        };
        let output = self.home.run(&format!("{user} {}{line} -D data", programs.display()));
        assert!(output.status == 0 || line.contains("stop"), "{output:?}");
    }

    pub(crate) fn run(&self, sql: &str) -> String {
        let (port, sockets) = (self.port, self.home.0.path().display());
        let output = self.home.feed(
            &format!(
                "PGCLIENTENCODING=UTF8 psql -XAtq -v ON_ERROR_STOP=1 -h {sockets} -p {port} -U postgres"
            ),
            sql,
        );
        assert_eq!(output.status, 0, "{output:?}");
        output.out
    }

    /// What the server logs during `work`.
    pub(crate) fn hears(&self, work: impl FnOnce()) -> String {
        let before = self.home.path("log").metadata().unwrap().size() as usize;
        work();
        std::fs::read_to_string(self.home.path("log")).unwrap().split_off(before)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
