//! What the guard needs to know about names: the part that differs between Cordon's engine and a
//! plain `SessionContext`.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_policy::{BoundSql, Privilege};
use datafusion::arrow::datatypes::Fields;
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::logical_expr::ScalarUDF;

use sqlparser::ast::Query;

use crate::cluster::{Cluster, Whereabouts};
use crate::disclosure::Party;
use crate::planner::Use;
use crate::{AccessControl, Error, Identity, Result, SqlState, TableName};

// SQL text cannot hold a NUL, so no query can name the first two.

/// A source's column that identifies each row to a write.
pub const HANDLE: &str = "\0handle";
/// A source's text column that names a column whose value does not fit its type, and so reads as
/// NULL. A source fails on such a value unless this column is read too. That lets the guard raise
/// the error for visible rows only.
pub const MISFIT: &str = "\0misfit";
/// The column that `*` leaves out.
pub const ROW_ID: &str = "rowid";

/// The tables and functions that one statement can name.
#[async_trait]
pub trait Catalog: Send + Sync {
    /// The table that `name` means.
    fn resolve(&self, name: &TableReference) -> Result<TableName>;

    /// Checks the privilege, and gives the raw table with what governs it.
    async fn open(&self, request: Request<'_>) -> Result<Relation>;

    /// A function that depends on the session or the database, or a refusal of it in this place.
    async fn function(&self, name: &str, purpose: &Purpose) -> Result<Option<ScalarUDF>>;

    /// Refuses unless `caller` may read `columns` of `table` with SQL. It is asked of each table that
    /// [restricts its use](Relation::restricts_use), with all that the statement has named so far.
    fn permit_sql(&self, table: &TableName, _caller: &Identity, _columns: &BTreeSet<String>) -> Result<()> {
        Err(Error::new(SqlState::Refused, format!("nothing permits reading {table}")))
    }

    /// A chance to reword a statement's query before anything is looked up.
    fn translate(&self, _query: &mut Query) -> Result<()> {
        Ok(())
    }

    /// Where queries over files run, if not on this machine.
    fn cluster(&self) -> Option<Arc<dyn Cluster>> {
        None
    }

    /// Told of what the caller should know about a plan that passes.
    fn notice(&self, _notice: String) {}

    /// Told of the tables of each plan. `uses` works them out, which takes time.
    fn planned(&self, _uses: &dyn Fn() -> Vec<Use>) {}
}

/// A statement's, view's or rule's use of a table.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The table.
    pub table: &'a TableName,
    /// The caller, or inside a rule its `RUN AS` identity.
    pub caller: &'a Identity,
    /// The view whose query names the table, if one does.
    pub view: Option<&'a TableName>,
    /// What the identity must be allowed.
    pub privilege: Privilege,
}

/// What a piece of SQL is, which decides the functions that it may call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The caller's own statement.
    Statement,
    /// A view, a row rule, a check or a default.
    Stored,
    /// A mask on this table.
    Mask(TableName),
}

/// A raw table or view, as one identity has it.
#[derive(Clone)]
pub struct Relation {
    /// Whose rights were checked, and whose rules apply: the caller's, or a view owner's.
    pub identity: Identity,
    /// The caller to its own query, if it is a view, and to its rules.
    pub caller: Identity,
    /// Where the rows come from.
    pub source: Source,
    /// Where they can be read.
    pub whereabouts: Whereabouts,
    /// Columns that only rules can read.
    pub hidden: BTreeSet<String>,
    /// The column that `rowid` stands for.
    pub row_id: Option<String>,
    /// Whether its columns were named by another program, and so answer to any letter case.
    pub ignore_case: bool,
    /// The sources of its rules.
    pub rules: Vec<Arc<dyn AccessControl>>,
    /// More sources, whose rules are not its owner's to see.
    pub imposed: Vec<Arc<dyn AccessControl>>,
    /// Who owns its rows. `None` if nobody stored them, as for a view or a listing.
    pub owner: Option<String>,
    /// The disclosure constraints of the [`Request`]'s caller, whoever's rights are in use.
    pub party: Option<Party>,
    /// Whether a usage policy has a say in who reads it.
    pub restricts_use: bool,
    /// Whether the statement's caller may know of it. If not, no error names it or its rules.
    pub listed: bool,
    /// Whether the statement's caller may see the text of its rules and the plan beneath them.
    pub transparent: bool,
}

impl Relation {
    /// A table that `caller` reads whole, under no rule.
    pub fn open_to(caller: &Identity, rows: Arc<dyn TableProvider>) -> Self {
        Self {
            identity: caller.clone(),
            caller: caller.clone(),
            source: Source::Table(rows),
            whereabouts: Whereabouts::Portable,
            hidden: BTreeSet::new(),
            row_id: None,
            ignore_case: false,
            rules: Vec::new(),
            imposed: Vec::new(),
            owner: None,
            party: None,
            restricts_use: false,
            listed: true,
            transparent: true,
        }
    }
}

/// Where a relation's rows come from.
#[derive(Clone)]
pub enum Source {
    /// Storage.
    Table(Arc<dyn TableProvider>),
    /// A query, planned anew for each statement.
    View {
        /// The query.
        query: BoundSql,
        /// Its columns.
        columns: Fields,
    },
}

impl Source {
    /// The columns that users defined, hidden or not.
    pub(crate) fn fields(&self) -> Fields {
        match self {
            Self::Table(rows) => {
                rows.schema().fields().iter().filter(|field| !field.name().contains('\0')).cloned().collect()
            }
            Self::View { columns, .. } => columns.clone(),
        }
    }
}
