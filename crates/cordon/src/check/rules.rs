//! What can be told of a table's rules without planning them.

use cordon_guard::engine::ROW_ID;
use cordon_policy::{Binding, Effect, Privilege, Reader, Rule, RuleName, quote_name};

use super::finding::listed;
use super::{Examined, Finding};
use crate::Result;

pub(super) fn findings(table: &Examined) -> Result<Vec<Finding>> {
    let mut findings: Vec<_> = marker_clash(table)?.into_iter().chain(row_security(table)).collect();
    for (name, rule) in &table.relation.rules {
        let is_bound = |reader: &&Reader| reader.is_bound(table.relation) && rule.is_for(reader.role());
        let bound: Vec<_> = table.readers.iter().filter(is_bound).collect();
        if bound.is_empty() {
            let hint = "look at its TO and EXCEPT; the owner and superusers are exempt";
            findings.push(Finding::warning(table.name, format!("{name} matches nobody"), hint));
        }
        let lost = bindings(rule).filter_map(|binding| lost_part(table, rule, binding));
        findings.extend(lost.map(|lost| {
            Finding::error(
                table.name,
                format!("{name} is broken: {lost} is gone"),
                "restore it, or drop the rule",
            )
        }));
        findings.extend(missing_rights(table, name, rule, bound));
    }
    Ok(findings)
}

fn marker_clash(table: &Examined) -> Result<Option<Finding>> {
    let clash = table.snapshot.markers(table.name)?.combination(table.relation.marker_combination).err();
    let hint = "drop or rename one of the columns";
    Ok(clash.map(|clash| Finding::error(table.name, format!("its markers have no meaning: {clash}"), hint)))
}

fn row_security(Examined { snapshot, name, relation, .. }: &Examined) -> Option<Finding> {
    let mut policies = relation.rules.values().filter_map(|rule| match &rule.effect {
        Effect::Policy(policy) => Some(policy),
        Effect::Filter(_) | Effect::Mask { .. } => None,
    });
    if !relation.row_security {
        let message = "its policies do nothing, since row level security is not enabled";
        let hint = format!("ALTER TABLE {name} ENABLE ROW LEVEL SECURITY");
        return policies.next().map(|_| Finding::warning(name, message, hint));
    }
    if !relation.has_had_policy && !snapshot.catalog.database.deny_without_policy {
        let message = "row level security is enabled but there is no policy, so grants still reach every row";
        let hint = "create a policy, or run: ALTER DATABASE main SET (row_security_default = 'deny')";
        return Some(Finding::warning(name, message, hint));
    }
    let message = "there is no permissive policy, so only its owner and superusers see any row";
    policies.all(|policy| !policy.permissive).then(|| Finding::warning(name, message, "create one"))
}

fn bindings(rule: &Rule) -> impl Iterator<Item = &Binding> {
    rule.expressions().into_iter().flat_map(|sql| sql.bindings())
}

/// The table or column of `binding` that another program has dropped or renamed.
fn lost_part(table: &Examined, rule: &Rule, binding: &Binding) -> Option<String> {
    let Ok(columns) = table.snapshot.columns(&binding.table) else {
        return Some(format!("table {}", binding.table));
    };
    let masked = rule.masked_column().filter(|_| binding.table == *table.name);
    let mut used = binding.columns.iter().map(|column| column.current.as_str()).chain(masked);
    let lost = used.find(|column| *column != ROW_ID && columns.index_of(column).is_err())?;
    Some(format!("column {} of {}", quote_name(lost), binding.table))
}

/// The tables that a rule's subqueries may not read, for its `RUN AS` role or else for those `bound` by it.
fn missing_rights(table: &Examined, name: &RuleName, rule: &Rule, bound: Vec<&Reader>) -> Vec<Finding> {
    let catalog = &table.snapshot.catalog;
    let mut bound: Vec<_> =
        bound.into_iter().filter(|reader| reader.knows_of(table.name, table.relation)).cloned().collect();
    if let Some(run_as) = &rule.run_as {
        bound = Vec::from_iter(catalog.reader(&run_as.role, run_as.authors.iter().map(String::as_str)));
        if bound.is_empty() {
            let message = format!("{name} runs as {}, which its author has left", quote_name(&run_as.role));
            return vec![Finding::error(table.name, message, "create the rule again")];
        }
    }
    let read = rule.expressions().into_iter().flat_map(|sql| &sql.tables);
    let read = read.filter_map(|binding| catalog.relations.get_key_value(&binding.table));
    let findings = read.filter_map(|(read, relation)| {
        let refused =
            bound.iter().filter(|reader| !reader.may_on_some_rows(Privilege::Select, read, relation));
        let refused: Vec<_> = refused.map(|reader| reader.role().name()).collect();
        let message =
            format!("{name} reads {read}, which {} may not, so it refuses queries", listed(&refused));
        let hint = format!("grant SELECT on {read}, or give the rule RUN AS a role that has it");
        (!refused.is_empty()).then(|| Finding::warning(table.name, message, hint))
    });
    findings.collect()
}
