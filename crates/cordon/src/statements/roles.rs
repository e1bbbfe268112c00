//! `CREATE`, `ALTER` and `DROP ROLE`, and membership.

use std::sync::Arc;

use cordon_policy::{ADMIN, Credential, PUBLIC, Role, quote_name};
use cordon_seal::{LockedKey, PublicKey, SecretKey};
use zeroize::Zeroizing;

use super::context::require_role;
use super::{Context, Outcome, Tokens, Work};
use crate::failure::key_error;
use crate::{Error, Result, SqlState, runtime};

const OTHER_ATTRIBUTES: [&str; 14] = [
    "BYPASSRLS",
    "NOBYPASSRLS",
    "CREATEDB",
    "NOCREATEDB",
    "CREATEROLE",
    "NOCREATEROLE",
    "INHERIT",
    "NOINHERIT",
    "REPLICATION",
    "NOREPLICATION",
    "CONNECTION LIMIT",
    "VALID UNTIL",
    "RENAME",
    "SET",
];

pub(crate) enum RoleStatement {
    Create {
        name: String,
        if_not_exists: bool,
        attributes: Attributes,
    },
    /// No name stands for the current role.
    Alter {
        name: Option<String>,
        attributes: Attributes,
    },
    Drop {
        names: Vec<String>,
        if_exists: bool,
    },
    Grant {
        roles: Vec<String>,
        members: Vec<String>,
    },
    Revoke {
        roles: Vec<String>,
        members: Vec<String>,
    },
}

#[derive(Default)]
pub(crate) struct Attributes {
    login: Option<bool>,
    superuser: Option<bool>,
    credential: Option<NewCredential>,
}

enum NewCredential {
    None,
    Password(Zeroizing<String>),
    Key(String),
}

impl RoleStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let statement = if let Some(phrase) = tokens.eat_any(&["CREATE ROLE", "CREATE USER"]) {
            let (if_not_exists, name, mut attributes) =
                (tokens.eat("IF NOT EXISTS"), tokens.name()?, Attributes::parse(tokens)?);
            attributes.login.get_or_insert(phrase == "CREATE USER");
            Self::Create { name, if_not_exists, attributes }
        } else if tokens.eat_any(&["ALTER ROLE", "ALTER USER"]).is_some() {
            let name = if tokens.eat_any(&["CURRENT_USER", "CURRENT_ROLE"]).is_some() {
                None
            } else {
                Some(tokens.name()?)
            };
            Self::Alter { name, attributes: Attributes::parse(tokens)? }
        } else if tokens.eat_any(&["DROP ROLE", "DROP USER"]).is_some() {
            Self::Drop { if_exists: tokens.eat("IF EXISTS"), names: tokens.list(Tokens::name)? }
        } else {
            return Ok(None);
        };
        Ok(Some(Work::Role(statement)))
    }

    /// What follows `GRANT` or `REVOKE`, when that is no privilege.
    pub(super) fn parse_membership(tokens: &mut Tokens, is_grant: bool) -> Result<Self> {
        let roles = tokens.list(Tokens::name)?;
        tokens.expect(if is_grant { "TO" } else { "FROM" })?;
        let members = tokens.list(Tokens::grantee)?;
        tokens.refuse(&["WITH ADMIN OPTION"], "only superusers grant roles")?;
        Ok(if is_grant { Self::Grant { roles, members } } else { Self::Revoke { roles, members } })
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        let each_pair = |roles: &[String],
                         members: &[String],
                         context: &mut Context,
                         change: fn(&mut Context, &str, &str) -> Result<()>| {
            context.require_superuser("grant and revoke roles")?;
            roles.iter().chain(members).try_for_each(|role| require_role(context.rules(), role))?;
            roles
                .iter()
                .try_for_each(|role| members.iter().try_for_each(|member| change(context, role, member)))
        };
        let (command, result) = match self {
            Self::Create { name, if_not_exists, attributes } => {
                ("CREATE ROLE", create(context, &name, if_not_exists, attributes))
            }
            Self::Alter { name, attributes } => {
                let name = name.unwrap_or_else(|| context.role().into());
                ("ALTER ROLE", alter(context, &name, attributes))
            }
            Self::Drop { names, if_exists } => {
                ("DROP ROLE", names.iter().try_for_each(|name| drop_role(context, name, if_exists)))
            }
            Self::Grant { roles, members } => {
                ("GRANT ROLE", each_pair(&roles, &members, context, add_member))
            }
            Self::Revoke { roles, members } => {
                ("REVOKE ROLE", each_pair(&roles, &members, context, remove_member))
            }
        };
        result.map(|()| Outcome::done(command))
    }
}

