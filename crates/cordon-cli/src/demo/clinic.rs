//! Grants, row rules and masks: one table as each role sees it.

use cordon::{Database, Session};
use cordon_files::OutputFormat;

use crate::ask::texts;
use crate::console::{Failed, print, say};

pub(super) const SETUP: &str = include_str!("clinic.sql");
pub(super) const QUERY: &str = "SELECT * FROM patients";
const ROLES: [&str; 4] = ["east_nurse", "west_nurse", "researcher", "billing"];

pub(super) async fn show(database: &Database) -> Result<(), Failed> {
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
        Ok(()) => say("  It was allowed.")?,
        Err(refusal) => say(format_args!("  refused: {}", refusal.message()))?,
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
