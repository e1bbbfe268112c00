//! A view reads with its owner's rights, so its readers may see what a rule would hide from them.

use std::collections::{BTreeMap, BTreeSet};

use cordon_policy::{Catalog, Privilege, Reader, Relation, TableName};

use super::finding::listed;
use super::{Examined, Finding};
use crate::snapshot::Snapshot;

/// Tables that are read with the rights of a view's owner, each with that owner.
type Lent<'a> = BTreeMap<&'a TableName, (&'a Relation, Reader<'a>)>;

pub(super) fn sidesteps(view: &Examined) -> Vec<Finding> {
    let mut lent = Lent::new();
    gather_lent(&view.snapshot.catalog, view.relation, &mut lent);
    let mut roles_by_limit = BTreeMap::<_, Vec<_>>::new();
    for (name, (table, lender)) in &lent {
        let kept = limits(view.snapshot, lender, name, table);
        for reader in
            view.readers.iter().filter(|reader| reader.may(Privilege::Select, view.name, view.relation))
        {
            for shed in limits(view.snapshot, reader, name, table).difference(&kept) {
                roles_by_limit.entry(format!("{shed} on {name}")).or_default().push(reader.role().name());
            }
        }
    }
    let hint = format!("if that is not meant: ALTER VIEW {} SET (security_invoker = true)", view.name);
    let findings = roles_by_limit.iter().map(|(limit, roles)| {
        Finding::warning(view.name, format!("this view lets {} sidestep {limit}", listed(roles)), &hint)
    });
    findings.collect()
}

/// Follows views of views to their ends.
fn gather_lent<'a>(catalog: &'a Catalog, relation: &Relation, lent: &mut Lent<'a>) {
    let lending = relation.view().filter(|view| !view.security_invoker);
    let Some((view, owner)) = lending.zip(catalog.reader(&relation.owner, [])) else { return };
    for (name, table) in
        view.query.tables.iter().filter_map(|binding| catalog.relations.get_key_value(&binding.table))
    {
        if owner.controls(name, table) && lent.insert(name, (table, owner.clone())).is_none() {
            gather_lent(catalog, table, lent);
        }
    }
}

/// The names of all that limits the rows and values of `table` for `reader`.
fn limits(snapshot: &Snapshot, reader: &Reader, name: &TableName, table: &Relation) -> BTreeSet<String> {
    let row_rules = reader.row_rules(table).into_iter().map(|rule| rule.name);
    let masks = reader.masks(table).into_iter().map(|(name, _)| name);
    let mut limits: BTreeSet<_> = row_rules.chain(masks).map(ToString::to_string).collect();
    if reader.is_bound(table) && snapshot.markers(name).is_ok_and(|markers| !markers.is_empty()) {
        limits.insert("the marker rule".into());
    }
    if reader.needs_policy(table) {
        limits.insert("row level security".into());
    }
    limits
}