impl Attributes {
    fn parse(tokens: &mut Tokens) -> Result<Self> {
        let mut attributes = Self::default();
        tokens.eat("WITH");
        while !tokens.is_at_end() {
            // No place: it would be shown with its line, which may hold a password.
            tokens
                .refuse(
                    &OTHER_ATTRIBUTES,
                    "a role has LOGIN, SUPERUSER, and a PASSWORD or KEY; EXCEPT spares one from a rule",
                )
                .and_then(|()| tokens.refuse(&["IN ROLE", "IN GROUP"], "use GRANT role TO role"))
                .map_err(|error| error.at(None))?;
            tokens.eat("ENCRYPTED");
            let is_repeated = match tokens.expect_any(&[
                "LOGIN",
                "NOLOGIN",
                "SUPERUSER",
                "NOSUPERUSER",
                "PASSWORD",
                "KEY",
            ])? {
                word @ ("LOGIN" | "NOLOGIN") => attributes.login.replace(word == "LOGIN").is_some(),
                word @ ("SUPERUSER" | "NOSUPERUSER") => {
                    attributes.superuser.replace(word == "SUPERUSER").is_some()
                }
                _ if tokens.eat("NULL") => attributes.credential.replace(NewCredential::None).is_some(),
                "PASSWORD" => {
                    attributes.credential.replace(NewCredential::Password(tokens.text()?.into())).is_some()
                }
                _ => attributes.credential.replace(NewCredential::Key(tokens.text()?)).is_some(),
            };
            if is_repeated {
                return Err(Error::new(SqlState::BadArgument, "an attribute of the role is given twice")
                    .with_hint("a role has one key pair: give it a PASSWORD or a KEY, not both"));
            }
        }
        Ok(attributes)
    }

    fn apply(self, name: &str, mut role: Role, context: &mut Context) -> Result<()> {
        role.login = self.login.unwrap_or(role.login);
        role.superuser = self.superuser.unwrap_or(role.superuser);
        if name == ADMIN && !(role.login && role.superuser) {
            return Err(Error::new(SqlState::Refused, "admin stays a superuser that can log in")
                .with_hint("give it a password or key instead"));
        }
        if let Some(new) = self.credential {
            role.credential = new.stored(name, &role, context)?;
        }
        context.edit(|catalog| {
            catalog.database_mut().last_role_id = catalog.database.last_role_id.max(role.id);
            catalog.roles.insert(name.into(), Arc::new(role));
        })
    }
}

impl NewCredential {
    fn stored(self, name: &str, role: &Role, context: &Context) -> Result<Option<Credential>> {
        Ok(match self {
            Self::None => None,
            Self::Key(text) => {
                Some(Credential::Key(text.parse::<PublicKey>().map_err(key_error)?.to_string()))
            }
            Self::Password(password) if password.is_empty() => {
                return Err(Error::new(SqlState::BadArgument, "a password cannot be empty")
                    .with_hint("PASSWORD NULL removes one"));
            }
            Self::Password(password) => {
                let key = key_for(role, context).map_err(key_error)?;
                let lock = || context.catalog.storage.with(|store| store.lock_key(&key, &password, name));
                Some(Credential::Password(runtime::blocking(lock)?.to_string()))
            }
        })
    }
}

/// A role that logged in with its password keeps its key pair. A reset by anyone else makes a new one.
fn key_for(role: &Role, context: &Context) -> cordon_seal::Result<Arc<SecretKey>> {
    if let (Some(Credential::Password(locked)), Some(key)) =
        (&role.credential, &context.catalog.user.keys.secret)
        && *locked.parse::<LockedKey>()?.public_key() == key.public_key()?
    {
        return Ok(key.clone());
    }
    SecretKey::generate().map(Arc::new)
}

