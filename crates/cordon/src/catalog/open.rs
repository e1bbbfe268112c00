//! What the guard gets when it opens a table: whose rights are in use, the raw rows, and all that binds them.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_guard::engine::{
    self as guard, Cluster, HANDLE, Party, Purpose, Request, Source, Use, Whereabouts,
};
use cordon_policy::disclosure::DEFAULT_THRESHOLD;
use cordon_policy::rule_file::Right;
use cordon_policy::{Relation, RelationKind, TableName};
use cordon_store::RowId;
use datafusion::common::TableReference;
use datafusion::logical_expr::ScalarUDF;
use sqlparser::ast::Query;

use super::rules::CatalogRules;
use super::{RoleCatalog, catalog_name, functions, guard_name, require, require_of_file, system};
use crate::source::StoredTable;
use crate::{Error, Identity, Result, SqlState, outside};

#[async_trait]
impl guard::Catalog for RoleCatalog {
    fn resolve(&self, name: &TableReference) -> Result<crate::TableName> {
        system::resolve(self, name).map_or_else(|| self.existing(name), Ok).map(|name| guard_name(&name))
    }

    async fn open(&self, request: Request<'_>) -> Result<guard::Relation> {
        let name = catalog_name(request.table);
        if let Some(table) = system::open(self, &name, request.caller) {
            self.audit.note_table(&name, []);
            return table;
        }
        let relation = self.snapshot.relation(&name)?;
        let identity = self.acting_identity(&request, &name, relation)?;
        let reader = self.reader_as(&identity)?;
        // A permit is for the operation's own reading, and not for that of a view or a rule.
        let has_permit =
            self.planning.permits(&name) && request.view.is_none() && *request.caller == self.identity;
        if has_permit {
            require_of_file(&reader, Right::Select, &name)?;
        } else {
            require(&reader, request.privilege, &name, relation)?;
        }

        let party = self.party(request.caller, &name, relation)?;
        self.planning.open(&name, party.is_some() && relation.disclosure.require_approval)?;
        let mut hidden = self.hidden_columns(&reader, &name)?;
        // The threshold of a report counts it.
        hidden.retain(|column| !has_permit || relation.disclosure.entity.as_ref() != Some(column));

        let imposed = reader.bound_from_outside().next().map(|_| outside::sources(self));
        let (source, whereabouts, row_id) = self.source(&name, relation)?;
        Ok(guard::Relation {
            source,
            whereabouts,
            hidden,
            row_id,
            ignore_case: self.snapshot.ignores_case(&name, relation),
            rules: vec![Arc::new(CatalogRules { snapshot: self.snapshot.clone(), has_permit })],
            imposed: imposed.unwrap_or_default(),
            owner: relation.view().is_none().then(|| relation.owner.clone()),
            party: party.filter(|_| !has_permit),
            restricts_use: !has_permit && (relation.usage.is_some() || relation.derivation.is_some()),
            listed: self.reader()?.knows_of(&name, relation),
            transparent: self.reader()?.controls(&name, relation),
            identity,
            caller: self.caller_within(relation, request.caller),
        })
    }

    async fn function(&self, name: &str, purpose: &Purpose) -> Result<Option<ScalarUDF>> {
        match system::function(self, name, purpose)? {
            None => functions::function(self, name, purpose).await,
            found => Ok(found),
        }
    }

    fn permit_sql(
        &self,
        table: &crate::TableName,
        caller: &Identity,
        columns: &BTreeSet<String>,
    ) -> Result<()> {
        self.require_sql(&catalog_name(table), caller, columns)
    }

    fn translate(&self, query: &mut Query) -> Result<()> {
        system::translate(self, query)
    }

    fn cluster(&self) -> Option<Arc<dyn Cluster>> {
        self.shared.options.cluster.clone()
    }

    fn notice(&self, notice: String) {
        self.planning.notice(notice);
    }

