//! Which rules bind the caller on a table, told without planning them.

use std::collections::BTreeMap;

use cordon_policy::{Gate, Privilege};

use super::Planner;
use super::govern::Rules;
use crate::catalog::Request;
use crate::{Result, TableName, ViewExpression};

/// The rules on one table, from every source.
#[derive(Debug)]
pub struct RuleNames {
    /// Each condition that a row must pass, with its commands unless it is for all.
    pub rows: Vec<String>,
    /// By column.
    pub masks: BTreeMap<String, String>,
    /// Whether any of them comes from outside the database.
    pub has_imposed: bool,
}

impl Planner {
    /// The rules that bind the caller on `table`, on which it must have `privilege`.
    pub async fn rule_names(&mut self, table: &TableName, privilege: Privilege) -> Result<RuleNames> {
        let caller = self.context.caller().clone();
        let relation = self.catalog.open(Request { table, caller: &caller, view: None, privilege }).await?;
        let rules = self.ask_sources(table, &relation, &relation.source.fields()).await?;
        let masks = rules.masks.iter().map(|(column, mask)| {
            let clash = if mask.terms.clash.is_some() { " and another, which clash" } else { "" };
            (column.clone(), format!("{}{clash}", name(mask)))
        });
        Ok(RuleNames { rows: conditions(&rules), masks: masks.collect(), has_imposed: rules.has_imposed() })
    }
}

fn conditions(rules: &Rules) -> Vec<String> {
    let mut found: Vec<(String, Vec<Privilege>)> = Vec::new();
    for gate in Gate::ALL {
        for filters in &rules.filters {
            let (any_of, required): (Vec<_>, Vec<_>) = filters
                .iter()
                .filter(|filter| filter.terms.gates.contains(&gate))
                .partition(|filter| filter.terms.permissive);
            let any_of = any_of.into_iter().map(name).collect::<Vec<_>>().join(" or ");
            for condition in required.into_iter().map(|filter| name(filter).to_owned()).chain([any_of]) {
                match found.iter_mut().find(|(known, _)| *known == condition) {
                    Some((_, commands)) if commands.contains(&gate.command()) => {}
                    Some((_, commands)) => commands.push(gate.command()),
                    None => found.push((condition, vec![gate.command()])),
                }
            }
        }
    }
    let described =
        found.into_iter().filter(|(condition, _)| !condition.is_empty()).map(|(condition, commands)| {
            if commands.len() == Privilege::ON_TABLES.len() {
                return condition;
            }
            format!(
                "{condition} ({})",
                commands.iter().map(Privilege::to_string).collect::<Vec<_>>().join(", ")
            )
        });
    described.collect()
}

fn name(rule: &ViewExpression) -> &str {
    rule.name.as_deref().unwrap_or_default()
}
