//! An inventory as PostgreSQL arranges one: each object has an id, and indexes are relations too.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use cordon_guard::Result;
use cordon_policy::{ADMIN, DEFAULT_SCHEMA, TableName};

use crate::oid::{Ids, Numbered, Oid};
use crate::reference::{Form, Reference, Shape};
use crate::{
    Column, Grant, INFORMATION_SCHEMA, Index, IndexKind, Inventory, Kind, PG_CATALOG, Relation, Rights, Role,
    Standing, is_system_schema,
};

/// Clients rely on these ids, and so do PostgreSQL's own types and functions.
const KNOWN_SCHEMAS: [(&str, Oid); 3] =
    [(PG_CATALOG, 11), (DEFAULT_SCHEMA, 2200), (INFORMATION_SCHEMA, 13283)];
pub(crate) const ADMIN_ID: Oid = 10;

/// What the system tables and their functions are made from, for one role.
pub struct Catalogs {
    pub(crate) reference: &'static Reference,
    pub(crate) caller: String,
    pub(crate) roles: Numbered<Role>,
    pub(crate) schemas: Numbered<String>,
    pub(crate) classes: Numbered<Class>,
    pub(crate) constraints: Numbered<Constraint>,
    pub(crate) search_path: Vec<String>,
    pub(crate) grants: Vec<Grant>,
    pub(crate) settings: BTreeMap<String, String>,
    pub(crate) rights: Box<dyn Rights>,
    real_schemas: BTreeMap<String, String>,
    role_ids: HashMap<String, Oid>,
    schema_ids: HashMap<String, Oid>,
    class_ids: HashMap<TableName, Oid>,
}

/// A row of `pg_class`: a table, a view or an index.
pub(crate) struct Class {
    pub(crate) relation: Arc<Relation>,
    pub(crate) index: Option<Indexed>,
}

pub(crate) struct Indexed {
    pub(crate) index: Index,
    pub(crate) table: Arc<Relation>,
    pub(crate) table_id: Oid,
}

pub(crate) struct Constraint {
    pub(crate) name: String,
    pub(crate) table: Arc<Relation>,
    pub(crate) table_id: Oid,
    pub(crate) columns: Vec<usize>,
    pub(crate) demand: Demand,
}

pub(crate) enum Demand {
    /// A key, with the id of its index.
    Key(IndexKind, Oid),
    Check(String),
}

impl Catalogs {
    /// Gives each object in `inventory` its id.
    pub fn new(inventory: Inventory) -> Result<Self> {
        let Inventory {
            caller,
            roles,
            schemas: mut real_schemas,
            search_path,
            relations,
            grants,
            settings,
            rights,
        } = inventory;
        real_schemas.extend([PG_CATALOG, INFORMATION_SCHEMA].map(|name| (name.into(), name.into())));

        let mut ids = Ids::default();
        let roles = roles
            .into_iter()
            .map(|role| (if role.name == ADMIN { ADMIN_ID } else { ids.of(&["role", &role.name]) }, role));
        let roles: Numbered<_> = roles.collect();
        let schemas = real_schemas.keys().map(|name| {
            let known = KNOWN_SCHEMAS.iter().find(|(known, _)| known == name);
            (known.map_or_else(|| ids.of(&["schema", name]), |(_, id)| *id), name.clone())
        });
        let schemas: Numbered<_> = schemas.collect();

        let mut objects = Objects { ids, classes: Vec::new(), constraints: Vec::new() };
        relations.into_iter().for_each(|relation| objects.add(Arc::new(relation)));
        let system = Shape::all().filter(|shape| shape.form != Form::Function);
        let system = system.map(|shape| (shape.id, Class { relation: shape.relation.clone(), index: None }));
        let classes: Numbered<_> = objects.classes.into_iter().chain(system).collect();

        Ok(Self {
            reference: Reference::get()?,
            role_ids: roles.iter().map(|(id, role)| (role.name.clone(), id)).collect(),
            schema_ids: schemas.iter().map(|(id, name)| (name.clone(), id)).collect(),
            class_ids: classes.iter().map(|(id, class)| (class.relation.name.clone(), id)).collect(),
            constraints: objects.constraints.into_iter().collect(),
            caller,
            roles,
            schemas,
            classes,
            search_path,
            grants,
            settings,
            rights,
            real_schemas,
        })
    }

