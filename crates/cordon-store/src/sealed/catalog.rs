//! Loading the catalog, and checking it against what the root signed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cordon_policy::{ADMIN, Catalog, Credential, RelationKind};
use cordon_seal::{Digest, Holder, LockedKey, PasswordKey, PublicKey, RootKey, SecretKey, Value, digest_of};

use super::layout::Layout;
use crate::records::Record;
use crate::{Error, Problem, Result, Store, name_in_file};

/// The public key of each role that can log in with one.
pub(super) struct Keys<'a>(BTreeMap<&'a str, PublicKey>);

impl Store {
    /// The roles, tables and rules. It fails unless the root that the keyring trusts has signed all
    /// that bears on sealed tables, and those tables are defined as they were sealed.
    pub fn catalog(&self) -> Result<Catalog> {
        let (layout, records) = (self.layout()?, self.records()?);
        let listed = records.iter().map(|record| (&*record.kind, &*record.name, &*record.body));
        let catalog = Catalog::from_records(listed).map_err(crate::SealingError::Record)?;
        let is_signed = match &layout {
            None => catalog.tables_to_seal().next().is_none() || !catalog.can_seal(),
            // A second spelling of a name would be read in place of the record that is signed.
            Some(layout) => {
                self.are_own_tables_inert()?
                    && records.iter().all(is_spelt_once)
                    && signed_digest(&catalog, &records)? == layout.manifest.catalog
            }
        };
        if !is_signed {
            return Err(Problem::Catalog.in_file().into());
        }
        layout.map_or(Ok(()), |layout| self.require_definitions(&layout, &catalog)).map(|()| catalog)
    }

    /// Locks a role's key so that its password vouches for the file's root.
    ///
    /// The file gets its root together with `admin`'s first password or key, so that all later
    /// passwords can. The session that sets that password goes on with `admin`'s key.
    pub fn lock_key(&self, key: &Arc<SecretKey>, password: &str, role: &str) -> Result<LockedKey> {
        let mut root = self.root()?;
        if root.is_none() && role == ADMIN {
            root = Some(RootKey::new(&self.keyring().draw_root_seed()?)?.root());
            self.keyring().add(Arc::new(PasswordKey::unbound(key.clone())))?;
        }
        Ok(key.lock_under(root, password, role)?)
    }

    /// After a login with a password that is older than the root, makes it vouch for the root from now
    /// on. It runs a transaction of its own, and tells whether it changed anything.
    pub fn bind_password(&self, key: &Arc<SecretKey>, password: &str, role: &str) -> Result<bool> {
        if self.root()?.is_none() {
            return Ok(false);
        }
        let bind = || {
            let before = self.catalog()?;
            let Some(Credential::Password(locked)) =
                before.roles.get(role).and_then(|role| role.credential.as_ref())
            else {
                return Ok(false);
            };
            let locked: LockedKey = locked.parse()?;
            // The password may have been changed since the login.
            if locked.root().is_some()
                || locked.unlock(password, role).is_err()
                || *locked.public_key() != key.public_key()?
            {
                return Ok(false);
            }
            let (mut after, bound) = (before.clone(), self.lock_key(key, password, role)?.to_string());
            after.role_mut(role).ok_or(Error::Damaged)?.credential = Some(Credential::Password(bound));
            self.save_catalog(&before, &after)?;
            self.commit().map(|()| true)
        };
        self.begin_write()?;
        let bound = bind();
        self.rollback().and(bound)
    }

    fn require_definitions(&self, layout: &Layout, catalog: &Catalog) -> Result<()> {
        // Any other name that leads to a sealed table would bring its own, unsigned, grants.
        let mut sealed = BTreeSet::new();
        for (name, relation) in
            catalog.relations.iter().filter(|(_, relation)| matches!(relation.kind, RelationKind::Stored(_)))
        {
            let name = name_in_file(name);
            if layout.table(&name).is_some() == relation.sealing.is_empty() {
                return Err(Problem::Definition.in_table(&name).into());
            }
            sealed.extend(layout.table(&name).map(|table| table.name()));
        }
        if layout.tables.is_empty() {
            return Ok(());
        }
        let defined = self.defined(|name| layout.table(name).is_some())?.tables;
        for table in layout.tables.values() {
            let found =
                defined.iter().find(|found| found.name == table.name() && sealed.contains(table.name()));
            if found
                .map(|found| self.definition(found))
                .transpose()?
                .is_none_or(|found| found != table.definition())
            {
                return Err(Problem::Definition.in_table(table.name()).into());
            }
        }
        Ok(())
    }
}

impl<'a> Keys<'a> {
    pub(super) fn of(catalog: &'a Catalog) -> Result<Self> {
        let keys = catalog.key_holders().map(|(role, credential)| Ok((role, public_key(credential)?)));
        keys.collect::<Result<_>>().map(Self)
    }

    pub(super) fn holders(&self, roles: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Holder> {
        let holder = |role: &str| Some(Holder { role: role.into(), key: self.0.get(role)?.clone() });
        roles.into_iter().filter_map(|role| holder(role.as_ref())).collect()
    }
}

/// The digest that the manifest has for `catalog`, whose stored form is `records`.
pub(super) fn signed_digest(catalog: &Catalog, records: &[Record]) -> Result<Digest> {
    let part = catalog.signed_part();
    let mut signed = Vec::new();
    let mut write =
        |texts: &[&str]| texts.iter().for_each(|text| Value::Text(text.as_bytes()).write(&mut signed));
    write(&[&part.settings]);
    // A role that cannot log in counts too, since its key is used as it stands once it can.
    for (role, credential) in
        catalog.roles.iter().filter_map(|(name, role)| Some((name, role.credential.as_ref()?)))
    {
        if !part.records.is_empty() || catalog.member(role).is_some_and(|member| member.is_superuser()) {
            let key = public_key(credential).map_err(|_| Problem::Catalog.in_file())?;
            write(&["key", role, &key.to_string()]);
        }
    }
    let names: BTreeSet<_> = part.records.iter().map(|(kind, name)| (*kind, name.as_str())).collect();
    let records = records.iter().map(|record| [record.kind.as_str(), &record.name, &record.body]);
    let mut records: Vec<_> = records.filter(|[kind, name, _]| names.contains(&(kind, name))).collect();
    records.sort_unstable();
    records.iter().for_each(|record| write(record));
    Ok(digest_of(&[b"cordon 1 catalog", &signed]))
}

fn public_key(credential: &Credential) -> Result<PublicKey> {
    Ok(match credential {
        Credential::Password(locked) => locked.parse::<LockedKey>()?.public_key().clone(),
        Credential::Key(public) => public.parse()?,
    })
}

fn is_spelt_once(record: &Record) -> bool {
    let parts = serde_json::from_str::<Vec<String>>(&record.name);
    parts.and_then(|parts| serde_json::to_string(&parts)).is_ok_and(|spelt| spelt == record.name)
}
