//! The roles, rules and table definitions at one moment.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use cordon_policy::marker::Markers;
use cordon_policy::{ADMIN, Catalog, DEFAULT_SCHEMA, Relation, RelationKind, Stored, TableName};
use cordon_store::{Contents, Origin, Resealed, Stamp, Table, name_in_file};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::arrow::ipc::convert::try_schema_from_ipc_buffer;
use datafusion::arrow::ipc::writer::StreamWriter;

use crate::failure::key_error;
use crate::storage::Storage;
use crate::{Error, Result, SqlState, runtime};

/// It is good for as long as the file has the same [`Stamp`], which each statement checks.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    stamp: Stamp,
    pub(crate) catalog: Catalog,
    /// By name in lower case, since SQLite ignores case.
    tables: Arc<HashMap<String, Arc<Table>>>,
    /// SQLite's own views and virtual tables, likewise.
    unreadable: Arc<HashSet<String>>,
}

impl Snapshot {
    pub(crate) fn load(storage: &Storage) -> Result<Arc<Self>> {
        Self::with_tables(storage.with(|store| store.catalog())?, storage)
    }

    /// This snapshot if it is still good, else a new one.
    pub(crate) fn refreshed(self: &Arc<Self>, storage: &Storage) -> Result<Arc<Self>> {
        if self.is_current(storage)? { Ok(self.clone()) } else { Self::load(storage) }
    }

    pub(crate) fn is_current(&self, storage: &Storage) -> Result<bool> {
        Ok(storage.with(|store| store.stamp())? == self.stamp)
    }

    /// Stores `catalog`, which is this snapshot's with some changes. Gives the snapshot that results, and
    /// the tables that this has sealed.
    pub(crate) fn save(
        &self,
        mut catalog: Catalog,
        tables_changed: bool,
        storage: &Storage,
    ) -> Result<(Arc<Self>, Vec<Arc<Table>>)> {
        catalog.seal_what_derives_from_sealed();
        if catalog.database.hash_secret.is_none() {
            catalog.database_mut().hash_secret =
                Some(hex::encode(cordon_seal::random_bytes::<32>().map_err(key_error)?));
        }
        if !catalog.requests.is_empty() {
            let later = tables_changed.then(|| Self::with_tables(catalog.clone(), storage)).transpose()?;
            catalog.void_approvals(&self.catalog, |table| {
                later.as_ref().is_some_and(|later| later.columns(table) != self.columns(table))
            });
        }
        let Resealed { sealed, unsealed, .. } =
            runtime::blocking(|| storage.with(|store| store.save_catalog(&self.catalog, &catalog)))?;
        if tables_changed || !sealed.is_empty() || !unsealed.is_empty() {
            let now = Self::with_tables(catalog, storage)?;
            let sealed = sealed
                .iter()
                .filter_map(|name| now.tables.get(&name.to_ascii_lowercase()))
                .cloned()
                .collect();
            return Ok((now, sealed));
        }
        let (tables, unreadable) = (self.tables.clone(), self.unreadable.clone());
        Ok((
            Arc::new(Self { stamp: storage.with(|store| store.stamp())?, catalog, tables, unreadable }),
            Vec::new(),
        ))
    }

    /// A table that the catalog does not know was made by another program, and is `admin`'s.
    fn with_tables(mut catalog: Catalog, storage: &Storage) -> Result<Arc<Self>> {
        let (stamp, Contents { tables, unreadable }) =
            storage.with(|store| Ok((store.stamp()?, store.contents()?)))?;
        let tables: HashMap<_, _> =
            tables.into_iter().map(|table| (table.name.to_ascii_lowercase(), Arc::new(table))).collect();
        let stored =
            catalog.relations.iter().filter(|(_, relation)| matches!(relation.kind, RelationKind::Stored(_)));
        let known: HashSet<_> = stored.map(|(name, _)| name_in_file(name).to_ascii_lowercase()).collect();
        for name in tables.keys().filter(|name| !known.contains(*name)) {
            let adopted = || Arc::new(Relation::new(ADMIN, RelationKind::Stored(Stored::default())));
            catalog.relations.entry(TableName::new(DEFAULT_SCHEMA, name)).or_insert_with(adopted);
        }
        let unreadable = Arc::new(unreadable.iter().map(|name| name.to_ascii_lowercase()).collect());
        Ok(Arc::new(Self { stamp, catalog, tables: Arc::new(tables), unreadable }))
    }

