//! The weakest `GRANT` that would let a refused query run, found by trying.
//!
//! Each column at fault is first supposed PLAINTEXT, until the query passes. Then each in turn is
//! taken back as far as the query still does. So the grant is never a guess.

use std::collections::BTreeMap;

use cordon_policy::disclosure::{Constraint, Label};
use cordon_policy::quote_name;

use super::Derived;
use super::derive::Supposed;

/// Each costs several derivations, and so many would not make a hint anyway.
const MAX_COLUMNS: usize = 24;
/// An error cuts longer text short.
const MAX_CHARS: usize = 1800;

pub(super) fn weakest_grant(refused: &Derived) -> Option<String> {
    let derive = |supposed: &Supposed| Derived::supposing(&refused.root.plan, supposed).ok();
    let (mut granted, mut supposed) = (Supposed::new(), Supposed::new());
    loop {
        let (derived, known) = (derive(&supposed)?, granted.len());
        if derived.refusals.is_empty() {
            break;
        }
        for source in
            derived.refusals.iter().filter_map(|refusal| refusal.value()).flat_map(|value| &value.causes)
        {
            let scan = refused.scan(source.scan).ok()?;
            let column = (scan.table.name.clone(), source.column.clone());
            granted.insert(column.clone(), scan.label(&source.column));
            supposed.insert(column, Label::PLAINTEXT);
        }
        if granted.len() == known || granted.len() > MAX_COLUMNS {
            return None;
        }
    }
    for (column, label) in &granted {
        for weaker in Constraint::ALL.map(|constraint| label.with(constraint)) {
            supposed.insert(column.clone(), weaker);
            if derive(&supposed)?.refusals.is_empty() {
                break;
            }
        }
    }
    supposed.retain(|column, label| granted.get(column) != Some(label));
    statements(refused, &supposed).filter(|grants| grants.len() <= MAX_CHARS)
}

/// A grant replaces a column's earlier constraints, so it repeats those.
fn statements(derived: &Derived, labels: &Supposed) -> Option<String> {
    let mut by_table: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for ((table, column), label) in labels {
        let items = label
            .constraints()
            .map(|constraint| format!("SELECT {}({})", constraint.name(), quote_name(column)));
        by_table.entry(table).or_default().extend(items);
    }
    let grants = by_table.into_iter().map(|(table, items)| {
        let party = derived
            .scans
            .iter()
            .filter(|scan| scan.table.name == table)
            .find_map(|scan| scan.table.party.as_ref())?;
        let roles: Vec<_> = party.roles.iter().map(|role| quote_name(role)).collect();
        Some(format!("GRANT {} ON {table} TO {}", items.join(", "), roles.join(", ")))
    });
    Some(grants.collect::<Option<Vec<_>>>()?.join("; "))
}
