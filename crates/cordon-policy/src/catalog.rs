//! Everything that a database knows about its roles, tables and rules.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::disclosure::Request;
use crate::sealing::{ON_ROWS, RowIds};
use crate::usage::Ancestor;
use crate::{
    ADMIN, Binding, BoundSql, Columns, DEFAULT_SCHEMA, Effect, Grants, Member, PUBLIC, Privilege, Relation,
    RelationKind, Role, RuleName, TableName,
};

/// One version of the roles, tables and rules.
///
/// Entries are shared between versions, so a copy is cheap and [`Catalog::changes_since`] can
/// skip what is untouched.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Catalog {
    /// What concerns the database as a whole.
    pub database: Arc<Database>,
    /// Roles by name.
    pub roles: BTreeMap<String, Arc<Role>>,
    /// Tables and views by name.
    pub relations: BTreeMap<TableName, Arc<Relation>>,
    /// Queries that were requested for approval, by name.
    pub requests: BTreeMap<String, Arc<Request>>,
}

/// The settings, schemas and grants of the database itself.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Database {
    /// Grants that cover every table, present and future.
    pub grants: Grants,
    /// Schemas other than the default one.
    pub schemas: BTreeSet<String>,
    /// Other names for schemas.
    pub virtual_schemas: BTreeMap<String, String>,
    /// Whether enabled row security denies even before a table's first policy.
    pub deny_without_policy: bool,
    /// By schema, the marker role ids whose bits may linger in external tables.
    pub retired_marker_ids: BTreeMap<String, BTreeSet<i64>>,
    /// The id of the newest role.
    pub last_role_id: u32,
    /// The secret behind `mask_hash`, in hex.
    pub hash_secret: Option<String>,
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("grants", &self.grants).finish_non_exhaustive()
    }
}

/// A view, a derived table or a rule that needs something else to exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dependent {
    /// The view or derived table, or the table that has the rule.
    pub table: TableName,
    /// The rule, or `None` for the relation's own definition.
    pub rule: Option<RuleName>,
}

/// A new database: the superuser `admin`, and nothing else.
impl Default for Catalog {
    fn default() -> Self {
        let admin = Role { login: true, superuser: true, ..Role::default() };
        Self {
            database: Arc::default(),
            roles: BTreeMap::from([(ADMIN.to_owned(), Arc::new(admin))]),
            relations: BTreeMap::new(),
            requests: BTreeMap::new(),
        }
    }
}

impl Catalog {
    /// The role `name` with all that it belongs to.
    pub fn member(&self, name: &str) -> Option<Member> {
        self.roles.get(name)?;
        let mut member =
            Member { name: name.to_owned(), roles: BTreeSet::from([PUBLIC.to_owned()]), superuser: false };
        let mut pending = vec![name];
        while let Some(next) = pending.pop() {
            if let Some(role) = self.roles.get(next)
                && member.roles.insert(next.to_owned())
            {
                member.superuser |= role.superuser;
                pending.extend(role.member_of.iter().map(String::as_str));
            }
        }
        Some(member)
    }

