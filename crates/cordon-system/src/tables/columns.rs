//! Columns. They are numbered as the role has them, since a gap would tell of a hidden one.

use cordon_policy::DATABASE;

use super::rows::{Cells, Rows, yes_or_no};
use crate::definitions::access_list;
use crate::oid::{Oid, hashed};
use crate::reference::{Reference, TypeEntry};
use crate::types::{DATE, FLOAT4, FLOAT8, INT2, INT4, INT8, INTERVAL, NUMERIC, TIME, TIMESTAMP, TIMESTAMPTZ};
use crate::{Catalogs, Column, Kind, PG_CATALOG, Relation, Type};

/// One column of one relation.
#[derive(Clone, Copy)]
struct Attribute<'a> {
    table_id: Oid,
    table: &'a Relation,
    number: usize,
    column: &'a Column,
}

pub(super) fn pg_attribute(catalogs: &Catalogs) -> Cells {
    let reference = catalogs.reference;
    let entry = |it: Attribute| entry_of(it.column.ty, reference);
    Rows::of(attributes(catalogs.classes.iter().map(|(id, class)| (id, &*class.relation))))
        .with("attrelid", |it| it.table_id)
        .with("attnum", |it| it.number)
        .with("attname", |it| &it.column.name)
        .with("atttypid", |it| it.column.ty.id(reference))
        .with("atttypmod", |it| it.column.ty.modifier)
        .with("attndims", |it| i32::from(it.column.ty.is_array))
        .with("attnotnull", |it| !it.column.is_nullable)
        .with("atthasdef", |it| it.column.default.is_some())
        .with("attacl", |it| access_list(&it.table.owner, it.table.grants_on(&it.column.name)))
        .with("attlen", |it| entry(it).map(|ty| ty.length))
        .with("attbyval", |it| entry(it).map(|ty| ty.is_passed_by_value))
        .with("attalign", |it| entry(it).map(|ty| &ty.alignment))
        .with("attstorage", |it| entry(it).map(|ty| &ty.storage))
        .with("attcollation", |it| entry(it).map(|ty| ty.collation))
        .all(&["attcacheoff", "attstattarget"], -1)
        .all(&["attislocal"], true)
        .finish()
}

pub(super) fn pg_attrdef(catalogs: &Catalogs) -> Cells {
    Rows::of(attributes(catalogs.relations()).filter(|it| it.column.default.is_some()))
        .with("oid", |it| hashed(&["default", &it.table.name.schema, &it.table.name.name, &it.column.name]))
        .with("adrelid", |it| it.table_id)
        .with("adnum", |it| it.number)
        .with("adbin", |it| it.column.default.as_ref())
        .finish()
}

pub(super) fn columns(catalogs: &Catalogs) -> Cells {
    let rows = Rows::of(attributes(catalogs.relations()))
        .with_table(|it| &it.table.name)
        .with("column_name", |it| &it.column.name)
        .with("ordinal_position", |it| it.number)
        .with("dtd_identifier", |it| it.number)
        .with("column_default", |it| it.column.default.as_ref())
        .with("is_nullable", |it| yes_or_no(it.column.is_nullable))
        .with("is_updatable", |it| yes_or_no(matches!(it.table.kind, Kind::Stored)))
        .all(&["is_self_referencing", "is_identity", "identity_cycle"], "NO")
        .all(&["is_generated"], "NEVER");
    with_type(rows, catalogs.reference, |it| it.column.ty).finish()
}

pub(super) fn element_types(catalogs: &Catalogs) -> Cells {
    let rows = Rows::of(attributes(catalogs.relations()).filter(|it| it.column.ty.is_array))
        .all(&["object_catalog"], DATABASE)
        .with("object_schema", |it| &it.table.name.schema)
        .with("object_name", |it| &it.table.name.name)
        .all(&["object_type"], "TABLE")
        .with("collection_type_identifier", |it| it.number);
    with_type(rows, catalogs.reference, |it| Type { is_array: false, ..it.column.ty }).finish()
}

/// The columns with which `information_schema` describes a type.
fn with_type<T: Copy>(rows: Rows<T>, reference: &Reference, ty: impl Fn(T) -> Type) -> Rows<T> {
    const MAX_BYTES_PER_CHARACTER: i32 = 4;
    let name = |ty: Type| ty.scalar().map_or("ARRAY".into(), |id| Type::plain(id).name(reference));
    rows.with("data_type", |it| name(ty(it)))
        .with("udt_name", |it| entry_of(ty(it), reference).map(|ty| &ty.name))
        .all(&["udt_catalog"], DATABASE)
        .all(&["udt_schema"], PG_CATALOG)
        .with("character_maximum_length", |it| ty(it).length())
        .with("character_octet_length", |it| ty(it).length()?.checked_mul(MAX_BYTES_PER_CHARACTER))
        .with("numeric_precision", |it| precision(ty(it)).map(|(digits, ..)| digits))
        .with("numeric_precision_radix", |it| precision(ty(it)).map(|(_, radix, _)| radix))
        .with("numeric_scale", |it| precision(ty(it)).and_then(|(.., scale)| scale))
        .with("datetime_precision", |it| digits_after_seconds(ty(it)))
}

/// A number's digits, their radix, and how many of them follow the point.
fn precision(ty: Type) -> Option<(i32, i32, Option<i32>)> {
    match ty.scalar()? {
        INT2 => Some((16, 2, Some(0))),
        INT4 => Some((32, 2, Some(0))),
        INT8 => Some((64, 2, Some(0))),
        FLOAT4 => Some((24, 2, None)),
        FLOAT8 => Some((53, 2, None)),
        NUMERIC => ty.digits().map(|(digits, scale)| (digits, 10, Some(scale))),
        _ => None,
    }
}

fn digits_after_seconds(ty: Type) -> Option<i32> {
    match ty.scalar()? {
        DATE => Some(0),
        TIME | TIMESTAMP | TIMESTAMPTZ | INTERVAL => Some(if ty.modifier < 0 { 6 } else { ty.modifier }),
        _ => None,
    }
}

fn entry_of(ty: Type, reference: &Reference) -> Option<&TypeEntry> {
    reference.types.get(ty.id(reference))
}

fn attributes<'a>(tables: impl Iterator<Item = (Oid, &'a Relation)>) -> impl Iterator<Item = Attribute<'a>> {
    tables.flat_map(|(table_id, table)| {
        (1..).zip(&table.columns).map(move |(number, column)| Attribute { table_id, table, number, column })
    })
}
