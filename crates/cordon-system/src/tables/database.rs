//! The database itself in `pg_catalog`, with its schemas, roles and settings.

use cordon_policy::{ADMIN, DATABASE, Privilege};

use super::rows::{Cells, Rows};
use crate::catalogs::ADMIN_ID;
use crate::definitions::access_list;
use crate::oid::hashed;
use crate::reference::{TABLESPACE, UTF8};
use crate::value::Value;
use crate::{Catalogs, Grant};

const NO_LIMIT: i32 = -1;

pub(super) fn pg_database(catalogs: &Catalogs) -> Cells {
    // Its other grants are on every table, and are listed there.
    let grants = catalogs.grants.iter().filter(|grant| grant.privilege == Privilege::Create);
    Rows::of([DATABASE])
        .with("oid", |name| hashed(&["database", name]))
        .with("datname", |name| name)
        .all(&["datdba"], ADMIN_ID)
        .all(&["datacl"], access_list(ADMIN, grants.map(Grant::held)))
        .all(&["encoding"], UTF8)
        .all(&["datlocprovider"], "c")
        .all(&["datcollate", "datctype"], "C")
        .all(&["datallowconn"], true)
        .all(&["datconnlimit"], NO_LIMIT)
        .all(&["dattablespace"], TABLESPACE)
        .finish()
}

pub(super) fn pg_namespace(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.schemas.iter())
        .with("oid", |(id, _)| id)
        .with("nspname", |(_, name)| name)
        .all(&["nspowner"], ADMIN_ID)
        .finish()
}

/// What the caller may not know of a role is NULL.
pub(super) fn pg_roles(catalogs: &Catalogs) -> Cells {
    let rows = Rows::of(catalogs.roles.iter().map(|(id, role)| (id, &role.name, role.standing.as_ref())))
        .with("oid", |(id, ..)| id)
        .with("rolname", |(_, name, _)| name)
        .with("rolsuper", |(.., standing)| standing.map(|standing| standing.member.is_superuser()))
        .with("rolcanlogin", |(.., standing)| standing.map(|standing| standing.may_log_in));
    rows.all(&["rolinherit"], true)
        .all(&["rolcreaterole", "rolcreatedb", "rolreplication", "rolbypassrls"], false)
        .all(&["rolconnlimit"], NO_LIMIT)
        .finish()
}

pub(super) fn pg_user(catalogs: &Catalogs) -> Cells {
    let users = catalogs.roles.iter().filter_map(|(id, role)| Some((id, role.standing.as_ref()?)));
    Rows::of(users.filter(|(_, user)| user.may_log_in))
        .with("usesysid", |(id, _)| id)
        .with("usename", |(_, user)| user.member.name())
        .with("usesuper", |(_, user)| user.member.is_superuser())
        .all(&["usecreatedb", "userepl", "usebypassrls"], false)
        .finish()
}

pub(super) fn pg_auth_members(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.memberships())
        .with("oid", |(member, group)| hashed(&["membership", member, group]))
        .with("member", |(member, _)| catalogs.role_id(member))
        .with("roleid", |(_, group)| catalogs.role_id(group))
        .all(&["grantor"], ADMIN_ID)
        .all(&["inherit_option", "set_option"], true)
        .finish()
}

pub(super) fn pg_settings(catalogs: &Catalogs) -> Cells {
    let kind = |value: &str| match value {
        "on" | "off" => "bool",
        _ if Value::from(value).number().is_some() => "integer",
        _ => "string",
    };
    Rows::of(&catalogs.settings)
        .with("name", |(name, _)| name)
        .with("setting", |(_, value)| value)
        .with("vartype", |(_, value)| kind(value))
        .all(&["context"], "user")
        .all(&["source"], "session")
        .all(&["pending_restart"], false)
        .finish()
}
