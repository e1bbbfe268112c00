//! A database in a folder of its own, and results as text.

use std::path::PathBuf;

use cordon::arrow::array::RecordBatch;
use cordon::arrow::util::display::{ArrayFormatter, FormatOptions};
use cordon::{Credential, Database, Error, Options, Parameter, Result, Session};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use tempfile::TempDir;

pub(crate) struct Scratch {
    pub(crate) database: Database,
    folder: TempDir,
}

impl Scratch {
    /// A new database in which `admin` has run `setup`.
    pub(crate) async fn new(setup: &str) -> Self {
        Self::with_options(setup, |_| {}).await
    }

    pub(crate) async fn with_options(setup: &str, change: impl FnOnce(&mut Options)) -> Self {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
        change(&mut options);
        let scratch =
            Self { database: Database::open_with(folder.path().join("test.db"), options).unwrap(), folder };
        scratch.run(setup).await;
        scratch
    }

    /// A new database whose `admin` has a key, which all its sessions share.
    pub(crate) async fn unlocked() -> Self {
        let scratch = Self::new("").await;
        scratch.unlock().await;
        scratch
    }

    /// Makes it so.
    pub(crate) async fn unlock(&self) {
        self.give_key("admin").await;
        self.login("admin").await.unlock().await.unwrap();
    }

    /// Gives `role` a new key file, through a session that has the database's keys if it is unlocked.
    pub(crate) async fn give_key(&self, role: &str) {
        let key = cordon::generate_key(self.path(&format!("{role}.key"))).unwrap();
        self.run(&format!("ALTER ROLE {role} LOGIN KEY '{key}'")).await;
    }

    /// With the key from [`give_key`](Self::give_key).
    pub(crate) async fn login(&self, role: &str) -> Session {
        self.database.login(role, Credential::KeyFile(&self.path(&format!("{role}.key")))).await.unwrap()
    }

    /// Likewise for a role that has only the file and its own key.
    pub(crate) async fn alone(&self, role: &str) -> Session {
        let database = Database::open(self.path("test.db")).unwrap();
        database.login(role, Credential::KeyFile(&self.path(&format!("{role}.key")))).await.unwrap()
    }

    /// The same file, opened in another way.
    pub(crate) fn reopened(&self, change: impl FnOnce(&mut Options)) -> Database {
        let mut options = Options::default();
        change(&mut options);
        Database::open_with(self.path("test.db"), options).unwrap()
    }

    /// A database that SQLite made by running `setup`.
    pub(crate) fn from_sqlite(setup: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("test.db");
        rusqlite::Connection::open(&path).unwrap().execute_batch(setup).unwrap();
        Self { database: Database::open(path).unwrap(), folder }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: &str) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }

    pub(crate) fn write_parquet(&self, name: &str, batches: &[RecordBatch], rows_per_group: usize) {
        let properties =
            WriterProperties::builder().set_max_row_group_row_count(Some(rows_per_group)).build();
        let file = std::fs::File::create(self.write(name, "")).unwrap();
        let mut writer = ArrowWriter::try_new(file, batches[0].schema(), Some(properties)).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        writer.close().unwrap();
    }

    pub(crate) fn sqlite(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path("test.db")).unwrap()
    }

    pub(crate) async fn session(&self, role: &str) -> Session {
        self.database.session(role).await.unwrap()
    }

    /// Runs a script as `admin`.
    pub(crate) async fn run(&self, script: &str) {
        let mut admin = self.session("admin").await;
        admin.run(script).await;
        admin.close().await;
    }

    pub(crate) fn dump(&self) -> String {
        let mut dump = Vec::new();
        self.database.dump(&mut dump).unwrap();
        String::from_utf8(dump).unwrap()
    }
}

pub(crate) trait Ask {
    /// Each row as its values with spaces between.
    async fn try_rows_with(&mut self, sql: &str, parameters: &[Parameter]) -> Result<Vec<String>>;

    async fn run(&mut self, script: &str);

    async fn try_rows(&mut self, sql: &str) -> Result<Vec<String>> {
        self.try_rows_with(sql, &[]).await
    }

    async fn rows(&mut self, sql: &str) -> Vec<String> {
        self.try_rows(sql).await.unwrap_or_else(|error| panic!("{sql}\n{error:?}"))
    }

    async fn error(&mut self, sql: &str) -> Error {
        self.try_rows(sql).await.err().unwrap_or_else(|| panic!("{sql}\ndid not fail"))
    }

    /// The SQLSTATE with which `sql` fails.
    async fn state(&mut self, sql: &str) -> &'static str {
        self.error(sql).await.state().code()
    }
}

impl Ask for Session {
    async fn try_rows_with(&mut self, sql: &str, parameters: &[Parameter]) -> Result<Vec<String>> {
        Ok(lines(&self.execute(sql, parameters).await?.collect_all().await?))
    }

    async fn run(&mut self, script: &str) {
        self.execute_script(script).await.unwrap_or_else(|error| panic!("{script}\n{error:?}"));
    }
}

pub(crate) fn lines(rows: &RecordBatch) -> Vec<String> {
    cells(rows).iter().map(|row| row.join(" ")).collect()
}

/// With NULL and the empty string as sqllogictest spells them.
pub(crate) fn cells(rows: &RecordBatch) -> Vec<Vec<String>> {
    let options = FormatOptions::new().with_null("NULL");
    let columns: Vec<_> =
        rows.columns().iter().map(|column| ArrayFormatter::try_new(column, &options).unwrap()).collect();
    let spell = |text: String| if text.is_empty() { "(empty)".into() } else { text };
    (0..rows.num_rows())
        .map(|row| columns.iter().map(|column| spell(column.value(row).to_string())).collect())
        .collect()
}

pub(crate) fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}
