//! `SHOW ACCESS`: what each role sees of a table, once grants, groups and all rules are put together.
//!
//! It asks the guard's own sources for each role, so it cannot tell a story that queries do not.

use std::sync::Arc;

use cordon_guard::engine::RuleNames;
use cordon_policy::disclosure::{DEFAULT_THRESHOLD, Disclosure};
use cordon_policy::{Privilege, Reader, TableName, quote_name};
use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::datatypes::{Field, Schema};

use crate::Result;
use crate::catalog::{RoleCatalog, guard_name};
use crate::listing::{Listing, TEXT};

const CLEAR: &str = "clear";

/// One role's access to one table.
struct Access {
    role: String,
    privileges: String,
    /// By column, in the table's order.
    cells: Vec<String>,
    rows: String,
}

/// A row for each role that has any privilege on `table`, and a column for each of its columns.
pub(super) async fn matrix(catalog: &RoleCatalog, table: &TableName) -> Result<RecordBatch> {
    let columns = column_names(catalog, table)?;
    let names = ["role", "privileges"].into_iter().chain(columns.iter().map(String::as_str)).chain(["rows"]);
    let schema = Schema::new(names.map(|name| Field::new(name, TEXT, true)).collect::<Vec<_>>());
    let rows: Vec<Vec<_>> = accesses(catalog, table, &columns)
        .await?
        .into_iter()
        .map(|access| {
            [access.role, access.privileges].into_iter().chain(access.cells).chain([access.rows]).collect()
        })
        .collect();
    let column = |index| Arc::new(rows.iter().map(|row| row.get(index)).collect::<StringArray>()) as _;
    let arrays = (0..schema.fields().len()).map(column).collect();
    Ok(RecordBatch::try_new(Arc::new(schema), arrays)?)
}

/// The same for every table that the caller controls, with the columns that are not clear in one cell.
pub(super) async fn overview(catalog: &RoleCatalog) -> Result<RecordBatch> {
    let reader = catalog.reader()?;
    let mut rows = Listing::new(["table", "role", "privileges", "columns", "rows"].map(|name| (name, TEXT)));
    for (table, _) in
        catalog.snapshot.catalog.relations.iter().filter(|(name, table)| reader.controls(name, table))
    {
        // A table that another program dropped has no columns to show.
        let Ok(columns) = column_names(catalog, table) else { continue };
        for access in accesses(catalog, table, &columns).await? {
            let limited = columns.iter().zip(&access.cells).filter(|(_, cell)| *cell != CLEAR);
            let limited: Vec<_> =
                limited.map(|(column, cell)| format!("{}: {cell}", quote_name(column))).collect();
            let cells = if limited.is_empty() { format!("all {CLEAR}") } else { limited.join("; ") };
            rows.push(
                [table.to_string(), access.role, access.privileges, cells, access.rows].map(Into::into),
            );
        }
    }
    rows.finish()
}

/// A rule file can hide a column even from the owner.
fn column_names(catalog: &RoleCatalog, table: &TableName) -> Result<Vec<String>> {
    let (reader, columns) = (catalog.reader()?, catalog.snapshot.columns(table)?);
    let file_rules = reader.file_rules(table);
    let names = columns.fields().iter().map(|field| field.name());
    Ok(names.filter(|name| !file_rules.iter().any(|rule| rule.hides(name))).cloned().collect())
}

async fn accesses(catalog: &RoleCatalog, table: &TableName, columns: &[String]) -> Result<Vec<Access>> {
    let (relation, mut found) = (catalog.snapshot.relation(table)?, Vec::new());
    for role in catalog.snapshot.catalog.roles.keys() {
        let catalog = catalog.reviewed_as(role);
        let reader = catalog.reader()?;
        let held: Vec<_> = Privilege::ON_TABLES
            .into_iter()
            .filter(|privilege| reader.may_on_some_rows(*privilege, table, relation))
            .collect();
        let Some(first) = held.first() else { continue };
        let mut rules = catalog.planner().rule_names(&guard_name(table), *first).await?;
        if reader.is_constrained(relation) {
            rules.rows.extend(terms(&relation.disclosure));
        }
        if RoleCatalog::restricts(&reader, relation) {
            rules.rows.push(
                if relation.derivation.is_some() { "needs an approved export" } else { "needs a usage rule" }
                    .into(),
            );
        }
        let privileges = match () {
            () if reader.role().is_superuser() => "superuser".into(),
            () if reader.controls(table, relation) => "owner".into(),
            () => held.iter().map(Privilege::to_string).collect::<Vec<_>>().join(", "),
        };
        let cells = cells(&catalog, &reader, table, columns, &rules)?;
        let rows = if rules.rows.is_empty() { "all".into() } else { rules.rows.join("; ") };
        found.push(Access { role: role.clone(), privileges, cells, rows });
    }
    Ok(found)
}

fn terms(disclosure: &Disclosure) -> impl Iterator<Item = String> {
    let unit =
        disclosure.entity.as_ref().map_or("rows".into(), |entity| format!("distinct {}", quote_name(entity)));
    let threshold = format!("groups need {} {unit}", disclosure.group_threshold.unwrap_or(DEFAULT_THRESHOLD));
    [threshold].into_iter().chain(disclosure.require_approval.then(|| "queries need approval".into()))
}

fn cells(
    catalog: &RoleCatalog,
    reader: &Reader,
    table: &TableName,
    columns: &[String],
    rules: &RuleNames,
) -> Result<Vec<String>> {
    let (relation, hidden) = (catalog.snapshot.relation(table)?, catalog.hidden_columns(reader, table)?);
    let may_read = reader.may_on_some_rows(Privilege::Select, table, relation);
    let cell = |column: &String| {
        let label = reader.is_constrained(relation).then(|| reader.label(relation, column));
        let mask = rules
            .masks
            .get(column)
            .map(|mask| format!("masked by {}", mask.strip_prefix("mask ").unwrap_or(mask)));
        match (label, mask) {
            _ if hidden.contains(column) || !may_read => "hidden".into(),
            (Some(label), Some(mask)) => format!("{label}, {mask}"),
            (label, mask) => label.map(|label| label.to_string()).or(mask).unwrap_or_else(|| CLEAR.into()),
        }
    };
    Ok(columns.iter().map(cell).collect())
}
