//! What is the same in every database: the shapes of the system tables, and PostgreSQL's own types,
//! functions and keywords.

mod exports;
mod shapes;

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use cordon_guard::Result;
use cordon_policy::quote_always;
use datafusion::arrow::array::RecordBatch;

pub(crate) use self::shapes::{Form, Shape, is_vector};
pub use self::shapes::{is_system_schema, resolve};
use crate::oid::{Numbered, Oid};

/// The access method of every table.
pub(crate) const HEAP: Oid = 2;
/// The access method of every index.
pub(crate) const BTREE: Oid = 403;
/// The one tablespace.
pub(crate) const TABLESPACE: Oid = 1663;
/// The number of the one encoding.
pub(crate) const UTF8: i64 = 6;

/// The value of `name`, if that is a setting which only names something in the system tables.
pub fn setting(name: &str) -> Option<&'static str> {
    name.eq_ignore_ascii_case("default_table_access_method").then_some("heap")
}

pub(crate) struct Reference {
    pub(crate) types: Numbered<TypeEntry>,
    pub(crate) procedures: Numbered<Procedure>,
    /// The tables whose rows never change.
    pub(crate) tables: HashMap<&'static str, RecordBatch>,
    /// The keywords that need quotes to be names.
    reserved: HashSet<String>,
}

pub(crate) struct TypeEntry {
    pub(crate) name: String,
    /// If it is an array, the type of its elements.
    pub(crate) element: Option<Oid>,
    pub(crate) array: Oid,
    /// In bytes, or negative if it varies.
    pub(crate) length: Option<i64>,
    pub(crate) is_passed_by_value: bool,
    pub(crate) alignment: String,
    pub(crate) storage: String,
    pub(crate) collation: Oid,
    /// The way in which an index orders it unless told otherwise.
    pub(crate) operator_class: Option<Oid>,
}

pub(crate) struct Procedure {
    pub(crate) name: String,
    pub(crate) arguments: Vec<Oid>,
    pub(crate) result: Oid,
    pub(crate) returns_set: bool,
}

impl Reference {
    /// Loaded by the first statement that needs it.
    pub(crate) fn get() -> Result<&'static Self> {
        static REFERENCE: LazyLock<Result<Reference>> = LazyLock::new(exports::load);
        REFERENCE.as_ref().map_err(Clone::clone)
    }

    /// `name` in quotes, if PostgreSQL would need them.
    pub(crate) fn quoted(&self, name: &str) -> String {
        if self.reserved.contains(name) { quote_always(name) } else { cordon_policy::quote_name(name).into() }
    }
}
