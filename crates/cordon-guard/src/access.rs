//! How rules reach the guard.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use cordon_policy::sealing::RowIds;
use cordon_policy::{BoundSql, DATABASE, Gate};
use datafusion::arrow::datatypes::Fields;
use datafusion::common::ResolvedTableReference;

use crate::{Error, Result};

/// A table's catalog, schema and name.
pub type TableName = ResolvedTableReference;

/// A source of row filters and column masks.
///
/// Each method is called once for each table, identity and statement. When there are several
/// sources, every filter of each applies. An error from any of them refuses the statement.
#[async_trait]
pub trait AccessControl: Send + Sync {
    /// Conditions that a row of `table` must all pass for `identity` to read or write it.
    async fn row_filters(
        &self,
        _identity: &Identity,
        _context: &QueryContext,
        _table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        Ok(Vec::new())
    }

    /// By column name, what `identity` sees in place of some of the `columns` of `table`.
    async fn column_masks(
        &self,
        _identity: &Identity,
        _context: &QueryContext,
        _table: &TableName,
        _columns: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        Ok(HashMap::new())
    }
}

/// Whose rights and rules are in use.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    user: String,
    retained: Vec<String>,
}

impl Identity {
    /// The user or role of this name.
    pub fn new(user: impl Into<String>) -> Self {
        Self { user: user.into(), retained: Vec::new() }
    }

    /// This identity as taken on by `user`, who stays bound by their own filters and masks.
    #[must_use]
    pub fn taken_on_by(mut self, user: impl Into<String>) -> Self {
        let user = user.into();
        if user != self.user && !self.retained.contains(&user) {
            self.retained.push(user);
        }
        self
    }

    /// The name of the user or role.
    pub fn user(&self) -> &str {
        &self.user
    }

    /// The users who [took this identity on](Self::taken_on_by).
    pub fn retained(&self) -> impl Iterator<Item = &str> {
        self.retained.iter().map(String::as_str)
    }
}

/// The statement on whose behalf an [`AccessControl`] is asked.
#[derive(Clone, Debug)]
pub struct QueryContext {
    id: u64,
    caller: Identity,
}

impl QueryContext {
    pub(crate) fn new(caller: Identity) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), caller }
    }

    /// A number that no other statement in this process has.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Who sent the statement. Inside a view or a rule, another identity may be reading.
    pub fn caller(&self) -> &Identity {
        &self.caller
    }
}

/// A row filter or a mask: a SQL expression over the table's raw columns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ViewExpression {
    /// Whose rights and rules its subqueries have. By default the caller's.
    pub identity: Option<String>,
    /// The catalog of the tables that it names without one. By default the governed table's.
    pub catalog: Option<String>,
    /// The schema of the tables that it names without one. By default the governed table's.
    pub schema: Option<String>,
    /// The SQL.
    pub expression: String,
    /// What errors and explanations call it, such as `row filter own_region`.
    pub name: Option<String>,
    #[doc(hidden)]
    pub terms: Terms,
}

/// What Cordon's own rules say beyond a filter that always applies.
#[derive(Clone, Debug)]
pub struct Terms {
    /// Where a condition judges rows.
    pub gates: Vec<Gate>,
    /// Whether it is enough for any one of a source's permissive conditions to pass.
    pub permissive: bool,
    /// Who stays bound while its subqueries run as another identity.
    pub authors: Vec<String>,
    /// What its names meant when it was written.
    pub bound: Option<BoundSql>,
    /// Why its column cannot be read, if this is one of two masks that clash.
    pub clash: Option<Error>,
    /// Whether it comes from outside, and so is not the table owner's to see.
    pub is_imposed: bool,
    /// Whether it was written for Trino.
    pub is_trino: bool,
    /// If it stands for row grants, the rows that pass. Its SQL is then only shown.
    pub rows: Option<RowIds>,
}

impl ViewExpression {
    /// An expression with the default identity, catalog and schema.
    pub fn new(expression: impl Into<String>) -> Self {
        let terms = Terms {
            gates: Gate::ALL.to_vec(),
            permissive: false,
            authors: Vec::new(),
            bound: None,
            clash: None,
            is_imposed: false,
            is_trino: false,
            rows: None,
        };
        Self { identity: None, catalog: None, schema: None, expression: expression.into(), name: None, terms }
    }

    /// Gives it a name for errors and explanations.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Runs its subqueries with the rights and rules of `identity`.
    #[must_use]
    pub fn run_as(mut self, identity: impl Into<String>) -> Self {
        self.identity = Some(identity.into());
        self
    }
}

/// `table` as a user would type it.
pub(crate) fn short_name(table: &TableName) -> String {
    let name = cordon_policy::TableName::new(&*table.schema, &*table.table);
    if [DATABASE, "datafusion"].contains(&&*table.catalog) { name.to_string() } else { table.to_string() }
}
