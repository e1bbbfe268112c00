//! What one role may do with one table.

use cordon_policy::Privilege::{Create, Delete, Insert, Select, Update};
use cordon_policy::rule_file::RuleFile;

use super::*;

fn rule_names(catalog: &Catalog, table: &TableName, role: &str, retained: &[&str]) -> Vec<String> {
    let reader = catalog.reader(role, retained.iter().copied()).unwrap();
    reader.row_rules(&catalog.relations[table]).iter().map(|rule| rule.name.name.clone()).collect()
}

#[test]
fn privileges_follow_membership_and_update_implies_select() {
    let (mut catalog, books) = library();
    catalog.relation_mut(&books).unwrap().grants.give("staff", &grant(&[Update], &[]));
    catalog.relation_mut(&books).unwrap().grants.give("ben", &grant(&[Insert], &[]));
    let may = |role, privilege| {
        catalog.reader(role, []).unwrap().may(privilege, &books, &catalog.relations[&books])
    };
    assert!(may("ana", Select) && may("ana", Update) && may("olga", Delete));
    assert!(!may("ana", Delete) && !may("ben", Select));
}

#[test]
fn a_column_grant_narrows_update_but_not_select() {
    let (mut catalog, books) = library();
    let columns = |catalog: &Catalog, role, retained: &[&str]| {
        catalog.reader(role, retained.iter().copied()).unwrap().columns(&catalog.relations[&books])
    };
    catalog.relation_mut(&books).unwrap().grants.give("staff", &grant(&[Update], &[]));
    catalog.relation_mut(&books).unwrap().grants.give("ana", &grant(&[], &["title"]));
    let title_only = Columns::Only(["title".into()].into());
    assert_eq!(columns(&catalog, "ana", &[]), title_only);
    assert_eq!(columns(&catalog, "staff", &["ana"]), title_only);
    assert_eq!(columns(&catalog, "staff", &[]), Columns::All);
    catalog.database_mut().grants.give(PUBLIC, &grant(&[Select], &[]));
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
        let policy =
            Policy { permissive: true, command: Some(Update), using: Some(reading(&books, "id")), check };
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

/// Those of admin, olga, ana and ben of whom `holds` is true.
fn who(catalog: &Catalog, holds: impl Fn(&Reader<'_>) -> bool) -> String {
    let roles = [ADMIN, "olga", "ana", "ben"].into_iter();
    Vec::from_iter(roles.filter(|role| holds(&catalog.reader(role, []).unwrap()))).join(" ")
}

#[test]
fn each_way_to_read_is_enough_and_each_revoke_takes_only_its_own() {
    for given in [grant(&[Select], &[]), grant(&[Update], &[]), grant(&[Delete], &[]), grant(&[], &["title"])]
    {
        assert!(given.gives(Select) && !given.gives(Insert), "{given:?}");
    }
    let mut grants = Grants::default();
    let held =
        |grants: &Grants| Vec::from_iter(grants.iter().map(|(to, held)| (to.to_owned(), held.clone())));
    let by_column =
        |privileges, columns| [("ana".to_owned(), Grant { by_column: true, ..grant(privileges, columns) })];
    grants.give("ben", &Grant::default());
    grants.give("ana", &grant(&[Insert], &["title"]));
    grants.give("ana", &grant(&[Update], &["price"]));
    grants.take("ana", &grant(&[Insert], &["price"]));
    assert_eq!(held(&grants), by_column(&[Update], &["title"]));
    grants.take("ana", &grant(&[Select], &[]));
    assert_eq!(held(&grants), by_column(&[Update], &[]));
}

#[test]
fn losing_the_last_column_opens_no_other() {
    let (mut catalog, books) = library();
    let columns =
        |catalog: &Catalog, role| catalog.reader(role, []).unwrap().columns(&catalog.relations[&books]);
    let grants = &mut catalog.relation_mut(&books).unwrap().grants;
    grants.give("ana", &grant(&[Update], &["title"]));
    grants.give("ben", &grant(&[], &["title"]));
    grants.give("olga", &grant(&[], &["price"]));
    assert!(columns(&catalog, "ana").contains("title") && !columns(&catalog, "ana").contains("price"));
    catalog.remove_column(&books, "title");
    assert_eq!(columns(&catalog, "ana"), Columns::Only([].into()));
    assert_eq!(columns(&catalog, "olga"), Columns::All);
    let left = catalog.relations[&books].grants.iter().map(|(to, held)| (to, held.by_column));
    assert_eq!(Vec::from_iter(left), [("ana", true), ("olga", true)]);
}

#[test]
fn becoming_a_group_leaves_the_columns_that_both_have() {
    let (mut catalog, books) = library();
    let grants = &mut catalog.relation_mut(&books).unwrap().grants;
    grants.give("staff", &grant(&[], &["title"]));
    grants.give("ana", &grant(&[], &["price"]));
    let columns = catalog.reader("staff", ["ana"]).unwrap().columns(&catalog.relations[&books]);
    assert_eq!(columns, Columns::Only(names(&["title"])));
}

#[test]
fn rights_over_a_table_are_its_owners_and_the_superusers() {
    let (mut catalog, books) = library();
    catalog.relation_mut(&books).unwrap().grants.give("ana", &grant(&[Insert], &[]));
    let table = &catalog.relations[&books];
    assert_eq!(who(&catalog, |reader| reader.controls(&books, table)), "admin olga");
    assert_eq!(who(&catalog, |reader| reader.lends(&books, table)), "admin olga");
    assert_eq!(who(&catalog, |reader| reader.knows_of(&books, table)), "admin olga ana");
    assert_eq!(who(&catalog, |reader| reader.is_bound(table)), "ana ben");
    assert_eq!(who(&catalog, |reader| reader.users(table).count() == 1), "ana ben");
    assert_eq!(who(&catalog, |reader| reader.may_create()), "admin");
    catalog.database_mut().grants.give("staff", &grant(&[Create], &[]));
    catalog.role_mut("ben").unwrap().member_of.insert(ADMIN.into());
    assert_eq!(who(&catalog, |reader| reader.may_create()), "admin ana ben");
}

#[test]
fn the_tables_of_marker_roles_are_for_superusers_whoever_owns_or_is_granted_them() {
    let (mut catalog, _) = library();
    let users = add_relation(&mut catalog, "EXA_RLS_USERS", "olga", stored());
    catalog.database_mut().grants.give(PUBLIC, &grant(&[Select], &[]));
    assert_eq!(who(&catalog, |reader| reader.may(Select, &users, &catalog.relations[&users])), "admin");
}

#[test]
fn a_derived_table_is_only_read_and_only_by_its_maker() {
    let (mut catalog, books) = library();
    let sample = add_relation(&mut catalog, "sample", ADMIN, stored());
    let table = catalog.relation_mut(&sample).unwrap();
    table.derivation = Some(made_by("ana", &books));
    table.grants.give(PUBLIC, &grant(&[Update], &["title"]));
    let table = &catalog.relations[&sample];
    assert_eq!(who(&catalog, |reader| reader.may(Select, &sample, table)), "admin ana");
    assert_eq!(who(&catalog, |reader| reader.may(Update, &sample, table)), "admin");
    assert_eq!(catalog.reader("ana", []).unwrap().columns(table), Columns::All);
}

#[test]
fn policies_count_once_they_are_enabled_and_one_has_existed() {
    let (mut catalog, books) = library();
    let policy = Policy { permissive: true, command: None, using: Some(reading(&books, "id")), check: None };
    add_rule(&mut catalog, &books, "right", "ana", &[], Effect::Policy(policy.into()));
    for (is_enabled, has_had_policy, denies, needy) in [
        (false, true, true, ""),
        (true, false, false, ""),
        (true, true, false, "ana ben"),
        (true, false, true, "ana ben"),
    ] {
        let table = catalog.relation_mut(&books).unwrap();
        (table.row_security, table.has_had_policy) = (is_enabled, has_had_policy);
        catalog.database_mut().deny_without_policy = denies;
        let table = &catalog.relations[&books];
        assert_eq!(who(&catalog, |reader| reader.needs_policy(table)), needy);
        assert_eq!(
            who(&catalog, |reader| reader.row_rules(table).len() == 1),
            if is_enabled { "ana" } else { "" }
        );
    }
}

#[test]
fn a_rule_file_narrows_everyone_but_superusers() {
    let (mut catalog, books) = library();
    catalog.relation_mut(&books).unwrap().grants.give(PUBLIC, &grant(&[Select, Insert], &[]));
    let json = r#"{"schemas": [{"user": "ben", "owner": true}], "tables": [
        {"user": "ben", "privileges": []}, {"user": "ana", "privileges": ["SELECT"]}, {"privileges": ["SELECT", "INSERT"]}]}"#;
    let (file, table) = (RuleFile::parse(json).unwrap(), &catalog.relations[&books]);
    let under_file =
        |holds: &dyn Fn(Reader<'_>) -> bool| who(&catalog, |reader| holds(reader.clone().narrowed_by(&file)));
    assert_eq!(under_file(&|reader| reader.may(Select, &books, table)), "admin olga ana");
    assert_eq!(under_file(&|reader| reader.may(Insert, &books, table)), "admin olga");
    assert_eq!(under_file(&|reader| reader.controls(&books, table) || reader.lends(&books, table)), "admin");
    assert_eq!(under_file(&|reader| reader.file_allows_schema("new")), "admin ben");
    let rules = catalog.reader("staff", ["ana"]).unwrap().narrowed_by(&file).file_rules(&books);
    assert_eq!(Vec::from_iter(rules.iter().map(|rule| rule.number)), [3, 2]);
}
