//! From the flags of a command to a session.

use std::io::IsTerminal;
use std::path::Path;

use cordon::{Credential, Database, Error, FileKey, Options, Result, Session, SqlState};
use cordon_files::printable;
use cordon_policy::{ADMIN, quote_always};
use zeroize::Zeroizing;

use crate::arguments::{DatabaseArguments, Login};
use crate::console::notice;
use crate::named::text_file;

const PASSWORD_VARIABLE: &str = "CORDON_PASSWORD";
const FILE_KEY_VARIABLE: &str = "CORDON_FILE_KEY";

/// An encrypted file's key comes from the environment, or else from a prompt.
pub(crate) fn open(path: &Path, options: Options) -> Result<Database> {
    open_asking(path, options, || prompt_for_file_key(path))
}

/// Likewise, with another way to `ask` for a key that the environment lacks.
pub(crate) fn open_asking(
    path: &Path,
    mut options: Options,
    ask: impl FnOnce() -> Result<Option<FileKey>>,
) -> Result<Database> {
    if path == ":memory:" {
        return Err(Error::new(SqlState::Unsupported, "a database is always a file")
            .with_hint("name one, or write ./:memory: for a file of that name"));
    }
    let given = std::env::var_os(FILE_KEY_VARIABLE).map(|key| Zeroizing::new(key.into_encoded_bytes()));
    options.file_key = given.and_then(FileKey::new);
    match Database::open_with(path, options.clone()) {
        Err(refusal) if refusal.state() == SqlState::LoginFailed && options.file_key.is_none() => {
            options.file_key = Some(ask()?.ok_or(refusal)?);
            Database::open_with(path, options)
        }
        opened => opened,
    }
}

pub(crate) fn open_existing(path: &Path) -> Result<Database> {
    let mut options = Options::default();
    options.create = false;
    open(path, options)
}

/// Users of SQLCipher's shell may answer with the pragma.
pub(crate) fn prompt_for_file_key(path: &Path) -> Result<Option<FileKey>> {
    let Some(answer) = prompt(&format!("Key of {}", path.display())) else { return Ok(None) };
    Ok(FileKey::from_pragma(&answer).ok().flatten().or_else(|| FileKey::new(&answer)))
}

pub(crate) async fn connect(arguments: &DatabaseArguments, create: bool) -> Result<(Database, Session)> {
    let mut options = arguments.options();
    options.create = create;
    let database = open(&arguments.path, options)?;
    let session = log_in(&database, arguments).await?;
    Ok((database, session))
}

pub(crate) async fn log_in(database: &Database, arguments: &DatabaseArguments) -> Result<Session> {
    let mut session = authenticate(database, &arguments.login, true).await?;
    if let Some(path) = &arguments.simulate_tee {
        session.simulate_tee(&text_file(path)?).await?;
    }
    if let Some(role) = &arguments.as_role {
        set_role(&mut session, role).await?;
    }
    Ok(session)
}

pub(crate) async fn authenticate(database: &Database, login: &Login, may_prompt: bool) -> Result<Session> {
    let user = login.role();
    if let Some(path) = &login.key_file {
        return database.login(user, Credential::KeyFile(path)).await.map_err(|error| match error.state() {
            SqlState::LoginFailed => error.with_hint("--user must name the LOGIN role whose KEY this is"),
            _ => error,
        });
    }
    let given = given_password();
    match database.login(user, Credential::None).await {
        Err(refusal) if refusal.state() == SqlState::LoginFailed => {
            let password = given.or_else(|| may_prompt.then(|| prompt(&format!("Password for {user}")))?);
            let hint = format!("give its password in {PASSWORD_VARIABLE}, or its key with --key-file");
            database.login(user, Credential::Password(&password.ok_or(refusal.with_hint(hint))?)).await
        }
        // Whoever expects a password to vouch for the file must learn that it did not.
        Ok(session) if given.is_some() => {
            notice(&format!("{ADMIN} has no password in this file, so {PASSWORD_VARIABLE} was not checked"));
            Ok(session)
        }
        other => other,
    }
}

/// For a role that must have one.
pub(crate) fn password(user: &str) -> Result<Zeroizing<String>> {
    given_password().or_else(|| prompt(&format!("Password for {user}"))).ok_or_else(|| {
        Error::new(SqlState::LoginFailed, "a password is needed")
            .with_hint(format!("give it in {PASSWORD_VARIABLE}"))
    })
}

fn given_password() -> Option<Zeroizing<String>> {
    std::env::var(PASSWORD_VARIABLE).map(Zeroizing::new).ok()
}

pub(crate) fn prompt(question: &str) -> Option<Zeroizing<String>> {
    let has_terminal = std::io::stdin().is_terminal() || std::io::stderr().is_terminal();
    has_terminal
        .then(|| rpassword::prompt_password(format!("{}: ", printable(question))).ok())?
        .map(Zeroizing::new)
}

/// Takes on the role of exactly that name, or else the one that the name means in SQL.
pub(crate) async fn set_role(session: &mut Session, role: &str) -> Result<()> {
    let mut set =
        async |role: &str| session.execute(&format!("SET ROLE {}", quote_always(role)), &[]).await.map(drop);
    match set(role).await {
        Err(unknown) if unknown.state() == SqlState::UnknownObject => {
            set(&role.to_ascii_lowercase()).await.or(Err(unknown))
        }
        other => other,
    }
}
