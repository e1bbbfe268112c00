//! Policies and grants.

use std::collections::BTreeSet;

use cordon_policy::{PUBLIC, Privilege};

use super::rows::{Cells, Rows, yes_or_no};
use crate::definitions::letter;
use crate::oid::{Oid, hashed};
use crate::value::Value;
use crate::{Catalogs, Policy, Relation};

pub(super) fn pg_policy(catalogs: &Catalogs) -> Cells {
    let role_id = |role: &String| if role == PUBLIC { Some(0) } else { catalogs.role_id(role) };
    Rows::of(policies(catalogs))
        .with("oid", |(_, table, policy)| {
            hashed(&["policy", &table.name.schema, &table.name.name, &policy.name])
        })
        .with("polrelid", |(table_id, ..)| table_id)
        .with("polname", |(.., policy)| &policy.name)
        .with("polcmd", |(.., policy)| policy.command.map_or("*".into(), letter))
        .with("polpermissive", |(.., policy)| policy.is_permissive)
        .with("polroles", |(.., policy)| Value::list(policy.roles.iter().map(role_id)))
        .with("polqual", |(.., policy)| policy.using.as_ref())
        .with("polwithcheck", |(.., policy)| policy.check.as_ref())
        .finish()
}

pub(super) fn pg_policies(catalogs: &Catalogs) -> Cells {
    Rows::of(policies(catalogs))
        .with("schemaname", |(_, table, _)| &table.name.schema)
        .with("tablename", |(_, table, _)| &table.name.name)
        .with("policyname", |(.., policy)| &policy.name)
        .with("cmd", |(.., policy)| policy.command.map_or("ALL".into(), |command| command.to_string()))
        .with("permissive", |(.., policy)| if policy.is_permissive { "PERMISSIVE" } else { "RESTRICTIVE" })
        .with("roles", |(.., policy)| Value::list(&policy.roles))
        .with("qual", |(.., policy)| policy.using.as_ref())
        .with("with_check", |(.., policy)| policy.check.as_ref())
        .finish()
}

pub(super) fn table_privileges(catalogs: &Catalogs) -> Cells {
    let held =
        catalogs.relations().flat_map(|(_, table)| table.whole_grants().map(move |held| (table, held, ())));
    privileges(Rows::of(held))
        .with("with_hierarchy", |(_, (_, privilege), ())| yes_or_no(privilege == Privilege::Select))
        .finish()
}

/// A grant on a whole table is one on each of its columns.
pub(super) fn column_privileges(catalogs: &Catalogs) -> Cells {
    let mut held = Vec::new();
    for (_, table) in catalogs.relations() {
        for column in &table.columns {
            let grants = table.whole_grants().filter(|(_, privilege)| *privilege != Privilege::Delete);
            let grants: BTreeSet<_> = grants.chain(table.grants_on(&column.name)).collect();
            held.extend(grants.into_iter().map(|grant| (table, grant, &column.name)));
        }
    }
    privileges(Rows::of(held)).with("column_name", |(.., column)| column).finish()
}

/// A privilege on a table, its grantee, and whatever else there is to say.
type Held<'a, T> = (&'a Relation, (&'a str, Privilege), T);

fn privileges<T: Copy>(rows: Rows<Held<'_, T>>) -> Rows<Held<'_, T>> {
    rows.with_table(|(table, ..)| &table.name)
        .with("grantor", |(table, ..)| &table.owner)
        .with("grantee", |(_, (grantee, _), _)| if grantee == PUBLIC { "PUBLIC" } else { grantee })
        .with("privilege_type", |(_, (_, privilege), _)| privilege.to_string())
        .with("is_grantable", |(table, (grantee, _), _)| yes_or_no(grantee == table.owner))
}

fn policies(catalogs: &Catalogs) -> impl Iterator<Item = (Oid, &Relation, &Policy)> {
    let tables = catalogs.relations();
    tables.flat_map(|(id, table)| table.row_security.policies.iter().map(move |policy| (id, table, policy)))
}
