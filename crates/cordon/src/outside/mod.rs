//! Rules from outside the database: a rule file, Open Policy Agent, and the host program's own.
//!
//! They bind everyone but superusers, and reach the guard as the catalog's own rules do.

mod file;
mod opa;
mod watch;

use std::collections::HashMap;
use std::sync::Arc;

use cordon_policy::rule_file::RuleFile;

use self::file::FileRules;
pub(crate) use self::file::misspelt_column;
use self::opa::{Opa, OpaRules};
use self::watch::WatchedFile;
use crate::catalog::RoleCatalog;
use crate::{AccessControl, Error, Options, Result, SqlState, ViewExpression};

#[derive(Debug)]
pub(crate) struct Outside {
    file: Option<WatchedFile>,
    opa: Option<Opa>,
}

impl Outside {
    pub(crate) fn open(options: &Options) -> Result<Self> {
        Ok(Self {
            file: options.rules_file.as_deref().map(WatchedFile::open).transpose()?,
            opa: options.opa_url.as_deref().map(|url| Opa::new(url, options.opa_timeout)).transpose()?,
        })
    }

    /// The rule file as it is now, if there is one, or why it cannot be used.
    pub(crate) fn rule_file(&self) -> Option<Result<Arc<RuleFile>>> {
        self.file.as_ref().map(WatchedFile::current)
    }
}

/// The outside sources of filters and masks, for one statement.
pub(crate) fn sources(catalog: &RoleCatalog) -> Vec<Arc<dyn AccessControl>> {
    let file = catalog.rule_file.as_ref().map(|_| Arc::new(FileRules(catalog.clone())) as _);
    let opa = catalog.shared.outside.opa.clone().map(|opa| Arc::new(OpaRules(opa, catalog.clone())) as _);
    file.into_iter().chain(opa).chain(catalog.shared.options.access_control.iter().cloned()).collect()
}

/// An expression of a rule file or of OPA.
fn trino_expression(sql: &str, name: &str, identity: Option<String>) -> ViewExpression {
    let mut expression = ViewExpression::new(sql).named(name);
    (expression.identity, expression.terms.is_trino) = (identity, true);
    expression
}

/// Adds one member's mask to those of the others that a reader stays bound as.
fn add_mask(masks: &mut HashMap<String, ViewExpression>, column: &str, mask: ViewExpression) {
    let known = masks.entry(column.into()).or_insert_with(|| mask.clone());
    if (&known.expression, &known.identity) != (&mask.expression, &mask.identity) {
        let [first, second] = [&known.name, &mask.name].map(|name| name.clone().unwrap_or_default());
        let error = Error::new(SqlState::InvalidRule, format!("{first} clashes with {second}"));
        known.terms.clash = Some(
            error.with_detail("the session's own role stays bound after SET ROLE").with_hint("RESET ROLE"),
        );
    }
}
