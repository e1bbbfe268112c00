//! Schemas, tables, constraints and roles in `information_schema`.

use cordon_policy::{ADMIN, DATABASE};

use super::rows::{Cells, Rows, yes_or_no};
use crate::catalogs::{Constraint, Demand};
use crate::{Catalogs, Column, IndexKind, Kind, Relation};

pub(super) fn catalog_name(_: &Catalogs) -> Cells {
    Rows::of([DATABASE]).with("catalog_name", |name| name).finish()
}

pub(super) fn character_sets(_: &Catalogs) -> Cells {
    Rows::of([()])
        .all(&["character_set_name", "form_of_use"], "UTF8")
        .all(&["character_repertoire"], "UCS")
        .all(&["default_collate_catalog"], DATABASE)
        .finish()
}

pub(super) fn schemata(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.schemas.iter())
        .all(&["catalog_name"], DATABASE)
        .with("schema_name", |(_, name)| name)
        .all(&["schema_owner"], ADMIN)
        .finish()
}

pub(super) fn tables(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.relations().map(|(_, table)| table))
        .with_table(|table| &table.name)
        .with("table_type", |table| if table.is_view() { "VIEW" } else { "BASE TABLE" })
        .with("is_insertable_into", |table| yes_or_no(matches!(table.kind, Kind::Stored)))
        .all(&["is_typed"], "NO")
        .finish()
}

pub(super) fn views(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.relations().map(|(_, view)| view).filter(|view| view.is_view()))
        .with_table(|view| &view.name)
        .with("view_definition", Relation::query)
        .all(&["check_option"], "NONE")
        .all(&["is_updatable", "is_insertable_into"], "NO")
        .all(&["is_trigger_updatable", "is_trigger_deletable", "is_trigger_insertable_into"], "NO")
        .finish()
}

pub(super) fn table_constraints(catalogs: &Catalogs) -> Cells {
    let is_unique = |constraint: &Constraint| matches!(constraint.demand, Demand::Key(IndexKind::Unique, _));
    naming(constraints(catalogs), |constraint| constraint)
        .with_table(|constraint| &constraint.table.name)
        .with("constraint_type", |constraint| constraint.demand.keyword())
        .with("nulls_distinct", |constraint| is_unique(constraint).then_some("YES"))
        .all(&["is_deferrable", "initially_deferred"], "NO")
        .all(&["enforced"], "YES")
        .finish()
}

pub(super) fn check_constraints(catalogs: &Catalogs) -> Cells {
    let checks =
        constraints(catalogs).filter_map(|constraint| Some((constraint, constraint.demand.condition()?)));
    naming(checks, |(constraint, _)| constraint)
        .with("check_clause", |(_, condition)| format!("({condition})"))
        .finish()
}

pub(super) fn key_column_usage(catalogs: &Catalogs) -> Cells {
    let keys = constraints(catalogs).filter(|constraint| matches!(constraint.demand, Demand::Key(..)));
    column_usage(keys).with("ordinal_position", |(_, position, _)| position).finish()
}

pub(super) fn constraint_column_usage(catalogs: &Catalogs) -> Cells {
    column_usage(constraints(catalogs)).finish()
}

pub(super) fn enabled_roles(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.roles.iter().filter(|(_, role)| role.standing.is_some()))
        .with("role_name", |(_, role)| &role.name)
        .finish()
}

pub(super) fn applicable_roles(catalogs: &Catalogs) -> Cells {
    Rows::of(catalogs.memberships())
        .with("grantee", |(member, _)| member)
        .with("role_name", |(_, group)| group)
        .all(&["is_grantable"], "NO")
        .finish()
}

fn column_usage<'a>(
    constraints: impl Iterator<Item = &'a Constraint>,
) -> Rows<(&'a Constraint, usize, &'a Column)> {
    let columns = constraints.flat_map(|constraint| {
        let columns = constraint.table.columns_at(&constraint.columns);
        (1..).zip(columns).map(move |(position, column)| (constraint, position, column))
    });
    naming(columns, |(constraint, ..)| constraint)
        .with_table(|(constraint, ..)| &constraint.table.name)
        .with("column_name", |(.., column)| &column.name)
}

/// Rows that each name a constraint.
fn naming<'a, T: Copy>(items: impl Iterator<Item = T>, constraint: impl Fn(T) -> &'a Constraint) -> Rows<T> {
    Rows::of(items)
        .all(&["constraint_catalog"], DATABASE)
        .with("constraint_schema", |item| &constraint(item).table.name.schema)
        .with("constraint_name", |item| &constraint(item).name)
}

fn constraints(catalogs: &Catalogs) -> impl Iterator<Item = &Constraint> {
    catalogs.constraints.iter().map(|(_, constraint)| constraint)
}
