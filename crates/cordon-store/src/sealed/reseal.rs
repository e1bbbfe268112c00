//! Storing a change of the catalog, and bringing every key into step with it.

use std::collections::HashSet;

use cordon_policy::marker::Markers;
use cordon_policy::{ADMIN, Catalog, Change, RelationKind};
use cordon_seal::{DataKey, Manifest, RootKey};

use super::catalog::{Keys, signed_digest};
use super::layout::Layout;
use super::plan::Grantees;
use crate::records::Record;
use crate::{Problem, Result, SealingError, Store, Table, name_in_file};

/// What a change of the catalog has done to tables, each under its name to SQLite.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Resealed {
    /// They were plain, and are sealed now.
    pub sealed: Vec<String>,
    /// They were sealed, and are plain now.
    pub unsealed: Vec<String>,
    /// A key of theirs was retired, and its rows were encrypted anew.
    pub rotated: Vec<String>,
}

impl Store {
    /// Stores `after` in place of `before`, which [`catalog`](Self::catalog) gave or this call last stored.
    ///
    /// In the same transaction it seals and unseals tables, gives and rotates keys, re-encrypts rows and
    /// signs the result. Only a change that bears on those needs a superuser's key. After a failure the
    /// caller must roll back.
    pub fn save_catalog(&self, before: &Catalog, after: &Catalog) -> Result<Resealed> {
        let signed = self.layout()?.map(|layout| layout.manifest.catalog);
        let has_tables = [before, after].iter().any(|catalog| catalog.tables_to_seal().next().is_some());
        let mut records = if has_tables { self.records()? } else { Vec::new() };
        // Otherwise the new signature would bless what another program has changed meanwhile.
        if signed.is_some() && signed != Some(signed_digest(before, &records)?) {
            return Err(Problem::Catalog.in_file().into());
        }
        let changes = after.changes_since(before).map_err(SealingError::Record)?;
        for change in &changes {
            self.set_record(change.kind, &change.name, change.body.as_deref())?;
        }
        // What is signed is not read back, since a planted trigger could have edited it by now.
        let changed: HashSet<_> = changes.iter().map(|change| (change.kind, change.name.as_str())).collect();
        records.retain(|record| !changed.contains(&(record.kind.as_str(), record.name.as_str())));
        records.extend(
            changes.into_iter().filter_map(|Change { kind, name, body }| {
                Some(Record { kind: kind.into(), name, body: body? })
            }),
        );

        let mut done = Resealed::default();
        if signed.is_none() && !self.make_root(before, after)? {
            return Ok(done);
        }
        let digest = signed_digest(after, &records)?;
        if !self.vault.is_redefined.take() && signed == Some(digest) {
            return Ok(done);
        }
        if !self.are_own_tables_inert()? {
            return Err(Problem::Catalog.in_file().into());
        }
        self.change_layout(|layout, key| {
            let keys = Keys::of(after)?;
            let (manifest, superusers) = (&mut layout.manifest, keys.holders(after.root_holders()));
            if superusers.is_empty() {
                return Err(SealingError::LastRootHolder.into());
            }
            let seed = self.keyring().open(manifest.root, &manifest.seed)?.ok_or(SealingError::NoRootKey)?;
            (manifest.seed, manifest.catalog) =
                (seed.wrap(manifest.root, &superusers, Some(&manifest.seed))?, digest);
            self.reseal_tables(layout, key, after, &keys, &mut done)
        })?;
        Ok(done)
    }

