//! `cordon verify`.

use std::path::{Path, PathBuf};

use clap::Args;
use cordon::keys::Root;
use cordon::{Error, SqlState};
use cordon_audit::{Fault, Summary};
use cordon_files::printable;

use crate::at_rest::fingerprint;
use crate::connect::open_existing;
use crate::console::{Failed, counted, notice, say};

#[derive(Args)]
pub(crate) struct VerifyArguments {
    /// The database file; it needs no login
    #[arg(value_name = "DB", required_unless_present = "audit")]
    path: Option<PathBuf>,
    /// Fail unless the database has this root
    #[arg(long, value_name = "FINGERPRINT", value_parser = fingerprint, requires = "path")]
    root: Option<Root>,
    /// Check that no line of this audit trail was changed, added or removed
    #[arg(long, value_name = "FILE")]
    audit: Option<PathBuf>,
}

pub(crate) fn run(arguments: &VerifyArguments) -> Result<(), Failed> {
    let database = arguments.path.as_ref().map_or(Ok(()), |path| database(path, arguments.root));
    arguments.audit.as_deref().map_or(Ok(()), audit).and(database)
}

fn database(path: &Path, root: Option<Root>) -> Result<(), Failed> {
    let found = open_existing(path)?.verify(root)?;
    match found.root {
        Some(root) => say(format_args!("Root: {root}")),
        None => say("Root: none"),
    }?;
    found.faults.iter().try_for_each(|fault| say(format_args!("Fault: {}", printable(fault))))?;
    if let Some(first) = found.faults.first() {
        return Err(Error::new(SqlState::Damaged, format!("{} is damaged or forged", path.display()))
            .with_detail(format!("faults: {}, of which the first is: {first}", found.faults.len()))
            .with_hint("restore a backup, or save the rest with cordon dump --salvage")
            .into());
    }
    say(format_args!(
        "No faults. Sealed tables: {}, with {}. Tables with checksums: {}.",
        found.sealed_tables,
        counted(found.sealed_rows, "row"),
        found.checksummed_tables
    ))
}

fn audit(path: &Path) -> Result<(), Failed> {
    let Summary { lines, unfinished, last_hash, has_head } = cordon_audit::verify(path).map_err(|fault| {
        let (state, hint) = match fault {
            Fault::Io(_) => (SqlState::Io, "give the file that --audit named"),
            Fault::Newer(..) => (SqlState::Unsupported, "upgrade Cordon"),
            Fault::Resaved(_) => (SqlState::Damaged, "check the original, or a copy of its very bytes"),
            Fault::Changed(_) | Fault::Gap(_) | Fault::Cut(_) | Fault::Unfinished(_) => {
                (SqlState::Damaged, "the lines before that place are whole; compare the rest with a backup")
            }
        };
        Error::new(state, format!("audit trail {}: {fault}", path.display())).with_hint(hint)
    })?;
    if !has_head {
        notice("there is no .head file beside it, so statements removed from its very end would not show");
    }
    if unfinished > 0 {
        notice(&format!(
            "statements without an outcome, which still run or whose process died: {unfinished}"
        ));
    }
    say(format_args!("The chain is whole: {}.", counted(lines, "line")))?;
    if lines > 0 { say(format_args!("Hash of the last line: {last_hash}")) } else { Ok(()) }
}
