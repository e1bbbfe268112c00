//! `ENABLE` and `DISABLE` of `ENCRYPTION` and `CHECKSUMS`.

use std::sync::Arc;

use cordon_policy::{RelationKind, TableName, quote_name};
use cordon_store::{Origin, RowId, Table};

use crate::statements::Context;
use crate::statements::row_grants::forget_deleted_rows;
use crate::{Error, Result, SqlState, runtime};

pub(super) fn set_encryption(name: &TableName, is_enabled: bool, context: &mut Context) -> Result<()> {
    sealable(name, "be encrypted", context)?;
    if !is_enabled {
        require_no_row_grants(name, context)?;
    } else if !context.rules().can_seal() {
        return Err(Error::new(
            SqlState::WrongState,
            "no superuser has a password or key to hold the table's key",
        )
        .with_hint("run ALTER ROLE admin PASSWORD '...' first"));
    }
    context.edit_relation(name, |relation| relation.sealing.encrypted = is_enabled)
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

/// Refuses a table whose rows cannot be told apart by rowid. The store knows of further obstacles.
pub(in crate::statements) fn sealable(name: &TableName, to: &str, context: &Context) -> Result<()> {
    if stored_here(name, to, context)?.row_id == RowId::Absent {
        Err(cannot(name, to, "it has no rowid"))
    } else {
        Ok(())
    }
}

/// That `table` has just been sealed, and what that may leave in the clear.
pub(in crate::statements) fn sealing_notices(table: &Table) -> impl Iterator<Item = String> {
    let name = &table.name;
    let key = if let RowId::AliasOf(column) = table.row_id { table.columns.get(column) } else { None };
    let key = key.map(|key| {
        format!("column {} is the rowid of {name}, so its values stay visible", quote_name(&key.name))
    });
    let remains = (table.origin == Origin::Existing).then(|| {
        format!(
            "another program made {name}, and may have left old rows in the file's unused space; \
             PRAGMA rekey with the present key, or '' for none, rewrites the file without them"
        )
    });
    [format!("{name} is now sealed")].into_iter().chain(key).chain(remains)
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
