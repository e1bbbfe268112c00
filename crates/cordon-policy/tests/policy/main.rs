//! The decisions, tested without an engine.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod catalog;
mod constraints;
mod decisions;
mod labels;
mod lineage;
mod markers;
mod records;
mod rule_file;
mod sealing;
mod usage;

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_policy::disclosure::Request;
use cordon_policy::usage::{Ancestor, Derivation, UsagePolicy};
use cordon_policy::*;

/// Olga owns `books`. Ana is a clerk, clerks are staff, and ben belongs to nothing.
fn library() -> (Catalog, TableName) {
    let mut catalog = Catalog::default();
    for (name, groups) in [
        ("olga", vec![]),
        ("ben", vec![]),
        ("staff", vec![]),
        ("clerks", vec!["staff"]),
        ("ana", vec!["clerks"]),
    ] {
        let member_of = groups.into_iter().map(String::from).collect();
        catalog.roles.insert(name.into(), Arc::new(Role { member_of, ..Role::default() }));
    }
    let books = add_relation(&mut catalog, "books", "olga", stored());
    (catalog, books)
}

fn add_relation(catalog: &mut Catalog, name: &str, owner: &str, kind: RelationKind) -> TableName {
    let name = TableName::new(DEFAULT_SCHEMA, name);
    catalog.relations.insert(name.clone(), Arc::new(Relation::new(owner, kind)));
    name
}

fn stored() -> RelationKind {
    RelationKind::Stored(Stored::default())
}

/// A query that reads these columns of `table`.
fn selecting(table: &TableName, columns: &[&str]) -> BoundSql {
    let columns = columns.iter().map(|name| BoundColumn { written: (*name).into(), current: (*name).into() });
    let from =
        Binding { written: vec![table.name.clone()], table: table.clone(), columns: columns.collect() };
    BoundSql { tables: vec![from], ..BoundSql::default() }
}

fn view(query: BoundSql, copies: &[&str]) -> RelationKind {
    RelationKind::View(View { query, copies: names(copies), security_invoker: false, columns: String::new() })
}

fn names(names: &[&str]) -> BTreeSet<String> {
    names.iter().map(ToString::to_string).collect()
}

/// A query over `table` that waits for approval.
fn request(requester: &str, table: &TableName) -> Request {
    Request {
        requester: requester.into(),
        query: selecting(table, &["price"]),
        reads: [table.clone()].into(),
        approved: BTreeSet::new(),
        rejected: BTreeSet::new(),
        was_altered: false,
    }
}

fn grant(privileges: &[Privilege], columns: &[&str]) -> Grant {
    Grant { privileges: privileges.iter().copied().collect(), columns: names(columns), by_column: false }
}

fn any_use_by(role: &str) -> UsagePolicy {
    let rule = serde_json::json!({"rule_id": "r", "grantee_party_ids": [role], "op_constraints": [{"op_name": "*"}]});
    serde_json::from_value(serde_json::json!({"rules": [rule]})).unwrap()
}

fn made_by(maker: &str, ancestor: &TableName) -> Derivation {
    Derivation {
        maker: maker.into(),
        operation: "psi".into(),
        is_model: false,
        ancestors: vec![Ancestor::itself(ancestor.clone(), &[], true, None)],
        is_export_requested: false,
    }
}

/// An expression that reads one column of `table`.
fn reading(table: &TableName, column: &str) -> BoundSql {
    let columns = vec![BoundColumn { written: column.into(), current: column.into() }];
    let row = Binding { written: vec![table.name.clone()], table: table.clone(), columns };
    BoundSql { text: column.into(), row: Some(row), ..BoundSql::default() }
}

fn add_rule(catalog: &mut Catalog, table: &TableName, name: &str, to: &str, except: &[&str], effect: Effect) {
    let kind = match effect {
        Effect::Filter(_) => RuleKind::RowFilter,
        Effect::Policy(_) => RuleKind::Policy,
        Effect::Mask { .. } => RuleKind::Mask,
    };
    let except = except.iter().map(ToString::to_string).collect();
    let rule = Rule { to: [to.into()].into(), except, run_as: None, effect };
    catalog.relation_mut(table).unwrap().rules.insert(RuleName { kind, name: name.into() }, Arc::new(rule));
}
