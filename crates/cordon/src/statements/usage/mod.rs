//! Usage policies, and the operations that they govern.
//!
//! Follow `CALL pearsonr(input => 'joined', ...)`, where `joined` came out of a `psi` of two owners' tables:
//!
//! 1. `call` evaluates the arguments. `cordon-ops` checks them, and says which columns it will read.
//! 2. `judge` traces those to the two tables, and has each one's present policy decide.
//! 3. `input` reads them through the guard, so that row rules and masks apply.
//! 4. `run` computes on a thread of its own, and `output` stores what it makes, with its lineage.
//!
//! In `release` the third and fourth steps take place in an enclave.

mod call;
mod export;
mod input;
mod judge;
mod output;
mod policy;
mod release;
mod run;

use datafusion::arrow::datatypes::SchemaRef;

pub(super) use self::export::{export_requests, show_lineage};
pub(super) use self::policy::show_policy;
pub(crate) use self::release::OpenExchange;
pub use self::release::{ReleaseRequest, SERVER_KEY};
pub(crate) use self::run::Watcher;

use self::call::CallStatement;
use self::export::ExportStatement;
use self::policy::PolicyStatement;
use self::release::Attest;
use super::describe::Types;
use super::{Context, Outcome, Tokens, Work};
use crate::Result;

pub(crate) enum UsageStatement {
    Policy(PolicyStatement),
    Call(CallStatement),
    Export(ExportStatement),
    Attest(Attest),
}

type Parse = fn(&mut Tokens) -> Result<Option<UsageStatement>>;

impl UsageStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let families: [Parse; 4] = [
            |tokens| Ok(PolicyStatement::parse(tokens)?.map(Self::Policy)),
            |tokens| Ok(CallStatement::parse(tokens)?.map(Self::Call)),
            |tokens| Ok(ExportStatement::parse(tokens)?.map(Self::Export)),
            |tokens| Ok(Attest::parse(tokens)?.map(Self::Attest)),
        ];
        Ok(families.iter().find_map(|parse| parse(tokens).transpose()).transpose()?.map(Work::Usage))
    }

    pub(super) fn writes(&self) -> bool {
        match self {
            Self::Policy(_) | Self::Export(_) => true,
            Self::Call(call) => call.writes(),
            Self::Attest(step) => step.writes(),
        }
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        match self {
            Self::Policy(statement) => statement.run(context),
            Self::Call(call) => call.run(context).await,
            Self::Export(statement) => statement.run(context),
            Self::Attest(step) => step.run(context).await,
        }
    }

    pub(super) fn describe(self, types: &mut Types) -> Result<Option<SchemaRef>> {
        match self {
            Self::Policy(_) | Self::Export(_) => Ok(None),
            Self::Call(call) => call.describe(types),
            Self::Attest(step) => step.describe(types),
        }
    }
}
