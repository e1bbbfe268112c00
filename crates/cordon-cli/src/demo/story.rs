//! Statements of several roles, each shown with what it gives.

use cordon::{Database, Session, SqlState};
use cordon_files::OutputFormat;

use crate::console::{Failed, print_rows, say};

/// What is said first, then who runs what.
pub(super) type Step = (&'static str, &'static str, &'static str);

pub(super) async fn tell(database: &Database, setup: &str, steps: &[Step]) -> Result<(), Failed> {
    let mut admin = database.session("admin").await?;
    admin.execute_script(setup).await?;
    admin.close().await;
    for (story, role, sql) in steps {
        if !story.is_empty() {
            say(format_args!("\n{story}\n"))?;
        }
        say(format_args!("{role}> {sql}"))?;
        let mut session = database.session(role).await?;
        attempt(&mut session, sql).await?;
        session.close().await;
    }
    Ok(())
}

pub(super) async fn attempt(session: &mut Session, sql: &str) -> Result<(), Failed> {
    match session.execute(sql, &[]).await {
        Ok(reply) => {
            reply.notices().iter().try_for_each(|notice| say(format_args!("  notice: {notice}")))?;
            Ok(print_rows(reply, OutputFormat::Table).await?)
        }
        Err(refusal) if refusal.state() == SqlState::Refused => {
            say(format_args!("  refused: {}", refusal.message()))
        }
        Err(failure) => Err(failure.into()),
    }
}
