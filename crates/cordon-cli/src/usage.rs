//! `cordon usage`.

use std::path::Path;

use cordon::{Error, Result, Session, SqlState};
use cordon_policy::quote_text;
use cordon_policy::usage::PolicyFile;

use crate::arguments::DatabaseArguments;
use crate::ask::tables;
use crate::connect::connect;
use crate::console::{Failed, print};
use crate::named::{table, text_file};

pub(crate) async fn run(arguments: &DatabaseArguments, path: &Path) -> Result<(), Failed> {
    let policy =
        PolicyFile::parse(&text_file(path)?).map_err(|fault| Error::new(SqlState::InvalidRule, fault))?;
    let (_, mut session) = connect(arguments, false).await?;
    let outcome = set(&policy, &mut session, arguments).await;
    session.close().await;
    Ok(outcome?)
}

async fn set(policy: &PolicyFile, session: &mut Session, arguments: &DatabaseArguments) -> Result<()> {
    let table = table(&policy.table, &tables(session).await?);
    let statement = format!("CREATE OR REPLACE USAGE POLICY ON {table} AS {}", quote_text(&policy.json));
    let reply = session.execute(&statement, &[]).await.map_err(|error| match error.state() {
        SqlState::UnknownTable => error.with_hint("the file's data_uuid must name the table"),
        _ => error,
    })?;
    print(reply, arguments.format.into()).await
}
