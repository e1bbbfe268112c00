//! Roles and membership.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// A user or a group.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Role {
    /// Never reused, so that a session cannot outlive its role and become a namesake.
    pub id: u32,
    /// Whether the role may start a session.
    pub login: bool,
    /// Whether the role, and every member of it, is exempt from all checks.
    pub superuser: bool,
    /// The roles that were granted to this one directly.
    pub member_of: BTreeSet<String>,
    /// What the role logs in with.
    pub credential: Option<Credential>,
}

/// A role's key pair, in the text forms of `cordon-seal`.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Credential {
    /// The pair, locked under the role's password.
    Password(String),
    /// The public half. The secret is kept outside the database.
    Key(String),
}

impl std::fmt::Debug for Credential {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Password(_) => "Password",
            Self::Key(_) => "Key",
        })
    }
}

/// A role with its memberships followed to the end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub(crate) name: String,
    pub(crate) roles: BTreeSet<String>,
    pub(crate) superuser: bool,
}

impl Member {
    /// The role's own name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The role itself, `public`, and every role that it belongs to.
    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.roles.iter().map(String::as_str)
    }

    /// The roles that it belongs to, without itself and `public`.
    pub fn groups(&self) -> impl Iterator<Item = &str> {
        self.roles().filter(|role| *role != self.name && *role != crate::PUBLIC)
    }

    /// Whether the role is a superuser, or belongs to one.
    pub fn is_superuser(&self) -> bool {
        self.superuser
    }

    /// Whether the role is `role` or belongs to it.
    pub fn belongs_to(&self, role: &str) -> bool {
        self.roles.contains(role)
    }

    /// Whether the role may `SET ROLE` to `role`, and so act as the owner of what that owns.
    pub fn can_become(&self, role: &str) -> bool {
        self.superuser || self.belongs_to(role)
    }

    pub(crate) fn belongs_to_any(&self, roles: &BTreeSet<String>) -> bool {
        !self.roles.is_disjoint(roles)
    }
}
