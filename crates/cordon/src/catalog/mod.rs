//! The database as one statement of one role may know it. This is all that the guard is given.

mod functions;
mod markers;
mod open;
mod planning;
mod privileges;
mod rules;
mod system;
mod usage;
mod visible;

use std::sync::Arc;

use cordon_external::{Audience, Site};
use cordon_guard::engine::{self as guard, Planner};
use cordon_guard::{RowStream, SecuredPlan};
use cordon_policy::rule_file::RuleFile;
use cordon_policy::{DATABASE, External, Reader, TableName, quote_name};
use datafusion::common::{ScalarValue, TableReference};
use datafusion::execution::SessionState;
use parking_lot::Mutex;

pub(crate) use self::markers::MarkerTable;
pub(crate) use self::planning::Approval;
use self::planning::Planning;
pub(crate) use self::privileges::{require, require_of_file};
pub(crate) use self::system::INFORMATION_SCHEMA;
pub(crate) use self::usage::{Intent, require_maker};
use crate::audit::Audit;
use crate::database::Shared;
use crate::session::{Settings, User};
use crate::snapshot::Snapshot;
use crate::storage::Storage;
use crate::{Error, Identity, Result, SqlState};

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

    /// The same database, for what only looks at the rules and so is not the audit trail's business.
    pub(crate) fn unaudited(&self) -> Self {
        Self { audit: Audit::default(), ..self.clone() }
    }

    /// The same database as `role` has it, for a review of what that could read.
    pub(crate) fn reviewed_as(&self, role: &str) -> Self {
        Self { identity: Identity::new(role), ..self.with_approval(Approval::UnderReview).unaudited() }
    }

    /// The same database, for a query that was requested.
    pub(crate) fn with_approval(&self, approval: Approval) -> Self {
        Self { planning: Arc::new(Planning::with(approval)), ..self.clone() }
    }

    /// The same database, for an operation that the usage policies have allowed to read `table`.
    pub(crate) fn with_permit(&self, table: &TableName) -> Self {
        Self { planning: Arc::new(Planning::permitting(table.clone())), ..self.clone() }
    }

    /// Runs a query that the engine wrote itself.
    pub(crate) async fn query(&self, sql: &str, parameters: &[ScalarValue]) -> Result<RowStream> {
        self.plan(sql, parameters).await?.execute().await
    }

    /// Only plans it, which the guard does as for any other.
    pub(crate) async fn plan(&self, sql: &str, parameters: &[ScalarValue]) -> Result<SecuredPlan> {
        let query = guard::parser(sql, &self.shared.options.limits)?.parse_query()?;
        self.planner().query(*query, parameters).await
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
