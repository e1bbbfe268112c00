//! `GRANT` and `REVOKE` on the rows that pass a condition at this moment.

use std::sync::Arc;

use cordon_guard::engine::{SUBJECT, Subject};
use cordon_policy::sealing::{ON_ROWS, RowIds};
use cordon_policy::{Gate, Privilege, TableName, quote_name};
use cordon_store::{Hint, Origin, Scan, ScanField};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::filter;
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::common::cast::as_int64_array;
use futures::TryStreamExt;
use parking_lot::Mutex;
use sqlparser::ast::{Expr, SelectItem};

use super::query::{Select, aliased};
use super::table::sealable;
use super::tokens::Name;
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
        sealable(&name, "have row grants", context)?;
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
    take_from_all(name, &granted.without(&RowIds::from_runs(present)), context)
}

/// The rowids that a statement has given to rows, in tables where an earlier row may have had them.
///
/// In another program's table, SQLite uses a rowid again, or a key column chooses it. A grant was for that earlier row.
#[derive(Clone, Default)]
pub(crate) struct Arrivals(Arc<Mutex<Vec<(TableName, RowIds)>>>);

impl Arrivals {
    /// Notes that rows have the `handles`, which are new to them or else were `before`.
    pub(super) fn note(
        context: &Context,
        name: &TableName,
        handles: &ArrayRef,
        before: Option<&ArrayRef>,
    ) -> Result<()> {
        let snapshot = &context.catalog.snapshot;
        if snapshot.table(name)?.origin == Origin::Existing
            && !snapshot.relation(name)?.sealing.row_grants.is_empty()
        {
            let moved = before.map(|before| filter(handles, &distinct(handles, before)?)).transpose()?;
            context.arrivals.0.lock().push((name.clone(), row_ids(&[moved.unwrap_or(handles.clone())])?));
        }
        Ok(())
    }

    /// Drops the grants on them.
    pub(super) fn settle(context: &mut Context) -> Result<()> {
        let arrivals = std::mem::take(&mut *context.arrivals.0.lock());
        arrivals.iter().try_for_each(|(name, rows)| take_from_all(name, rows, context))
    }
}

fn take_from_all(name: &TableName, rows: &RowIds, context: &mut Context) -> Result<()> {
    let before = context.catalog.snapshot.relation(name)?.sealing.row_grants.clone();
    let mut after = before.clone();
    before.iter().for_each(|(grantee, _)| after.take(grantee, &ON_ROWS, rows));
    if after == before {
        Ok(())
    } else {
        context.edit_relation(name, |relation| relation.sealing.row_grants = after)
    }
}

fn row_ids(columns: &[ArrayRef]) -> Result<RowIds> {
    let handles = columns.first().map(|handles| as_int64_array(handles)).transpose()?;
    Ok(handles.into_iter().flatten().flatten().collect())
}
