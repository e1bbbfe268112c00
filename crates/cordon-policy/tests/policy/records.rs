use cordon_policy::disclosure::Constraints;
use cordon_policy::*;

use crate::{add_relation, add_rule, library, reading, stored};

fn load(changes: &[Change]) -> Result<Catalog, RecordError> {
    Catalog::from_records(changes.iter().rev().map(|c| (c.kind, c.name.as_str(), c.body.as_deref().unwrap())))
}

#[test]
fn a_catalog_comes_back_from_its_records() {
    let (mut catalog, books) = library();
    add_rule(&mut catalog, &books, "cheap", PUBLIC, &["staff"], Effect::Filter(reading(&books, "price")));
    catalog.database_mut().schemas.insert("archive".into());
    let loans = add_relation(&mut catalog, "loans", "olga", stored());
    assert!(catalog.relations[&loans].disclosure.is_empty());
    catalog.relation_mut(&loans).unwrap().disclosure.give("ana", &Constraints::nothing());
    assert_eq!(load(&catalog.changes_since(&Catalog::default()).unwrap()).unwrap(), catalog);
}

#[test]
fn dropping_a_table_deletes_its_rules() {
    let (mut old, books) = library();
    add_rule(&mut old, &books, "cheap", PUBLIC, &[], Effect::Filter(reading(&books, "price")));
    let mut new = old.clone();
    new.relations.remove(&books);
    let changes = new.changes_since(&old).unwrap();
    assert_eq!(
        changes.iter().map(|c| (c.kind, c.body.is_some())).collect::<Vec<_>>(),
        [("relation", false), ("rule", false)]
    );
    assert!(old.extends(&new) && !new.extends(&old));
}

#[test]
fn a_record_that_is_not_understood_is_refused() {
    let role = r#"{"id":1,"login":false,"superuser":false,"member_of":[],"credential":null}"#;
    assert!(Catalog::from_records([("role", r#"["ana"]"#, role)]).is_ok());
    let with_more = role.replace(r#""id""#, r#""bypass":true,"id""#);
    for record in [
        ("role", r#"["ana"]"#, with_more.as_str()),
        ("charm", r#"["ana"]"#, role),
        ("rule", r#"["public","gone","mask","m"]"#, "{}"),
    ] {
        assert!(Catalog::from_records([record]).is_err(), "{record:?}");
    }
}
