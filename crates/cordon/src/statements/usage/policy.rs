//! `CREATE`, `DROP` and `SHOW USAGE POLICY`, and simulated measurements to try a policy with.

use cordon_ops::{Kind, SIGNATURES, Signature};
use cordon_policy::TableName;
use cordon_policy::usage::{Operation, OperationName, ParameterType, PolicyError, Tee, UsagePolicy};
use datafusion::arrow::array::RecordBatch;

use crate::catalog::RoleCatalog;
use crate::failure::coded;
use crate::listing::{Listing, TEXT};
use crate::statements::tokens::Name;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

pub(crate) enum PolicyStatement {
    Create { table: Name, json: String, may_replace: bool },
    Drop { table: Name, if_exists: bool },
}

impl PolicyStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let phrases = ["CREATE USAGE POLICY", "CREATE OR REPLACE USAGE POLICY", "DROP USAGE POLICY"];
        let Some(phrase) = tokens.eat_any(&phrases) else { return Ok(None) };
        let if_exists = phrase.starts_with("DROP") && tokens.eat("IF EXISTS");
        let table = tokens.expect("ON").and_then(|()| tokens.table())?;
        if phrase.starts_with("DROP") {
            return Ok(Some(Self::Drop { table, if_exists }));
        }
        let json = tokens.expect("AS").and_then(|()| tokens.text())?;
        Ok(Some(Self::Create { table, json, may_replace: phrase.contains("REPLACE") }))
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        let (Self::Create { table, .. } | Self::Drop { table, .. }) = &self;
        let table = context.controlled(table)?;
        let exists = context.catalog.snapshot.relation(&table)?.usage.is_some();
        let (command, policy) = match self {
            Self::Create { may_replace: false, .. } if exists => {
                return Err(Error::new(SqlState::Duplicate, format!("{table} has a usage policy already"))
                    .with_hint("use CREATE OR REPLACE USAGE POLICY"));
            }
            Self::Create { json, .. } => {
                ("CREATE USAGE POLICY", Some(checked(&json, &table, &context.catalog)?))
            }
            Self::Drop { if_exists, .. } => {
                if !exists {
                    context.skip_or_fail(
                        if_exists,
                        Error::new(SqlState::UnknownObject, format!("{table} has no usage policy")),
                    )?;
                }
                ("DROP USAGE POLICY", None)
            }
        };
        context.edit_relation(&table, |relation| relation.usage = policy).map(|()| Outcome::done(command))
    }
}

fn checked(json: &str, table: &TableName, catalog: &RoleCatalog) -> Result<UsagePolicy> {
    let (relation, columns) = (catalog.snapshot.relation(table)?, catalog.snapshot.columns(table)?);
    if relation.view().is_some() {
        return Err(Error::new(
            SqlState::Unsupported,
            format!("{table} is a view, and usage policies belong on tables"),
        )
        .with_hint("set them on the tables that it reads; they bind a role through any view"));
    }
    let columns: Vec<_> =
        columns.fields().iter().map(|field| catalog.name_in_policy(table, relation, field.name())).collect();
    let (columns, operations): (Vec<_>, Vec<_>) =
        (columns.iter().map(String::as_str).collect(), SIGNATURES.iter().map(operation).collect());
    UsagePolicy::new(json, &columns, &catalog.snapshot.catalog, &operations).map_err(|fault| match &fault {
        PolicyError::Constraint { text, .. } => {
            coded(fault.sqlstate(), &fault).with_detail(format!("the constraint is: {text}"))
        }
        _ => coded(fault.sqlstate(), &fault),
    })
}

pub(super) fn name_of(signature: &Signature) -> OperationName {
    OperationName { call: signature.name, policy: signature.policy_name }
}

fn operation(signature: &Signature) -> Operation {
    let parameters = signature.parameters.iter().map(|parameter| {
        let ty = match parameter.kind {
            Kind::Input | Kind::Model | Kind::Output | Kind::Column | Kind::Value => ParameterType::Text,
            Kind::Columns => ParameterType::List,
            Kind::Choice(choices) => ParameterType::Choice(choices),
            Kind::Boolean => ParameterType::Boolean,
            Kind::Integer(..) | Kind::Number(..) => ParameterType::Number,
        };
        (parameter.name, ty)
    });
    Operation { name: name_of(signature), parameters: parameters.collect() }
}

/// One row, or none if the table has no policy.
pub(in crate::statements) fn show_policy(catalog: &RoleCatalog, table: &TableName) -> Result<RecordBatch> {
    let mut rows = Listing::new([("policy", TEXT)]);
    let policy = catalog.snapshot.relation(table)?.usage.as_ref();
    policy
        .and_then(|policy| serde_json::to_string(policy).ok())
        .into_iter()
        .for_each(|json| rows.push([json.into()]));
    rows.finish()
}

impl Context {
    pub(crate) fn simulate_tee(&self, json: &str) -> Result<()> {
        self.require_superuser("simulate an enclave")?;
        let tee = Tee::from_json(json).map_err(|cause| {
            Error::new(SqlState::BadArgument, format!("the measurements cannot be read: {cause}"))
                .with_hint(r#"write {"sgx": {"mr_enclave": "...", "mr_signer": "..."}}"#)
        })?;
        self.catalog
            .shared
            .simulated_tee
            .set(tee)
            .map_err(|_| Error::new(SqlState::WrongState, "an enclave is simulated already"))
    }
}
