//! `cordon check`.

use std::sync::Arc;

use cordon::arrow::array::{ArrayRef, RecordBatch, StringArray};
use cordon::{Finding, Severity};
use cordon_files::{OutputFormat, printable};

use crate::arguments::DatabaseArguments;
use crate::connect::connect;
use crate::console::{Failed, counted, print_batch, say};

pub(crate) async fn run(arguments: &DatabaseArguments) -> Result<(), Failed> {
    let (_, mut session) = connect(arguments, false).await?;
    let findings = session.check().await;
    session.close().await;
    let findings = findings?;
    let errors = findings.iter().filter(|finding| finding.severity == Severity::Error).count();
    match arguments.format.into() {
        OutputFormat::Table => print_prose(&findings, errors)?,
        format => print_rows(&findings, format)?,
    }
    if errors == 0 { Ok(()) } else { Err(Failed) }
}

fn print_prose(findings: &[Finding], errors: usize) -> Result<(), Failed> {
    for Finding { severity, table, message, hint, .. } in findings {
        say(printable(&format!("{severity}: {table}: {message}")))?;
        hint.iter().try_for_each(|hint| say(format_args!("  hint: {}", printable(hint))))?;
    }
    let counts: Vec<_> = [(errors, "error"), (findings.len() - errors, "warning")]
        .into_iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, noun)| counted(count, noun))
        .collect();
    say(if counts.is_empty() { "No problems found.".into() } else { counts.join(", ") })
}

fn print_rows(findings: &[Finding], format: OutputFormat) -> cordon::Result<()> {
    let column = |value: fn(&Finding) -> Option<String>| {
        Arc::new(findings.iter().map(value).collect::<StringArray>()) as ArrayRef
    };
    let rows = RecordBatch::try_from_iter([
        ("severity", column(|finding| Some(finding.severity.to_string()))),
        ("table", column(|finding| Some(finding.table.clone()))),
        ("message", column(|finding| Some(finding.message.clone()))),
        ("hint", column(|finding| finding.hint.clone())),
    ])?;
    print_batch(&rows, format)
}
