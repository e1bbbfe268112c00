//! `cordon import`.

use std::path::{Path, PathBuf};

use cordon::Import;
use cordon_files::printable;
use indicatif::{ProgressBar, ProgressStyle};

use crate::arguments::{Format, ImportArguments};
use crate::connect::connect;
use crate::console::{Failed, counted, notice, say};

pub(crate) async fn run(arguments: &ImportArguments) -> Result<(), Failed> {
    let path = if arguments.file == *"-" { PathBuf::from("/dev/stdin") } else { arguments.file.clone() };
    // Before the database, so that a mistyped path leaves no new file behind.
    let import = Import::open(&arguments.table, path, arguments.reading.pairs())?;
    let is_new = !arguments.database.path.exists();
    let (_, mut session) = connect(&arguments.database, true).await?;

    let bar = progress_bar();
    let shown = bar.clone();
    let import = import.on_progress(move |done, all| {
        shown.update(|state| {
            state.set_len(all);
            state.set_pos(done);
        })
    });
    let result = session
        .import(import)
        .await
        .map(|reply| (reply.notices().to_vec(), reply.rows_affected().unwrap_or(0)));
    bar.finish_and_clear();
    session.close().await;

    if result.is_err() && is_new {
        remove_if_unused(&arguments.database.path);
    }
    let (notices, rows) = result?;
    notices.iter().for_each(|text| notice(text));
    match arguments.database.format {
        Format::Table => {
            say(format_args!("Imported {} into {}.", counted(rows, "row"), printable(&arguments.table)))
        }
        Format::Csv | Format::Json | Format::Markdown | Format::ExcelCsv => Ok(()),
    }
}

/// Removes a database that has nothing but its first page, unless another process has it open.
fn remove_if_unused(path: &Path) {
    const PAGE_BYTES: u64 = 4096;
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    if path.metadata().is_ok_and(|file| file.len() <= PAGE_BYTES) && !Path::new(&log).exists() {
        let _ = std::fs::remove_file(path);
    }
}

/// It draws on standard error, and only if that is a terminal.
fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left");
    ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
