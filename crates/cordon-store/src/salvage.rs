//! A dump of all that is intact in a damaged file.

use std::io::Write;

use crate::dump::Listing;
use crate::sealed::{NODES, RECORDS};
use crate::sql::{list, quoted};
use crate::{Error, Fault, Problem, Result, RowId, Store};

/// How far a pass over some rows got.
struct Pass {
    /// The highest rowid that it read. That need not be the last, if one of them is damaged.
    read: Option<i64>,
    is_complete: bool,
}

impl Store {
    /// Like [`dump`](Self::dump), but without the rows that fail their checksum or lie on damaged
    /// pages. It gives the file's faults, and leaves the file as it is.
    ///
    /// Only the root can sign for a sealed table that has lost rows. So with a superuser's key in the
    /// keyring, the dump has each damaged table sealed anew with every row that still opens, although
    /// those within a fault's rowids may have been forged by a reader. Without one, sealed rows are
    /// written as they are, and the rebuilt file has the same faults.
    pub fn salvage(&self, out: &mut dyn Write) -> Result<Vec<Fault>> {
        let can_repair = self.holds_root_key().unwrap_or(false);
        if can_repair { self.begin_write() } else { self.begin_read() }?;
        let salvaged = self.salvage_all(can_repair, out);
        self.rollback().and(salvaged)
    }

    fn salvage_all(&self, can_repair: bool, out: &mut dyn Write) -> Result<Vec<Fault>> {
        let mut faults = self.verify_all(None)?.faults;
        if can_repair {
            self.repair_sealed(&faults)?;
        }
        self.dump_all(out, &mut |listing, out| {
            let fault = Problem::Pages.in_table(listing.name);
            if !self.salvage_rows(listing, out)? && !faults.contains(&fault) {
                faults.push(fault);
            }
            Ok(())
        })?;
        Ok(faults)
    }

    /// Tells whether every page could be read. At one that cannot, it looks ahead in growing steps for
    /// a row that can, and reads back from there to the far side of the damage.
    fn salvage_rows(&self, listing: &Listing<'_>, out: &mut dyn Write) -> Result<bool> {
        let row_id = match listing.table {
            Some(table) => (table.row_id != RowId::Absent).then(|| table.key_list()),
            None => [NODES, RECORDS].contains(&listing.name).then(|| "rowid".into()),
        };
        let Some(row_id) = row_id else { return Ok(self.pass(listing, "0", "", out)?.is_complete) };
        let mut between = |low: i64, high: i64, order: &str| {
            let rows = format!("WHERE {row_id} BETWEEN {low} AND {high} ORDER BY {row_id} {order}");
            self.pass(listing, &row_id, &rows, out)
        };
        let first = between(i64::MIN, i64::MAX, "ASC")?;
        let (mut last, mut step) = (first.read.unwrap_or(0), 1_i64);
        while !first.is_complete
            && let Some(from) = last.checked_add(step)
        {
            let ahead = between(from, i64::MAX, "ASC")?;
            if ahead.read.is_some() || ahead.is_complete {
                between(last + 1, from - 1, "DESC")?;
            }
            (last, step) = match (ahead.read, step.checked_mul(2)) {
                _ if ahead.is_complete => break,
                (Some(reached), _) => (reached.max(from), 1),
                (None, Some(longer)) => (last, longer),
                (None, None) => break,
            };
        }
        Ok(first.is_complete)
    }

    fn pass(&self, listing: &Listing<'_>, row_id: &str, rows: &str, out: &mut dyn Write) -> Result<Pass> {
        let is_intact =
            listing.table.filter(|table| table.has_checksums).map_or("1".into(), |table| table.is_intact());
        let (columns, width) = (list(&listing.columns), listing.columns.len());
        let sql = format!("SELECT {columns}, {row_id}, {is_intact} FROM {} {rows}", quoted(listing.name));
        let mut select = self.connection.prepare(&sql)?;
        let (mut rows, mut read) = (select.raw_query(), None);
        loop {
            let row = match rows.next().map_err(Error::from) {
                Ok(Some(row)) => row,
                Ok(None) => return Ok(Pass { read, is_complete: true }),
                Err(Error::Damaged) => return Ok(Pass { read, is_complete: false }),
                Err(other) => return Err(other),
            };
            read = read.max(Some(row.get(width)?));
            if row.get(width + 1)? {
                listing.write(row, out)?;
            }
        }
    }
}
