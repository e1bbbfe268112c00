//! The decisions, tested without an engine.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod decisions;
mod labels;
mod markers;
mod records;
mod rule_file;
mod sealing;
mod usage;

use std::sync::Arc;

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
    let books = TableName::new(DEFAULT_SCHEMA, "books");
    catalog
        .relations
        .insert(books.clone(), Arc::new(Relation::new("olga", RelationKind::Stored(Stored::default()))));
    (catalog, books)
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
