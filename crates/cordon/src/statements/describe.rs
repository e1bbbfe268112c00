//! What a statement takes and gives, found without running it.

use cordon_guard::engine::parser;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use sqlparser::tokenizer::Token;

use super::prepared::Call;
use super::{Context, FetchKind, Statement, Work};
use crate::session::Connection;
use crate::{Error, Limits, Result, SqlState};

/// The protocol counts them in 16 bits.
const MAX_PARAMETERS: usize = u16::MAX as usize;

/// What [`Session::describe`](crate::Session::describe) found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// The types of `$1`, `$2` and so on.
    pub parameters: Vec<DataType>,
    /// The columns of the result, or `None` if the statement has none.
    pub columns: Option<SchemaRef>,
}

/// The type of each parameter, where it is known so far.
pub(super) type Types = [Option<DataType>];

/// The part of a statement that its description depends on.
pub(crate) enum Subject {
    Known(Option<SchemaRef>),
    Work(Work),
    /// Its query has parameters, but the statement gives no rows.
    Declare(Work),
    Call(Call),
}

impl Statement {
    pub(crate) fn into_subject(self, session: &Connection) -> Result<Subject> {
        Ok(match self {
            Self::Empty | Self::Transaction(_) | Self::Session(_) | Self::Key(_) => Subject::Known(None),
            Self::Fetch(fetch) if fetch.kind == FetchKind::Move => Subject::Known(None),
            Self::Fetch(fetch) => Subject::Known(Some(session.cursor(&fetch.name)?.columns())),
            Self::Declare(declare) => Subject::Declare(Work::Query(declare.query)),
            Self::Execute(execute) => Subject::Call(execute.resolve(&session.prepared)?),
            Self::Work(work) => Subject::Work(work),
        })
    }
}

impl Subject {
    pub(crate) fn needs_planning(&self) -> bool {
        !matches!(self, Self::Known(_))
    }

    /// `types` are those that the caller gave for the parameters of `sql`.
    pub(crate) async fn describe(
        self,
        sql: &str,
        mut types: Vec<Option<DataType>>,
        limits: &Limits,
        context: Option<Context>,
    ) -> Result<Description> {
        let Some(mut context) = context else {
            let columns = if let Self::Known(columns) = self { columns } else { None };
            return Ok(Description { parameters: settled(&types), columns });
        };
        types.resize(types.len().max(count_parameters(sql, limits)?), None);
        let columns = match self {
            Self::Known(columns) => columns,
            Self::Work(work) => work.describe(&mut types, &mut context).await?,
            Self::Declare(work) => work.describe(&mut types, &mut context).await.map(|_| None)?,
            Self::Call(call) => {
                let (work, arguments) = call.parse(limits)?;
                let arguments = super::query::describe_values(arguments, &mut types, &context).await?;
                let mut inner: Vec<_> = arguments.into_iter().map(Some).collect();
                work.describe(&mut inner, &mut context).await.map_err(|error| error.at(None))?
            }
        };
        Ok(Description { parameters: settled(&types), columns })
    }
}

impl Work {
    async fn describe(self, types: &mut Types, context: &mut Context) -> Result<Option<SchemaRef>> {
        let is_listing = !self.writes();
        match self {
            Self::Query(query) => query.describe(types, context).await.map(Some),
            Self::Explain(explain) => explain.describe(types, context).await.map(Some),
            Self::RunQuery(run) => run.describe(types, context).await.map(Some),
            Self::Usage(statement) => statement.describe(types),
            Self::Write(write) => write.describe(types, context).await,
            // These only list what the role may know, and their columns are those of the list.
            Self::Show(_) | Self::Script(_) if is_listing => {
                context.catalog = context.catalog.unaudited().into();
                context.parameters = vec!["?".into(); types.len()];
                Ok(self.run(context).await?.rows.map(|rows| rows.schema()))
            }
            Self::Show(_) | Self::Script(_) | Self::Copy(_) | Self::Import(_) | Self::Check(_) => Ok(None),
            Self::Table(_) | Self::View(_) | Self::Drop(_) | Self::Schema(_) => Ok(None),
            Self::Role(_) | Self::Grant(_) | Self::RowGrant(_) | Self::Rule(_) | Self::Request(_) => Ok(None),
        }
    }
}

/// A parameter that nothing gives a type is text, as in PostgreSQL.
pub(super) fn settled(types: &Types) -> Vec<DataType> {
    types.iter().map(|ty| ty.clone().unwrap_or(DataType::Utf8)).collect()
}

fn count_parameters(sql: &str, limits: &Limits) -> Result<usize> {
    let tokens = if sql.contains('$') { parser(sql, limits)?.into_tokens() } else { Vec::new() };
    let numbers = tokens.iter().filter_map(|token| match &token.token {
        Token::Placeholder(name) => name.strip_prefix('$')?.parse().ok(),
        _ => None,
    });
    Some(numbers.max().unwrap_or(0)).filter(|count| *count <= MAX_PARAMETERS).ok_or_else(|| {
        Error::new(SqlState::TooLarge, format!("a statement can have at most {MAX_PARAMETERS} parameters"))
            .with_hint("pass an array, as in id = ANY($1)")
    })
}