    /// The real schema that `name` is, or stands for.
    pub fn schema<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        if name == DEFAULT_SCHEMA || self.database.schemas.contains(name) {
            return Some(name);
        }
        self.database.virtual_schemas.get(name).map(String::as_str)
    }

    /// The database's own entry, for changing.
    pub fn database_mut(&mut self) -> &mut Database {
        Arc::make_mut(&mut self.database)
    }

    /// A role, for changing.
    pub fn role_mut(&mut self, name: &str) -> Option<&mut Role> {
        self.roles.get_mut(name).map(Arc::make_mut)
    }

    /// A table or view, for changing.
    pub fn relation_mut(&mut self, name: &TableName) -> Option<&mut Relation> {
        self.relations.get_mut(name).map(Arc::make_mut)
    }

    /// What would break without `table`, or without that `column` of it.
    ///
    /// A table's own rules go with the table, but they hold on to its columns.
    pub fn dependents(&self, table: &TableName, column: Option<&str>) -> Vec<Dependent> {
        let mut found = Vec::new();
        for (name, relation) in self.relations.iter().filter(|(name, _)| column.is_some() || *name != table) {
            if relation.view().is_some_and(|view| view.query.uses(table, column))
                || relation.ancestors().iter().any(|ancestor| ancestor.is(table, column))
            {
                found.push(Dependent { table: name.clone(), rule: None });
            }
            for (rule_name, rule) in &relation.rules {
                let masks_it = name == table && rule.masked_column() == column;
                if (masks_it && column.is_some())
                    || rule.expressions().iter().any(|sql| sql.uses(table, column))
                {
                    found.push(Dependent { table: name.clone(), rule: Some(rule_name.clone()) });
                }
            }
        }
        found
    }

    /// The first thing that `role` owns or is named in.
    pub fn dependent_on_role(&self, role: &str) -> Option<Dependent> {
        self.relations.iter().find_map(|(name, relation)| {
            let is_maker = relation.derivation.as_ref().is_some_and(|derivation| derivation.maker == role);
            if relation.owner == role
                || is_maker
                || relation.definitions().iter().any(|sql| sql.roles.contains(role))
            {
                return Some(Dependent { table: name.clone(), rule: None });
            }
            let (rule, _) = relation.rules.iter().find(|(_, rule)| rule.names_role(role))?;
            Some(Dependent { table: name.clone(), rule: Some(rule.clone()) })
        })
    }

    /// Removes a role with its grants, memberships and requests.
    pub fn remove_role(&mut self, name: &str) {
        self.roles.remove(name);
        for role in self.roles.values_mut().filter(|role| role.member_of.contains(name)) {
            Arc::make_mut(role).member_of.remove(name);
        }
        for relation in self.relations.values_mut().filter(|relation| relation.grants.names(name)) {
            Arc::make_mut(relation).grants.forget_grantee(name);
        }
        for relation in self
            .relations
            .values_mut()
            .filter(|relation| relation.disclosure.parties().any(|(party, _)| party == name))
        {
            Arc::make_mut(relation).disclosure.take_all(name);
        }
        let is_grantee = |relation: &&mut Arc<Relation>| {
            relation.usage.as_ref().is_some_and(|usage| usage.roles().contains(name))
        };
        for relation in self.relations.values_mut().filter(is_grantee) {
            Arc::make_mut(relation).usage.iter_mut().for_each(|usage| usage.remove_role(name));
        }
        for relation in self.relations.values_mut().filter(|relation| relation.sealing.row_grants.names(name))
        {
            Arc::make_mut(relation).sealing.row_grants.take(name, &ON_ROWS, &RowIds::all());
        }
        self.requests.retain(|_, request| request.requester != name);
        self.database_mut().grants.forget_grantee(name);
    }

    /// Call after taking columns of `table` away. A role that lost its last keeps seeing none while it may write.
    pub fn settle_column_grants(&mut self, table: &TableName) {
        let Some(relation) = self.relations.get(table) else { return };
        let readers = self.roles.keys().filter_map(|role| self.reader(role, []));
        let narrowed = readers.filter(|reader| {
            Privilege::ON_TABLES.into_iter().any(|privilege| reader.may(privilege, table, relation))
                && reader.columns(relation) != Columns::All
        });
        let narrowed: Vec<_> = narrowed.map(|reader| reader.role().clone()).collect();
        if let Some(relation) = self.relation_mut(table) {
            relation.grants.settle(|grantee| narrowed.iter().any(|member| member.belongs_to(grantee)));
        }
    }

    /// A role that has `table` under constraints here, and under none in `later`, where it may still read it.
    pub fn freed_from_constraints(&self, later: &Self, table: &TableName) -> Option<&str> {
        let (before, after) = (self.relations.get(table)?, later.relations.get(table)?);
        let is_freed = |role: &&str| {
            self.reader(role, []).is_some_and(|reader| reader.is_constrained(before))
                && later.reader(role, []).is_some_and(|reader| {
                    !reader.is_constrained(after) && reader.may(Privilege::Select, table, after)
                })
        };
        self.roles.keys().map(String::as_str).find(is_freed)
    }

    /// Renames a table or view. Its grants and rules, and all that reads it, follow.
    pub fn rename_relation(&mut self, from: &TableName, to: &TableName) {
        self.rebind(from, |binding| binding.table = to.clone());
        for request in self.requests.values_mut().filter(|request| request.reads.contains(from)) {
            Arc::make_mut(request).rename_relation(from, to);
        }
        self.change_ancestor(from, |ancestor| ancestor.table = to.clone());
        if let Some(relation) = self.relations.remove(from) {
            self.relations.insert(to.clone(), relation);
        }
    }

    /// Renames a column. Its grants, masks and default, and all that reads it, follow.
    pub fn rename_column(&mut self, table: &TableName, from: &str, to: &str) {
        self.rebind(table, |binding| {
            for column in binding.columns.iter_mut().filter(|column| column.current == from) {
                column.current = to.to_owned();
            }
        });
        self.change_ancestor(table, |ancestor| ancestor.rename_column(from, to));
        let Some(relation) = self.relation_mut(table) else { return };
        relation.grants.replace_column(from, Some(to));
        relation.usage.iter_mut().for_each(|usage| usage.rename_column(from, to));
        relation.disclosure.replace_column(from, Some(to));
        for rule in relation.rules.values_mut().filter(|rule| rule.masked_column() == Some(from)) {
            if let Effect::Mask { column, .. } = &mut Arc::make_mut(rule).effect {
                *column = to.to_owned();
            }
        }
        if let RelationKind::Stored(stored) = &mut relation.kind
            && let Some(default) = stored.defaults.remove(from)
        {
            stored.defaults.insert(to.to_owned(), default);
        }
    }

    /// Forgets a column that has no [dependents](Self::dependents), with its grants, default and checks.
    pub fn remove_column(&mut self, table: &TableName, column: &str) {
        let Some(relation) = self.relation_mut(table) else { return };
        relation.grants.replace_column(column, None);
        relation.usage.iter_mut().for_each(|usage| usage.remove_column(column));
        relation.disclosure.replace_column(column, None);
        if let RelationKind::Stored(stored) = &mut relation.kind {
            stored.defaults.remove(column);
            stored.checks.retain(|_, check| !check.uses(table, Some(column)));
        }
        self.settle_column_grants(table);
    }

    /// Applies `change` to `table` in the lineage of all that derives from it.
    fn change_ancestor(&mut self, table: &TableName, change: impl Fn(&mut Ancestor)) {
        let derives = |relation: &&mut Arc<Relation>| {
            relation.ancestors().iter().any(|ancestor| ancestor.is(table, None))
        };
        let derivations = self
            .relations
            .values_mut()
            .filter(derives)
            .filter_map(|relation| Arc::make_mut(relation).derivation.as_mut());
        derivations
            .flat_map(|derivation| &mut derivation.ancestors)
            .filter(|ancestor| ancestor.is(table, None))
            .for_each(change);
    }

    /// Applies `change` to every binding of `table`, copying only the entries that have one.
    fn rebind(&mut self, table: &TableName, change: impl Fn(&mut Binding)) {
        let uses = |texts: Vec<&BoundSql>| texts.iter().any(|sql| sql.uses(table, None));
        let apply = |texts: Vec<&mut BoundSql>| {
            texts.into_iter().flat_map(|sql| sql.bindings_of(table)).for_each(&change);
        };
        for request in self.requests.values_mut().filter(|request| uses(vec![&request.query])) {
            apply(vec![&mut Arc::make_mut(request).query]);
        }
        for relation in self.relations.values_mut() {
            if uses(relation.definitions()) || relation.rules.values().any(|rule| uses(rule.expressions())) {
                let relation = Arc::make_mut(relation);
                apply(relation.definitions_mut());
                for rule in relation.rules.values_mut().filter(|rule| uses(rule.expressions())) {
                    apply(Arc::make_mut(rule).expressions_mut());
                }
            }
        }
    }
}
