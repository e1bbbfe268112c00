//! The commands that start with a dot.

use std::io::{BufWriter, Write};

use clap::ValueEnum;
use cordon::arrow::array::AsArray;
use cordon::{Error, Session, SqlState};
use cordon_files::printable;
use cordon_policy::TableName;

use crate::arguments::Format;
use crate::connect::set_role;
use crate::console::{Failed, say};
use crate::script::{Client, Flow};

/// Each with its argument, and what it does.
pub(crate) const COMMANDS: [(&str, &str, &str); 8] = [
    (".tables", "", "list the tables and views that this role may use"),
    (".schema", "[TABLE]", "show how one or all of them are defined"),
    (".roles", "", "list the roles"),
    (".as", "[ROLE]", "see what ROLE sees; without one, go back to your own"),
    (".format", "FORMAT", "print results as table, csv, json, markdown or excel-csv"),
    (".dump", "", "write the whole file as SQL for sqlite3; for superusers"),
    (".help", "", "show this list"),
    (".quit", "", "leave, as Ctrl-D does"),
];

impl Client {
    pub(crate) async fn dot_command(&mut self, line: &str) -> Result<Flow, Failed> {
        let line = line.trim().trim_end_matches(';');
        let (command, argument) =
            line.split_once(char::is_whitespace).map_or((line, ""), |(command, rest)| (command, rest.trim()));
        match (command, argument) {
            (".tables", "") => self.print("SHOW TABLES").await?,
            (".roles", "") => self.print("SHOW ROLES").await?,
            (".schema", table) => self.schema(table).await?,
            (".as", "") => self.session.execute_script("RESET ROLE").await?,
            (".as", role) => set_role(&mut self.session, role.trim_matches('"')).await?,
            (".format", name) if let Ok(format) = Format::from_str(name, true) => self.format = format.into(),
            (".dump", "") => self.dump().await?,
            (".help", _) => COMMANDS
                .iter()
                .try_for_each(|(name, argument, effect)| say(format_args!("{name:8}{argument:9}{effect}")))?,
            (".quit" | ".exit", _) => return Ok(Flow::Quit),
            _ => {
                let usage = COMMANDS.iter().find(|(name, ..)| *name == command);
                let hint = usage.map_or(".help lists the commands".into(), |(name, argument, effect)| {
                    format!("{name} {argument}: {effect}")
                });
                return Err(Error::new(
                    SqlState::Syntax,
                    format!("{command} is no command, or takes another argument"),
                )
                .with_hint(hint)
                .into());
            }
        }
        Ok(Flow::Continue)
    }

    async fn schema(&mut self, table: &str) -> Result<(), Failed> {
        let tables = if table.is_empty() {
            tables(&mut self.session).await?.iter().map(TableName::to_sql).collect()
        } else {
            vec![table.into()]
        };
        for table in tables {
            let definition =
                texts(&mut self.session, &format!("SHOW CREATE TABLE {table}"), 0).await?.concat();
            definition.lines().try_for_each(|line| say(printable(line)))?;
        }
        Ok(())
    }

    /// A dump passes over the rules, and would not hold what a transaction has yet to commit.
    async fn dump(&mut self) -> Result<(), Failed> {
        if self.session.in_transaction().await {
            return Err(Error::new(SqlState::InTransaction, ".dump cannot run inside a transaction")
                .with_hint("COMMIT first")
                .into());
        }
        let mut out = BufWriter::new(std::io::stdout());
        if texts(&mut self.session, "SELECT CAST(has_role('admin') AS TEXT)", 0).await? != ["true"] {
            return Err(Error::new(
                SqlState::Refused,
                ".dump passes over the rules, so it is for superusers",
            )
            .with_hint("COPY ... TO STDOUT writes what this role may see")
            .into());
        }
        self.database.dump(&mut out)?;
        Ok(out.flush()?)
    }
}

/// The tables and views that the session's role may use.
pub(crate) async fn tables(session: &mut Session) -> cordon::Result<Vec<TableName>> {
    let (schemas, names) = (texts(session, "SHOW TABLES", 0).await?, texts(session, "SHOW TABLES", 1).await?);
    Ok(schemas.into_iter().zip(names).map(|(schema, name)| TableName::new(schema, name)).collect())
}

/// One text column of a statement's result, with nothing for NULL.
pub(crate) async fn texts(session: &mut Session, sql: &str, column: usize) -> cordon::Result<Vec<String>> {
    let rows = session.execute(sql, &[]).await?.collect_all().await?;
    let values = rows.columns().get(column).and_then(|values| values.as_string_opt::<i32>());
    Ok(values.into_iter().flatten().map(|text| text.unwrap_or_default().into()).collect())
}
