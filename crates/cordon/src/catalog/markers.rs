//! Marker columns as a row filter, and the tables that say who has which marker role.

use cordon_policy::marker::{self, Combination, Marker, PUBLIC_BIT};
use cordon_policy::{ADMIN, Relation, TableName, quote_always};
use datafusion::arrow::datatypes::DataType;

use crate::snapshot::Snapshot;
use crate::{Error, Result, SqlState, ViewExpression};

/// One of the three administration tables of a schema, with its two columns, all as SQL.
#[derive(Clone, Debug)]
pub(crate) struct MarkerTable {
    pub(crate) table: String,
    pub(crate) key: String,
    pub(crate) value: String,
}

impl MarkerTable {
    /// Each table's columns as Cordon makes them, then as Exasol's releases do.
    const LAYOUTS: [(&str, &[[&str; 2]]); 3] = [
        (marker::ROLES_TABLE, &[["exa_role", "exa_role_id"], ["role_name", "role_id"]]),
        (marker::USERS_TABLE, &[["exa_user_name", "exa_role_mask"]]),
        (marker::GROUPS_TABLE, &[["exa_user_name", "exa_group"]]),
    ];

    /// The table `which` of `schema`, under that name in any letter case, if it exists.
    pub(crate) fn find(snapshot: &Snapshot, schema: &str, which: &str) -> Result<Option<Self>> {
        let in_schema = snapshot.catalog.relations.range(TableName::new(schema, "")..).map(|(name, _)| name);
        let mut in_schema = in_schema.take_while(|name| name.schema == schema);
        let Some(name) = in_schema.find(|name| name.name.eq_ignore_ascii_case(which)) else {
            return Ok(None);
        };
        let columns = snapshot.columns(name)?;
        let column = |wanted: &str| {
            let field = columns.fields().iter().find(|field| field.name().eq_ignore_ascii_case(wanted))?;
            Some(quote_always(field.name()))
        };
        let layouts =
            Self::LAYOUTS.iter().filter(|(table, _)| *table == which).flat_map(|(_, layouts)| *layouts);
        let found = layouts.clone().find_map(|[key, value]| {
            Some(Self { table: name.to_sql(), key: column(key)?, value: column(value)? })
        });
        found.map(Some).ok_or_else(|| {
            let wanted = layouts.map(|layout| layout.join(" and ")).collect::<Vec<_>>().join(", or ");
            Error::new(SqlState::InvalidRule, format!("{name} must have the columns {wanted}"))
        })
    }
}

/// The condition that the table's marker columns amount to, if it has any.
pub(super) fn filter(
    snapshot: &Snapshot,
    name: &TableName,
    relation: &Relation,
) -> Result<Option<ViewExpression>> {
    let (columns, markers) = (snapshot.columns(name)?, snapshot.markers(name)?);
    if markers.is_empty() {
        return Ok(None);
    }
    let combination = markers.combination(relation.marker_combination).map_err(|clash| {
        Error::new(SqlState::InvalidRule, format!("the markers of {name} have no meaning: {clash}"))
            .with_hint("its owner can drop or rename one of the columns")
    })?;
    let mut tests = Vec::new();
    for (marker, raw) in markers.iter() {
        let column = quote_always(raw);
        // A cast would keep a lookup by tenant from the index.
        let is_text =
            matches!(columns.field_with_name(raw)?.data_type(), DataType::Utf8 | DataType::Utf8View);
        let text = if is_text { column.clone() } else { format!("CAST({column} AS TEXT)") };
        let own_entries = |which| {
            let table = MarkerTable::find(snapshot, &name.schema, which)?;
            Ok::<_, Error>(table.map(|MarkerTable { table, key, value }| {
                (
                    format!("entry.{value}"),
                    format!("FROM {table} entry WHERE CAST(entry.{key} AS TEXT) = current_user"),
                )
            }))
        };
        tests.push(match marker {
            Marker::Tenant => format!("{text} = current_user"),
            Marker::Roles => {
                let own = own_entries(marker::USERS_TABLE)?.map_or(String::new(), |(mask, entries)| {
                    format!(" | (SELECT coalesce(bit_or(marker_bits({mask})), marker_bits(0)) {entries})")
                });
                format!("(marker_bits({column}) & (marker_bits({PUBLIC_BIT}){own})) <> 0")
            }
            Marker::Group => own_entries(marker::GROUPS_TABLE)?.map_or("false".into(), |(group, entries)| {
                format!("({text} <> '' AND {text} IN (SELECT CAST({group} AS TEXT) {entries}))")
            }),
        });
    }
    let condition = tests.join(if combination == Combination::All { " AND " } else { " OR " });
    Ok(Some(ViewExpression::new(condition).named("the marker rule").run_as(ADMIN)))
}
