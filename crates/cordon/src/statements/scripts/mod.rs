//! `EXECUTE SCRIPT` and `CALL`: Exasol's scripts for marker roles and groups.
//!
//! Each runs ordinary statements with parameters on the tables of one schema, inside the caller's
//! transaction. So it is atomic, and works on tables that were imported as well as on its own.

mod groups;
mod roles;

use cordon_policy::marker::{GROUPS_TABLE, ROLES_TABLE};
use cordon_policy::{TableName, quote_name};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use sqlparser::ast::{Array, Expr};

pub(crate) use self::roles::MarkerRoles;
use super::tokens::Name;
use super::{Context, Outcome, Tokens, Work};
use crate::catalog::MarkerTable;
use crate::{Error, Result, SqlState};

const COMMAND: &str = "EXECUTE SCRIPT";

/// Each script with its arguments.
const SCRIPTS: [(&str, &str); 10] = [
    ("add_rls_role", "'name', id"),
    ("assign_roles_to_user", "'user', ARRAY('role', ...)"),
    ("delete_rls_role", "'name'"),
    ("add_user_to_group", "'user', ARRAY('group', ...)"),
    ("remove_user_from_group", "'user', ARRAY('group', ...)"),
    ("list_all_roles", ""),
    ("list_users_and_roles", ""),
    ("list_user_roles", "'user'"),
    ("list_all_groups", ""),
    ("list_user_groups", "'user'"),
];

pub(crate) struct ScriptCall {
    script: Name,
    arguments: Vec<Expr>,
}

/// An argument, by what scripts take.
enum Argument {
    Text(String),
    Number(String),
    List(Vec<String>),
    Other,
}

/// The marker tables of one schema.
struct Administration<'c> {
    schema: String,
    context: &'c mut Context,
}

impl ScriptCall {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        if tokens.eat_any(&[COMMAND, "CALL"]).is_none() {
            return Ok(None);
        }
        let script = tokens.table()?;
        let arguments = tokens.arguments(|tokens| {
            if !(tokens.sees("ARRAY") && *tokens.peek(1) == sqlparser::tokenizer::Token::LParen) {
                return tokens.expression();
            }
            tokens.eat("ARRAY");
            Ok(Expr::Array(Array { elem: tokens.arguments(Tokens::expression)?, named: true }))
        })?;
        Ok(Some(Work::Script(Self { script, arguments })))
    }

    pub(super) fn writes(&self) -> bool {
        !self.name().starts_with("list_")
    }

    fn name(&self) -> String {
        self.script.reference.table().to_lowercase()
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        use Argument::{List, Number, Text};
        let name = self.name();
        let Some((_, usage)) = SCRIPTS.iter().find(|(known, _)| *known == name) else {
            let unknown =
                Error::new(SqlState::UnknownFunction, format!("script {} does not exist", quote_name(&name)));
            return Err(unknown.suggesting(&name, SCRIPTS.map(|(known, _)| known)).at(self.script.place));
        };
        context.require_superuser("run the scripts that administer marker roles")?;
        let arguments =
            context.evaluate(self.arguments).await?.iter().map(Argument::of).collect::<Result<Vec<_>>>()?;
        let mut tables = Administration {
            schema: context.catalog.schema(self.script.reference.schema())?.into(),
            context,
        };
        let done = |()| Outcome::done(COMMAND);
        let listed = |rows| Outcome::listing(COMMAND, rows);
        match (name.as_str(), arguments.as_slice()) {
            ("add_rls_role", [Text(role), Number(id)]) => tables.add_role(role, id).await.map(done),
            ("assign_roles_to_user", [Text(user), List(roles)]) => {
                tables.assign_roles(user, roles).await.map(done)
            }
            ("delete_rls_role", [Text(role)]) => tables.delete_role(role).await.map(done),
            ("add_user_to_group", [Text(user), List(groups)]) => {
                tables.add_to_groups(user, groups).await.map(done)
            }
            ("remove_user_from_group", [Text(user), List(groups)]) => {
                tables.remove_from_groups(user, groups).await.map(done)
            }
            ("list_all_roles", []) => tables.list_roles().await.map(listed),
            ("list_users_and_roles", []) => tables.list_user_roles(None).await.map(listed),
            ("list_user_roles", [Text(user)]) => tables.list_user_roles(Some(user)).await.map(listed),
            ("list_all_groups", []) => tables.list_groups().await.map(listed),
            ("list_user_groups", [Text(user)]) => tables.list_user_groups(user).await.map(listed),
            _ => Err(Error::new(
                SqlState::BadArgument,
                format!("these are not the arguments of {}", name.to_uppercase()),
            )
            .with_hint(format!("write {}({usage}); no name can be empty or NULL", name.to_uppercase()))),
        }
    }
}

impl Argument {
    fn of(value: &ScalarValue) -> Result<Self> {
        let name = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(String::from);
        Ok(match value {
            _ if value.is_null() => Self::Other,
            ScalarValue::List(list) => {
                let items = cast(&list.value(0), &DataType::Utf8)?;
                items
                    .as_string::<i32>()
                    .iter()
                    .map(name)
                    .collect::<Option<_>>()
                    .map_or(Self::Other, Self::List)
            }
            _ if value.data_type().is_numeric() => Self::Number(value.cast_to(&DataType::Utf8)?.to_string()),
            _ => name(value.try_as_str().flatten()).map_or(Self::Other, Self::Text),
        })
    }
}

impl Administration<'_> {
    fn find(&self, which: &str) -> Result<Option<MarkerTable>> {
        MarkerTable::find(&self.context.catalog.snapshot, &self.schema, which)
    }

    /// The table `which`, made now if this is its first use.
    async fn table(&mut self, which: &str) -> Result<MarkerTable> {
        if self.find(which)?.is_none() {
            let columns = match which {
                ROLES_TABLE => "exa_role TEXT NOT NULL UNIQUE, exa_role_id INTEGER PRIMARY KEY",
                GROUPS_TABLE => "exa_user_name TEXT, exa_group TEXT, PRIMARY KEY (exa_user_name, exa_group)",
                _ => "exa_user_name TEXT PRIMARY KEY, exa_role_mask DECIMAL(20,0)",
            };
            self.run(
                &format!("CREATE TABLE {} ({columns})", TableName::new(&self.schema, which).to_sql()),
                [],
            )
            .await?;
        }
        self.find(which)?.ok_or_else(|| Error::new(SqlState::Internal, "a marker table was not made"))
    }

    /// The table `which` as `entries(k, v)` for a query, which is empty before its first use.
    fn entries(&self, which: &str) -> Result<String> {
        Ok(match self.find(which)? {
            Some(MarkerTable { table, key, value }) => {
                format!("(SELECT CAST({key} AS TEXT) AS k, {value} AS v FROM {table}) entries")
            }
            None => "(SELECT '' AS k, '' AS v WHERE false) entries".into(),
        })
    }

    async fn run<const N: usize>(&mut self, sql: &str, parameters: [ScalarValue; N]) -> Result<()> {
        self.context.run_nested(sql, parameters.into()).await.map(drop).map_err(|error| error.at(None))
    }

    async fn query<const N: usize>(&self, sql: &str, parameters: [ScalarValue; N]) -> Result<RecordBatch> {
        self.context.catalog.query(sql, &parameters).await?.collect_all().await
    }

    fn note_unknown_user(&mut self, user: &str) {
        if !self.context.rules().roles.contains_key(user) {
            self.context.notice(format!(
                "{} is no SQL role, so this has no effect until one has exactly that name",
                quote_name(user)
            ));
        }
    }
}
