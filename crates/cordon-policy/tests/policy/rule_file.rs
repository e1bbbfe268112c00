//! How Trino's rule files match.

use cordon_policy::rule_file::{Right, RuleFile};

use crate::library;

/// Those of ana, ben and olga to whom `json` leaves `right` on `books`.
fn holders(json: &str, right: Right) -> String {
    let ((catalog, books), file) = (library(), RuleFile::parse(json).unwrap());
    let holds = |name: &&str| file.denial(&catalog.member(name).unwrap(), right, &books).is_none();
    ["ana", "ben", "olga"].into_iter().filter(holds).collect::<Vec<_>>().join(" ")
}

#[test]
fn selectors_match_whole_names_in_their_letter_case_and_all_at_once() {
    for (selectors, expected) in [
        (r#""table": "books""#, "ana ben olga"),
        (r#""table": "book""#, ""),
        (r#""table": "ook.*""#, ""),
        (r#""table": "BOOKS""#, ""),
        (r#""table": "(?i)BOOKS", "user": "ana|ben""#, "ana ben"),
        (r#""user": "(?!ana).*""#, "ben olga"),
        (r#""user": "\\Qa.a\\E""#, ""),
        (r#""group": "staff""#, "ana"),
        (r#""role": "clerks", "user": "ben""#, ""),
        (r#""group": ".*""#, "ana"),
        (r#""catalog": "main", "schema": "pub.*""#, "ana ben olga"),
        (r#""catalog": "hive""#, ""),
    ] {
        let json = format!(r#"{{"tables": [{{{selectors}, "privileges": ["SELECT"]}}]}}"#);
        assert_eq!(holders(&json, Right::Select), expected, "{selectors}");
    }
}

#[test]
fn the_first_rule_decides_an_empty_section_denies_and_an_absent_one_does_not() {
    let json = r#"{"tables": [{"user": "ana", "privileges": []}, {"privileges": ["GRANT_SELECT"]}, {"privileges": ["INSERT"]}]}"#;
    assert_eq!([holders(json, Right::Select), holders(json, Right::Insert)], ["ben olga", ""]);
    assert_eq!(holders(r#"{"tables": []}"#, Right::Select), "");
    assert_eq!(holders(r#"{"queries": [{"allow": ["execute"]}]}"#, Right::Delete), "ana ben olga");

    let json = r#"{"catalogs": [{"user": "ana", "allow": "read-only"}, {"user": "ben", "allow": true}]}"#;
    assert_eq!([holders(json, Right::Select), holders(json, Right::Update)], ["ana ben", "ben"]);
}

#[test]
fn what_would_restrict_nothing_by_mistake_does_not_load() {
    for json in [
        "[]",
        r#"{"table": []}"#,
        r#"{"tables": [{}]}"#,
        r#"{"tables": [{"privileges": ["READ"]}]}"#,
        r#"{"tables": [{"privileges": [], "user": "a)|(b"}]}"#,
        r#"{"tables": [{"privileges": [], "columns": [{"name": "a", "alow": false}]}]}"#,
        r#"{"tables": [{"privileges": [], "columns": [{"name": "a"}, {"name": "A"}]}]}"#,
        r#"{"catalogs": [{"allow": "some"}]}"#,
    ] {
        assert!(RuleFile::parse(json).is_err(), "{json}");
    }
}

#[test]
fn a_schema_needs_both_its_own_rule_and_the_catalog() {
    let json = r#"{"catalogs": [{"user": "olga", "allow": "read-only"}, {"catalog": "hive", "allow": "none"}, {"allow": "all"}],
        "schemas": [{"catalog": "hive", "owner": true}, {"schema": "hr", "user": "ana|olga", "owner": true}]}"#;
    let ((catalog, _), file) = (library(), RuleFile::parse(json).unwrap());
    let owns = |(role, schema)| file.owns_schema(&catalog.member(role).unwrap(), schema);
    assert_eq!(
        [("ana", "HR"), ("ana", "pay"), ("ben", "hr"), ("olga", "hr")].map(owns),
        [true, false, false, false]
    );
}

#[test]
fn columns_are_hidden_in_any_letter_case_and_misspelt_names_are_found() {
    let json = r#"{"queries": [], "tables": [
        {"table": "books", "privileges": [], "columns": [{"name": "PRICE", "allow": false}, {"name": "titel"}]},
        {"table": "boks", "privileges": []},
        {"table": "books|loans", "privileges": [], "columns": [{"name": "due"}]}]}"#;
    let ((_, books), file) = (library(), RuleFile::parse(json).unwrap());
    let rules = Vec::from_iter(file.rules_about(&books));
    assert_eq!(["price", "titel", "year"].map(|column| rules[0].hides(column)), [true, false, false]);
    let misspelt = rules.iter().map(|rule| rule.misspelt_column(["price", "title"].into_iter()));
    assert_eq!(Vec::from_iter(misspelt), [Some("titel"), None]);
    assert!(file.rules_about_nothing([&books].into_iter()).map(|rule| rule.number).eq([2]));
    assert!(file.unused_sections().eq(["queries"]));
}
