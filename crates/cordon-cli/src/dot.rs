//! The commands that start with a dot.

use clap::ValueEnum;
use cordon::{Error, FileKey, SqlState};
use cordon_files::printable;
use cordon_policy::{TableName, quote_text};
use zeroize::Zeroizing;

use crate::arguments::Format;
use crate::ask::{tables, texts};
use crate::at_rest::write_dump;
use crate::connect::{prompt, set_role};
use crate::console::{Failed, say};
use crate::script::{Client, Flow};

/// Each with its argument, and what it does.
pub(crate) const COMMANDS: [(&str, &str, &str); 9] = [
    (".tables", "", "list the tables and views that this role may use"),
    (".schema", "[TABLE]", "show how one or all of them are defined"),
    (".roles", "", "list the roles"),
    (".as", "[ROLE]", "see what ROLE sees; without one, go back to your own"),
    (".format", "FORMAT", "print results as table, csv, json, markdown or excel-csv"),
    (".dump", "", "write the whole file as SQL for sqlite3"),
    (".rekey", "", "encrypt the whole file, change its key, or decrypt it"),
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
            (".rekey", keys) => self.rekey(keys).await?,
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

    /// A dump would not hold what a transaction has yet to commit.
    async fn dump(&mut self) -> Result<(), Failed> {
        if self.session.in_transaction().await {
            return Err(Error::new(SqlState::InTransaction, ".dump cannot run inside a transaction")
                .with_hint("COMMIT first")
                .into());
        }
        write_dump(&self.database)
    }

    /// Takes the keys from prompts, or as the shell of SQLite's encryption extension does.
    async fn rekey(&mut self, arguments: &str) -> Result<(), Failed> {
        let word = |word: &str| {
            Zeroizing::new(if ["\"\"", "''"].contains(&word) { String::new() } else { word.into() })
        };
        let keys = match arguments.split_whitespace().collect::<Vec<_>>()[..] {
            _ if arguments.split_whitespace().any(|key| word(key).starts_with(['"', '\''])) => None,
            [] => prompt("New key, or nothing to decrypt").and_then(|key| Some((key, prompt("Once more")?))),
            [new] => Some((word(new), word(new))),
            [old, new, again] => {
                self.session
                    .execute(&Zeroizing::new(format!("PRAGMA key = {}", quote_text(&word(old)))), &[])
                    .await?;
                Some((word(new), word(again)))
            }
            _ => None,
        };
        let (key, _) = keys.filter(|(key, again)| key == again).ok_or_else(|| {
            Error::new(SqlState::BadArgument, ".rekey needs the same new key twice; nothing was changed")
                .with_hint("type .rekey alone to be asked, or use PRAGMA rekey = 'text'")
        })?;
        Ok(self.session.rekey(FileKey::new(&key)).await?)
    }
}
