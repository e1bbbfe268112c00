//! Marker columns: tables that carry, in each row, who may see it.

use serde::{Deserialize, Serialize};

/// The table that maps marker roles to their ids.
pub const ROLES_TABLE: &str = "exa_roles_mapping";
/// The table that holds each user's role mask.
pub const USERS_TABLE: &str = "exa_rls_users";
/// The table that lists each user's groups.
pub const GROUPS_TABLE: &str = "exa_group_members";

/// The ids that a marker role can have.
pub const ROLE_IDS: std::ops::RangeInclusive<i64> = 1..=63;
/// The bit of the public role, which everyone has.
pub const PUBLIC_BIT: u64 = 1 << 63;

/// Whether `name` is one of the tables that decide marker roles, and so is for superusers only.
pub fn is_administration_table(name: &str) -> bool {
    [ROLES_TABLE, USERS_TABLE, GROUPS_TABLE].iter().any(|reserved| reserved.eq_ignore_ascii_case(name))
}

/// The bit of a role id. Id 64 stands for the public role.
pub fn bit(id: i64) -> Option<u64> {
    (1..=64).contains(&id).then(|| 1 << (id - 1))
}

/// How a roles marker and a tenant marker on one table combine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Combination {
    /// Both must pass.
    All,
    /// Either is enough.
    Any,
}

/// What a marker column says about its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Marker {
    /// `exa_row_roles`: a mask of the roles that may see it.
    Roles,
    /// `exa_row_tenant`: the user that may see it.
    Tenant,
    /// `exa_row_group`: the group that may see it.
    Group,
}

impl Marker {
    /// The marker that a column of this name is.
    pub fn of(column: &str) -> Option<Self> {
        [("exa_row_roles", Self::Roles), ("exa_row_tenant", Self::Tenant), ("exa_row_group", Self::Group)]
            .into_iter()
            .find_map(|(name, marker)| name.eq_ignore_ascii_case(column).then_some(marker))
    }
}

/// The marker columns of one table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Markers(Vec<(Marker, String)>);

/// A set of marker columns that has no meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MarkerClash {
    /// No published design combines these two.
    #[error("it has both a roles marker and a group marker")]
    RolesWithGroup,
    /// Files other than SQLite's can hold names that differ only in letter case.
    #[error("it has the same marker column twice")]
    Repeated,
}

impl Markers {
    /// The markers among a table's columns.
    pub fn among<'a>(columns: impl IntoIterator<Item = &'a str>) -> Self {
        Self(columns.into_iter().filter_map(|name| Some((Marker::of(name)?, name.to_owned()))).collect())
    }

    /// Each marker with its column's exact name.
    pub fn iter(&self) -> impl Iterator<Item = (Marker, &str)> {
        self.0.iter().map(|(marker, column)| (*marker, column.as_str()))
    }

    /// Whether the table is unprotected.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The column that holds `marker`.
    pub fn column(&self, marker: Marker) -> Option<&str> {
        self.iter().find_map(|(found, column)| (found == marker).then_some(column))
    }

    /// The tenant column, if it is the only marker. A new row can then be stamped with its author.
    pub fn sole_tenant(&self) -> Option<&str> {
        self.column(Marker::Tenant).filter(|_| self.0.len() == 1)
    }

    /// How the markers combine, given the table's setting for roles with tenant.
    pub fn combination(&self, setting: Combination) -> Result<Combination, MarkerClash> {
        if self.iter().any(|(marker, column)| self.column(marker) != Some(column)) {
            return Err(MarkerClash::Repeated);
        }
        match (self.column(Marker::Roles), self.column(Marker::Group)) {
            (Some(_), Some(_)) => Err(MarkerClash::RolesWithGroup),
            (Some(_), None) => Ok(setting),
            (None, _) => Ok(Combination::Any),
        }
    }
}
