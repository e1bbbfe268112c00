//! Every kind of statement, one module for each family. A kind that is not listed here is refused.
//!
//! sqlparser reads expressions, queries and types. The clauses around them are read here, so a
//! clause that Cordon does not know is a syntax error, and never an option that is quietly ignored.

mod context;
mod copy;
mod declare;
mod describe;
mod disclosure;
mod drop;
mod grants;
mod import;
mod outcome;
mod pragma;
mod prepared;
mod query;
mod roles;
mod row_grants;
mod rules;
mod schemas;
mod scripts;
mod session;
mod show;
mod table;
mod tokens;
mod transaction;
mod usage;
mod views;
mod write;

use tokio::sync::{mpsc, oneshot};

pub(crate) use context::Context;
pub use context::require_database;
pub(crate) use declare::{Declare, Fetch, FetchKind, Witness};
pub use describe::Description;
pub use import::Import;
pub(crate) use outcome::{Outcome, Rows};
pub(crate) use pragma::KeyPragma;
pub(crate) use prepared::Prepared;
pub(crate) use query::QueryStatement;
pub(crate) use row_grants::Arrivals;
pub(crate) use scripts::MarkerRoles;
pub(crate) use tokens::{Name, Tokens};
pub(crate) use transaction::{Modes, TransactionStatement};
pub(crate) use usage::{OpenExchange, Watcher};
pub use usage::{ReleaseRequest, SERVER_KEY};
pub(crate) use views::current_text;

use self::copy::CopyStatement;
use self::disclosure::{RequestStatement, RunQuery};
use self::drop::DropRelations;
use self::grants::GrantStatement;
use self::prepared::Execute;
use self::query::Explain;
use self::roles::RoleStatement;
use self::row_grants::RowGrant;
use self::rules::RuleStatement;
use self::schemas::SchemaStatement;
use self::scripts::ScriptCall;
use self::session::SessionStatement;
use self::show::Show;
use self::table::TableStatement;
use self::usage::UsageStatement;
use self::views::CreateView;
use self::write::Write;
use crate::protocol::CopyIn;
use crate::{Error, Finding, Limits, Result, SqlState, check, holds_secret};

pub(crate) enum Statement {
    /// Nothing but blanks and comments.
    Empty,
    Transaction(TransactionStatement),
    Session(SessionStatement),
    Execute(Execute),
    Declare(Declare),
    Fetch(Fetch),
    Key(KeyPragma),
    Work(Work),
}

/// A statement that reads or changes the database.
pub(crate) enum Work {
    Query(QueryStatement),
    Explain(Explain),
    Show(Show),
    Write(Box<Write>),
    Copy(Box<CopyStatement>),
    Import(Import),
    Table(TableStatement),
    View(Box<CreateView>),
    Drop(DropRelations),
    Schema(SchemaStatement),
    Role(RoleStatement),
    Grant(GrantStatement),
    RowGrant(Box<RowGrant>),
    Rule(Box<RuleStatement>),
    Script(ScriptCall),
    Request(RequestStatement),
    RunQuery(RunQuery),
    Usage(UsageStatement),
    Check(oneshot::Sender<Vec<Finding>>),
}

impl Statement {
    /// Parses text that holds one statement.
    pub(crate) fn parse(sql: &str, limits: &Limits) -> Result<Self> {
        let parsed = Tokens::new(sql, limits).and_then(|mut tokens| {
            let statement = Self::read(&mut tokens)?;
            tokens.finish().map(|()| statement)
        });
        parsed.map_err(|error| match error.state() {
            // The message would quote what it found, and the place would be shown underlined.
            SqlState::Syntax if holds_secret(sql) => Error::new(SqlState::Syntax, "syntax error")
                .with_detail("its place is not shown, since the statement may hold a password")
                .with_hint(if sql.to_ascii_uppercase().contains("PRAGMA") {
                    "write PRAGMA key = 'text', and likewise hexkey, textkey, rekey, hexrekey and textrekey"
                } else if sql.contains("://") {
                    "write CREATE EXTERNAL TABLE name STORED AS format LOCATION 'URL' [OPTIONS (...)], without credentials"
                } else {
                    "write CREATE|ALTER ROLE name [LOGIN] [SUPERUSER] [PASSWORD 'text'] [KEY 'public key']"
                }),
            _ => error,
        })
    }

