//! Checking every checksum, sealed row and signature, without any role's key.

use cordon_seal::Root;

use crate::{Error, Fault, Problem, Result, SealingError, Store};

/// Several checks in a row can meet one fault. Comparing with all the earlier ones would be quadratic.
const RECENT_FAULTS: usize = 8;

/// What [`Store::verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Verification {
    /// The root that the file claims. A forger's file is valid under the forger's own.
    pub root: Option<Root>,
    /// How many sealed tables were checked.
    pub sealed_tables: usize,
    /// How many of their rows were proved.
    pub sealed_rows: u64,
    /// How many plain tables with checksums were checked.
    pub checksummed_tables: usize,
    /// All that is wrong.
    pub faults: Vec<Fault>,
}

impl Store {
    /// Checks the file as it is at one moment, and that its root is `expected` if that is given.
    pub fn verify(&self, expected: Option<Root>) -> Result<Verification> {
        self.begin_read()?;
        let verified = self.verify_all(expected);
        self.rollback().and(verified)
    }

    pub(crate) fn require_sound_pages(&self) -> Result<()> {
        let said: String = self.connection.query_row("PRAGMA main.quick_check(1)", [], |row| row.get(0))?;
        (said == "ok").then_some(()).ok_or(Error::Damaged)
    }

    pub(crate) fn verify_all(&self, expected: Option<Root>) -> Result<Verification> {
        let mut found = Verification::default();
        found.note(None, self.require_sound_pages())?;
        found.note(None, self.catalog())?;
        if let Some(layout) = found.note(None, self.layout())?.flatten() {
            found.root = Some(layout.manifest.root);
            self.verify_sealed(&layout, &mut found)?;
        }
        if expected.is_some() && expected != found.root {
            found.faults.push(Problem::Root.in_file());
        }
        let tables = found.note(None, self.defined_contents())?.unwrap_or_default().tables;
        for table in tables.iter().filter(|table| table.has_checksums) {
            found.checksummed_tables += 1;
            let checked = self.find_checksum_faults(table, None, |fault| {
                found.faults.push(fault);
                Ok(())
            });
            found.note(Some(&table.name), checked)?;
        }
        Ok(found)
    }
}

impl Verification {
    /// Lists damage and goes on. Any other failure ends the check.
    pub(crate) fn note<T>(&mut self, table: Option<&str>, result: Result<T>) -> Result<Option<T>> {
        let fault = match result {
            Ok(value) => return Ok(Some(value)),
            Err(Error::Sealing(SealingError::Fault(fault))) => fault,
            Err(Error::Sealing(SealingError::Key(cordon_seal::Error::ForeignRoot))) => {
                Problem::Root.in_file()
            }
            Err(Error::Sealing(SealingError::Record(_))) => Problem::Catalog.in_file(),
            Err(Error::Damaged) => {
                Fault { table: table.map(Into::into), rows: None, problem: Problem::Pages }
            }
            Err(other) => return Err(other),
        };
        if !self.faults.iter().rev().take(RECENT_FAULTS).any(|known| *known == fault) {
            self.faults.push(fault);
        }
        Ok(None)
    }
}
