//! Checksums on the rows of a plain table, in a column of their own that only other programs see.
//!
//! They show accidents. Anyone can compute one, so they show no forgery, and no missing row.

use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;

use crate::handle::Handle;
use crate::sealed::RowChange;
use crate::sql::{list, quoted};
use crate::value::to_sealed;
use crate::{Error, Fault, Origin, Problem, Result, SealingError, Store, Table};

pub(crate) const CHECKSUM: &str = "cordon_checksum";
/// By this a table is known to have them.
pub(crate) const CHECKSUM_DEFINITION: &str = "cordon_checksum BLOB CONSTRAINT cordon_checksum DEFAULT NULL";
const FUNCTION: &str = "cordon_checksum_of";
/// Within SQLite's limit on the arguments of a function. It is a part of the format.
const VALUES_AT_ONCE: usize = 100;

pub(crate) fn register(connection: &Connection) -> Result<()> {
    let flags =
        FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC | FunctionFlags::SQLITE_DIRECTONLY;
    Ok(connection.create_scalar_function(FUNCTION, -1, flags, |call| {
        Ok(cordon_seal::row_checksum((0..call.len()).map(|index| to_sealed(call.get_raw(index)))).to_vec())
    })?)
}

impl Store {
    /// Gives each row a checksum of what it holds now, or takes the checksums away without checking them.
    pub fn set_checksums(&self, table: &Table, is_enabled: bool) -> Result<()> {
        if table.has_checksums == is_enabled {
            return Ok(());
        }
        let unsuitable = |obstacle| SealingError::Unsuitable {
            table: table.name.clone(),
            action: "have checksums",
            obstacle,
        };
        if is_enabled && table.has_side_effects {
            return Err(unsuitable("triggers, cascades or generated columns").into());
        }
        if table.columns.iter().any(|column| column.name.eq_ignore_ascii_case(CHECKSUM)) {
            return Err(unsuitable("a column called cordon_checksum").into());
        }
        // A cascade from its parent would change a row behind the checksum's back.
        let follows = "SELECT 1 FROM pragma_foreign_key_list(?) WHERE on_update NOT IN ('NO ACTION', 'RESTRICT') OR on_delete LIKE 'SET %'";
        if is_enabled && self.connection.prepare(follows)?.exists([&table.name])? {
            return Err(unsuitable("a foreign key that changes its rows").into());
        }
        self.raise_format()?;
        let change = if is_enabled {
            format!("ADD COLUMN {CHECKSUM_DEFINITION}")
        } else {
            format!("DROP COLUMN {CHECKSUM}")
        };
        self.redefine(&table.name, &table.name, RowChange::None, || self.alter(table, &change))?;
        self.renew_checksums(&table.name)
    }

    /// Computes anew the checksum of every row, if the table has checksums.
    pub(crate) fn renew_checksums(&self, name: &str) -> Result<()> {
        let table = self.defined_table(name)?.ok_or(Error::Damaged)?;
        if table.has_checksums { self.run(&table.renewal()) } else { Ok(()) }
    }

    /// Likewise for one row that has just been written.
    pub(crate) fn renew_checksum(&self, table: &Table, handle: Option<&Handle>) -> Result<()> {
        let Some(handle) = handle.filter(|_| table.has_checksums) else { return Ok(()) };
        let mut update =
            self.connection.prepare_cached(&format!("{} WHERE {}", table.renewal(), table.key_is("=")))?;
        handle.bind(&mut update, 1)?;
        Ok(update.raw_execute().map(drop)?)
    }

    /// Checks one row or all before a change, whose new checksum would otherwise hide the damage.
    pub(crate) fn require_checksums(&self, table: &Table, only: Option<&Handle>) -> Result<()> {
        self.find_checksum_faults(table, only, |fault| Err(fault.into()))
    }

    pub(crate) fn find_checksum_faults(
        &self,
        table: &Table,
        only: Option<&Handle>,
        mut found: impl FnMut(Fault) -> Result<()>,
    ) -> Result<()> {
        if !table.has_checksums {
            return Ok(());
        }
        let (key, name, is_intact) = (table.key_list(), quoted(&table.name), table.is_intact());
        let is_asked_for = only.map_or("1".into(), |_| table.key_is("="));
        let mut select = self
            .connection
            .prepare_cached(&format!("SELECT {key} FROM {name} WHERE {is_asked_for} AND NOT {is_intact}"))?;
        only.map_or(Ok(()), |handle| handle.bind(&mut select, 1))?;
        let mut rows = select.raw_query();
        while let Some(row) = rows.next()? {
            found(table.checksum_fault(&Handle::read(table, row)?))?;
        }
        Ok(())
    }
}

impl Table {
    /// SQL that tells whether a row matches its checksum.
    pub(crate) fn is_intact(&self) -> String {
        format!("({CHECKSUM} IS {})", self.checksum())
    }

    pub(crate) fn checksum_fault(&self, handle: &Handle) -> Fault {
        Fault {
            rows: handle.row_id().map(|row_id| (row_id, row_id)),
            ..Problem::Checksum.in_table(&self.name)
        }
    }

    fn renewal(&self) -> String {
        format!("UPDATE {} SET {CHECKSUM} = {}", quoted(&self.name), self.checksum())
    }

    /// `VACUUM` may renumber another program's rows, so only in Cordon's tables does the `rowid` count.
    fn checksum(&self) -> String {
        let first = if self.origin == Origin::Cordon { self.key_list() } else { "NULL".into() };
        self.columns.chunks(VALUES_AT_ONCE).fold(first, |earlier, columns| {
            format!("{FUNCTION}({earlier}, {})", list(columns.iter().map(|column| quoted(&column.name))))
        })
    }
}
