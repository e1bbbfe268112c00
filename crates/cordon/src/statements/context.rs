//! What a running statement works with, and the checks that many kinds share.

use std::sync::Arc;

use cordon_guard::RowStream;
use cordon_policy::marker::is_administration_table;
use cordon_policy::rule_file::Right;
use cordon_policy::{Catalog, DATABASE, PUBLIC, Privilege, Relation, TableName, quote_name};
use cordon_store::{Table, name_in_file};
use datafusion::common::ScalarValue;
use sqlparser::ast::{Expr, Query};

use super::table::sealing_notices;
use super::tokens::Name;
use super::{Arrivals, OpenExchange, Outcome, Statement, Watcher, query};
use crate::catalog::{RoleCatalog, guard_name, require_of_file};
use crate::failure::unknown_role;
use crate::{CopyChannel, Error, Result, SqlState, outside};

#[derive(Clone)]
pub(crate) struct Context {
    /// Replaced whenever the statement changes the catalog.
    pub(crate) catalog: Arc<RoleCatalog>,
    pub(crate) parameters: Vec<ScalarValue>,
    pub(crate) notices: Vec<String>,
    pub(crate) copy_channel: Option<Arc<dyn CopyChannel>>,
    pub(crate) watcher: Option<Watcher>,
    pub(crate) exchange: OpenExchange,
    pub(crate) arrivals: Arrivals,
}

impl Context {
    /// The roles, tables and rules as they are now.
    pub(super) fn rules(&self) -> &Catalog {
        &self.catalog.snapshot.catalog
    }

    /// The current role.
    pub(super) fn role(&self) -> &str {
        self.catalog.identity.user()
    }

    pub(super) fn notice(&mut self, notice: impl Into<String>) {
        self.notices.push(notice.into());
    }

    /// Changes the catalog and stores it.
    pub(super) fn edit(&mut self, change: impl FnOnce(&mut Catalog)) -> Result<()> {
        self.save(false, change)
    }

    /// Likewise, after a change to the definition of a stored table.
    pub(super) fn edit_with_tables(&mut self, change: impl FnOnce(&mut Catalog)) -> Result<()> {
        self.save(true, change)
    }

    pub(super) fn edit_relation(
        &mut self,
        name: &TableName,
        change: impl FnOnce(&mut Relation),
    ) -> Result<()> {
        self.edit(|catalog| catalog.relation_mut(name).map_or((), change))
    }

    fn save(&mut self, tables_changed: bool, change: impl FnOnce(&mut Catalog)) -> Result<()> {
        let mut catalog = self.rules().clone();
        change(&mut catalog);
        let (snapshot, sealed) =
            self.catalog.snapshot.save(catalog, tables_changed, &self.catalog.storage)?;
        self.notices.extend(sealed.iter().flat_map(|table| sealing_notices(table)));
        Arc::make_mut(&mut self.catalog).snapshot = snapshot;
        Ok(())
    }

    pub(crate) fn require_superuser(&self, to: &str) -> Result<()> {
        if self.catalog.reader()?.role().is_superuser() {
            return Ok(());
        }
        Err(Error::new(SqlState::Refused, format!("only a superuser may {to}")))
    }

    pub(super) fn require_create(&self) -> Result<()> {
        if self.catalog.reader()?.may_create() {
            return Ok(());
        }
        let role = quote_name(self.role());
        Err(Error::new(SqlState::Refused, format!("role {role} has no CREATE privilege"))
            .with_hint(format!("a superuser can run: GRANT CREATE ON DATABASE {DATABASE} TO {role}")))
    }

    /// Refuses unless `role` exists, and the current role could `SET ROLE` to it.
    pub(super) fn require_membership(&self, role: &str) -> Result<()> {
        require_role(self.rules(), role)?;
        if self.catalog.reader()?.role().can_become(role) {
            return Ok(());
        }
        Err(not_a_member(self.role(), role))
    }