    /// Whether nothing has been put into the file yet.
    pub(crate) fn is_blank(&self) -> bool {
        self.tables.is_empty() && self.unreadable.is_empty() && self.catalog.database.hash_secret.is_none()
    }

    /// The table or view `schema.name`. A table that another program made answers to any letter case.
    pub(crate) fn find(&self, schema: &str, name: &str) -> Option<TableName> {
        let exact = TableName::new(schema, name);
        if self.catalog.relations.contains_key(&exact) {
            return Some(exact);
        }
        let folded = TableName::new(schema, name.to_ascii_lowercase());
        self.catalog
            .relations
            .get(&folded)
            .is_some_and(|relation| self.ignores_case(&folded, relation))
            .then_some(folded)
    }

    pub(crate) fn relation(&self, name: &TableName) -> Result<&Arc<Relation>> {
        let unknown = || Error::new(SqlState::UnknownTable, format!("table {name} does not exist"));
        self.catalog.relations.get(name).ok_or_else(unknown)
    }

    /// The definition of a stored table.
    pub(crate) fn table(&self, name: &TableName) -> Result<&Arc<Table>> {
        self.tables.get(&name_in_file(name).to_ascii_lowercase()).ok_or_else(|| {
            Error::new(SqlState::Damaged, format!("table {name} is missing from the file")).with_hint(
                "another program dropped or renamed it; restore it, or DROP TABLE to forget its rules",
            )
        })
    }

    /// Whether a table or index in the file has this name.
    pub(crate) fn is_taken_in_file(&self, name: &str) -> bool {
        let mut indexes = self.tables.values().flat_map(|table| &table.indexes);
        self.tables.contains_key(&name.to_ascii_lowercase())
            || self.is_unreadable(name)
            || indexes.any(|index| index.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn is_unreadable(&self, name: &str) -> bool {
        self.unreadable.contains(&name.to_ascii_lowercase())
    }

    /// Whether another program chose the names of the relation's columns.
    pub(crate) fn ignores_case(&self, name: &TableName, relation: &Relation) -> bool {
        match relation.kind {
            RelationKind::Stored(_) => self.table(name).is_ok_and(|table| table.origin == Origin::Existing),
            RelationKind::External(_) => true,
            RelationKind::View(_) => false,
        }
    }

    /// The marker columns of a table. A view has none of its own.
    pub(crate) fn markers(&self, name: &TableName) -> Result<Markers> {
        let (columns, is_table) = (self.columns(name)?, self.relation(name)?.view().is_none());
        Ok(Markers::among(columns.fields().iter().map(|field| field.name().as_str()).filter(|_| is_table)))
    }

    /// All the columns of a table or view, under their raw names.
    pub(crate) fn columns(&self, name: &TableName) -> Result<SchemaRef> {
        let encoded = match &self.relation(name)?.kind {
            RelationKind::Stored(_) => {
                let columns = self.table(name)?.columns.iter();
                let fields = columns.map(|column| Field::new(&column.name, column.ty.data_type(), true));
                return Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
            }
            RelationKind::External(external) => &external.columns,
            RelationKind::View(view) => &view.columns,
        };
        let schema = hex::decode(encoded).ok().and_then(|bytes| try_schema_from_ipc_buffer(&bytes).ok());
        schema
            .map(Arc::new)
            .ok_or_else(|| damaged(format!("the catalog's list of the columns of {name} is damaged")))
    }
}

/// The form in which the catalog keeps the columns of a view or an external table.
pub(crate) fn encode_columns(schema: &Schema) -> Result<String> {
    Ok(hex::encode(StreamWriter::try_new(Vec::new(), schema)?.into_inner()?))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(SqlState::Damaged, cause).with_hint("restore the file from a backup")
}