    pub(crate) fn role_id(&self, name: &str) -> Option<Oid> {
        self.role_ids.get(name).copied()
    }

    pub(crate) fn schema_id(&self, name: &str) -> Option<Oid> {
        self.schema_ids.get(name).copied()
    }

    /// The table, view or index that a query would mean by this name.
    pub(crate) fn class_id(&self, schema: Option<&str>, name: &str) -> Option<Oid> {
        let within =
            |schema: &str| self.class_ids.get(&TableName::new(self.real_schemas.get(schema)?, name)).copied();
        match schema {
            Some(schema) => within(schema),
            None => within(PG_CATALOG).or_else(|| self.search_path.iter().find_map(|schema| within(schema))),
        }
    }

    /// Whether its name alone is enough to mean the table, view or index `id`.
    pub(crate) fn is_on_path(&self, id: Oid) -> Option<bool> {
        Some(self.class_id(None, &self.classes.get(id)?.relation.name.name) == Some(id))
    }

    pub(crate) fn standing(&self, role: &str) -> Option<&Standing> {
        self.roles.get(self.role_id(role)?)?.standing.as_ref()
    }

    /// Each role with each that was granted to it directly.
    pub(crate) fn memberships(&self) -> impl Iterator<Item = (&str, &str)> {
        let members = self.roles.iter().filter_map(|(_, role)| role.standing.as_ref());
        members.flat_map(|role| role.member_of.iter().map(|group| (role.member.name(), group.as_str())))
    }

    /// The tables and views that users made.
    pub(crate) fn relations(&self) -> impl Iterator<Item = (Oid, &Relation)> {
        let relations = self.classes.iter().filter(|(_, class)| class.index.is_none());
        relations
            .map(|(id, class)| (id, &*class.relation))
            .filter(|(_, relation)| !is_system_schema(&relation.name.schema))
    }

    pub(crate) fn indexes(&self) -> impl Iterator<Item = (Oid, &Indexed)> {
        self.classes.iter().filter_map(|(id, class)| Some((id, class.index.as_ref()?)))
    }
}

/// The tables so far, with what belongs to them.
struct Objects {
    ids: Ids,
    classes: Vec<(Oid, Class)>,
    constraints: Vec<(Oid, Constraint)>,
}

impl Objects {
    fn add(&mut self, table: Arc<Relation>) {
        let TableName { schema, name: table_name } = &table.name;
        let table_id = self.ids.of(&["table", schema, table_name]);
        self.classes.push((table_id, Class { relation: table.clone(), index: None }));

        let mut demands = Vec::new();
        for index in &table.indexes {
            let id = self.ids.of(&["index", schema, &index.name]);
            let columns = table.columns_at(&index.columns);
            let columns = columns.map(|column| Column { is_nullable: true, default: None, ..column.clone() });
            let relation = Relation::new(
                TableName::new(schema, &index.name),
                &table.owner,
                Kind::ReadOnly,
                columns.collect(),
            );
            let indexed = Indexed { index: index.clone(), table: table.clone(), table_id };
            self.classes.push((id, Class { relation: Arc::new(relation), index: Some(indexed) }));
            if index.kind != IndexKind::Plain {
                demands.push((&index.name, &index.columns, Demand::Key(index.kind, id)));
            }
        }
        let checks = table
            .checks
            .iter()
            .map(|check| (&check.name, &check.columns, Demand::Check(check.condition.clone())));
        for (name, columns, demand) in demands.into_iter().chain(checks) {
            let constraint = Constraint {
                name: name.clone(),
                table: table.clone(),
                table_id,
                columns: columns.clone(),
                demand,
            };
            self.constraints.push((self.ids.of(&["constraint", schema, table_name, name]), constraint));
        }
    }
}
