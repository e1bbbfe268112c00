//! The database as one statement of one role may know it. This is all that the guard is given.

mod functions;
mod markers;
mod planning;
mod rules;
mod system;
mod usage;
mod visible;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use cordon_external::{Audience, Site};
use cordon_guard::RowStream;
use cordon_guard::engine::{
    self as guard, Cluster, HANDLE, Party, Planner, Purpose, Request, Source, Use, Whereabouts,
};
use cordon_policy::disclosure::DEFAULT_THRESHOLD;
use cordon_policy::marker::is_administration_table;
use cordon_policy::rule_file::{Denial, Right, RuleFile};
use cordon_policy::{DATABASE, External, Privilege, Reader, Relation, RelationKind, TableName, quote_name};
use cordon_store::RowId;

use datafusion::common::{ScalarValue, TableReference};
use datafusion::execution::SessionState;
use datafusion::logical_expr::ScalarUDF;

pub(crate) use markers::MarkerTable;
pub(crate) use system::INFORMATION_SCHEMA;

pub(crate) use self::planning::Approval;
use self::planning::Planning;
use self::rules::CatalogRules;
pub(crate) use self::usage::{Intent, require_maker};
use crate::audit::Audit;
use crate::database::Shared;
use crate::session::{Settings, User};
use crate::snapshot::Snapshot;
use crate::source::StoredTable;
use crate::storage::Storage;
use crate::{Error, Identity, Result, SqlState, outside};
use sqlparser::ast::Query;

#[derive(Clone)]
pub(crate) struct RoleCatalog {
    pub(crate) shared: Arc<Shared>,
    pub(crate) storage: Storage,
    pub(crate) snapshot: Arc<Snapshot>,
    /// As it was when the statement began, or why it could not be read then.
    pub(crate) rule_file: Option<Result<Arc<RuleFile>>>,
    pub(crate) audit: Audit,
    pub(crate) planning: Arc<Planning>,
    pub(crate) engine: Arc<SessionState>,
    /// The caller.
    pub(crate) identity: Identity,
    pub(crate) user: User,
    /// As they were when the statement began.
    pub(crate) settings: Arc<Settings>,
    /// As `set_config` leaves them for the next.
    pub(crate) next_settings: Arc<Mutex<Settings>>,
}

impl RoleCatalog {
    pub(crate) fn planner(&self) -> Planner {
        let limits = self.shared.options.limits.clone();
        Planner::new(self.engine.clone(), Arc::new(self.clone()), self.identity.clone(), limits)
    }

    /// The same database as `admin` has it, for work that must reach every row.
    pub(crate) fn as_admin(&self) -> Self {
        Self { identity: Identity::new(cordon_policy::ADMIN), ..self.clone() }
    }

    /// The same database, for a query that was requested.
    pub(crate) fn with_approval(&self, approval: Approval) -> Self {
        Self { planning: Arc::new(Planning::with(approval)), ..self.clone() }
    }

    /// The same database, for an operation that the usage policies have allowed to read `table`.
    pub(crate) fn with_permit(&self, table: &TableName) -> Self {
        Self { planning: Arc::new(Planning::permitting(table.clone())), ..self.clone() }
    }

    /// Runs a query that the engine wrote itself. The guard plans it like any other.
    pub(crate) async fn query(&self, sql: &str, parameters: &[ScalarValue]) -> Result<RowStream> {
        let query = guard::parser(sql, &self.shared.options.limits)?.parse_query()?;
        self.planner().query(*query, parameters).await?.execute().await
    }