    fn planned(&self, uses: &dyn Fn() -> Vec<Use>) {
        self.audit.note_uses(uses);
    }
}

impl RoleCatalog {
    /// A view lends its owner's rights for what that owner controls, and for nothing else.
    fn acting_identity(&self, request: &Request, table: &TableName, relation: &Relation) -> Result<Identity> {
        if let Some(view) = request.view {
            let view = self.snapshot.relation(&catalog_name(view))?;
            let owner = Identity::new(&view.owner);
            let lends = view.view().is_some_and(|view| !view.security_invoker);
            if lends && self.reader_as(&owner)?.lends(table, relation) {
                return Ok(owner);
            }
        }
        Ok(request.caller.clone())
    }

    /// The caller to the query and the rules of `relation`, which its owner wrote and can rewrite.
    ///
    /// Rights that a rule borrowed with `RUN AS` reach them only if that owner could borrow them too.
    fn caller_within(&self, relation: &Relation, caller: &Identity) -> Identity {
        match self.snapshot.catalog.member(&relation.owner) {
            _ if *caller == self.identity => caller.clone(),
            Some(owner) if owner.can_become(caller.user()) => caller.clone().taken_on_by(owner.name()),
            _ => self.identity.clone(),
        }
    }

    /// The constraints of `caller` on a table. They bind it through any view, whoever owns that.
    fn party(&self, caller: &Identity, name: &TableName, relation: &Relation) -> Result<Option<Party>> {
        let (reader, disclosure) = (self.reader_as(caller)?, &relation.disclosure);
        if !reader.is_constrained(relation) {
            return Ok(None);
        }
        let columns = self.snapshot.columns(name)?;
        if disclosure.entity.as_ref().is_some_and(|entity| columns.index_of(entity).is_err()) {
            return Err(Error::new(
                SqlState::InvalidRule,
                format!("{name} has lost the column that is its entity"),
            )
            .with_hint("its owner can set another with ALTER TABLE"));
        }
        let labels =
            columns.fields().iter().map(|field| (field.name().clone(), reader.label(relation, field.name())));
        Ok(Some(Party {
            roles: reader.parties(relation).map(|member| member.name().into()).collect(),
            labels: labels.collect(),
            threshold: disclosure.group_threshold.unwrap_or(DEFAULT_THRESHOLD),
            entity: disclosure.entity.clone(),
        }))
    }

    /// The raw rows, where they can be read, and the column that `rowid` stands for.
    fn source(&self, name: &TableName, relation: &Relation) -> Result<(Source, Whereabouts, Option<String>)> {
        let columns = self.snapshot.columns(name)?;
        Ok(match &relation.kind {
            RelationKind::Stored(_) => {
                let table = self.snapshot.table(name)?;
                let row_id = match table.row_id {
                    RowId::Own => Some(HANDLE.to_owned()),
                    RowId::AliasOf(column) => table.columns.get(column).map(|column| column.name.clone()),
                    RowId::Absent => None,
                };
                let rows = StoredTable::new(self.storage.clone(), table.clone())
                    .cached_in(self.shared.cache.clone());
                // A cluster writes what it is given to its disks, in the clear.
                let is_encrypted =
                    table.is_sealed || !relation.sealing.is_empty() || self.shared.file_key().is_some();
                let whereabouts = if is_encrypted { Whereabouts::Here } else { Whereabouts::Portable };
                (Source::Table(Arc::new(rows)), whereabouts, row_id)
            }
            RelationKind::External(external) => {
                let site = self.site(name, external, self.reader()?.controls(name, relation));
                let (rows, whereabouts) = self.shared.sources.table(site, columns)?;
                (Source::Table(rows), whereabouts, None)
            }
            RelationKind::View(view) => {
                let columns = columns.fields().clone();
                (Source::View { query: view.query.clone(), columns }, Whereabouts::Portable, None)
            }
        })
    }
}
