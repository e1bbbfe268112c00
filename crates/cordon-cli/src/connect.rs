//! From the flags of a command to a session.

use std::io::IsTerminal;

use cordon::{Credential, Database, Error, Options, Result, Session, SqlState};
use cordon_files::printable;
use cordon_policy::{ADMIN, quote_always};
use zeroize::Zeroizing;

use crate::arguments::DatabaseArguments;
use crate::named::text_file;

const PASSWORD_VARIABLE: &str = "CORDON_PASSWORD";

pub(crate) fn open(arguments: &DatabaseArguments, options: Options) -> Result<Database> {
    if arguments.path == *":memory:" {
        return Err(Error::new(SqlState::Unsupported, "a database is always a file")
            .with_hint("name one, or write ./:memory: for a file of that name"));
    }
    Database::open_with(&arguments.path, options)
}

pub(crate) async fn connect(arguments: &DatabaseArguments, create: bool) -> Result<(Database, Session)> {
    let mut options = arguments.options();
    options.create = create;
    let database = open(arguments, options)?;
    let mut session = log_in(&database, arguments).await?;
    if let Some(role) = &arguments.as_role {
        set_role(&mut session, role).await?;
    }
    Ok((database, session))
}

pub(crate) async fn log_in(database: &Database, arguments: &DatabaseArguments) -> Result<Session> {
    let mut session = authenticate(database, arguments).await?;
    if let Some(path) = &arguments.simulate_tee {
        session.simulate_tee(&text_file(path)?).await?;
    }
    Ok(session)
}

async fn authenticate(database: &Database, arguments: &DatabaseArguments) -> Result<Session> {
    let user = arguments.user.as_deref().unwrap_or(ADMIN);
    if let Some(path) = &arguments.key_file {
        return database.login(user, Credential::KeyFile(path)).await;
    }
    if let Ok(password) = std::env::var(PASSWORD_VARIABLE).map(Zeroizing::new) {
        return database.login(user, Credential::Password(&password)).await;
    }
    match database.login(user, Credential::None).await {
        Err(refusal) if refusal.state() == SqlState::LoginFailed => match prompt(user) {
            Some(password) => database.login(user, Credential::Password(&password)).await,
            None => Err(refusal
                .with_hint(format!("give its password in {PASSWORD_VARIABLE}, or its key with --key-file"))),
        },
        other => other,
    }
}

/// For a role that must have one.
pub(crate) fn password(user: &str) -> Result<Zeroizing<String>> {
    std::env::var(PASSWORD_VARIABLE).map(Zeroizing::new).ok().or_else(|| prompt(user)).ok_or_else(|| {
        Error::new(SqlState::LoginFailed, "a password is needed").with_hint(format!("give it in {PASSWORD_VARIABLE}"))
    })
}

fn prompt(user: &str) -> Option<Zeroizing<String>> {
    let has_terminal = std::io::stdin().is_terminal() || std::io::stderr().is_terminal();
    has_terminal
        .then(|| rpassword::prompt_password(format!("Password for {}: ", printable(user))).ok())?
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
