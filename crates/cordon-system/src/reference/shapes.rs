//! The names and columns of the system tables, as `shapes.txt` lists them.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use cordon_policy::{ADMIN, TableName};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};

use crate::oid::Oid;
use crate::types::{BOOL, BYTEA, CHAR, FLOAT4, INT2, INT4, INT8, OID, TEXT, TIMESTAMPTZ};
use crate::{Column, INFORMATION_SCHEMA, Kind, PG_CATALOG, Relation, Type};

/// What the items are called in a list that counts from 0 and prints as `1 2`, such as `indkey`.
const VECTOR: &str = "vector";

const REGPROC: Oid = 24;

static SHAPES: LazyLock<Vec<Shape>> =
    LazyLock::new(|| include_str!("shapes.txt").split("\n\n").filter_map(Shape::parse).collect());

pub(crate) struct Shape {
    pub(crate) id: Oid,
    pub(crate) form: Form,
    pub(crate) schema: SchemaRef,
    pub(crate) relation: Arc<Relation>,
}

/// What a system table is in PostgreSQL.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Table,
    View,
    /// A function without arguments that gives rows.
    Function,
}

/// Whether `schema` is one in which only system tables can be.
pub fn is_system_schema(schema: &str) -> bool {
    matches!(schema, PG_CATALOG | INFORMATION_SCHEMA)
}

/// The name in a system schema that `schema.table` means, if any. `pg_catalog` is first on every search path.
pub fn resolve(schema: Option<&str>, table: &str) -> Option<TableName> {
    match schema {
        Some(schema) => is_system_schema(schema).then(|| TableName::new(schema, table)),
        None if table.starts_with("pg_") => {
            Some(TableName::new(PG_CATALOG, table)).filter(|name| Shape::of(name).is_some())
        }
        None => None,
    }
}

pub(crate) fn is_vector(ty: &DataType) -> bool {
    matches!(ty, DataType::List(item) if item.name() == VECTOR)
}

impl Shape {
    pub(crate) fn all() -> impl Iterator<Item = &'static Self> {
        SHAPES.iter()
    }

    pub(crate) fn of(name: &TableName) -> Option<&'static Self> {
        Self::all().find(|shape| shape.relation.name == *name)
    }

    /// The type of the columns called `name`. Each table's have a prefix of their own, so one is enough.
    pub(crate) fn type_of_column(name: &str) -> Option<(&'static DataType, Type)> {
        static TYPES: LazyLock<HashMap<&str, (&DataType, Type)>> = LazyLock::new(|| {
            let columns =
                Shape::all().flat_map(|shape| shape.schema.fields().iter().zip(&shape.relation.columns));
            columns.map(|(field, column)| (column.name.as_str(), (field.data_type(), column.ty))).collect()
        });
        TYPES.get(name).copied()
    }

    fn parse(entry: &str) -> Option<Self> {
        let mut words = entry.split_whitespace();
        let (form, kind) = match words.next()? {
            "table" => (Form::Table, Kind::ReadOnly),
            "view" => (Form::View, Kind::View(None)),
            "function" => (Form::Function, Kind::ReadOnly),
            _ => return None,
        };
        let ((schema, table), id) = (words.next()?.split_once('.')?, words.next()?.parse().ok()?);
        let columns = words.map(|word| {
            let (name, ty) = word.split_once(':').unwrap_or((word, "text"));
            let (field, ty) = typed(name, ty)?;
            Some((field, Column { name: name.into(), ty, is_nullable: true, default: None }))
        });
        let (fields, columns): (Vec<_>, _) = columns.collect::<Option<_>>()?;
        let relation = Relation::new(TableName::new(schema, table), ADMIN, kind, columns);
        Some(Self { id, form, schema: Arc::new(Schema::new(fields)), relation: Arc::new(relation) })
    }
}

impl Type {
    /// Whether its values are ids of functions, which print as their names.
    pub(crate) fn is_procedure(self) -> bool {
        self.scalar() == Some(REGPROC)
    }
}

/// A column of the type that PostgreSQL calls `ty`.
fn typed(name: &str, ty: &str) -> Option<(Field, Type)> {
    let list_of = |item: &str, ty| typed(item, ty).map(|(item, ty)| (Field::new_list(name, item, true), ty));
    if let Some(element) = ty.strip_suffix("[]") {
        let (field, ty) = list_of(Field::LIST_FIELD_DEFAULT_NAME, element)?;
        return Some((field, Type { is_array: true, ..ty }));
    }
    let field = |ty| Field::new(name, ty, true);
    let (field, id) = match ty {
        "bool" => (field(DataType::Boolean), BOOL),
        "bytea" => (field(DataType::Binary), BYTEA),
        // Drivers need to tell `"char"` from text, and no other column has this type.
        "char" => (field(DataType::Dictionary(DataType::UInt64.into(), DataType::Utf8.into())), CHAR),
        "float4" => (field(DataType::Float32), FLOAT4),
        "int2" => (field(DataType::Int16), INT2),
        "int2vector" => (list_of(VECTOR, "int2")?.0, 22),
        "int4" => (field(DataType::Int32), INT4),
        "int8" => (field(DataType::Int64), INT8),
        "oid" => (field(DataType::UInt32), OID),
        "oidvector" => (list_of(VECTOR, "oid")?.0, 30),
        "regproc" => (field(DataType::UInt32), REGPROC),
        "text" => (field(DataType::Utf8), TEXT),
        "timestamptz" => (field(DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))), TIMESTAMPTZ),
        _ => return None,
    };
    Some((field, Type::plain(id)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_entry_but_the_comment_is_read() {
        assert_eq!(super::SHAPES.len(), include_str!("shapes.txt").split("\n\n").count() - 1);
    }
}
