//! `cordon ccl`: SCQL's column control list, as one `GRANT` for each table and party.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use cordon::{Error, Result, Session, SqlState};
use cordon_policy::disclosure::Constraint;
use cordon_policy::quote_always;
use serde::Deserialize;

use crate::arguments::{DatabaseArguments, Format};
use crate::ask::{tables, texts};
use crate::connect::connect;
use crate::console::{Failed, counted, notice, say};
use crate::named::{meant, table, text_file};

const FORM: &str = r#"write {"column_control_list": [{"col": {"table_name": "t", "column_name": "c"}, "party_code": "role", "constraint": "PLAINTEXT"}]}"#;

/// SCQL sends more beside these fields, and Protocol Buffers spell each in two ways.
#[derive(Deserialize)]
struct List {
    #[serde(alias = "columnControlList")]
    column_control_list: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    col: Column,
    #[serde(alias = "partyCode")]
    party_code: String,
    constraint: String,
}

#[derive(Deserialize)]
struct Column {
    #[serde(alias = "tableName")]
    table_name: String,
    #[serde(alias = "columnName")]
    column_name: String,
}

pub(crate) async fn run(arguments: &DatabaseArguments, path: &Path) -> Result<(), Failed> {
    let entries = read(path)?;
    let (_, mut session) = connect(arguments, false).await?;
    let granted = grant(&entries, &mut session).await;
    session.close().await;
    granted?.iter().for_each(|text| notice(text));
    match arguments.format {
        Format::Table => say(format_args!("Granted {}.", counted(entries.len(), "constraint"))),
        Format::Csv | Format::Json | Format::Markdown | Format::ExcelCsv => Ok(()),
    }
}

fn read(path: &Path) -> Result<Vec<Entry>> {
    let list = serde_json::from_str::<List>(&text_file(path)?);
    let unreadable =
        |cause| Error::new(SqlState::BadArgument, format!("cannot load {}: {cause}", path.display()));
    Ok(list.map_err(|cause| unreadable(cause).with_hint(FORM))?.column_control_list)
}

/// Gives the notices. If it fails, the transaction ends with the session.
async fn grant(entries: &[Entry], session: &mut Session) -> Result<Vec<String>> {
    let (tables, roles) = (tables(session).await?, roles(entries, session).await);
    let (mut columns, mut grants) = (BTreeMap::new(), BTreeMap::<_, BTreeSet<_>>::new());
    for (number, Entry { col, party_code, constraint }) in (1..).zip(entries) {
        let constraint = Constraint::named(constraint.trim()).ok_or_else(|| {
            Error::new(SqlState::BadArgument, format!("entry {number}: there is no constraint {constraint}"))
                .with_hint(format!("there are {}", Constraint::ALL.map(Constraint::name).join(", ")))
        })?;
        let table = table(&col.table_name, &tables);
        if !columns.contains_key(&table) {
            columns.insert(table.clone(), texts(session, &format!("DESCRIBE {table}"), 0).await?);
        }
        let column = meant(&col.column_name, columns.get(&table).into_iter().flatten());
        let item = format!("SELECT {}({column})", constraint.name());
        grants.entry((table, meant(party_code, &roles))).or_default().insert(item);
    }
    let mut notices = Vec::new();
    session.execute_script("BEGIN").await?;
    for ((table, party), items) in grants {
        let statement = format!("GRANT {} ON {table} TO {party}", Vec::from_iter(items).join(", "));
        notices.extend_from_slice(session.execute(&statement, &[]).await?.notices());
    }
    session.execute_script("COMMIT").await.map(|()| notices)
}

/// The parties that are roles by exactly that name. `SHOW ROLES` would list only the caller's own.
async fn roles(entries: &[Entry], session: &mut Session) -> Vec<String> {
    let mut roles = Vec::new();
    for party in entries.iter().map(|entry| &entry.party_code).collect::<BTreeSet<_>>() {
        let asked = session.execute_script(&format!("SHOW GRANTS FOR {}", quote_always(party))).await;
        if !asked.is_err_and(|error| error.state() == SqlState::UnknownObject) {
            roles.push(party.clone());
        }
    }
    roles
}