    pub(super) fn require_grantees<'a>(&self, roles: impl IntoIterator<Item = &'a String>) -> Result<()> {
        roles.into_iter().filter(|role| *role != PUBLIC).try_for_each(|role| require_role(self.rules(), role))
    }

    /// The table or view `name`, if the current role may set its definition, grants and rules.
    pub(super) fn controlled(&self, name: &Name) -> Result<TableName> {
        let found = name.existing(&self.catalog)?;
        self.require_control(&found).map_err(|error| error.at(name.place))?;
        Ok(found)
    }

    /// [`controlled`](Self::controlled), for a statement with which an owner could shed an outside
    /// rule or see through one: a new name, a rule or a key of its own, or removing hidden rows.
    pub(super) async fn controlled_in_full(&self, name: &Name) -> Result<TableName> {
        let (table, reader) = (self.controlled(name)?, self.catalog.reader()?);
        let is_bound = reader.bound_from_outside().next().is_some()
            && !outside::sources(&self.catalog).is_empty()
            && (reader.file_rules(&table).iter().any(|rule| !rule.columns.is_empty())
                || self
                    .catalog
                    .planner()
                    .rule_names(&guard_name(&table), Privilege::Select)
                    .await?
                    .has_imposed);
        if !is_bound {
            return Ok(table);
        }
        let message =
            format!("rules from outside the database bind role {} on {table}", quote_name(self.role()));
        Err(Error::new(SqlState::Refused, message)
            .with_hint("a superuser can run this statement")
            .at(name.place))
    }

    pub(super) fn require_control(&self, name: &TableName) -> Result<()> {
        let relation = self.catalog.snapshot.relation(name)?;
        let reader = self.catalog.reader()?;
        if relation.derivation.is_some() {
            return Err(Error::new(SqlState::Refused, format!("{name} is derived, and has no owner"))
                .with_hint(
                    "it can be dropped, or once its export is approved, copied with CREATE TABLE AS",
                ));
        }
        if reader.owns(name, relation) {
            return require_of_file(&reader, Right::Ownership, name);
        }
        let message = format!("role {} does not own {} {name}", quote_name(self.role()), relation.noun());
        Err(Error::new(SqlState::Refused, message)
            .with_hint("its owner or a superuser can run this statement"))
    }

    /// Where a table or view that is written as `name` would be made, if the current role may make it.
    pub(super) fn place_for(&self, name: &Name) -> Result<TableName> {
        self.require_create().map_err(|error| error.at(name.place))?;
        self.placed(name)
    }

    /// Likewise, for what can be made without the `CREATE` privilege.
    pub(super) fn placed(&self, name: &Name) -> Result<TableName> {
        let placed = || {
            name.reference.catalog().map_or(Ok(()), require_database)?;
            let placed =
                TableName::new(self.catalog.schema(name.reference.schema())?, name.reference.table());
            self.require_unreserved(&placed).map(|()| placed)
        };
        placed().map_err(|error| error.at(name.place))
    }

    pub(super) fn require_unreserved(&self, name: &TableName) -> Result<()> {
        if Table::is_reserved(&name_in_file(name)) {
            return Err(Error::new(SqlState::ReservedName, format!("the name {name} is reserved"))
                .with_hint("choose one that does not start with sqlite_ or cordon_"));
        }
        self.catalog.audit.note_table(name, []);
        require_of_file(&self.catalog.reader()?, Right::Ownership, name)?;
        if is_administration_table(&name.name) {
            self.require_superuser(&format!("make {name}, which decides marker roles"))?;
        }
        Ok(())
    }

    /// Whether a new table, view or index can have `name`. If not, that is an error or just a notice.
    pub(super) fn is_free(&mut self, name: &TableName, if_not_exists: bool) -> Result<bool> {
        let snapshot = &self.catalog.snapshot;
        if snapshot.find(&name.schema, &name.name).is_none()
            && !snapshot.is_taken_in_file(&name_in_file(name))
        {
            return Ok(true);
        }
        self.skip_or_fail(
            if_not_exists,
            Error::new(SqlState::DuplicateTable, format!("{name} already exists")),
        )?;
        Ok(false)
    }

    /// With `IF EXISTS` or `IF NOT EXISTS`, what would be an error is a notice.
    pub(super) fn skip_or_fail(&mut self, may_skip: bool, error: Error) -> Result<()> {
        if !may_skip {
            return Err(error);
        }
        self.notice(format!("{}; skipped", error.message()));
        Ok(())
    }

    /// The raw name of the column of `table` that `written` means, hidden or not.
    pub(super) fn column(&self, table: &TableName, written: &str) -> Result<String> {
        let snapshot = &self.catalog.snapshot;
        let (columns, ignores_case) =
            (snapshot.columns(table)?, snapshot.ignores_case(table, snapshot.relation(table)?));
        let names: Vec<_> = columns.fields().iter().map(|field| field.name().as_str()).collect();
        find_column(&names, written, ignores_case, table).map(Into::into)
    }

    /// Plans the statement's main query, tells the audit trail, and starts it.
    pub(super) async fn rows(&self, query: Query) -> Result<RowStream> {
        let plan = self.catalog.planner().query(query, &self.parameters).await?;
        self.catalog.audit.proceed()?;
        plan.execute().await
    }

    /// The values of expressions that read no row.
    pub(crate) async fn evaluate(&self, expressions: Vec<Expr>) -> Result<Vec<ScalarValue>> {
        let values =
            query::evaluate(&mut self.catalog.planner(), None, expressions, &self.parameters).await?;
        values.iter().map(|value| Ok(ScalarValue::try_from_array(value, 0)?)).collect()
    }

    /// Runs a statement that the engine wrote itself, as a part of this one.
    pub(super) async fn run_nested(&mut self, sql: &str, parameters: Vec<ScalarValue>) -> Result<Outcome> {
        let Statement::Work(work) = Statement::parse(sql, &self.catalog.shared.options.limits)? else {
            return Err(Error::new(SqlState::Internal, "a nested statement would control the session"));
        };
        let outer = std::mem::replace(&mut self.parameters, parameters);
        let outcome = Box::pin(work.run(self)).await;
        self.parameters = outer;
        outcome
    }
}

/// The one of `names` that `written` means.
pub(super) fn find_column<'a>(
    names: &[&'a str],
    written: &str,
    ignore_case: bool,
    table: &TableName,
) -> Result<&'a str> {
    let exact = names.iter().find(|name| **name == written);
    let found = exact.or_else(|| names.iter().find(|name| ignore_case && name.eq_ignore_ascii_case(written)));
    found.copied().ok_or_else(|| {
        Error::new(
            SqlState::UnknownColumn,
            format!("column {} of {table} does not exist", quote_name(written)),
        )
        .suggesting(written, names.iter().copied())
    })
}

pub(super) fn require_role(catalog: &Catalog, role: &str) -> Result<()> {
    if catalog.roles.contains_key(role) {
        return Ok(());
    }
    Err(unknown_role(role))
}

pub(super) fn not_a_member(member: &str, role: &str) -> Error {
    let (member, role) = (quote_name(member), quote_name(role));
    Error::new(SqlState::Refused, format!("role {member} does not belong to role {role}"))
        .with_hint(format!("a superuser can run: GRANT {role} TO {member}"))
}

/// Refuses any name but that of the file's one database.
pub fn require_database(name: &str) -> Result<()> {
    if name == DATABASE {
        return Ok(());
    }
    Err(Error::new(SqlState::UnknownDatabase, format!("database {} does not exist", quote_name(name)))
        .with_hint(format!("a file's one database is called {DATABASE}")))
}
