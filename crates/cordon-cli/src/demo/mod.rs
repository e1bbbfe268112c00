//! `cordon demo`. All that it prints comes from running statements on the database that it builds.

mod clinic;
mod scoring;
mod story;
mod study;
mod theft;

use std::path::Path;

use cordon::{Database, Error, SqlState};
use cordon_files::printable;

use self::clinic::QUERY;
use crate::console::{Failed, say};

pub(crate) async fn run(folder: Option<&Path>) -> Result<(), Failed> {
    let Some(folder) = folder else {
        let scratch = tempfile::tempdir()?;
        show(&scratch.path().join("clinic.db")).await?;
        return say("To keep this database and query it yourself: cordon demo DIR");
    };
    let (path, script) = (folder.join("clinic.db"), folder.join("clinic.sql"));
    if let Some(taken) = [&path, &script].into_iter().find(|path| path.exists()) {
        return Err(Error::new(SqlState::Duplicate, format!("{} already exists", taken.display()))
            .with_hint("name another folder")
            .into());
    }
    let setup = [clinic::SETUP, study::SETUP, scoring::SETUP].join("\n");
    std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&script, setup)).map_err(|cause| {
        Error::new(SqlState::Io, format!("cannot write in {}: {cause}", folder.display()))
            .with_hint("name another folder")
    })?;
    show(&path).await?;

    let (path, script) = (for_shell(&path), for_shell(&script));
    say(format_args!("The database is {path}, and {script} made it. Try:\n"))?;
    say(format_args!(
        "  cordon sql {path} --as researcher -c 'SELECT born, count(*) FROM patients GROUP BY born'"
    ))?;
    say(format_args!("  cordon sql {path} --as billing -c 'EXPLAIN POLICY {QUERY}'"))?;
    say(format_args!("  cordon sql {path} --as east_nurse -c 'SELECT * FROM notes'"))?;
    say(format_args!("  cordon sql {path} --as gym -c 'EXPLAIN POLICY SELECT age FROM insured'"))?;
    say(format_args!("  cordon sql {path} -c 'SHOW ACCESS ON patients' -c 'SHOW REQUESTS'"))?;
    say(format_args!("  cordon sql {path} --as bank -c 'SHOW LINEAGE OF scores'"))?;
    say(format_args!("  cordon check {path}"))
}

async fn show(path: &Path) -> Result<(), Failed> {
    let database = Database::open(path)?;
    clinic::show(&database).await?;
    story::tell(&database, study::SETUP, &study::STEPS).await?;
    story::tell(&database, scoring::SETUP, &scoring::STEPS).await?;
    theft::show().await?;
    say("")
}

fn for_shell(path: &Path) -> String {
    let path = printable(&path.to_string_lossy()).into_owned();
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
}
