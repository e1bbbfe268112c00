//! Tables, views, indexes and constraints in `pg_catalog`.

use super::rows::{Cells, Rows};
use crate::catalogs::{Class, Demand, Indexed};
use crate::definitions::access_list;
use crate::oid::Oid;
use crate::reference::{BTREE, HEAP, TypeEntry};
use crate::value::Value;
use crate::{Catalogs, IndexKind, Relation};

pub(super) fn pg_class(catalogs: &Catalogs) -> Cells {
    let by_kind = |class: &Class, index: Value, view: Value, table: Value| match class.index {
        Some(_) => index,
        None if class.relation.is_view() => view,
        None => table,
    };
    Rows::of(catalogs.classes.iter())
        .with("oid", |(id, _)| id)
        .with("relname", |(_, class)| &class.relation.name.name)
        .with("relnamespace", |(_, class)| catalogs.schema_id(&class.relation.name.schema))
        .with("relowner", |(_, class)| catalogs.role_id(&class.relation.owner))
        .with("relkind", |(_, class)| by_kind(class, "i".into(), "v".into(), "r".into()))
        .with("relam", |(_, class)| by_kind(class, BTREE.into(), 0.into(), HEAP.into()))
        .with("relreplident", |(_, class)| by_kind(class, "n".into(), "n".into(), "d".into()))
        .with("relnatts", |(_, class)| class.relation.columns.len())
        .with("relchecks", |(_, class)| class.relation.checks.len())
        .with("relhasindex", |(_, class)| !class.relation.indexes.is_empty())
        .with("relrowsecurity", |(_, class)| class.relation.row_security.is_enabled)
        .with("relforcerowsecurity", |(_, class)| class.relation.row_security.is_forced)
        .with("relacl", |(_, class)| table_access_list(&class.relation))
        // As for a table that was never analysed.
        .all(&["reltuples"], -1)
        .all(&["relpersistence"], "p")
        .all(&["relispopulated"], true)
        .finish()
}

/// NULL stands for the owner's rights alone.
fn table_access_list(table: &Relation) -> Option<Value> {
    let has_grants = table.grants.iter().any(|grant| grant.column.is_none());
    has_grants.then(|| access_list(&table.owner, table.whole_grants()))
}

pub(super) fn pg_index(catalogs: &Catalogs) -> Cells {
    let by_type = |Indexed { index, table, .. }: &Indexed, id: fn(&TypeEntry) -> Option<Oid>| {
        let types = table.columns_at(&index.columns).map(|column| column.ty.id(catalogs.reference));
        Value::list(types.map(|ty| catalogs.reference.types.get(ty).and_then(id).unwrap_or(0)))
    };
    Rows::of(catalogs.indexes().map(|(id, indexed)| (id, indexed, &indexed.index)))
        .with("indexrelid", |(id, ..)| id)
        .with("indrelid", |(_, indexed, _)| indexed.table_id)
        .with("indnatts", |(.., index)| index.columns.len())
        .with("indnkeyatts", |(.., index)| index.columns.len())
        .with("indisunique", |(.., index)| index.kind != IndexKind::Plain)
        .with("indisprimary", |(.., index)| index.kind == IndexKind::Primary)
        .with("indkey", |(.., index)| column_numbers(&index.columns))
        .with("indoption", |(.., index)| Value::list(index.columns.iter().map(|_| 0)))
        .with("indcollation", |(_, indexed, _)| by_type(indexed, |ty| Some(ty.collation)))
        .with("indclass", |(_, indexed, _)| by_type(indexed, |ty| ty.operator_class))
        .all(&["indimmediate", "indisvalid", "indisready", "indislive"], true)
        .finish()
}

pub(super) fn pg_constraint(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.constraints.iter())
        .with("oid", |(id, _)| id)
        .with("conname", |(_, constraint)| &constraint.name)
        .with("connamespace", |(_, constraint)| catalogs.schema_id(&constraint.table.name.schema))
        .with("conrelid", |(_, constraint)| constraint.table_id)
        .with("conkey", |(_, constraint)| column_numbers(&constraint.columns))
        .with("contype", |(_, constraint)| match constraint.demand {
            Demand::Key(IndexKind::Primary, _) => "p",
            Demand::Key(..) => "u",
            Demand::Check(_) => "c",
        })
        .with(
            "conindid",
            |(_, constraint)| if let Demand::Key(_, index) = constraint.demand { index } else { 0 },
        )
        .with("conbin", |(_, constraint)| constraint.demand.condition())
        .all(&["confupdtype", "confdeltype", "confmatchtype"], " ")
        .all(&["convalidated", "conislocal"], true)
        .finish()
}

pub(super) fn pg_tables(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.relations().map(|(_, table)| table).filter(|table| !table.is_view()))
        .with("schemaname", |table| &table.name.schema)
        .with("tablename", |table| &table.name.name)
        .with("tableowner", |table| &table.owner)
        .with("hasindexes", |table| !table.indexes.is_empty())
        .with("rowsecurity", |table| table.row_security.is_enabled)
        .all(&["hasrules", "hastriggers"], false)
        .finish()
}

pub(super) fn pg_views(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.relations().map(|(_, view)| view).filter(|view| view.is_view()))
        .with("schemaname", |view| &view.name.schema)
        .with("viewname", |view| &view.name.name)
        .with("viewowner", |view| &view.owner)
        .with("definition", Relation::query)
        .finish()
}

pub(super) fn pg_indexes(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.indexes().map(|(_, indexed)| indexed))
        .with("schemaname", |indexed| &indexed.table.name.schema)
        .with("tablename", |indexed| &indexed.table.name.name)
        .with("indexname", |indexed| &indexed.index.name)
        .with("indexdef", |indexed| catalogs.index_definition(indexed))
        .finish()
}

fn column_numbers(positions: &[usize]) -> Value {
    Value::list(positions.iter().map(|position| position + 1))
}
