//! What one role may see of a database.

use std::collections::{BTreeMap, BTreeSet};

use cordon_policy::{Member, Privilege, TableName};

use crate::Type;

/// All that the system tables and their functions may tell one role.
pub struct Inventory {
    /// That role.
    pub caller: String,
    /// The roles that it may know of, `admin` and every owner among them.
    pub roles: Vec<Role>,
    /// Each name of a schema, with the real schema that it stands for.
    pub schemas: BTreeMap<String, String>,
    /// The names of the schemas in which it looks for a table, in order.
    pub search_path: Vec<String>,
    /// The tables and views on which it has a privilege.
    pub relations: Vec<Relation>,
    /// The grants on the database that it may know of.
    pub grants: Vec<Grant>,
    /// Its session's settings.
    pub settings: BTreeMap<String, String>,
    /// Asked only about the relations above, and roles with a [`Standing`].
    pub rights: Box<dyn Rights>,
}

/// The engine's own decision on privileges, so that no listing can differ from what is enforced.
pub trait Rights: Send + Sync {
    /// Whether `role` has `privilege` on `table`, and `column` exists for it if one is given.
    fn may(&self, role: &str, privilege: Privilege, table: &TableName, column: Option<&str>) -> bool;
}

/// A user or a group.
pub struct Role {
    /// Its name.
    pub name: String,
    /// `None` if the name is all that the caller may know.
    pub standing: Option<Standing>,
}

/// What a role is and belongs to.
pub struct Standing {
    /// The role with its memberships followed to the end.
    pub member: Member,
    /// The roles that were granted to it directly.
    pub member_of: BTreeSet<String>,
    /// Whether it may start a session.
    pub may_log_in: bool,
    /// Whether it may make tables and views.
    pub may_create: bool,
}

/// A table or a view.
pub struct Relation {
    /// Its name.
    pub name: TableName,
    /// The role that owns it.
    pub owner: String,
    /// Where its rows come from.
    pub kind: Kind,
    /// The columns that exist for the caller.
    pub columns: Vec<Column>,
    /// Its keys and indexes on columns that the caller sees as they are.
    pub indexes: Vec<Index>,
    /// Its checks, if the caller may read them.
    pub checks: Vec<Check>,
    /// Its policies, if the caller may read them.
    pub row_security: RowSecurity,
    /// The grants that cover it, and that the caller may know of.
    pub grants: Vec<Grant>,
}

/// Where a relation's rows come from.
pub enum Kind {
    /// The database file.
    Stored,
    /// Somewhere that cannot be written.
    ReadOnly,
    /// A query, with its text if the caller may read that.
    View(Option<String>),
}

/// A column of a relation.
#[derive(Clone)]
pub struct Column {
    /// The name that queries use.
    pub name: String,
    /// The type in which its values are sent.
    pub ty: Type,
    /// Whether the caller may find NULL in it.
    pub is_nullable: bool,
    /// The SQL of its default, if the caller may read that.
    pub default: Option<String>,
}

/// An index, which may be a key.
#[derive(Clone)]
pub struct Index {
    /// Its name within the table's schema.
    pub name: String,
    /// What it promises.
    pub kind: IndexKind,
    /// Positions in [`Relation::columns`], from 0.
    pub columns: Vec<usize>,
}

/// What an index promises.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndexKind {
    /// It is the primary key.
    Primary,
    /// It is another key.
    Unique,
    /// Nothing.
    Plain,
}

/// A `CHECK` constraint.
pub struct Check {
    /// Its name within the table.
    pub name: String,
    /// Its SQL.
    pub condition: String,
    /// Positions in [`Relation::columns`], from 0.
    pub columns: Vec<usize>,
}

/// A table's policies, and whom they bind.
#[derive(Default)]
pub struct RowSecurity {
    /// Whether the policies are in force.
    pub is_enabled: bool,
    /// Whether they bind the owner.
    pub is_forced: bool,
    /// The policies.
    pub policies: Vec<Policy>,
}

/// What `CREATE POLICY` makes.
pub struct Policy {
    /// Its name within the table.
    pub name: String,
    /// Whether it is one of several of which any is enough.
    pub is_permissive: bool,
    /// The one command that it is for, or `None` for all.
    pub command: Option<Privilege>,
    /// The roles that it is for.
    pub roles: BTreeSet<String>,
    /// The SQL that judges existing rows.
    pub using: Option<String>,
    /// The SQL that judges new rows.
    pub check: Option<String>,
}

/// One privilege of one grantee.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Grant {
    /// A role, or `public`.
    pub grantee: String,
    /// What was granted.
    pub privilege: Privilege,
    /// The column, unless it is on the whole.
    pub column: Option<String>,
}

impl Relation {
    /// A relation that has nothing but columns.
    pub fn new(name: TableName, owner: &str, kind: Kind, columns: Vec<Column>) -> Self {
        Self {
            name,
            owner: owner.into(),
            kind,
            columns,
            indexes: Vec::new(),
            checks: Vec::new(),
            row_security: RowSecurity::default(),
            grants: Vec::new(),
        }
    }

    pub(crate) fn columns_at<'a>(&'a self, positions: &'a [usize]) -> impl Iterator<Item = &'a Column> {
        positions.iter().filter_map(|position| self.columns.get(*position))
    }

    /// The text of a view's query.
    pub(crate) fn query(&self) -> Option<&str> {
        match &self.kind {
            Kind::View(query) => query.as_deref(),
            Kind::Stored | Kind::ReadOnly => None,
        }
    }

    pub(crate) fn is_view(&self) -> bool {
        matches!(self.kind, Kind::View(_))
    }
}
