//! `ENABLE` and `DISABLE` of `ENCRYPTION` and `CHECKSUMS`.

use std::sync::Arc;

use cordon_policy::{RelationKind, TableName, quote_name};
use cordon_store::{RowId, Table};

use crate::statements::Context;
use crate::statements::row_grants::forget_deleted_rows;
use crate::{Error, Result, SqlState, runtime};

pub(super) fn set_encryption(name: &TableName, is_enabled: bool, context: &mut Context) -> Result<()> {
    let table = sealable(name, "be encrypted", context)?;
    if !is_enabled {
        require_no_row_grants(name, context)?;
    } else if !context.rules().can_seal() {
        return Err(Error::new(
            SqlState::WrongState,
            "no superuser has a password or key to hold the table's key",
        )
        .with_hint("run ALTER ROLE admin PASSWORD '...' first"));
    }
    context.edit_relation(name, |relation| relation.sealing.encrypted = is_enabled)?;
    note_visible_key(name, &table, context)
}

pub(super) fn set_checksums(name: &TableName, is_enabled: bool, context: &mut Context) -> Result<()> {
    let table = stored_here(name, "have checksums", context)?;
    runtime::blocking(|| context.catalog.storage.with(|store| store.set_checksums(&table, is_enabled)))?;
    context.edit_with_tables(|_| {})
}

pub(super) fn require_no_row_grants(name: &TableName, context: &mut Context) -> Result<()> {
    forget_deleted_rows(name, context)?;
    let Some((grantee, _)) = context.catalog.snapshot.relation(name)?.sealing.row_grants.iter().next() else {
        return Ok(());
    };
    Err(Error::new(SqlState::WrongState, format!("{name} has row grants")).with_hint(format!(
        "take them first, as with REVOKE ALL ON {name} FROM {} WHERE true; SHOW GRANTS lists them",
        quote_name(grantee)
    )))
}

/// The table, if its rows can be told apart by rowid. The store knows of further obstacles.
pub(in crate::statements) fn sealable(name: &TableName, to: &str, context: &Context) -> Result<Arc<Table>> {
    let table = stored_here(name, to, context)?;
    if table.row_id == RowId::Absent {
        return Err(cannot(name, to, "it has no rowid"));
    }
    Ok(table)
}

/// Tells of the one column that sealing does not hide, if the table has just been sealed.
pub(in crate::statements) fn note_visible_key(
    name: &TableName,
    before: &Table,
    context: &mut Context,
) -> Result<()> {
    if let RowId::AliasOf(column) = before.row_id
        && let Some(column) = before.columns.get(column)
        && !before.is_sealed
        && context.catalog.snapshot.table(name)?.is_sealed
    {
        let column = quote_name(&column.name);
        context.notice(format!(
            "column {column} is the rowid of {name}, so its values stay visible in the file"
        ));
    }
    Ok(())
}

fn stored_here(name: &TableName, to: &str, context: &Context) -> Result<Arc<Table>> {
    let snapshot = &context.catalog.snapshot;
    match snapshot.relation(name)?.kind {
        RelationKind::Stored(_) => snapshot.table(name).cloned(),
        RelationKind::External(_) | RelationKind::View(_) => {
            Err(cannot(name, to, "its rows are not stored in the file"))
        }
    }
}

fn cannot(name: &TableName, to: &str, why: &str) -> Error {
    Error::new(SqlState::Unsupported, format!("{name} cannot {to}, since {why}"))
        .with_hint("copy it with CREATE TABLE ... AS SELECT, and use the copy")
}
