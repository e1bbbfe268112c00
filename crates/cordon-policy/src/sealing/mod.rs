//! Row grants, and the decision of who may hold which key of a sealed table.

mod access;
mod row_grants;
mod row_ids;
mod signed;

use serde::{Deserialize, Serialize};

pub use access::{Access, RowSet, TableAccess};
pub use row_grants::{ON_ROWS, RowGrant, RowGrants};
pub use row_ids::RowIds;
pub use signed::SignedPart;

use crate::{Catalog, Credential, Relation, TableName};

/// What has been said about sealing one table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sealing {
    /// Set by `ENABLE ENCRYPTION` and by a row grant, and cleared by `DISABLE ENCRYPTION` alone.
    pub encrypted: bool,
    /// The privileges on single rows.
    pub row_grants: RowGrants,
}

impl Sealing {
    /// Whether the table is plain, and has no row grants.
    pub fn is_empty(&self) -> bool {
        !self.encrypted && self.row_grants.is_empty()
    }

    /// Gives `grantee` `privileges` on `rows`. The table stays sealed when they are revoked.
    pub fn grant(&mut self, grantee: &str, privileges: &[crate::Privilege], rows: &RowIds) {
        self.row_grants.give(grantee, privileges, rows);
        self.encrypted |= !self.row_grants.is_empty();
    }
}

impl Catalog {
    /// The roles that can log in with a password or key.
    pub fn key_holders(&self) -> impl Iterator<Item = (&str, &Credential)> {
        let logins = self.roles.iter().filter(|(_, role)| role.login);
        logins.filter_map(|(name, role)| Some((name.as_str(), role.credential.as_ref()?)))
    }

    /// Those of them that are superusers, and so hold the root key.
    pub fn root_holders(&self) -> impl Iterator<Item = &str> {
        let names = self.key_holders().map(|(name, _)| name);
        names.filter(|name| self.member(name).is_some_and(|member| member.is_superuser()))
    }

    /// Whether there is a superuser to hold keys. Until there is, nothing is encrypted.
    pub fn can_seal(&self) -> bool {
        self.root_holders().next().is_some()
    }

    /// The tables that are sealed, or will be as soon as the catalog [can seal](Self::can_seal).
    pub fn tables_to_seal(&self) -> impl Iterator<Item = (&TableName, &Relation)> {
        let relations = self.relations.iter().map(|(name, relation)| (name, &**relation));
        relations.filter(|(_, relation)| !relation.sealing.is_empty())
    }
}
