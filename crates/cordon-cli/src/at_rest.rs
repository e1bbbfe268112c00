//! `cordon dump` and `cordon row`, which need no login.

use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use cordon::keys::Root;
use cordon::protocol::unreadable;
use cordon::{Credential, Database, Error, SealedRow, SqlState};
use cordon_files::printable;
use cordon_policy::quote_names;

use crate::arguments::{Format, Login};
use crate::connect::{authenticate, open_existing, password};
use crate::console::{Failed, notice, print_batch, say};

// Why a salvage leaves damage in the dump.
const DAMAGED_RULES: &str =
    "damage to the rules or to a sealed table's definition is written as it is; undo it, or restore a backup";
const NO_SUPERUSER: &str =
    "a damaged sealed table is written as it is; to keep just its intact rows, log in as a superuser";

#[derive(Args)]
pub(crate) struct DumpArguments {
    /// The database file
    #[arg(value_name = "DB")]
    path: PathBuf,
    /// Write only what is intact; with a superuser's login, sign damaged sealed tables anew
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    login: Login,
}

#[derive(Subcommand)]
pub(crate) enum RowCommand {
    /// Write one row of a sealed table to standard output, still sealed
    Export {
        /// The database file
        #[arg(value_name = "DB")]
        path: PathBuf,
        /// The sealed table
        table: String,
        /// The row
        #[arg(allow_negative_numbers = true)]
        rowid: i64,
    },
    /// Check an exported row's signatures, without a key
    Verify(RowFile),
    /// Print an exported row, for a role that was granted it
    Open {
        #[command(flatten)]
        file: RowFile,
        #[command(flatten)]
        login: Login,
        /// How to print it
        #[arg(long, default_value = "table")]
        format: Format,
    },
}

#[derive(Args)]
pub(crate) struct RowFile {
    /// The exported row, or - for standard input
    file: PathBuf,
    /// Refuse it unless it is signed under this root, as cordon verify prints it
    #[arg(long, value_name = "FINGERPRINT", value_parser = fingerprint)]
    root: Option<Root>,
}

pub(crate) fn fingerprint(text: &str) -> Result<Root, String> {
    text.trim().parse().map_err(|_| "write the 64 hex digits that cordon verify prints".into())
}

pub(crate) async fn dump(DumpArguments { path, salvage, login }: &DumpArguments) -> Result<(), Failed> {
    let database = open_existing(path)?;
    if !salvage {
        return write_dump(&database);
    }
    let (superuser, obstacle) = match authenticate(&database, login, login.is_given()).await {
        Ok(session) => (Some(session), None),
        Err(damage) if damage.state() == SqlState::Damaged => (None, Some(DAMAGED_RULES)),
        Err(refusal) if login.is_given() => return Err(refusal.into()),
        Err(_) => (None, Some(NO_SUPERUSER)),
    };
    let mut out = BufWriter::new(io::stdout());
    let faults = database.salvage(&mut out, superuser.as_ref())?;
    faults.iter().map(String::as_str).chain(obstacle.filter(|_| !faults.is_empty())).for_each(notice);
    Ok(out.flush()?)
}

pub(crate) fn write_dump(database: &Database) -> Result<(), Failed> {
    let mut out = BufWriter::new(io::stdout());
    database.dump(&mut out)?;
    Ok(out.flush()?)
}

pub(crate) fn row(command: &RowCommand) -> Result<(), Failed> {
    match command {
        RowCommand::Export { .. } if io::stdout().is_terminal() => {
            Err(Error::new(SqlState::BadArgument, "an exported row is not text")
                .with_hint("add > FILE")
                .into())
        }
        RowCommand::Export { path, table, rowid } => {
            io::stdout().write_all(&open_existing(path)?.export_row(table, *rowid)?)?;
            Ok(io::stdout().flush()?)
        }
        RowCommand::Verify(file) => {
            let row = file.verified()?;
            say(format_args!("Row {} of {} is intact.", row.row_id(), printable(row.table())))?;
            say(format_args!("Readers: {}\nRoot: {}", printable(&quote_names(row.readers())), row.root()))
        }
        RowCommand::Open { file, login, format } => {
            let (row, role) = (file.verified()?, login.role());
            let values = match &login.key_file {
                Some(path) => row.open(role, Credential::KeyFile(path)),
                // A role that cannot open it is not asked for a password.
                None if row.readers().all(|reader| reader != role) => {
                    row.open(role, Credential::Password(""))
                }
                None => row.open(role, Credential::Password(&password(role)?)),
            }?;
            Ok(print_batch(&values, (*format).into())?)
        }
    }
}

impl RowFile {
    fn verified(&self) -> cordon::Result<SealedRow> {
        let bytes = read(&self.file).map_err(|cause| unreadable(&self.file, cause))?;
        let row = SealedRow::verify(&bytes).map_err(|error| match error.state() {
            SqlState::Damaged => error.with_hint("give the very bytes that cordon row export wrote"),
            _ => error,
        })?;
        if self.root.is_some_and(|root| root != row.root()) {
            return Err(Error::new(SqlState::Damaged, "the row is not signed under the expected root")
                .with_hint("it comes from another database, or is forged"));
        }
        Ok(row)
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    // SQLite stores nothing longer.
    const MAX_BYTES: u64 = 1 << 30;
    let source: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(MAX_BYTES).read_to_end(&mut bytes).map(|_| bytes)
}