fn create(context: &mut Context, name: &str, if_not_exists: bool, attributes: Attributes) -> Result<()> {
    context.require_superuser("create roles")?;
    if name.eq_ignore_ascii_case(PUBLIC) || name == "none" {
        return Err(Error::new(SqlState::ReservedName, format!("the role name {name} is reserved")));
    }
    if context.rules().roles.contains_key(name) {
        let taken = Error::new(SqlState::Duplicate, format!("role {} already exists", quote_name(name)));
        return context.skip_or_fail(if_not_exists, taken);
    }
    let id = context.rules().database.last_role_id.saturating_add(1);
    attributes.apply(name, Role { id, ..Role::default() }, context)
}

fn alter(context: &mut Context, name: &str, attributes: Attributes) -> Result<()> {
    // A member that took on a role must not set its password: logging in with that would shed the member's own rules.
    let user = &context.catalog.user.name;
    let is_own = name == context.role()
        && (name == user || context.rules().member(user).is_some_and(|user| user.is_superuser()));
    if !(is_own
        && matches!(
            attributes,
            Attributes { login: None, superuser: None, credential: Some(NewCredential::Password(_)) }
        ))
    {
        context.require_superuser("alter a role, except that each may change its own password")?;
    }
    require_role(context.rules(), name)?;
    let role = context.rules().roles.get(name).map(|role| Role::clone(role)).unwrap_or_default();
    attributes.apply(name, role, context)
}

fn drop_role(context: &mut Context, name: &str, if_exists: bool) -> Result<()> {
    context.require_superuser("drop roles")?;
    if let Err(unknown) = require_role(context.rules(), name) {
        return context.skip_or_fail(if_exists, unknown);
    }
    let role = quote_name(name);
    if name == ADMIN || name == context.role() || name == context.catalog.user.name {
        return Err(Error::new(SqlState::InUse, format!("role {role} cannot be dropped"))
            .with_detail("a database needs admin, and a session its own role"));
    }
    if let Some(dependent) = context.rules().dependent_on_role(name) {
        let error = Error::new(SqlState::StillNeeded, format!("role {role} is still needed"));
        return Err(match dependent.rule {
            Some(rule) => error
                .with_detail(format!("{rule} on {} names it", dependent.table))
                .with_hint("drop that rule first"),
            None => error
                .with_detail(format!("it owns or made {0}, or {0} names it", dependent.table))
                .with_hint("drop that, or use OWNER TO"),
        });
    }
    let before = context.rules().clone();
    context.edit(|catalog| catalog.remove_role(name))?;
    let mut constrained = before
        .relations
        .iter()
        .filter(|(_, table)| table.disclosure.parties().any(|(party, _)| party == name));
    match constrained
        .find_map(|(table, _)| Some((table, before.freed_from_constraints(context.rules(), table)?)))
    {
        Some((table, member)) => {
            Err(Error::new(SqlState::StillNeeded, format!("role {role} is still needed"))
                .with_detail(format!(
                    "without its constraints, {} would read all of {table}",
                    quote_name(member)
                ))
                .with_hint("revoke those constraints first"))
        }
        None => Ok(()),
    }
}

fn add_member(context: &mut Context, role: &str, member: &str) -> Result<()> {
    if context.rules().member(role).is_some_and(|role| role.belongs_to(member)) {
        let message =
            format!("role {} would belong to itself through {}", quote_name(member), quote_name(role));
        return Err(Error::new(SqlState::InvalidGrant, message));
    }
    context.edit(|catalog| {
        catalog.role_mut(member).into_iter().for_each(|member| member.member_of.extend([role.into()]))
    })
}

fn remove_member(context: &mut Context, role: &str, member: &str) -> Result<()> {
    let belongs =
        |context: &Context| context.rules().member(member).is_some_and(|member| member.belongs_to(role));
    let did_belong = belongs(context);
    context.edit(|catalog| {
        catalog.role_mut(member).into_iter().for_each(|member| member.member_of.retain(|held| held != role))
    })?;
    let (role, member) = (quote_name(role), quote_name(member));
    match (did_belong, belongs(context)) {
        (false, _) => context.notice(format!("role {member} did not belong to {role}")),
        (true, true) => context.notice(format!("role {member} still belongs to {role} through another role")),
        (true, false) => {}
    }
    Ok(())
}
