//! Tables whose rows lie outside the database: in files here or in object storage, or in PostgreSQL.
//!
//! They give raw rows. Only the guard reads them, so every rule applies as it does to a stored table.
//! No credential is stored: each comes from this process's environment when it is needed.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod failure;
mod files;
mod postgres;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use cordon_guard::Result;
use cordon_guard::engine::{MISFIT, Whereabouts};
use cordon_policy::{External, FileFormat};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::execution::object_store::ObjectStoreRegistry;

pub use self::failure::{Audience, file_error, io_error, is_loopback, root_cause, unreadable};
pub use self::files::DelimitedScan;
use self::files::{Files, Stores};
use self::postgres::{Pool, RemoteTable};

/// The connections that all the external tables of one process share.
#[derive(Debug, Default)]
pub struct Sources {
    stores: Arc<Stores>,
    pool: Arc<Pool>,
}

/// One external table, as one statement reads it.
#[derive(Debug)]
pub struct Site<'a> {
    /// What `CREATE EXTERNAL TABLE` said.
    pub definition: &'a External,
    /// Where a relative path starts.
    pub folder: &'a Path,
    /// Who hears of its errors.
    pub audience: Audience,
}

/// The columns that `CREATE EXTERNAL TABLE` lists.
#[derive(Debug, Default)]
pub struct Declared {
    /// Those in brackets after its name, if there are any.
    pub columns: Option<Schema>,
    /// Those after `PARTITIONED BY`, with their types where it gives them.
    pub partitions: Vec<(String, Option<DataType>)>,
}

/// What a look at the data found.
#[derive(Debug)]
pub struct Inspection {
    /// The table's columns.
    pub columns: Schema,
    /// With these, the data reads the same way ever after.
    pub options: BTreeMap<String, String>,
    /// What was guessed.
    pub notices: Vec<String>,
}

impl Sources {
    /// The registry that a session needs in order to read files.
    pub fn stores(&self) -> Arc<dyn ObjectStoreRegistry> {
        self.stores.clone()
    }

    /// Finds the columns of a new table, or checks the `declared` ones against its data.
    pub async fn inspect(
        &self,
        site: Site<'_>,
        declared: &Declared,
        state: &dyn Session,
    ) -> Result<Inspection> {
        match site.definition.format {
            FileFormat::Postgres => RemoteTable::at(site, self.pool.clone())?.inspect(declared).await,
            _ => Files::at(site)?.inspect(declared, state).await,
        }
    }

    /// The raw rows of a table with `columns`, and where they can be read. Nothing is contacted yet.
    pub fn table(&self, site: Site<'_>, columns: SchemaRef) -> Result<(Arc<dyn TableProvider>, Whereabouts)> {
        Ok(match site.definition.format {
            FileFormat::Postgres => {
                (RemoteTable::at(site, self.pool.clone())?.with(&columns), Whereabouts::Here)
            }
            _ => (Files::at(site)?.with(&columns), Whereabouts::Files),
        })
    }
}

/// The options of `definition` that say where its data is, and not how to read it.
pub fn addressing_options(definition: &External) -> impl Iterator<Item = (&String, &String)> {
    definition
        .options
        .iter()
        .filter(|(name, _)| *name == postgres::TABLE || files::S3_OPTIONS.contains(&name.as_str()))
}

/// `columns` and then [`MISFIT`], for a source whose values may not fit their types.
fn with_misfits(columns: &Schema) -> SchemaRef {
    let misfits = Arc::new(Field::new(MISFIT, DataType::Utf8, true));
    Arc::new(Schema::new([&**columns.fields(), &[misfits]].concat()))
}
