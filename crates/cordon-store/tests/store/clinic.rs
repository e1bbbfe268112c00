//! A database with a table of patients, and sessions that use the store as the engine does.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, AsArray, Int64Array, StringArray, new_empty_array};
use arrow::compute::concat;
use arrow::datatypes::Int64Type;
use cordon_policy::sealing::RowIds;
use cordon_policy::{Catalog, Credential, Grant, Privilege, Relation, RelationKind, Role, Stored, TableName};
use cordon_seal::{KeyProvider, Keyring, PasswordKey, SecretKey};
use cordon_store::{
    ColumnType, Conflicts, Error, Hint, IndexKind, NewColumn, Resealed, Result, Scan, ScanField, Store,
    Table, Values,
};
use tempfile::TempDir;

pub(crate) const TABLE: &str = "patients";
/// Every note starts with it.
pub(crate) const MARKER: &str = "quince-marmalade";
pub(crate) const PATIENCE: Duration = Duration::from_millis(300);

/// `admin`, `ana`, `ben` and `cat` have keys. Ana is one of the `nurses`.
pub(crate) struct Clinic {
    pub(crate) path: PathBuf,
    pub(crate) keys: BTreeMap<&'static str, Arc<SecretKey>>,
    pub(crate) folder: TempDir,
}

pub(crate) struct Session {
    pub(crate) store: Store,
    pub(crate) catalog: Catalog,
}

impl Clinic {
    /// With a plain table of `rows` patients, whose ids are 1000 more than their rowids.
    pub(crate) fn new(rows: i64) -> Self {
        let clinic = Self::without_roles(rows);
        let roles = |catalog: &mut Catalog| {
            catalog.roles.insert("nurses".into(), Arc::default());
            for (name, key) in &clinic.keys {
                set_credential(catalog, name, Credential::Key(key.public_key().unwrap().to_string()));
            }
            catalog.role_mut("ana").unwrap().member_of.insert("nurses".into());
        };
        Session::open(&clinic.path, None).unwrap().edit(roles).unwrap();
        clinic
    }

    pub(crate) fn without_roles(rows: i64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let keys =
            ["admin", "ana", "ben", "cat"].map(|name| (name, Arc::new(SecretKey::generate().unwrap())));
        let clinic = Self { path: folder.path().join("clinic.db"), keys: keys.into(), folder };
        let mut admin = Session::open(&clinic.path, None).unwrap();
        admin.create(TABLE, &[column("id", ColumnType::Integer(64)), column("note", ColumnType::Text(None))]);
        admin
            .write(|store| store.create_index(&admin.table(TABLE), "patients_pkey", &[0], IndexKind::Primary))
            .unwrap();
        admin.insert(1001..=1000 + rows).unwrap();
        clinic
    }

    /// Sealed. The nurses read it, ben has rows 5 to 9 in every way, and cat has nothing.
    pub(crate) fn sealed(rows: i64) -> Self {
        let clinic = Self::new(rows);
        let grants = |table: &mut Relation| {
            table.grants.give("nurses", &grant(&[Privilege::Select]));
            table.row_security = true;
            table.sealing.grant("ben", &Privilege::ON_TABLES, &(5..=9).collect());
        };
        assert_eq!(clinic.login("admin").edit_table(TABLE, grants).unwrap().sealed, [TABLE]);
        clinic
    }

    pub(crate) fn key(&self, role: &str) -> Arc<dyn KeyProvider> {
        Arc::new(PasswordKey::unbound(self.keys[role].clone()))
    }

    pub(crate) fn login(&self, role: &str) -> Session {
        self.try_login(role).unwrap()
    }

    pub(crate) fn try_login(&self, role: &str) -> Result<Session> {
        Session::open(&self.path, Some(self.key(role)))
    }

    pub(crate) fn keyless(&self) -> Store {
        Store::open(&self.path, false, PATIENCE).unwrap()
    }

    /// Another program's connection.
    pub(crate) fn sqlite(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(&self.path).unwrap()
    }

