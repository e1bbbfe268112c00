//! What one role may see of the database: the same as `SHOW TABLES`, `SHOW ROLES` and `SHOW GRANTS` give it.

use std::collections::{BTreeMap, BTreeSet};

use cordon_policy::marker::is_administration_table;
use cordon_policy::{ADMIN, DEFAULT_SCHEMA, Privilege, Reader, TableName};
use cordon_system::{Grant, Inventory, Relation, Rights, Role, Standing};

use super::relation::{describe, listed_grants};
use crate::catalog::RoleCatalog;
use crate::{Identity, Result};

pub(super) fn of(catalog: &RoleCatalog, identity: &Identity) -> Result<Inventory> {
    let (reader, database) = (catalog.reader_as(identity)?, &catalog.snapshot.catalog.database);
    let grants = listed_grants(&database.grants, &reader, reader.role().is_superuser(), &[]);
    let on_every_table: Vec<_> =
        grants.iter().filter(|grant| grant.privilege != Privilege::Create).cloned().collect();
    let relations = catalog.known(&reader).map(|(name, relation)| {
        let mut described = describe(catalog, &reader, name, relation);
        if !is_administration_table(&name.name) {
            described.grants.extend_from_slice(&on_every_table);
        }
        described.grants.sort();
        described.grants.dedup();
        described
    });
    let relations: Vec<_> = relations.collect();

    let real = database.schemas.iter().map(String::as_str).chain([DEFAULT_SCHEMA]);
    let schemas: BTreeMap<_, _> =
        real.map(|name| (name.into(), name.into())).chain(database.virtual_schemas.clone()).collect();
    let exists = |name: &&str| schemas.contains_key(*name) || cordon_system::is_system_schema(name);
    Ok(Inventory {
        caller: identity.user().into(),
        roles: roles(catalog, &reader, &relations),
        search_path: catalog.settings.search_path().filter(exists).map(Into::into).collect(),
        settings: catalog.settings.all().map(|(name, value)| (name.into(), value.into())).collect(),
        rights: Box::new(RightsOf { catalog: catalog.clone(), caller: identity.clone() }),
        schemas,
        relations,
        grants,
    })
}

/// The roles that the reader could become, and just the names of those that `relations` mention.
fn roles(catalog: &RoleCatalog, reader: &Reader, relations: &[Relation]) -> Vec<Role> {
    let mut mentioned = BTreeSet::from([ADMIN]);
    for relation in relations {
        let grantees = relation.grants.iter().map(|Grant { grantee, .. }| grantee);
        let in_policies = relation.row_security.policies.iter().flat_map(|policy| &policy.roles);
        mentioned.extend(grantees.chain(in_policies).chain([&relation.owner]).map(String::as_str));
    }
    let roles = catalog.snapshot.catalog.roles.iter().map(|(name, role)| {
        let own = reader.role().can_become(name).then(|| catalog.reader_as(&Identity::new(name)).ok());
        let standing = own.flatten().map(|own| Standing {
            member: own.role().clone(),
            member_of: role.member_of.clone(),
            may_log_in: role.login,
            may_create: own.may_create(),
        });
        Role { name: name.clone(), standing }
    });
    roles.filter(|role| role.standing.is_some() || mentioned.contains(role.name.as_str())).collect()
}

struct RightsOf {
    catalog: RoleCatalog,
    caller: Identity,
}

impl Rights for RightsOf {
    fn may(&self, role: &str, privilege: Privilege, table: &TableName, column: Option<&str>) -> bool {
        let Self { catalog, caller } = self;
        let decide = || -> Result<bool> {
            let reader = catalog.reader_as(&if role == caller.user() {
                caller.clone()
            } else {
                Identity::new(role)
            })?;
            let has_column = match column {
                Some(name) => {
                    catalog.visible_columns(&reader, table)?.iter().any(|column| column.name == name)
                }
                None => true,
            };
            Ok(has_column && reader.may(privilege, table, catalog.snapshot.relation(table)?))
        };
        decide().unwrap_or(false)
    }
}
