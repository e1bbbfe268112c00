//! Privileges, and who was granted them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Member;

/// Something that `GRANT` gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Privilege {
    /// Reading rows.
    Select,
    /// Adding rows.
    Insert,
    /// Changing rows. Implies `Select`.
    Update,
    /// Removing rows. Implies `Select`.
    Delete,
    /// Making tables and views. Granted on the database only.
    Create,
}

impl Privilege {
    /// What `ALL` means on a table.
    pub const ON_TABLES: [Self; 4] = [Self::Select, Self::Insert, Self::Update, Self::Delete];
}

impl fmt::Display for Privilege {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Select => "SELECT",
            Self::Insert => "INSERT",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
            Self::Create => "CREATE",
        })
    }
}

/// What one grantee holds on one table, or on the database.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    /// Privileges on the whole.
    pub privileges: BTreeSet<Privilege>,
    /// Columns given by `GRANT SELECT (columns)`.
    pub columns: BTreeSet<String>,
    /// Whether columns were given. It outlasts the last of them while a right to write remains, so
    /// that taking a column away never shows the others.
    pub by_column: bool,
}

impl Grant {
    /// Whether this gives `privilege`, outright or by implication.
    pub fn gives(&self, privilege: Privilege) -> bool {
        let has = |privilege| self.privileges.contains(&privilege);
        match privilege {
            Privilege::Select => {
                has(privilege) || has(Privilege::Update) || has(Privilege::Delete) || !self.columns.is_empty()
            }
            Privilege::Insert | Privilege::Update | Privilege::Delete | Privilege::Create => has(privilege),
        }
    }
}

/// The grants on one table, or on the database, by grantee.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grants(BTreeMap<String, Grant>);

impl Grants {
    /// Adds to what `grantee` holds.
    pub fn give(&mut self, grantee: &str, grant: &Grant) {
        if *grant == Grant::default() {
            return;
        }
        let held = self.0.entry(grantee.to_owned()).or_default();
        held.privileges.extend(&grant.privileges);
        held.columns.extend(grant.columns.iter().cloned());
        held.by_column |= !grant.columns.is_empty();
    }

    /// Takes from what `grantee` holds. Taking `SELECT` takes the column grants too.
    pub fn take(&mut self, grantee: &str, grant: &Grant) {
        let Some(held) = self.0.get_mut(grantee) else { return };
        held.privileges.retain(|privilege| !grant.privileges.contains(privilege));
        let takes_select = grant.privileges.contains(&Privilege::Select);
        held.columns.retain(|column| !takes_select && !grant.columns.contains(column));
        if *held == Grant::default() {
            self.0.remove(grantee);
        }
    }

    /// Every grantee with what it holds.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Grant)> {
        self.0.iter().map(|(grantee, grant)| (grantee.as_str(), grant))
    }

    /// The grants that reach `member`, each with the grantee through which it does.
    pub fn reaching<'a>(&'a self, member: &'a Member) -> impl Iterator<Item = (&'a str, &'a Grant)> {
        member.roles().filter_map(|role| Some((role, self.0.get(role)?)))
    }

    pub(crate) fn names(&self, grantee: &str) -> bool {
        self.0.contains_key(grantee)
    }

    pub(crate) fn forget_grantee(&mut self, grantee: &str) {
        self.0.remove(grantee);
    }

    /// Forgets that columns were once given to each grantee that has none left, unless it `still_matters`.
    pub(crate) fn settle(&mut self, still_matters: impl Fn(&str) -> bool) {
        for (grantee, grant) in &mut self.0 {
            grant.by_column &= !grant.columns.is_empty() || still_matters(grantee);
        }
        self.0.retain(|_, grant| *grant != Grant::default());
    }

    /// Follows a column to its new name, or drops it with `None`.
    pub(crate) fn replace_column(&mut self, from: &str, to: Option<&str>) {
        for grant in self.0.values_mut() {
            if grant.columns.remove(from) {
                grant.columns.extend(to.map(str::to_owned));
            }
        }
        self.0.retain(|_, grant| *grant != Grant::default());
    }
}