    /// Whether any file in the folder has these bytes. Another process reads them, since closing a file
    /// here would drop SQLite's locks on it.
    pub(crate) fn leaks(&self, needles: &[Vec<u8>]) -> bool {
        let files = std::fs::read_dir(self.folder.path()).unwrap().map(|file| file.unwrap().path());
        let bytes = Command::new("cat").args(files).output().unwrap().stdout;
        let needles: std::collections::HashSet<_> = needles.iter().map(|needle| &needle[..12]).collect();
        bytes.windows(12).any(|window| needles.contains(window))
    }
}

impl Session {
    pub(crate) fn open(path: &Path, key: Option<Arc<dyn KeyProvider>>) -> Result<Self> {
        let (store, keyring) = (Store::open(path, true, PATIENCE)?, Keyring::default());
        key.into_iter().try_for_each(|key| keyring.add(key))?;
        store.set_keyring(keyring);
        Ok(Self { catalog: store.catalog()?, store })
    }

    pub(crate) fn write<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        self.store.begin_write()?;
        let done = work(&self.store).and_then(|done| self.store.commit().map(|()| done));
        self.store.rollback().and(done)
    }

    pub(crate) fn edit(&mut self, change: impl FnOnce(&mut Catalog)) -> Result<Resealed> {
        self.define(|_| Ok(()), change)
    }

    /// A change of definition, and then of the catalog.
    pub(crate) fn define(
        &mut self,
        work: impl FnOnce(&Store) -> Result<()>,
        change: impl FnOnce(&mut Catalog),
    ) -> Result<Resealed> {
        let mut after = self.catalog.clone();
        change(&mut after);
        let done =
            self.write(|store| work(store).and_then(|()| store.save_catalog(&self.catalog, &after)))?;
        self.catalog = after;
        Ok(done)
    }

    pub(crate) fn edit_table(&mut self, name: &str, change: impl FnOnce(&mut Relation)) -> Result<Resealed> {
        self.edit(|catalog| change(catalog.relation_mut(&named(name)).unwrap()))
    }

    pub(crate) fn create(&mut self, name: &str, columns: &[NewColumn]) {
        self.define(|store| store.create_table(name, columns), |catalog| adopt(catalog, name)).unwrap();
    }

    pub(crate) fn table(&self, name: &str) -> Arc<Table> {
        self.store.contents().unwrap().tables.into_iter().find(|table| table.name == name).unwrap().into()
    }

    /// Gives the rowids.
    pub(crate) fn insert(&self, ids: impl IntoIterator<Item = i64>) -> Result<Vec<i64>> {
        let inserted =
            self.write(|store| store.insert(&self.table(TABLE), &patients(ids), Conflicts::Fail))?;
        Ok(numbers_of(&inserted.handles))
    }

    pub(crate) fn update(&self, row_id: i64, column: usize, value: ArrayRef) -> Result<()> {
        let values = Values { rows: 1, columns: vec![(column, value)] };
        self.write(|store| store.update(&self.table(TABLE), &numbers([row_id]), &values).map(drop))
    }

    pub(crate) fn delete(&self, row_ids: impl IntoIterator<Item = i64>) -> Result<()> {
        self.write(|store| store.delete(&self.table(TABLE), &numbers(row_ids)))
    }

    pub(crate) fn scan(&self, name: &str, fields: Vec<ScanField>, hint: &Hint) -> Result<Vec<ArrayRef>> {
        let table = self.table(name);
        let mut columns: Vec<_> =
            fields.iter().map(|field| vec![new_empty_array(table.field(*field).data_type())]).collect();
        let mut scan = Scan::new(table, fields, hint, 1000);
        while let Some((_, arrays)) = scan.next(&self.store)? {
            columns.iter_mut().zip(arrays).for_each(|(column, array)| column.push(array));
        }
        Ok(columns
            .iter()
            .map(|parts| concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>()).unwrap())
            .collect())
    }

    /// The rowid, id and note of each patient that the scan gives.
    pub(crate) fn read(&self, hint: &Hint) -> Result<Vec<(i64, i64, String)>> {
        let arrays =
            self.scan(TABLE, vec![ScanField::Handle, ScanField::Column(0), ScanField::Column(1)], hint)?;
        let notes = arrays[2].as_string::<i32>().iter().map(|note| note.unwrap_or_default().to_owned());
        let rows = numbers_of(&arrays[0]).into_iter().zip(numbers_of(&arrays[1])).zip(notes);
        Ok(rows.map(|((row_id, id), note)| (row_id, id, note)).collect())
    }

    pub(crate) fn row_ids(&self, hint: &Hint) -> Result<Vec<i64>> {
        Ok(self.read(hint)?.into_iter().map(|(row_id, ..)| row_id).collect())
    }
}

