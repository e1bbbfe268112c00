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
