//! Which stored columns lie behind a view's, and behind a derived table's.

use super::*;

#[test]
fn a_copied_column_has_one_source_and_any_other_has_all() {
    let (mut catalog, books) = library();
    let inner =
        add_relation(&mut catalog, "inner", "olga", view(selecting(&books, &["title", "price"]), &["title"]));
    let outer = add_relation(
        &mut catalog,
        "outer",
        "olga",
        view(selecting(&inner, &["title", "tax"]), &["title", "tax"]),
    );
    let query = selecting(&outer, &["title", "tax"]);
    let behind = |column: &str, and_choice_of_rows| {
        catalog.columns_behind(&query.tables[0], |used| used.current == column, and_choice_of_rows, &books)
    };
    assert_eq!(behind("title", false), names(&["title"]));
    assert_eq!([behind("tax", false), behind("title", true)], [(); 2].map(|()| names(&["price", "title"])));
    assert_eq!(behind("other", true), names(&[]));
}

#[test]
fn two_ways_from_one_ancestor_add_up_and_keep_only_an_entity_that_both_have() {
    let (_, books) = library();
    let via = |column: &str, had_policy| {
        Ancestor::itself(books.clone(), &[column.into()], had_policy, Some(column.into()))
    };
    let joined = |other: Ancestor, is_through_model| {
        let mut derivation = Derivation { ancestors: vec![via("id", true)], ..made_by("ana", &books) };
        derivation.add(other, is_through_model);
        derivation.ancestors
    };
    assert_eq!(joined(via("id", true), false), [via("id", true)]);
    let both = joined(via("price", false), false).remove(0);
    assert!(both.had_policy && both.entity.is_none());
    assert_eq!(both.behind(&names(&["id", "price", "other"])), names(&["id", "price"]));
    assert_eq!(joined(via("price", false), true)[0].entity, via("id", true).entity);
    assert_eq!(joined(Ancestor { table: TableName::new("hr", "staff"), ..via("id", true) }, false).len(), 2);
}

#[test]
fn what_derives_from_a_sealed_table_is_sealed() {
    let (mut catalog, books) = library();
    let sample = add_relation(&mut catalog, "sample", ADMIN, stored());
    catalog.relation_mut(&sample).unwrap().derivation = Some(made_by("ana", &books));
    for is_sealed in [false, true] {
        catalog.relation_mut(&books).unwrap().sealing.encrypted = is_sealed;
        catalog.seal_what_derives_from_sealed();
        assert_eq!(catalog.relations[&sample].sealing.encrypted, is_sealed);
    }
}
