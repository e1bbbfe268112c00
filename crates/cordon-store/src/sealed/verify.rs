//! Checking every node of every sealed table, and sealing anew what is left of a damaged one.

use std::sync::Arc;

use cordon_policy::sealing::RowIds;
use cordon_seal::node::{self, Kind, Place};
use cordon_seal::{Head, Nodes};

use super::editor::Editor;
use super::layout::{Layout, SealedTable, Set};
use super::nodes::{SetNodes, faults};
use super::plan::Grantees;
use crate::sql::quoted;
use crate::{Fault, Problem, Result, Store, Verification};

impl Store {
    pub(crate) fn verify_sealed(&self, layout: &Layout, found: &mut Verification) -> Result<()> {
        for table in layout.tables.values() {
            found.sealed_tables += 1;
            found.note(Some(table.name()), self.require_no_plain_rows(table))?;
            for set in table.sets() {
                let head = found.note(Some(table.name()), self.nodes(table, set).head())?.unwrap_or_default();
                let mut places: Vec<_> = head.tokens.into_iter().chain(head.rows).collect();
                while let Some(place) = places.pop() {
                    let children = self.verify_node(table, set, &place, found);
                    places.extend(found.note(Some(table.name()), children)?.into_iter().flatten().rev());
                }
            }
        }
        Ok(())
    }

    /// Gives its children.
    fn verify_node(
        &self,
        table: &SealedTable,
        set: &Set,
        place: &Place,
        found: &mut Verification,
    ) -> Result<Vec<Place>> {
        let nodes = self.nodes(table, set);
        if place.height > 0 {
            return nodes.children(place);
        }
        let body = nodes.read(place)?;
        match place.entries(&body) {
            Err(_) => found.faults.extend(faults(table.name(), place, &body)),
            Ok(_) if place.kind == Kind::Tokens => {}
            Ok(_) if !place.proves_each_row(&body) => found.faults.extend(faults(table.name(), place, &body)),
            Ok(rows) => {
                for row_id in rows.into_iter().map(|(key, _)| i64::try_from(key).unwrap_or(-1)) {
                    match row_id >= 0 && set.record.admits(row_id) {
                        true => found.sealed_rows += 1,
                        false => found.faults.push(Problem::Row.in_row(table.name(), row_id)),
                    }
                }
            }
        }
        Ok(Vec::new())
    }

    /// Rebuilds each sealed table that one of `faults` names from the rows that still open.
    pub(crate) fn repair_sealed(&self, faults: &[Fault]) -> Result<()> {
        self.change_layout(|layout, root| {
            let is_damaged = |name: &str| faults.iter().any(|fault| fault.table.as_deref() == Some(name));
            let damaged: Vec<_> =
                layout.tables.values().filter(|table| is_damaged(table.name())).cloned().collect();
            for old in damaged {
                self.run(&format!("DELETE FROM {}", quoted(old.name())))?;
                self.rebuild(layout, root, Some(&old), old.definition(), Grantees::of(&old), |editor| {
                    old.sets().try_for_each(|set| editor.take_what_opens(&old, set))
                })?;
            }
            Ok(())
        })
    }
}

impl Editor<'_> {
    fn take_what_opens(&mut self, old: &Arc<SealedTable>, set: &Set) -> Result<()> {
        let (nodes, keyed) = (self.store.nodes(old, set), self.store.keyed(old, set)?);
        self.reserve_row_ids(Head::unverified(&nodes.stored_head()?).map_or(0, |head| head.last_row_id))?;
        for (number, rows) in possible_leaves(&nodes)? {
            for (row_id, sealed, _) in node::unverified_rows(&nodes.body(number)?) {
                let is_its_own = rows.contains(row_id) && old.set_of(row_id).number == set.number;
                let Ok(plaintext) = keyed.plaintext(old, row_id, sealed) else { continue };
                if let (true, Ok(values), None) =
                    (is_its_own, old.values(row_id, &plaintext), self.get(row_id)?)
                {
                    self.copy_row(old, row_id, &values, |_| Ok(None))?;
                }
            }
        }
        Ok(())
    }
}

/// The numbers of the nodes to take rows from, each with the rowids to take.
///
/// A damaged head or branch hides sound leaves, so for its rowids every stored node is tried. For the
/// others only the tree's own leaves count, and one that someone has slipped in does not.
fn possible_leaves(nodes: &SetNodes<'_>) -> Result<Vec<(u32, RowIds)>> {
    let (mut places, mut hidden) = match nodes.head() {
        Ok(head) => (Vec::from_iter(head.rows), Vec::new()),
        Err(_) => (Vec::new(), vec![0..=i64::MAX]),
    };
    let (mut leaves, mut number) = (Vec::new(), 0);
    while let Some(place) = places.pop() {
        let (low, high) = place.row_ids();
        match (place.height > 0).then(|| nodes.children(&place)) {
            None => leaves.push((place.number, RowIds::from_runs([low..=high]))),
            Some(Ok(children)) => places.extend(children.into_iter().rev()),
            Some(Err(_)) => hidden.push(low..=high),
        }
    }
    let hidden = RowIds::from_runs(hidden);
    while !hidden.is_empty()
        && let Some(next) = nodes.number_after(number)?
    {
        leaves.push((next, hidden.clone()));
        number = next;
    }
    Ok(leaves)
}
