//! What whoever holds the file can do with no login and no role's key. No rule applies to it.

use std::io::Write;
use std::path::Path;

use cordon_seal::{ExportedRow, Keyring, Root};
use cordon_store::{Store, exported_columns, name_in_file};
use datafusion::arrow::array::RecordBatch;

use crate::failure::{key_error, store_error};
use crate::login::{Proof, login_failed};
use crate::statements::Name;
use crate::{Credential, Database, Error, Result, Session};

/// What [`Database::verify`] found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// The root that the file claims, if it has one. A forger's file is valid under the forger's own.
    pub root: Option<Root>,
    /// How many sealed tables were checked.
    pub sealed_tables: usize,
    /// How many of their rows were proved.
    pub sealed_rows: u64,
    /// How many plain tables with checksums were checked.
    pub checksummed_tables: usize,
    /// Each piece of damage, with its table and rowid where those are known.
    pub faults: Vec<String>,
}

/// A row that [`Database::export_row`] gave, and that has passed every check that needs no key.
#[derive(Clone, Debug)]
pub struct SealedRow(ExportedRow);

impl Database {
    /// Copies the file as it is at one moment to the new file `target`, while others may go on writing.
    ///
    /// What is sealed or encrypted stays so, under the same keys.
    pub fn backup(&self, target: impl AsRef<Path>) -> Result<()> {
        let (target, key) = (target.as_ref(), self.0.file_key().clone());
        self.without_keys(|store| store.back_up(target, key.as_ref().map(|key| &key.0))).map_err(|cause| {
            Error::new(cause.state(), format!("cannot back up to {}: {}", target.display(), cause.message()))
                .with_hint(cause.hint().unwrap_or("name a new file, in a folder that you may write"))
        })
    }

    /// Writes the whole file as SQL from which stock `sqlite3` rebuilds it, rules and keys included.
    ///
    /// Like a copy of the file, it has plain tables in the clear, and sealed rows sealed.
    pub fn dump(&self, out: &mut dyn Write) -> Result<()> {
        self.without_keys(|store| store.dump(out))
    }

    /// Likewise with only what is intact. It gives the faults that it met, and changes nothing.
    ///
    /// A sealed table that has lost rows must be signed anew, which takes the key of a `superuser`.
    /// Without that the dump has it as it is.
    pub fn salvage(&self, out: &mut dyn Write, superuser: Option<&Session>) -> Result<Vec<String>> {
        let keyring = superuser.map(Session::keyring).unwrap_or_default();
        let faults = self.0.storage(&keyring)?.with(|store| store.salvage(out))?;
        Ok(faults.iter().map(ToString::to_string).collect())
    }

    /// Checks every checksum, sealed row and signature, and that the file has `root` if that is given.
    pub fn verify(&self, root: Option<Root>) -> Result<Verification> {
        let cordon_store::Verification { root, sealed_tables, sealed_rows, checksummed_tables, faults } =
            self.without_keys(|store| store.verify(root))?;
        let faults = faults.iter().map(ToString::to_string).collect();
        Ok(Verification { root, sealed_tables, sealed_rows, checksummed_tables, faults })
    }

    /// One row of a sealed table, as bytes that [`SealedRow`] checks and opens without the database.
    pub fn export_row(&self, table: &str, row_id: i64) -> Result<Vec<u8>> {
        let written = Name::from_text(table)?.reference;
        let schema = written.schema().unwrap_or(cordon_policy::DEFAULT_SCHEMA);
        let name = name_in_file(&cordon_policy::TableName::new(schema, written.table()));
        self.without_keys(|store| store.export_row(&name, row_id))
    }

    fn without_keys<T>(&self, work: impl FnOnce(&Store) -> cordon_store::Result<T>) -> Result<T> {
        self.0.storage(&Keyring::default())?.with(work)
    }
}

impl SealedRow {
    /// Checks that a writer whom the row's [`root`](Self::root) allowed has signed it.
    pub fn verify(bytes: &[u8]) -> Result<Self> {
        ExportedRow::verify(bytes).map(Self).map_err(key_error)
    }

    /// The root under which it is valid. Anyone can make a root, so compare it with one that you trust.
    pub fn root(&self) -> Root {
        self.0.root()
    }

    /// The table that it came from.
    pub fn table(&self) -> &str {
        &self.0.table().name
    }

    /// Its rowid there.
    pub fn row_id(&self) -> i64 {
        self.0.row_id()
    }

    /// The roles that can open it.
    pub fn readers(&self) -> impl Iterator<Item = &str> {
        self.0.readers().map(|reader| reader.role.as_str())
    }

    /// Its values, for one of its readers. A key needs no `role`, and any will do.
    pub fn open(&self, role: &str, credential: Credential<'_>) -> Result<RecordBatch> {
        let opened = match credential.into_proof()? {
            Proof::None => return Err(login_failed(role)),
            Proof::Password(password, _) => self.0.open_with_password(role, &password),
            Proof::Key(key) => self.0.open(key),
        };
        let columns = exported_columns(&self.0, &opened.map_err(key_error)?).map_err(store_error)?;
        Ok(RecordBatch::try_from_iter(columns)?)
    }
}
