//! `DECLARE`, `FETCH` and `MOVE`, and what a cursor remembers of the rules that it was opened under.

use std::sync::Arc;

use cordon_guard::engine::Planner;
use cordon_policy::marker::{GROUPS_TABLE, USERS_TABLE};
use cordon_policy::rule_file::RuleFile;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::ScalarValue;
use sqlparser::ast::Query;
use sqlparser::tokenizer::Token;

use super::Tokens;
use super::disclosure::Approved;
use super::query::QueryStatement;
use crate::catalog::{MarkerTable, RoleCatalog};
use crate::session::Settings;
use crate::snapshot::Snapshot;
use crate::{Error, Identity, Result, SqlState};

const FORWARD_ONLY: &str = "a cursor only moves forward; declare another to start again";

pub(crate) struct Declare {
    pub(crate) name: String,
    pub(crate) query: QueryStatement,
    pub(crate) is_held: bool,
}

pub(crate) struct Fetch {
    pub(crate) name: String,
    pub(crate) count: usize,
    pub(crate) kind: FetchKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FetchKind {
    Fetch,
    Move,
    /// The protocol's `Execute`, which answers as the statement that opened the cursor.
    Resume,
}

impl Declare {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        if !tokens.eat("DECLARE") {
            return Ok(None);
        }
        let name = tokens.name()?;
        while tokens.eat_any(&["INSENSITIVE", "ASENSITIVE", "NO SCROLL"]).is_some() {}
        tokens.refuse(&["SCROLL"], FORWARD_ONLY)?;
        tokens.refuse(&["BINARY"], "ask for binary results when you run FETCH")?;
        tokens.expect("CURSOR")?;
        let is_held = tokens.eat_any(&["WITH HOLD", "WITHOUT HOLD"]) == Some("WITH HOLD");
        tokens.expect("FOR")?;
        Ok(Some(Self { name, query: QueryStatement(Box::new(tokens.query()?)), is_held }))
    }
}

impl Fetch {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let Some(verb) = tokens.eat_any(&["FETCH", "MOVE"]) else { return Ok(None) };
        if !matches!(tokens.peek(1), Token::EOF | Token::SemiColon) {
            tokens.refuse(&["PRIOR", "FIRST", "LAST", "ABSOLUTE", "RELATIVE", "BACKWARD"], FORWARD_ONLY)?;
            tokens.eat_any(&["NEXT", "FORWARD"]);
        }
        let count = match tokens.peek(0) {
            Token::Number(..) | Token::Minus => tokens.value()?.parse().map_err(|_| {
                Error::new(SqlState::Unsupported, format!("{verb} needs a whole number of rows"))
                    .with_hint(FORWARD_ONLY)
            })?,
            _ if tokens.sees("ALL") => tokens.expect("ALL").map(|()| usize::MAX)?,
            _ => 1,
        };
        tokens.eat_any(&["FROM", "IN"]);
        let kind = if verb == "MOVE" { FetchKind::Move } else { FetchKind::Fetch };
        Ok(Some(Self { name: tokens.name()?, count, kind }))
    }
}

/// All that decided which rows and values a result has.
pub(crate) struct Witness {
    identity: Identity,
    snapshot: Arc<Snapshot>,
    rule_file: Option<Result<Arc<RuleFile>>>,
    query: Option<Planned>,
}

/// Rules from outside, and marker roles, change without a trace in the catalog. They are asked again.
struct Planned {
    question: Question,
    parameters: Vec<ScalarValue>,
    settings: Arc<Settings>,
    rules: Vec<String>,
    markers: Vec<RecordBatch>,
}

/// What a result is the answer to.
pub(super) enum Question {
    Query(Box<Query>),
    /// By name, since its approval can be withdrawn.
    Request(String),
}

impl Witness {
    pub(crate) fn new(catalog: &RoleCatalog) -> Self {
        let RoleCatalog { identity, snapshot, rule_file, .. } = catalog.clone();
        Self { identity, snapshot, rule_file, query: None }
    }

    /// For `question`, which `planner` has planned.
    pub(super) async fn of(
        question: Question,
        catalog: &RoleCatalog,
        planner: &Planner,
        parameters: Vec<ScalarValue>,
    ) -> Result<Self> {
        let (settings, rules) = (catalog.settings.clone(), planner.rules_in_force());
        let planned =
            Planned { question, parameters, settings, rules, markers: marker_entries(catalog).await? };
        Ok(Self { query: Some(planned), ..Self::new(catalog) })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.query.iter().flat_map(|planned| &planned.parameters).map(ScalarValue::size).sum()
    }

    pub(crate) async fn require_same_rules(&self, now: &RoleCatalog) -> Result<()> {
        let is_same_file = match (&self.rule_file, &now.rule_file) {
            (Some(Ok(then)), Some(Ok(now))) => Arc::ptr_eq(then, now),
            (then, now) => then.as_ref().map(Result::is_ok) == now.as_ref().map(Result::is_ok),
        };
        let is_same_catalog = Arc::ptr_eq(&self.snapshot, &now.snapshot)
            || now.snapshot.catalog.extends(&self.snapshot.catalog);
        if self.identity == now.identity
            && is_same_file
            && is_same_catalog
            && self.gets_same_answers(now).await?
        {
            return Ok(());
        }
        Err(Error::new(
            SqlState::RulesChanged,
            "the role or the rules have changed since the cursor was opened",
        )
        .with_hint("run its query again"))
    }

    async fn gets_same_answers(&self, now: &RoleCatalog) -> Result<bool> {
        let Some(Planned { question, parameters, settings, rules, markers }) = &self.query else {
            return Ok(true);
        };
        let catalog = RoleCatalog { settings: settings.clone(), ..now.clone() };
        let planner = match question {
            Question::Query(query) => {
                let mut planner = catalog.planner();
                planner.query((**query).clone(), parameters).await.map_err(|error| error.at(None))?;
                planner
            }
            Question::Request(name) => Approved::find(name, &catalog)?.plan(parameters).await?.0,
        };
        Ok(planner.rules_in_force() == *rules && marker_entries(now).await? == *markers)
    }
}

/// The current role's marker roles and groups, in each schema that has any.
async fn marker_entries(catalog: &RoleCatalog) -> Result<Vec<RecordBatch>> {
    let (snapshot, role) = (&catalog.snapshot, [catalog.identity.user().into()]);
    let admin = catalog.as_admin().unaudited();
    let schemas =
        snapshot.catalog.database.schemas.iter().map(String::as_str).chain([cordon_policy::DEFAULT_SCHEMA]);
    let tables = schemas.flat_map(|schema| [(schema, USERS_TABLE), (schema, GROUPS_TABLE)]);
    // A table that is broken refuses every query that depends on it, and is no concern of the others.
    let tables: Vec<_> =
        tables.filter_map(|(schema, which)| MarkerTable::find(snapshot, schema, which).ok()?).collect();
    let mut entries = Vec::new();
    for MarkerTable { table, key, value } in tables {
        let sql = format!("SELECT {value} FROM {table} WHERE CAST({key} AS TEXT) = $1 ORDER BY 1");
        entries.extend(async { admin.query(&sql, &role).await?.collect_all().await }.await.ok());
    }
    Ok(entries)
}
