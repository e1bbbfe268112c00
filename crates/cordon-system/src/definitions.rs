//! Objects written back as SQL, in the forms that clients take apart.

use std::collections::BTreeMap;

use cordon_policy::{PUBLIC, Privilege, TableName, quote_always};

use crate::catalogs::{Constraint, Demand, Indexed};
use crate::oid::Oid;
use crate::value::Value;
use crate::{Catalogs, Grant, IndexKind, Relation};

/// The privileges in the order in which an access list has them, each with its letter there.
const LETTERS: [(Privilege, char); 5] = [
    (Privilege::Insert, 'a'),
    (Privilege::Select, 'r'),
    (Privilege::Update, 'w'),
    (Privilege::Delete, 'd'),
    (Privilege::Create, 'C'),
];

impl Catalogs {
    /// The name of a table, view or index, with its schema only if that is needed.
    pub(crate) fn class_name(&self, id: Oid) -> Option<String> {
        let name = &self.classes.get(id)?.relation.name;
        Some(if self.is_on_path(id)? { self.reference.quoted(&name.name) } else { self.full_name(name) })
    }

    pub(crate) fn index_definition(&self, Indexed { index, table, .. }: &Indexed) -> String {
        format!(
            "CREATE {}INDEX {} ON {} USING btree ({})",
            if index.kind == IndexKind::Plain { "" } else { "UNIQUE " },
            self.reference.quoted(&index.name),
            self.full_name(&table.name),
            self.column_list(table, &index.columns)
        )
    }

    pub(crate) fn constraint_definition(&self, constraint: &Constraint) -> String {
        let subject = match &constraint.demand {
            Demand::Key(..) => &self.column_list(&constraint.table, &constraint.columns),
            Demand::Check(condition) => condition,
        };
        format!("{} ({subject})", constraint.demand.keyword())
    }

    fn full_name(&self, name: &TableName) -> String {
        format!("{}.{}", self.reference.quoted(&name.schema), self.reference.quoted(&name.name))
    }

    fn column_list(&self, table: &Relation, columns: &[usize]) -> String {
        table
            .columns_at(columns)
            .map(|column| self.reference.quoted(&column.name))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

impl Demand {
    pub(crate) fn condition(&self) -> Option<&str> {
        if let Self::Check(condition) = self { Some(condition) } else { None }
    }

    pub(crate) fn keyword(&self) -> &'static str {
        match self {
            Self::Key(IndexKind::Primary, _) => "PRIMARY KEY",
            Self::Key(..) => "UNIQUE",
            Self::Check(_) => "CHECK",
        }
    }
}

impl Relation {
    /// What its owner holds without any grant, and then the grants on the whole of it.
    pub(crate) fn whole_grants(&self) -> impl Iterator<Item = (&str, Privilege)> {
        let granted =
            self.grants.iter().filter(|grant| grant.column.is_none() && grant.grantee != self.owner);
        Privilege::ON_TABLES
            .map(|privilege| (self.owner.as_str(), privilege))
            .into_iter()
            .chain(granted.map(Grant::held))
    }

    pub(crate) fn grants_on<'a>(&'a self, column: &'a str) -> impl Iterator<Item = (&'a str, Privilege)> {
        self.grants.iter().filter(move |grant| grant.column.as_deref() == Some(column)).map(Grant::held)
    }
}

impl Grant {
    pub(crate) fn held(&self) -> (&str, Privilege) {
        (&self.grantee, self.privilege)
    }
}

pub(crate) fn letter(privilege: Privilege) -> String {
    letters(&[privilege])
}

fn letters(held: &[Privilege]) -> String {
    LETTERS.iter().filter(|(privilege, _)| held.contains(privilege)).map(|(_, letter)| letter).collect()
}

/// Such as `{ana=rw/admin,=r/admin}`, or NULL for no grants.
pub(crate) fn access_list<'a>(owner: &str, grants: impl Iterator<Item = (&'a str, Privilege)>) -> Value {
    let mut held = BTreeMap::<_, Vec<_>>::new();
    grants.for_each(|(grantee, privilege)| {
        held.entry((grantee != owner, grantee)).or_default().push(privilege)
    });
    let name = |role: &str| match role {
        PUBLIC => String::new(),
        _ if role.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') => role.into(),
        _ => quote_always(role),
    };
    let entries = held
        .iter()
        .map(|((_, grantee), held)| format!("{}={}/{}", name(grantee), letters(held), name(owner)));
    if held.is_empty() { Value::Null } else { Value::list(entries) }
}