    fn read(tokens: &mut Tokens) -> Result<Self> {
        if tokens.is_at_end() {
            return Ok(Self::Empty);
        }
        if let Some(statement) = TransactionStatement::parse(tokens)? {
            return Ok(Self::Transaction(statement));
        }
        if let Some(statement) = SessionStatement::parse(tokens)? {
            return Ok(Self::Session(statement));
        }
        if let Some(execute) = Execute::parse(tokens)? {
            return Ok(Self::Execute(execute));
        }
        if let Some(declare) = Declare::parse(tokens)? {
            return Ok(Self::Declare(declare));
        }
        if let Some(fetch) = Fetch::parse(tokens)? {
            return Ok(Self::Fetch(fetch));
        }
        if let Some(pragma) = KeyPragma::parse(tokens)? {
            return Ok(Self::Key(pragma));
        }
        Work::parse(tokens).map(Self::Work)
    }
}

/// Parses the statement if it starts with one of a family's phrases.
type Family = fn(&mut Tokens) -> Result<Option<Work>>;

impl Work {
    const FAMILIES: [Family; 15] = [
        query::parse,
        Explain::parse,
        Show::parse,
        CopyStatement::parse,
        TableStatement::parse,
        CreateView::parse,
        DropRelations::parse,
        SchemaStatement::parse,
        RoleStatement::parse,
        GrantStatement::parse,
        RuleStatement::parse,
        UsageStatement::parse,
        ScriptCall::parse,
        RequestStatement::parse,
        RunQuery::parse,
    ];

    fn parse(tokens: &mut Tokens) -> Result<Self> {
        Self::FAMILIES
            .iter()
            .find_map(|parse| parse(tokens).transpose())
            .unwrap_or_else(|| Err(tokens.unknown_statement()))
    }

    /// Whether it needs the file's write lock.
    pub(crate) fn writes(&self) -> bool {
        match self {
            Self::Query(_) | Self::RunQuery(_) | Self::Explain(_) | Self::Show(_) | Self::Check(_) => false,
            Self::Copy(copy) => copy.writes(),
            Self::Script(call) => call.writes(),
            Self::Usage(statement) => statement.writes(),
            Self::Write(_) | Self::Import(_) | Self::Table(_) | Self::View(_) | Self::Drop(_) => true,
            Self::Schema(_) | Self::Role(_) | Self::Grant(_) | Self::Rule(_) | Self::Request(_) => true,
            Self::RowGrant(_) => true,
        }
    }

    /// Has a `COPY` exchange its rows with the protocol's client, if there is one.
    pub(crate) fn for_peer(mut self, peer: Option<&mpsc::Sender<CopyIn>>) -> Self {
        if let Self::Copy(copy) = &mut self {
            copy.peer = peer.cloned();
        }
        self
    }

    /// For a result that may be read after other statements have run.
    pub(crate) async fn run_with_witness(self, context: &mut Context) -> Result<Outcome> {
        match self {
            Self::Query(query) => query.run_with_witness(context).await,
            Self::RunQuery(run) => run.run_with_witness(context).await,
            // Their rows are all computed by the time that they return.
            other => other.run(context).await,
        }
    }

    pub(crate) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let outcome = match self {
            Self::Query(query) => query.run(context).await,
            Self::Explain(explain) => explain.run(context).await,
            Self::Show(show) => show.run(context).await,
            Self::Write(write) => write.run(context).await,
            Self::Copy(copy) => copy.run(context).await,
            Self::Import(import) => import.run(context).await,
            Self::Table(statement) => statement.run(context).await,
            Self::View(view) => view.run(context).await,
            Self::Drop(drop) => drop.run(context),
            Self::Schema(statement) => statement.run(context),
            Self::Role(statement) => statement.run(context),
            Self::Grant(statement) => statement.run(context),
            Self::RowGrant(grant) => grant.run(context).await,
            Self::Rule(statement) => statement.run(context).await,
            Self::Script(call) => call.run(context).await,
            Self::Request(statement) => statement.run(context).await,
            Self::RunQuery(run) => run.run(context).await,
            Self::Usage(statement) => statement.run(context).await,
            Self::Check(findings) => {
                context.require_superuser("check the rules")?;
                let _ = findings.send(check::findings(&context.catalog).await?);
                Ok(Outcome::done("CHECK"))
            }
        }?;
        Arrivals::settle(context).map(|()| outcome)
    }
}
