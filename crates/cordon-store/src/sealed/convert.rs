//! From a plain table to a sealed one, and back.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use cordon_policy::sealing::RowIds;
use cordon_seal::{RootKey, Value};
use rusqlite::types::ToSqlOutput;

use super::editor::Editor;
use super::layout::{Layout, SealedTable};
use super::plan::Grantees;
use super::write::assign;
use crate::sql::{list, placeholders, quoted};
use crate::value::from_sealed;
use crate::write::{Encoded, refusal};
use crate::{Error, Hint, Problem, Result, RowId, Scan, ScanField, SealingError, Store, Table, Values};

const BATCH_ROWS: usize = 8192;

impl Store {
    /// Refuses a table that relies on SQLite seeing its rows. Only another program makes such a one.
    pub(super) fn require_sealable(&self, table: &Table) -> Result<()> {
        let has_foreign_key = "SELECT 1 FROM sqlite_schema child, pragma_foreign_key_list(child.name) key
             WHERE child.type = 'table' AND child.rootpage > 0
               AND (child.name = ?1 COLLATE NOCASE OR key.\"table\" = ?1 COLLATE NOCASE)";
        let is_exact =
            |index: &crate::Index| index.is_plain && index.collations.iter().all(|name| name == "BINARY");
        let obstacle = if table.row_id == RowId::Absent {
            "no rowid"
        } else if table.has_side_effects {
            "triggers, cascades or generated columns"
        } else if self.is_named_in_a_trigger(&table.name)? {
            "a name that another table's trigger uses"
        } else if !table.checks.is_empty() {
            "a CHECK that only SQLite enforces"
        } else if !table.sealed_keys().all(is_exact) {
            "a unique key with a collation, an expression or a condition"
        } else if self.connection.prepare(has_foreign_key)?.exists([&table.name])? {
            "a part in a foreign key"
        } else if self
            .connection
            .prepare(&format!("SELECT 1 FROM {} WHERE {} < 0", quoted(&table.name), table.key_list()))?
            .exists([])?
        {
            "a negative rowid"
        } else {
            return Ok(());
        };
        Err(SealingError::Unsuitable { table: table.name.clone(), action: "be sealed", obstacle }.into())
    }

    pub(super) fn seal(
        &self,
        layout: &mut Layout,
        root: &RootKey,
        table: &Table,
        grantees: Grantees,
    ) -> Result<()> {
        self.require_sealable(table)?;
        self.zero_free_pages()?;
        self.rebuild(layout, root, None, self.definition(table)?, grantees, |editor| {
            editor.take_plain_rows(table)
        })?;
        // This also clears the top page of the table and of each index.
        self.connection.execute(&format!("DELETE FROM {}", quoted(&table.name)), [])?;
        // `ANALYZE` keeps samples of indexed values. Only deleting all of them clears their top page.
        for samples in ["sqlite_stat3", "sqlite_stat4"] {
            if self.has_table(samples)? {
                self.connection.execute(&format!("DELETE FROM {samples}"), [])?;
            }
        }
        self.note_erasure();
        Ok(())
    }

    pub(super) fn unseal(&self, layout: &mut Layout, table: &Table, old: &Arc<SealedTable>) -> Result<()> {
        self.require_no_plain_rows(old)?;
        // A trigger is no part of what was signed, and would be handed every row.
        if table.has_side_effects {
            return Err(Problem::Definition.in_table(&table.name).into());
        }
        let row_id = table.alias().is_none().then(|| table.key_list());
        let names: Vec<_> =
            table.columns.iter().map(|column| quoted(&column.name)).chain(row_id.clone()).collect();
        let sql = format!(
            "INSERT OR ABORT INTO {} ({}) VALUES ({})",
            quoted(&table.name),
            list(&names),
            placeholders(names.len())
        );
        let mut insert = self.connection.prepare(&sql)?;
        let mut store_plain = |_: &mut Editor<'_>, id, plaintext: &[u8]| {
            let values =
                old.values(id, plaintext)?.into_iter().chain(row_id.as_ref().map(|_| Value::Integer(id)));
            let values = values.map(|value| ToSqlOutput::Borrowed(from_sealed(value)));
            insert
                .execute(rusqlite::params_from_iter(values))
                .map(drop)
                .map_err(|cause| refusal(cause, table, 0))
        };
        let last_row_id = self.edit(old, |editor| {
            old.sets().try_for_each(|set| editor.visit(old, set, &RowIds::all(), &mut store_plain))?;
            editor.last_row_id()
        })?;
        if self.has_table("sqlite_sequence")? {
            self.connection.execute("DELETE FROM sqlite_sequence WHERE name = ?", [&table.name])?;
            self.connection
                .execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (&table.name, last_row_id))?;
        }
        self.renew_checksums(&table.name)?;
        self.erase_table(layout, old)
    }
}

impl Editor<'_> {
    /// Through Arrow, so that each value gets the one form in which its token is looked up. Rows are
    /// deleted as they are taken, so that the sealed ones reuse their pages.
    fn take_plain_rows(&mut self, table: &Table) -> Result<()> {
        let store = self.store;
        self.reserve_row_ids(store.last_row_id(table)?)?;
        let fields = (0..table.columns.len()).map(ScanField::Column).chain([ScanField::Handle]).collect();
        let mut scan = Scan::new(Arc::new(table.clone()), fields, &Hint::All(Vec::new()), BATCH_ROWS);
        let delete = format!("DELETE FROM {} WHERE {}", quoted(&table.name), table.key_is("<="));
        while let Some((rows, mut arrays)) = scan.next(store)? {
            let handles = arrays.pop().ok_or(Error::Damaged)?;
            let row_ids = handles.as_primitive_opt::<Int64Type>().ok_or(Error::Damaged)?.values();
            let encoded =
                Encoded::new(table, &Values { rows, columns: arrays.into_iter().enumerate().collect() })?;
            for (row, row_id) in row_ids.iter().enumerate() {
                let (cells, mut values) = (encoded.cells(row)?, vec![Value::Null; table.columns.len()]);
                assign(&cells, &mut values);
                self.add_checked(table, *row_id, &values)?;
            }
            store.connection.prepare_cached(&delete)?.execute([row_ids.last()])?;
        }
        Ok(())
    }
}
