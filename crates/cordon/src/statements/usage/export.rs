//! `REQUEST`, `APPROVE` and `REJECT EXPORT`, and what an owner needs to know to decide.

use std::collections::BTreeSet;

use cordon_policy::usage::{Ancestor, Decision, Derivation};
use cordon_policy::{TableName, quote_name, quote_names};
use datafusion::arrow::array::RecordBatch;

use crate::catalog::{RoleCatalog, require_maker};
use crate::listing::{Listing, TEXT};
use crate::statements::context::require_role;
use crate::statements::tokens::Name;
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Identity, Result, SqlState};

pub(crate) struct ExportStatement {
    command: &'static str,
    table: Name,
    /// An owner's answer, with the role that it is for.
    answer: Option<(Decision, String)>,
}

impl ExportStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let Some(command) = tokens.eat_any(&["REQUEST EXPORT", "APPROVE EXPORT", "REJECT EXPORT"]) else {
            return Ok(None);
        };
        let table = tokens.expect("OF").and_then(|()| tokens.table())?;
        let mut role = || tokens.expect("FOR").and_then(|()| tokens.name());
        let answer = match command {
            "APPROVE EXPORT" => Some((Decision::Approved, role()?)),
            "REJECT EXPORT" => Some((Decision::Rejected, role()?)),
            _ => None,
        };
        Ok(Some(Self { command, table, answer }))
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        let catalog = context.catalog.clone();
        let (name, derivation) = derived(&catalog, &self.table)?;
        let mut derivation = derivation.clone();
        match self.answer {
            None => {
                require_maker(&name, &derivation, &catalog.reader()?)?;
                derivation.is_export_requested = true;
            }
            Some((decision, role)) => decide(&name, &mut derivation, decision, &role, &catalog)?,
        }
        context
            .edit_relation(&name, |table| table.derivation = Some(derivation))
            .map(|()| Outcome::done(self.command))
    }
}

fn decide(
    name: &TableName,
    derivation: &mut Derivation,
    decision: Decision,
    role: &str,
    catalog: &RoleCatalog,
) -> Result<()> {
    // An owner whose table has no policy need not answer, but may. The maker has nothing to approve.
    let (deciding, maker) = (deciding(derivation, catalog)?, catalog.identity.user() == derivation.maker);
    let own = derivation
        .ancestors
        .iter()
        .filter(|ancestor| is_own(ancestor, catalog) && (!maker || deciding.contains(ancestor)));
    let own: Vec<_> = own.map(|ancestor| ancestor.table.clone()).collect();
    if own.is_empty() && !catalog.reader()?.role().is_superuser() {
        let message = format!(
            "role {} owns no table that has a say in the export of {name}",
            quote_name(catalog.identity.user())
        );
        return Err(Error::new(SqlState::Refused, message)
            .with_hint("such an owner or a superuser can run this statement"));
    }
    require_role(&catalog.snapshot.catalog, role)?;
    if role != derivation.maker {
        return Err(Error::new(SqlState::Refused, format!("only its maker can be given {name}"))
            .with_hint(format!("write FOR {}", quote_name(&derivation.maker))));
    }
    derivation
        .ancestors
        .iter_mut()
        .filter(|ancestor| own.contains(&ancestor.table))
        .for_each(|ancestor| ancestor.export = decision);
    Ok(())
}

fn derived<'a>(catalog: &'a RoleCatalog, written: &Name) -> Result<(TableName, &'a Derivation)> {
    let name = written.existing(catalog)?;
    let derivation = catalog.snapshot.relation(&name)?.derivation.as_ref().ok_or_else(|| {
        Error::new(SqlState::WrongKind, format!("{name} is not derived"))
            .with_hint("grants decide who reads it")
            .at(written.place)
    })?;
    Ok((name, derivation))
}

/// The ancestors whose owners must approve before the maker reads it.
fn deciding<'a>(derivation: &'a Derivation, catalog: &RoleCatalog) -> Result<Vec<&'a Ancestor>> {
    let maker = catalog.reader_as(&Identity::new(&derivation.maker))?;
    let says = derivation
        .ancestors
        .iter()
        .map(|ancestor| Ok(catalog.has_a_say(ancestor, &maker)?.then_some(ancestor)));
    says.filter_map(Result::transpose).collect()
}

fn is_own(ancestor: &Ancestor, catalog: &RoleCatalog) -> bool {
    let relation = catalog.snapshot.relation(&ancestor.table);
    catalog
        .reader()
        .ok()
        .zip(relation.ok())
        .is_some_and(|(reader, relation)| reader.controls(&ancestor.table, relation))
}

fn is_concerned(derivation: &Derivation, catalog: &RoleCatalog) -> Result<bool> {
    Ok(catalog.reader()?.role().can_become(&derivation.maker)
        || deciding(derivation, catalog)?.into_iter().any(|ancestor| is_own(ancestor, catalog)))
}

/// A row for each column of the derived table and each table that went into it.
pub(in crate::statements) fn show_lineage(catalog: &RoleCatalog, written: &Name) -> Result<RecordBatch> {
    let (name, derivation) = derived(catalog, written)?;
    if !is_concerned(derivation, catalog)? {
        let message =
            format!("the lineage of {name} is for its maker, and for the owners of what it derives from");
        return Err(Error::new(SqlState::Refused, message));
    }
    let mut rows = Listing::new(["column", "ancestor", "ancestor_columns", "owner"].map(|name| (name, TEXT)));
    for column in catalog.snapshot.columns(&name)?.fields().iter().map(|field| field.name()) {
        for ancestor in &derivation.ancestors {
            let (its, owner) =
                (ancestor.behind([column]), &catalog.snapshot.relation(&ancestor.table)?.owner);
            if !its.is_empty() {
                rows.push(
                    [column.clone(), ancestor.table.to_string(), quote_names(&its), owner.clone()]
                        .map(Into::into),
                );
            }
        }
    }
    rows.finish()
}

/// The rows that `SHOW REQUESTS` has for exports.
pub(in crate::statements) fn export_requests(catalog: &RoleCatalog) -> Result<Vec<[Option<String>; 7]>> {
    let mut rows = Vec::new();
    for (name, relation) in &catalog.snapshot.catalog.relations {
        let Some(derivation) =
            relation.derivation.as_ref().filter(|derivation| derivation.is_export_requested)
        else {
            continue;
        };
        if !is_concerned(derivation, catalog)? {
            continue;
        }
        let mut waiting = deciding(derivation, catalog)?;
        waiting.retain(|ancestor| ancestor.export != Decision::Approved);
        let state = match () {
            () if waiting.is_empty() => "approved",
            () if waiting.iter().any(|ancestor| ancestor.export == Decision::Rejected) => "rejected",
            () => "pending",
        };
        let owners =
            waiting.iter().map(|ancestor| Ok(catalog.snapshot.relation(&ancestor.table)?.owner.clone()));
        let owners =
            Some(quote_names(owners.collect::<Result<BTreeSet<_>>>()?)).filter(|owners| !owners.is_empty());
        let what = format!("EXPORT OF {name}, made by {}", derivation.operation);
        rows.push([
            Some(name.to_string()),
            Some(derivation.maker.clone()),
            Some(state.into()),
            owners,
            Some(what),
            None,
            None,
        ]);
    }
    Ok(rows)
}