    /// Gives the file a root if it is time for one, and tells whether it did.
    fn make_root(&self, before: &Catalog, after: &Catalog) -> Result<bool> {
        let has_tables = after.tables_to_seal().next().is_some();
        if has_tables {
            self.raise_format()?;
        }
        if !after.can_seal() {
            // What cannot be sealed is refused now, and not when the first password is set.
            for (name, _) in after
                .tables_to_seal()
                .filter(|(name, _)| before.relations.get(name) != after.relations.get(name))
            {
                self.defined_table(&name_in_file(name))?
                    .map_or(Ok(()), |table| self.require_sealable(&table))?;
            }
            return Ok(false);
        }
        if !has_tables && after.key_holders().all(|(role, _)| role != ADMIN) {
            return Ok(false);
        }
        // Whoever draws the root knows it, so that must be a superuser. Only one can set a superuser's key.
        let credential =
            |catalog: &Catalog, role| catalog.roles.get(role).map(|role| role.credential.clone());
        let is_by_superuser = after.root_holders().ne(before.root_holders())
            || after.root_holders().any(|role| credential(before, role) != credential(after, role))
            || self.keyring().find(&Keys::of(after)?.holders(after.root_holders())).is_some();
        if !is_by_superuser {
            return if has_tables { Err(SealingError::NoRootKey.into()) } else { Ok(false) };
        }
        self.start_layout(&self.keyring().draw_root_seed()?).map(|()| true)
    }

    fn start_layout(&self, seed: &DataKey) -> Result<()> {
        self.raise_format()?;
        self.connection.execute_batch(
            "CREATE TABLE cordon_sealed_records (number INTEGER PRIMARY KEY, body BLOB NOT NULL);
             CREATE TABLE cordon_sealed_nodes (id INTEGER PRIMARY KEY, body BLOB NOT NULL)",
        )?;
        let key = RootKey::new(seed)?;
        let (root, nothing) = (key.root(), Default::default());
        let manifest = Manifest {
            root,
            seed: seed.wrap(root, &[], None)?,
            last_number: 0,
            catalog: nothing,
            records: nothing,
        };
        self.vault.has_made_root.set(true);
        self.store_layout(Layout::new(manifest), &key)
    }

    fn reseal_tables(
        &self,
        layout: &mut Layout,
        key: &RootKey,
        catalog: &Catalog,
        keys: &Keys<'_>,
        done: &mut Resealed,
    ) -> Result<()> {
        let stored =
            catalog.relations.iter().filter(|(_, relation)| matches!(relation.kind, RelationKind::Stored(_)));
        let concerned = stored.map(|(name, relation)| (name_in_file(name), name, relation));
        let concerned: Vec<_> = concerned
            .filter(|(stored, _, relation)| !relation.sealing.is_empty() || layout.table(stored).is_some())
            .collect();
        let is_concerned =
            |name: &str| concerned.iter().any(|(stored, ..)| stored.eq_ignore_ascii_case(name));
        let tables = if concerned.is_empty() { Vec::new() } else { self.defined(is_concerned)?.tables };
        for (stored, name, relation) in concerned {
            let Some(table) = tables.iter().find(|table| table.name.eq_ignore_ascii_case(&stored)) else {
                // A statement may drop the table before its record, but then the keys have gone too.
                if layout.table(&stored).is_some() {
                    return Err(Problem::Definition.in_table(&stored).into());
                }
                continue;
            };
            let grantees = || Grantees::new(catalog.key_access(name, relation, &markers(table)), keys);
            match layout.table(&stored).cloned() {
                None => {
                    self.seal(layout, key, table, grantees())?;
                    done.sealed.push(stored);
                }
                Some(old) if self.definition(table)? != old.definition() => {
                    return Err(Problem::Definition.in_table(&stored).into());
                }
                Some(old) if relation.sealing.is_empty() => {
                    self.unseal(layout, table, &old)?;
                    done.unsealed.push(stored);
                }
                Some(old) => {
                    let is_rotated = self.regrant(layout, key, &old, old.definition(), grantees())?;
                    done.rotated.extend(is_rotated.then_some(stored));
                }
            }
        }
        Ok(())
    }
}

fn markers(table: &Table) -> Markers {
    Markers::among(table.columns.iter().map(|column| column.name.as_str()))
}
