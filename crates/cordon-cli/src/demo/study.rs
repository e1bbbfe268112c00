//! Disclosure constraints: two parties study their overlap, and where constraints end, approval begins.

use cordon::{Database, Session, SqlState};
use cordon_files::OutputFormat;

use crate::console::{Failed, print_rows, say};

pub(super) const SETUP: &str = include_str!("study.sql");

/// What is said first, then who runs what.
const STEPS: [(&str, &str, &str); 9] = [
    (
        "Two parties, one study. The insurer lets the gym compute on columns that it may not see.",
        "insurer",
        "SHOW ACCESS ON insured",
    ),
    ("The gym cannot list the insured.", "gym", "SELECT email FROM insured"),
    (
        "It can learn about those whom both know. One member comes daily, too few to show.",
        "gym",
        "SELECT visits, count(*), avg(claims) FROM members JOIN insured USING (email) GROUP BY visits ORDER BY visits",
    ),
    (
        "Constraints judge the form of a query. They cannot stop two sums that differ by one person,\n\
         a run of comparisons, or a join with a table of guesses. Here are one person's claims:",
        "gym",
        "SELECT sum(claims) - sum(claims) FILTER (WHERE age < 70) AS oldest FROM insured",
    ),
    (
        "Against a party that may try that, the owner reviews each query.",
        "insurer",
        "ALTER TABLE insured SET (require_approval = true)",
    ),
    ("", "gym", "REQUEST QUERY overlap AS SELECT count(*) FROM members JOIN insured USING (email)"),
    ("", "gym", "RUN QUERY overlap"),
    ("", "insurer", "APPROVE QUERY overlap"),
    ("", "gym", "RUN QUERY overlap"),
];

pub(super) async fn show(database: &Database) -> Result<(), Failed> {
    let mut admin = database.session("admin").await?;
    admin.execute_script(SETUP).await?;
    admin.close().await;
    for (story, role, sql) in STEPS {
        if !story.is_empty() {
            say(format_args!("\n{story}\n"))?;
        }
        say(format_args!("{role}> {sql}"))?;
        let mut session = database.session(role).await?;
        attempt(&mut session, sql).await?;
        session.close().await;
    }
    say("")
}

async fn attempt(session: &mut Session, sql: &str) -> Result<(), Failed> {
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