    /// The caller's rights.
    pub(crate) fn reader(&self) -> Result<Reader<'_>> {
        self.reader_as(&self.identity)
    }

    /// The rights of `identity`. While the rule file is broken, only a superuser has any.
    pub(crate) fn reader_as(&self, identity: &Identity) -> Result<Reader<'_>> {
        let reader = reader_of(&self.snapshot, identity)?;
        match &self.rule_file {
            Some(Ok(file)) => Ok(reader.narrowed_by(file)),
            // The cause could quote the file.
            Some(Err(_)) if reader.bound_from_outside().next().is_some() => Err(Error::new(
                SqlState::InvalidRule,
                "the rule file is broken or missing, so nothing is allowed",
            )
            .with_hint("cordon check --rules tells a superuser why")
            .screened()),
            Some(Err(_)) | None => Ok(reader),
        }
    }

    /// The real schema that `name` is or stands for, or without one the first of the search path.
    pub(crate) fn schema(&self, name: Option<&str>) -> Result<&str> {
        let catalog = &self.snapshot.catalog;
        let known = |name: &str| {
            let real = catalog.schema(name)?;
            [cordon_policy::DEFAULT_SCHEMA]
                .into_iter()
                .chain(catalog.database.schemas.iter().map(String::as_str))
                .find(|s| *s == real)
        };
        match name {
            Some(name) => known(name).ok_or_else(|| {
                Error::new(SqlState::UnknownSchema, format!("schema {} does not exist", quote_name(name)))
            }),
            None => self.settings.search_path().find_map(known).ok_or_else(|| {
                Error::new(SqlState::UnknownSchema, "no schema of the search path exists")
                    .with_hint("RESET search_path")
            }),
        }
    }

    /// The table or view that `name` means, whether or not the caller may use it.
    pub(crate) fn find(&self, name: &TableReference) -> Option<TableName> {
        let in_schema =
            |schema: &str| self.snapshot.find(self.snapshot.catalog.schema(schema)?, name.table());
        match name.schema() {
            _ if name.catalog().is_some_and(|catalog| catalog != DATABASE) => None,
            Some(schema) => in_schema(schema),
            None => self.settings.search_path().find_map(in_schema),
        }
    }

    /// [`find`](Self::find), or an error that suggests only what the caller may know of.
    pub(crate) fn existing(&self, name: &TableReference) -> Result<TableName> {
        if let Some(found) = self.find(name) {
            self.audit.note_table(&found, []);
            return Ok(found);
        }
        let reader = self.reader()?;
        if reader.role().is_superuser() && self.snapshot.is_unreadable(name.table()) {
            return Err(Error::new(
                SqlState::Unsupported,
                format!("{name} is a view or virtual table that only SQLite can run"),
            )
            .with_hint("query its tables, or make a view of another name with CREATE VIEW"));
        }
        let known =
            self.snapshot.catalog.relations.iter().filter(|(name, relation)| reader.knows_of(name, relation));
        Err(Error::new(SqlState::UnknownTable, format!("table {} does not exist", name.to_quoted_string()))
            .suggesting(name.table(), known.map(|(name, _)| name.name.as_str())))
    }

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

    /// An external table, whose errors may or may not tell the caller their cause.
    pub(crate) fn site<'a>(
        &'a self,
        name: &TableName,
        definition: &'a External,
        may_see_cause: bool,
    ) -> Site<'a> {
        let (path, audience) = (&self.shared.path, Audience { table: name.to_string(), may_see_cause });
        Site { definition, folder: path.parent().unwrap_or(path), audience }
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

/// Refuses unless `reader` has `privilege` on the table or some of its rows, and says which grant would do.
pub(crate) fn require(
    reader: &Reader,
    privilege: Privilege,
    name: &TableName,
    relation: &Relation,
) -> Result<()> {
    if reader.is_granted(privilege, name, relation) || reader.has_row_grants(privilege, name, relation) {
        return require_of_file(reader, privilege.into(), name);
    }
    let role = quote_name(reader.role().name());
    let error = Error::new(
        SqlState::Refused,
        format!("role {role} has no {privilege} privilege on {} {name}", relation.noun()),
    );
    Err(if is_administration_table(&name.name) {
        error.with_detail("the tables that decide marker roles are for superusers, whatever is granted")
    } else if relation.derivation.is_some() {
        error.with_detail("it is derived, so no grant covers it")
    } else if privilege != Privilege::Select && reader.is_constrained(relation) {
        error.with_detail(
            "a role that holds disclosure constraints on a table cannot write there, whatever is granted",
        )
    } else {
        error.with_hint(format!("its owner can run: GRANT {privilege} ON {name} TO {role}"))
    })
}

/// Refuses unless the rule file, if there is one, leaves `reader` its `right`.
pub(crate) fn require_of_file(reader: &Reader, right: Right, table: &TableName) -> Result<()> {
    let Some(denial) = reader.file_denial(right, table) else { return Ok(()) };
    let role = quote_name(reader.role().name());
    let (section, number) = match denial {
        Denial::Catalog(number) => ("catalogs", number),
        Denial::Table(number) => ("tables", number),
    };
    let detail = match number {
        Some(number) => format!("the first of its rules under {section} that matches is number {number}"),
        None => format!("none of its rules under {section} matches"),
    };
    Err(Error::new(SqlState::Refused, format!("the rule file does not give role {role} {right} on {table}"))
        .with_detail(detail)
        .with_hint(format!("GRANT cannot widen it; ask whoever keeps the file to allow {right} there")))
}

fn reader_of<'a>(snapshot: &'a Snapshot, identity: &Identity) -> Result<Reader<'a>> {
    snapshot.catalog.reader(identity.user(), identity.retained()).ok_or_else(|| {
        let role = quote_name(identity.user());
        Error::new(
            SqlState::Refused,
            format!("role {role} is gone, or whoever took it on no longer belongs to it"),
        )
        .with_hint("RESET ROLE")
    })
}

pub(crate) fn guard_name(name: &TableName) -> crate::TableName {
    TableReference::full(DATABASE, &*name.schema, &*name.name).resolve(DATABASE, &name.schema)
}

pub(crate) fn catalog_name(name: &crate::TableName) -> TableName {
    TableName::new(&*name.schema, &*name.table)
}
