//! Usage policies, as they bind one statement.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use cordon_policy::usage::{Ancestor, Decision, Derivation, Failure, OperationName, Refusal, Tee, Use};
use cordon_policy::{Reader, Relation, TableName, quote_name};
use serde_json::Value;

use super::RoleCatalog;
use crate::{Error, Identity, Result, SqlState};

/// What a role wants to do with some columns.
#[derive(Clone, Copy)]
pub(crate) struct Intent<'a> {
    pub(crate) operation: OperationName,
    pub(crate) parameters: &'a BTreeMap<String, Value>,
    /// If the columns are to leave for an enclave, its verified measurements.
    pub(crate) enclave: Option<&'a Tee>,
}

impl RoleCatalog {
    /// Whether `reader` needs a policy's leave to use `relation`.
    pub(crate) fn restricts(reader: &Reader, relation: &Relation) -> bool {
        (relation.usage.is_some() || relation.derivation.is_some()) && reader.users(relation).next().is_some()
    }

    /// Whether the owner of `ancestor` has a say in what `reader` does with what derives from it.
    pub(crate) fn has_a_say(&self, ancestor: &Ancestor, reader: &Reader) -> Result<bool> {
        let relation = self.snapshot.relation(&ancestor.table)?;
        Ok((ancestor.had_policy || relation.usage.is_some()) && reader.users(relation).next().is_some())
    }

    /// SQL is the operation `OP_SQL`. On what is derived, the owners' approval stands in for that.
    pub(super) fn require_sql(
        &self,
        name: &TableName,
        caller: &Identity,
        columns: &BTreeSet<String>,
    ) -> Result<()> {
        let (reader, relation) = (self.reader_as(caller)?, self.snapshot.relation(name)?);
        if !Self::restricts(&reader, relation) {
            return Ok(());
        }
        let decision = match &relation.derivation {
            Some(derivation) => self.require_export(name, derivation, &reader),
            None => {
                let columns =
                    columns.iter().map(|column| self.name_in_policy(name, relation, column)).collect();
                let intent =
                    Intent { operation: OperationName::SQL, parameters: &BTreeMap::new(), enclave: None };
                self.require_rule(name, &reader, intent, &columns)
            }
        };
        // A view would otherwise pass it off as a missing grant.
        let is_known = self.reader()?.knows_of(name, relation);
        decision.map_err(|refusal| if is_known { refusal.screened() } else { refusal })
    }

    fn require_export(&self, name: &TableName, derivation: &Derivation, reader: &Reader) -> Result<()> {
        require_maker(name, derivation, reader)?;
        for ancestor in derivation.ancestors.iter().filter(|ancestor| ancestor.export != Decision::Approved) {
            if self.has_a_say(ancestor, reader)? {
                let message = format!(
                    "{name} derives from {}, whose owner has not approved its export",
                    ancestor.table
                );
                return Err(Error::new(SqlState::Refused, message).with_hint(format!(
                    "run REQUEST EXPORT OF {name}, and ask that owner for APPROVE EXPORT"
                )));
            }
        }
        Ok(())
    }

    /// Refuses unless one rule of the present policy of `table` allows all of `intent` on `columns`.
    pub(crate) fn require_rule(
        &self,
        table: &TableName,
        reader: &Reader,
        intent: Intent,
        columns: &BTreeSet<String>,
    ) -> Result<()> {
        let (relation, simulated) = (self.snapshot.relation(table)?, self.shared.simulated_tee.get());
        let Intent { operation, parameters, enclave } = intent;
        for who in reader.users(relation) {
            let used = Use {
                who,
                operation,
                parameters,
                columns,
                time: SystemTime::now(),
                tee: enclave.or(simulated),
            };
            let decision = match (&relation.usage, enclave) {
                (Some(policy), Some(_)) => policy.decide_release(&used),
                (Some(policy), None) => policy.decide(&used),
                (None, _) => Err(Refusal { failures: Vec::new() }),
            };
            let permit = decision.map_err(|refusal| self.refusal(table, reader, operation, refusal))?;
            let mut rule = format!("usage rule {:?} on {table}", permit.rule);
            if permit.relied_on_tee && enclave.is_none() {
                rule += ", with simulated measurements";
                self.planning.notice(format!("allowed by {rule}; no enclave was attested"));
            }
            self.audit.note_rule(rule);
        }
        Ok(())
    }

    /// A view can read columns that the role may not know of.
    fn refusal(
        &self,
        table: &TableName,
        reader: &Reader,
        operation: OperationName,
        mut refusal: Refusal,
    ) -> Error {
        let hidden = self.hidden_columns(reader, table).unwrap_or_default();
        for (_, failure) in &mut refusal.failures {
            if let Failure::Columns(columns) = failure {
                let is_hidden =
                    |column: &&mut String| hidden.iter().any(|name| name.eq_ignore_ascii_case(column));
                columns.iter_mut().filter(is_hidden).for_each(|column| *column = "(hidden)".into());
            }
        }
        let role = quote_name(reader.role().name());
        Error::new(
            SqlState::Refused,
            format!("no usage rule of {table} allows role {role} this {}", operation.policy),
        )
        .with_detail(refusal)
        .with_hint("its owner can allow it with CREATE OR REPLACE USAGE POLICY")
    }

    /// A policy names a column as a query does.
    pub(crate) fn name_in_policy(&self, table: &TableName, relation: &Relation, raw: &str) -> String {
        if self.snapshot.ignores_case(table, relation) { raw.to_ascii_lowercase() } else { raw.into() }
    }
}

pub(crate) fn require_maker(name: &TableName, derivation: &Derivation, reader: &Reader) -> Result<()> {
    if reader.role().is_superuser() || reader.role().name() == derivation.maker {
        return Ok(());
    }
    Err(Error::new(SqlState::Refused, format!("{name} is derived, and only its maker can use it"))
        .with_detail("no grant covers it"))
}
