//! `cordon demo`. All that it prints comes from running statements on the database that it builds.

use std::path::Path;

use cordon::{Database, Error, Session, SqlState};
use cordon_files::{OutputFormat, printable};

use crate::console::{Failed, print, say};
use crate::dot::texts;

const SETUP: &str = include_str!("clinic.sql");
const QUERY: &str = "SELECT * FROM patients";
const ROLES: [&str; 4] = ["east_nurse", "west_nurse", "researcher", "billing"];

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
    std::fs::create_dir_all(folder)?;
    std::fs::write(&script, SETUP)?;
    show(&path).await?;

    let (path, script) = (for_shell(&path), for_shell(&script));
    say(format_args!("The database is {path}, and {script} made it. Try:\n"))?;
    say(format_args!(
        "  cordon sql {path} --as researcher -c 'SELECT born, count(*) FROM patients GROUP BY born'"
    ))?;
    say(format_args!("  cordon sql {path} --as billing -c 'EXPLAIN POLICY {QUERY}'"))?;
    say(format_args!("  cordon sql {path} --as east_nurse -c 'SELECT * FROM notes'"))?;
    say(format_args!("  cordon sql {path} -c 'SHOW POLICIES' -c 'SHOW GRANTS'"))?;
    say(format_args!("  cordon check {path}"))
}

async fn show(path: &Path) -> Result<(), Failed> {
    let database = Database::open(path)?;
    let mut owner = database.session("admin").await?;
    owner.execute_script(SETUP).await?;
    say(format_args!("One table, one query: {QUERY}\n\nadmin owns it, and no rule binds an owner\n"))?;
    print(owner.execute(QUERY, &[]).await?, OutputFormat::Table).await?;
    for role in ROLES {
        let mut session = database.session(role).await?;
        say(format_args!("\n{role}"))?;
        explain(&mut session, &mut owner).await?;
        say("")?;
        print(session.execute(QUERY, &[]).await?, OutputFormat::Table).await?;
        session.close().await;
    }
    let attempt = "UPDATE patients SET ward = 'west' WHERE id = 1";
    say(format_args!("\nThe rules bind writes too. east_nurse tries: {attempt}"))?;
    let mut nurse = database.session("east_nurse").await?;
    match nurse.execute_script(attempt).await {
        Ok(()) => say("  It was allowed.\n")?,
        Err(refusal) => say(format_args!("  refused: {}\n", refusal.message()))?,
    }
    nurse.close().await;
    owner.close().await;
    Ok(())
}

/// The grants and rules that bind `reader`. Only the owner can tell what the rules say.
async fn explain(reader: &mut Session, owner: &mut Session) -> Result<(), Failed> {
    const RULES: &str = "SHOW POLICIES ON patients";
    for columns in
        texts(reader, "SHOW GRANTS ON patients", 3).await?.iter().filter(|columns| !columns.is_empty())
    {
        say(format_args!("  is granted only the columns {columns}"))?;
    }
    let binding = texts(reader, RULES, 1).await?;
    let (names, kinds) = (texts(owner, RULES, 1).await?, texts(owner, RULES, 2).await?);
    let (columns, expressions) = (texts(owner, RULES, 4).await?, texts(owner, RULES, 7).await?);
    for (((name, kind), column), expression) in names.iter().zip(kinds).zip(columns).zip(expressions) {
        if binding.contains(name) && expression != "true" {
            say(format_args!(
                "  {kind} {name}: {}{expression}",
                if column.is_empty() { column } else { format!("{column} reads as ") }
            ))?;
        }
    }
    Ok(())
}

fn for_shell(path: &Path) -> String {
    let path = printable(&path.to_string_lossy()).into_owned();
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
}
