//! What one role may see of one table or view.

use cordon_policy::{Effect, Grants, Privilege, Reader, Relation, RelationKind, Stored, TableName};
use cordon_store::{ColumnType, Table};
use cordon_system::{
    self as system, Check, Column, Grant, Index, IndexKind, Kind, Policy, RowSecurity, Type,
};

use crate::catalog::RoleCatalog;
use crate::catalog::visible::VisibleColumn;
use crate::statements::current_text;

pub(super) fn describe(
    catalog: &RoleCatalog,
    reader: &Reader,
    name: &TableName,
    relation: &Relation,
) -> system::Relation {
    // A table that is missing from the file is listed without columns, so that it can be found and dropped.
    let visible = catalog.visible_columns(reader, name).unwrap_or_default();
    let controls = reader.controls(name, relation);
    let (kind, stored) = match &relation.kind {
        RelationKind::Stored(stored) => {
            (Kind::Stored, catalog.snapshot.table(name).ok().map(|table| (stored, &**table)))
        }
        RelationKind::External(_) => (Kind::ReadOnly, None),
        RelationKind::View(view) => (Kind::View(controls.then(|| current_text(&view.query))), None),
    };
    let types = types(catalog, name, stored.map(|(_, table)| table));
    let columns = visible.iter().filter_map(|VisibleColumn { name, raw, is_nullable, default, .. }| {
        let (_, ty) = types.iter().find(|(known, _)| known == raw)?;
        Some(Column { name: name.clone(), ty: *ty, is_nullable: *is_nullable, default: default.clone() })
    });

    let mut described = system::Relation::new(name.clone(), &relation.owner, kind, columns.collect());
    described.grants = listed_grants(&relation.grants, reader, controls, &visible);
    if let Some((stored, table)) = stored {
        described.indexes = indexes(name, table, &visible);
        described.checks = if controls { checks(stored, &visible) } else { Vec::new() };
    }
    if controls {
        described.row_security = row_security(relation);
    }
    described
}

/// All of `grants` if the reader `sees_all`, and else its own.
pub(super) fn listed_grants(
    grants: &Grants,
    reader: &Reader,
    sees_all: bool,
    visible: &[VisibleColumn],
) -> Vec<Grant> {
    let listed = grants.iter().filter(|(grantee, _)| sees_all || reader.role().belongs_to(grantee));
    let each = listed.flat_map(|(grantee, grant)| {
        let columns = visible.iter().filter(|column| grant.columns.contains(&column.raw));
        let on_columns = columns.map(|column| (Privilege::Select, Some(column.name.clone())));
        let all = grant.privileges.iter().map(|privilege| (*privilege, None)).chain(on_columns);
        all.map(move |(privilege, column)| Grant { grantee: grantee.into(), privilege, column })
    });
    each.collect()
}

/// Each raw column's name and type.
fn types(catalog: &RoleCatalog, name: &TableName, table: Option<&Table>) -> Vec<(String, Type)> {
    if let Some(table) = table {
        let type_of = |ty: &ColumnType| match ty {
            ColumnType::Text(Some(length)) => Type::varchar(*length),
            other => Type::of(&other.data_type()),
        };
        return table.columns.iter().map(|column| (column.name.clone(), type_of(&column.ty))).collect();
    }
    let schema = catalog.snapshot.columns(name).ok();
    let fields = schema.iter().flat_map(|schema| schema.fields());
    fields.map(|field| (field.name().clone(), Type::of(field.data_type()))).collect()
}

/// A masked column is no key to the reader, who may find the same value in every row.
fn indexes(name: &TableName, table: &Table, visible: &[VisibleColumn]) -> Vec<Index> {
    let position = |raw: &str| visible.iter().position(|column| column.raw == raw && !column.is_masked);
    let described = table.indexes.iter().filter(|index| index.is_plain).filter_map(|index| {
        let columns: Vec<_> =
            table.columns_at(&index.columns).map(|column| position(&column.name)).collect::<Option<_>>()?;
        let kind = match index.kind {
            cordon_store::IndexKind::Primary => IndexKind::Primary,
            cordon_store::IndexKind::Unique => IndexKind::Unique,
            cordon_store::IndexKind::Plain => IndexKind::Plain,
        };
        let name = match kind {
            // SQLite numbers those that it names, and the number counts hidden ones too.
            _ if !index.name.starts_with("sqlite_") => {
                index.name.strip_prefix(&format!("{}.", name.schema)).unwrap_or(&index.name).into()
            }
            IndexKind::Primary => format!("{}_pkey", name.name),
            IndexKind::Unique | IndexKind::Plain => {
                let names =
                    columns.iter().filter_map(|position| visible.get(*position)).map(|column| &*column.name);
                format!("{}_{}_key", name.name, names.collect::<Vec<_>>().join("_"))
            }
        };
        Some(Index { name, kind, columns })
    });
    let mut described: Vec<_> = described.collect();
    described.sort_by(|one, other| one.name.cmp(&other.name));
    described
}

fn checks(stored: &Stored, visible: &[VisibleColumn]) -> Vec<Check> {
    let position = |raw: &str| visible.iter().position(|column| column.raw == raw);
    let described = stored.checks.iter().filter_map(|(name, sql)| {
        let columns = sql.row_columns().map(position).collect::<Option<_>>()?;
        Some(Check { name: name.clone(), condition: current_text(sql), columns })
    });
    described.collect()
}

fn row_security(relation: &Relation) -> RowSecurity {
    let policies = relation.rules.iter().filter_map(|(name, rule)| match &rule.effect {
        Effect::Policy(policy) => Some(Policy {
            name: name.name.clone(),
            is_permissive: policy.permissive,
            command: policy.command,
            roles: rule.to.clone(),
            using: policy.using.as_ref().map(current_text),
            check: policy.check.as_ref().map(current_text),
        }),
        Effect::Filter(_) | Effect::Mask { .. } => None,
    });
    RowSecurity {
        is_enabled: relation.row_security,
        is_forced: relation.force_row_security,
        policies: policies.collect(),
    }
}
