use cordon_policy::*;

use crate::{add_rule, library, reading};

fn grant(privileges: &[Privilege], columns: &[&str]) -> Grant {
    Grant {
        privileges: privileges.iter().copied().collect(),
        columns: columns.iter().map(ToString::to_string).collect(),
        by_column: false,
    }
}

fn rule_names(catalog: &Catalog, table: &TableName, role: &str, retained: &[&str]) -> Vec<String> {
    let reader = catalog.reader(role, retained.iter().copied()).unwrap();
    reader.row_rules(&catalog.relations[table]).iter().map(|rule| rule.name.name.clone()).collect()
}

#[test]
fn privileges_follow_membership_and_update_implies_select() {
    let (mut catalog, books) = library();
    catalog.relation_mut(&books).unwrap().grants.give("staff", &grant(&[Privilege::Update], &[]));
    catalog.relation_mut(&books).unwrap().grants.give("ben", &grant(&[Privilege::Insert], &[]));
    let may = |role, privilege| {
        catalog.reader(role, []).unwrap().may(privilege, &books, &catalog.relations[&books])
    };
    assert!(may("ana", Privilege::Select) && may("ana", Privilege::Update) && may("olga", Privilege::Delete));
    assert!(!may("ana", Privilege::Delete) && !may("ben", Privilege::Select));
}

#[test]
fn a_column_grant_narrows_update_but_not_select() {
    let (mut catalog, books) = library();
    let columns = |catalog: &Catalog, role, retained: &[&str]| {
        catalog.reader(role, retained.iter().copied()).unwrap().columns(&catalog.relations[&books])
    };
    catalog.relation_mut(&books).unwrap().grants.give("staff", &grant(&[Privilege::Update], &[]));
    catalog.relation_mut(&books).unwrap().grants.give("ana", &grant(&[], &["title"]));
    let title_only = Columns::Only(["title".into()].into());
    assert_eq!(columns(&catalog, "ana", &[]), title_only);
    assert_eq!(columns(&catalog, "staff", &["ana"]), title_only);
    assert_eq!(columns(&catalog, "staff", &[]), Columns::All);
    catalog.database_mut().grants.give(PUBLIC, &grant(&[Privilege::Select], &[]));
    assert_eq!(columns(&catalog, "ana", &[]), Columns::All);
}

#[test]
fn except_wins_and_only_force_binds_the_owner() {
    let (mut catalog, books) = library();
    add_rule(&mut catalog, &books, "cheap", PUBLIC, &["staff"], Effect::Filter(reading(&books, "price")));
    assert_eq!(rule_names(&catalog, &books, "ben", &[]), ["cheap"]);
    for spared in ["ana", "olga", ADMIN] {
        assert!(rule_names(&catalog, &books, spared, &[]).is_empty(), "{spared}");
    }
    catalog.relation_mut(&books).unwrap().force_row_security = true;
    assert_eq!(rule_names(&catalog, &books, "olga", &[]), ["cheap"]);
    assert!(rule_names(&catalog, &books, ADMIN, &[]).is_empty());
}

#[test]
fn becoming_a_group_keeps_limits_and_drops_rights() {
    let (mut catalog, books) = library();
    catalog.relation_mut(&books).unwrap().row_security = true;
    for (name, permissive) in [("right", true), ("limit", false)] {
        let policy = Policy { permissive, command: None, using: Some(reading(&books, "id")), check: None };
        add_rule(&mut catalog, &books, name, "ana", &[], Effect::Policy(policy.into()));
    }
    assert_eq!(rule_names(&catalog, &books, "ana", &[]), ["limit", "right"]);
    assert_eq!(rule_names(&catalog, &books, "staff", &["ana"]), ["limit"]);
    assert!(rule_names(&catalog, &books, "staff", &[ADMIN]).is_empty());
    assert!(catalog.reader("staff", ["ben"]).is_none());
}

#[test]
fn using_judges_new_rows_only_without_a_check() {
    let (mut catalog, books) = library();
    catalog.relation_mut(&books).unwrap().row_security = true;
    let mut gates = |check| {
        let policy = Policy {
            permissive: true,
            command: Some(Privilege::Update),
            using: Some(reading(&books, "id")),
            check,
        };
        add_rule(&mut catalog, &books, "own", PUBLIC, &[], Effect::Policy(policy.into()));
        let rules = catalog.reader("ben", []).unwrap().row_rules(&catalog.relations[&books]);
        rules.into_iter().map(|rule| rule.gates).collect::<Vec<_>>()
    };
    assert_eq!(gates(None), [vec![Gate::Update, Gate::Updated]]);
    assert_eq!(gates(Some(reading(&books, "price"))), [vec![Gate::Update], vec![Gate::Updated]]);
}

#[test]
fn masks_clash_only_for_a_role_that_has_both() {
    let (mut catalog, books) = library();
    for (name, to) in [("rough", PUBLIC), ("zeroed", "staff")] {
        let mask = Effect::Mask { column: "price".into(), value: reading(&books, "price") };
        add_rule(&mut catalog, &books, name, to, &[], mask);
    }
    let clash = |role| catalog.reader(role, []).unwrap().mask_clashes(&catalog.relations[&books]).pop();
    assert_eq!(clash("ana").unwrap().masks.map(|mask| mask.name.as_str()), ["rough", "zeroed"]);
    assert_eq!(clash("ben"), None);
}

#[test]
fn rules_follow_renames_and_hold_on_to_what_they_use() {
    let (mut catalog, books) = library();
    add_rule(&mut catalog, &books, "cheap", "ben", &[], Effect::Filter(reading(&books, "price")));
    let titles = TableName::new(DEFAULT_SCHEMA, "titles");
    catalog.rename_relation(&books, &titles);
    catalog.rename_column(&titles, "price", "cost");
    assert_eq!(catalog.dependents(&titles, Some("cost")).len(), 1);
    assert!(catalog.dependents(&titles, Some("price")).is_empty());
    assert!(catalog.dependents(&titles, None).is_empty());
    assert!(catalog.dependent_on_role("ben").is_some() && catalog.dependent_on_role("olga").is_some());
    assert!(catalog.dependent_on_role("ana").is_none());
}