pub(crate) const ALL: &Hint = &Hint::All(Vec::new());

pub(crate) fn with_id(id: i64) -> Hint {
    Hint::OneOf(ScanField::Column(0), numbers([id]))
}

pub(crate) fn among(rows: impl IntoIterator<Item = i64>) -> Hint {
    Hint::Among(RowIds::from_iter(rows))
}

pub(crate) fn note(id: i64) -> String {
    format!("{MARKER} {id:075}")
}

pub(crate) fn patients(ids: impl IntoIterator<Item = i64>) -> Values {
    let ids: Vec<_> = ids.into_iter().collect();
    let notes = Arc::new(StringArray::from_iter_values(ids.iter().map(|id| note(*id))));
    Values { rows: ids.len(), columns: vec![(0, numbers(ids)), (1, notes)] }
}

pub(crate) fn numbers(numbers: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(numbers))
}

pub(crate) fn numbers_of(array: &ArrayRef) -> Vec<i64> {
    array.as_primitive::<Int64Type>().iter().flatten().collect()
}

pub(crate) fn text(text: &str) -> ArrayRef {
    Arc::new(StringArray::from(vec![text]))
}

pub(crate) fn column(name: &str, ty: ColumnType) -> NewColumn {
    NewColumn { name: name.into(), ty, not_null: false }
}

pub(crate) fn named(name: &str) -> TableName {
    TableName::new("public", name)
}

pub(crate) fn adopt(catalog: &mut Catalog, name: &str) {
    catalog
        .relations
        .insert(named(name), Arc::new(Relation::new("admin", RelationKind::Stored(Stored::default()))));
}

pub(crate) fn grant(privileges: &[Privilege]) -> Grant {
    Grant { privileges: privileges.iter().copied().collect(), ..Grant::default() }
}

pub(crate) fn set_credential(catalog: &mut Catalog, name: &str, credential: Credential) {
    let role =
        catalog.roles.entry(name.into()).or_insert_with(|| Arc::new(Role { login: true, ..Role::default() }));
    Arc::make_mut(role).credential = Some(credential);
}

/// The SQLSTATE of a failure of sealing, or "ok".
pub(crate) fn state<T>(result: Result<T>) -> String {
    match result {
        Ok(_) => "ok".into(),
        Err(Error::Sealing(cause)) => cause.sqlstate().into(),
        Err(other) => format!("{other:?}"),
    }
}

/// What a program prints, which must succeed.
pub(crate) fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// The Python that `.ci/install-clients` sets up.
pub(crate) fn python() -> Command {
    let cache = std::env::var_os("XDG_CACHE_HOME")
        .map_or_else(|| std::env::home_dir().unwrap().join(".cache"), PathBuf::from);
    Command::new(cache.join("cordon/venv/bin/python"))
}

/// A new file, built by stock SQLite from `dump`.
pub(crate) fn restored(clinic: &Clinic, dump: &[u8]) -> PathBuf {
    let (script, copy) = (clinic.folder.path().join("dump.sql"), clinic.folder.path().join("restored.db"));
    std::fs::write(&script, str::from_utf8(dump).unwrap()).unwrap();
    let _ = std::fs::remove_file(&copy);
    output_of(Command::new("sqlite3").arg("-bail").arg(&copy).stdin(std::fs::File::open(script).unwrap()));
    copy
}
