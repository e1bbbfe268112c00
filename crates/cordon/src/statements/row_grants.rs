//! `GRANT` and `REVOKE` on the rows that pass a condition at this moment.

use cordon_guard::engine::{SUBJECT, Subject};
use cordon_policy::sealing::{ON_ROWS, RowIds};
use cordon_policy::{Gate, Privilege, TableName, quote_name};
use cordon_store::{Hint, Origin, Scan, ScanField};
use datafusion::arrow::array::ArrayRef;
use datafusion::common::cast::as_int64_array;
use futures::TryStreamExt;
use sqlparser::ast::{Expr, SelectItem};

use super::cursor::Name;
use super::query::{Select, aliased};
use super::table::{note_visible_key, sealable};
use super::write::handle_of;
use super::{Context, Outcome};
use crate::catalog::guard_name;
use crate::{Error, Result, SqlState, runtime};

pub(crate) struct RowGrant {
    pub(super) is_grant: bool,
    pub(super) privileges: Vec<Privilege>,
    pub(super) table: Name,
    pub(super) grantees: Vec<String>,
    pub(super) condition: Expr,
}

impl RowGrant {
    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let name = context.controlled(&self.table)?;
        let table = sealable(&name, "have row grants", context)?;
        context.require_grantees(&self.grantees)?;
        if !context.catalog.snapshot.relation(&name)?.row_security {
            return Err(Error::new(SqlState::WrongState, format!("row security is not enabled on {name}"))
                .with_hint(format!("run ALTER TABLE {name} ENABLE ROW LEVEL SECURITY first")));
        }
        let rows = self.rows(&name, context).await?;
        if rows.is_empty() {
            context.notice(format!("no row of {name} passes the condition"));
        }
        if self.is_grant {
            context.edit_relation(&name, |relation| {
                self.grantees
                    .iter()
                    .for_each(|grantee| relation.sealing.grant(grantee, &self.privileges, &rows))
            })?;
            if !rows.is_empty() && !context.rules().can_seal() {
                context.notice(format!(
                    "the rows of {name} are not encrypted, and only the engine enforces this grant; \
                     they will be sealed once a superuser has a password or key"
                ));
            }
            note_visible_key(&name, &table, context)?;
        } else {
            context.edit_relation(&name, |relation| {
                let grants = &mut relation.sealing.row_grants;
                self.grantees.iter().for_each(|grantee| grants.take(grantee, &self.privileges, &rows))
            })?;
            forget_deleted_rows(&name, context)?;
            self.note_what_remains(&name, &rows, context)?;
        }
        Ok(Outcome::done(if self.is_grant { "GRANT" } else { "REVOKE" }))
    }

    /// The condition is the owner's query like any other.
    async fn rows(&self, name: &TableName, context: &Context) -> Result<RowIds> {
        let alias = self.table.reference.table();
        let select = Select {
            items: vec![SelectItem::UnnamedExpr(handle_of(alias))],
            from: vec![aliased(SUBJECT, alias)?],
            filter: Some(self.condition.clone()),
            ..Select::default()
        };
        let subject =
            Subject { table: guard_name(name), gates: vec![Gate::Select], rows: None, excluded: None };
        let mut planner = context.catalog.planner();
        let plan = planner.query_on(Some(&subject), select.into_query()?, &context.parameters).await?;
        let (mut batches, mut runs) = (plan.execute().await?, Vec::new());
        while let Some(batch) = batches.try_next().await? {
            runs.extend(row_ids(batch.columns())?.runs());
        }
        Ok(RowIds::from_runs(runs))
    }

    fn note_what_remains(&self, name: &TableName, rows: &RowIds, context: &mut Context) -> Result<()> {
        let snapshot = context.catalog.snapshot.clone();
        let relation = snapshot.relation(name)?;
        for grantee in self.grantees.iter().filter(|_| !rows.is_empty()) {
            let Some(reader) = snapshot.catalog.reader(grantee, []) else { continue };
            let remains = self.privileges.iter().find_map(|privilege| {
                if reader.is_granted(*privilege, name, relation) {
                    return Some((privilege, "the whole table"));
                }
                let kept = reader.granted_rows(*privilege, name, relation).intersection(rows);
                (!kept.is_empty()).then_some((privilege, "some of those rows, through another row grant"))
            });
            let grantee = quote_name(grantee);
            context
                .notices
                .extend(remains.map(|(privilege, on)| format!("{grantee} still has {privilege} on {on}")));
        }
        Ok(())
    }
}

/// Drops the grants on rows that no longer exist, which no condition could name.
pub(super) fn forget_deleted_rows(name: &TableName, context: &mut Context) -> Result<()> {
    let snapshot = context.catalog.snapshot.clone();
    let grants = &snapshot.relation(name)?.sealing.row_grants;
    if grants.is_empty() {
        return Ok(());
    }
    let granted =
        RowIds::from_runs(grants.iter().flat_map(|(_, grant)| grant.values().flat_map(RowIds::runs)));
    let (table, batch_rows) = (snapshot.table(name)?.clone(), context.catalog.shared.options.batch_rows);
    let mut scan = Scan::new(table, vec![ScanField::Handle], &Hint::Among(granted.clone()), batch_rows);
    let mut present = Vec::new();
    while let Some((_, handles)) =
        runtime::blocking(|| context.catalog.storage.with(|store| scan.next(store)))?
    {
        present.extend(row_ids(&handles)?.runs());
    }
    let deleted = granted.without(&RowIds::from_runs(present));
    if deleted.is_empty() {
        return Ok(());
    }
    context.edit_relation(name, |relation| {
        grants.iter().for_each(|(grantee, _)| relation.sealing.row_grants.take(grantee, &ON_ROWS, &deleted))
    })
}

/// SQLite gives the rowid of a deleted row to a new one, in a plain table that another program made.
pub(super) fn after_write(table: &Name, context: &mut Context) -> Result<()> {
    let Some(name) = context.catalog.find(&table.reference) else { return Ok(()) };
    let table = context.catalog.snapshot.table(&name)?;
    if table.origin == Origin::Existing && !table.is_sealed {
        forget_deleted_rows(&name, context)
    } else {
        Ok(())
    }
}

fn row_ids(columns: &[ArrayRef]) -> Result<RowIds> {
    let handles = columns.first().map(|handles| as_int64_array(handles)).transpose()?;
    Ok(handles.into_iter().flatten().flatten().collect())
}
