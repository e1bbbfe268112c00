//! Following a change to SQLite's definition of a sealed table.

use cordon_seal::{ColumnRecord, Digest, Value, digest_of};

use super::layout::SealedTable;
use super::plan::Grantees;
use crate::{Error, Index, Problem, Result, Store, Table};

/// What the root signs of a table's definition.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Definition {
    pub(super) name: String,
    pub(super) columns: Vec<ColumnRecord>,
    pub(super) unique_keys: Vec<Vec<usize>>,
    /// Of its `CREATE TABLE`.
    pub(super) text: Digest,
}

/// What a change of definition does to each row.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RowChange<'a> {
    None,
    /// It gets this as its last value.
    Add(Value<'a>),
    /// It loses the column of this name.
    Drop(&'a str),
}

impl Store {
    /// Runs `define`, which changes SQLite's table `from` and leaves it under the name `to`. If that is
    /// sealed, its rows and its record follow.
    pub(crate) fn redefine(
        &self,
        from: &str,
        to: &str,
        change: RowChange<'_>,
        define: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let Some(old) = self.layout()?.and_then(|layout| layout.table(from).cloned()) else {
            return define();
        };
        let defined =
            |name| self.defined_table(name)?.ok_or_else(|| Error::from(Problem::Definition.in_table(name)));
        self.change_layout(|layout, root| {
            if self.definition(&defined(from)?)? != old.definition() {
                return Err(Problem::Definition.in_table(from).into());
            }
            define()?;
            self.vault.is_redefined.set(true);
            let table = defined(to)?;
            let (definition, grantees) = (self.definition(&table)?, Grantees::of(&old));
            let columns = &old.own.record.columns;
            let dropped = match change {
                RowChange::None if definition.unique_keys == old.own.record.unique_keys => {
                    return self.regrant(layout, root, &old, definition, grantees).map(drop);
                }
                RowChange::Drop(name) => {
                    columns.iter().position(|column| column.name.eq_ignore_ascii_case(name))
                }
                RowChange::None | RowChange::Add(_) => None,
            };
            let added = if let RowChange::Add(value) = change { Some(value) } else { None };
            self.rebuild(layout, root, Some(&old), definition, grantees, |editor| {
                editor.copy_all(&old, |editor, row_id, plaintext| {
                    let values = old.values(row_id, plaintext)?.into_iter().enumerate();
                    let kept = values.filter(|(column, _)| Some(*column) != dropped).map(|(_, value)| value);
                    editor.add_checked(&table, row_id, &kept.chain(added).collect::<Vec<_>>())
                })
            })
        })
    }

    /// Erases the sealed rows of `table`, if it has any, without reading them.
    pub(crate) fn drop_sealed(&self, table: &Table) -> Result<()> {
        self.sealed(table)?
            .map_or(Ok(()), |old| self.change_layout(|layout, _| self.erase_table(layout, &old)))
    }

    pub(super) fn definition(&self, table: &Table) -> Result<Definition> {
        let text = "SELECT sql FROM sqlite_schema WHERE type = 'table' AND name = ?";
        let text: String = self.rows(text, &table.name, |row| row.get(0))?.pop().ok_or(Error::Damaged)?;
        let columns = table.columns.iter().map(|column| ColumnRecord {
            name: column.name.clone(),
            ty: column.ty.name_in_file(),
            not_null: column.not_null,
        });
        let mut unique_keys: Vec<_> = table.sealed_keys().map(|index| index.columns.clone()).collect();
        unique_keys.sort();
        unique_keys.dedup();
        // On its way through a dump, SQLite's shell drops carriage returns.
        let text = digest_of(&[text.replace('\r', "").as_bytes()]);
        Ok(Definition { name: table.name.clone(), columns: columns.collect(), unique_keys, text })
    }
}

impl SealedTable {
    pub(super) fn definition(&self) -> Definition {
        let own = &self.own.record;
        let (name, columns, unique_keys) = (own.name.clone(), own.columns.clone(), own.unique_keys.clone());
        Definition { name, columns, unique_keys, text: own.definition }
    }
}

impl Table {
    /// The keys that need tokens. A key that is the rowid needs none.
    pub(super) fn sealed_keys(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| index.is_key() && index.columns != self.alias().as_slice())
    }
}
