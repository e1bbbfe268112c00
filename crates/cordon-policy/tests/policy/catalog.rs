//! Rules and grants follow what is renamed, hold on to what they use, and go with what is dropped.

use cordon_policy::Privilege::Select;
use cordon_policy::disclosure::{Constraint, Constraints, Label};

use super::*;

/// `price` of `books` is masked, granted, constrained, defaulted, checked, viewed, requested and derived from.
fn entangled() -> (Catalog, TableName) {
    let (mut catalog, books) = library();
    add_rule(&mut catalog, &books, "cheap", "ben", &[], Effect::Filter(reading(&books, "price")));
    let mask = Effect::Mask { column: "price".into(), value: BoundSql::default() };
    add_rule(&mut catalog, &books, "rough", "ben", &[], mask);
    add_rule(
        &mut catalog,
        &books,
        "blank",
        "ben",
        &[],
        Effect::Mask { column: "title".into(), value: BoundSql::default() },
    );
    add_relation(&mut catalog, "prices", "olga", view(selecting(&books, &["price"]), &[]));
    let loans = add_relation(&mut catalog, "loans", "olga", stored());
    add_rule(&mut catalog, &loans, "lent", "ben", &[], Effect::Filter(selecting(&books, &["price"])));
    add_rule(
        &mut catalog,
        &loans,
        "own",
        "ben",
        &[],
        Effect::Mask { column: "price".into(), value: reading(&loans, "price") },
    );
    let sample = add_relation(&mut catalog, "sample", ADMIN, stored());
    let ancestor = Ancestor::itself(books.clone(), &["price".into()], true, Some("price".into()));
    catalog.relation_mut(&sample).unwrap().derivation =
        Some(Derivation { ancestors: vec![ancestor], ..made_by("ana", &books) });
    catalog
        .requests
        .insert("q".into(), Request { approved: [books.clone()].into(), ..request("ben", &books) }.into());

    let table = catalog.relation_mut(&books).unwrap();
    table.grants.give("ana", &grant(&[], &["price"]));
    let columns = [("price".into(), [Constraint::Join].into())].into();
    table.disclosure.give("ben", &Constraints { columns, ..Constraints::default() });
    table.disclosure.entity = Some("price".into());
    let checks =
        [("positive".into(), reading(&books, "price")), ("titled".into(), reading(&books, "title"))].into();
    table.kind =
        RelationKind::Stored(Stored { defaults: [("price".into(), BoundSql::default())].into(), checks });
    (catalog, books)
}

fn dependents(catalog: &Catalog, table: &TableName, column: Option<&str>) -> String {
    let each = catalog.dependents(table, column).into_iter();
    Vec::from_iter(each.map(|found| found.rule.map_or(found.table.name, |rule| rule.name))).join(" ")
}

#[test]
fn a_table_is_held_by_others_and_a_column_also_by_its_own_rules() {
    let (catalog, books) = entangled();
    assert_eq!(dependents(&catalog, &books, None), "lent prices sample");
    assert_eq!(dependents(&catalog, &books, Some("price")), "cheap rough lent prices sample");
    assert_eq!(dependents(&catalog, &books, Some("year")), "");
}

#[test]
fn everything_follows_a_rename() {
    let ((mut catalog, books), titles) = (entangled(), TableName::new(DEFAULT_SCHEMA, "titles"));
    catalog.rename_relation(&books, &titles);
    catalog.rename_column(&titles, "price", "cost");
    assert_eq!(dependents(&catalog, &titles, Some("cost")), "lent prices sample cheap rough");
    assert_eq!(dependents(&catalog, &titles, Some("price")) + &dependents(&catalog, &books, None), "");

    let (table, request) = (&catalog.relations[&titles], &catalog.requests["q"]);
    assert_eq!(catalog.reader("ana", []).unwrap().columns(table), Columns::Only(names(&["cost"])));
    assert_eq!(catalog.reader("ben", []).unwrap().label(table, "cost"), Label::only(Constraint::Join));
    assert_eq!(table.disclosure.entity.as_deref(), Some("cost"));
    assert!(matches!(&table.kind, RelationKind::Stored(Stored { defaults, checks })
        if defaults.contains_key("cost") && checks["positive"].row_columns().eq(["cost"])));
    assert!(request.query.uses(&titles, Some("cost")) && request.approved.contains(&titles));
    let sample = &catalog.relations[&TableName::new(DEFAULT_SCHEMA, "sample")];
    assert_eq!(sample.ancestors()[0].entity, Some(("cost".into(), "price".into())));
}

#[test]
fn a_dropped_column_leaves_nothing_to_a_namesake_and_frees_no_party() {
    let (mut catalog, books) = entangled();
    catalog.remove_column(&books, "price");
    let (table, ben) = (&catalog.relations[&books], catalog.reader("ben", []).unwrap());
    assert!(!catalog.reader("ana", []).unwrap().may(Select, &books, table));
    assert!(ben.is_constrained(table) && ben.label(table, "price") == Label::UNKNOWN);
    // Nor does a later revoke of something else.
    let mut terms = table.disclosure.clone();
    terms.take("ben", &Constraints::default());
    assert_eq!(terms, table.disclosure);
    let checks = [("titled".into(), reading(&books, "title"))].into();
    assert_eq!(table.kind, RelationKind::Stored(Stored { checks, ..Stored::default() }));
}

#[test]
fn a_dropped_role_leaves_nothing_to_a_namesake() {
    let (mut catalog, books) = library();
    catalog.requests.insert("kept".into(), request("ben", &books).into());
    let before = catalog.clone();
    catalog.requests.insert("q".into(), request("staff", &books).into());
    catalog.database_mut().grants.give("staff", &grant(&[Select], &[]));
    let table = catalog.relation_mut(&books).unwrap();
    table.grants.give("staff", &grant(&[Select], &[]));
    table.disclosure.give("staff", &Constraints::nothing());
    table.usage = Some(any_use_by("staff"));

    catalog.remove_role("staff");
    assert!(catalog.member("staff").is_none() && catalog.roles["clerks"].member_of.is_empty());
    assert!(catalog.relation_mut(&books).unwrap().usage.take().unwrap().roles().is_empty());
    assert_eq!(catalog, Catalog { roles: catalog.roles.clone(), ..before });
}

#[test]
fn a_role_is_held_by_whatever_names_it() {
    let asks_about_ben = || BoundSql { roles: names(&["ben"]), ..BoundSql::default() };
    let filter = |change: &dyn Fn(&mut Rule)| {
        let (mut catalog, books) = library();
        add_rule(&mut catalog, &books, "f", PUBLIC, &[], Effect::Filter(BoundSql::default()));
        change(Arc::make_mut(catalog.relation_mut(&books).unwrap().rules.values_mut().next().unwrap()));
        catalog
    };
    let relation = |owner, kind, maker: Option<&str>| {
        let (mut catalog, books) = library();
        let name = add_relation(&mut catalog, "other", owner, kind);
        catalog.relation_mut(&name).unwrap().derivation = maker.map(|maker| made_by(maker, &books));
        catalog
    };
    for catalog in [
        filter(&|rule| rule.to = names(&["ben"])),
        filter(&|rule| rule.except = names(&["ben"])),
        filter(&|rule| rule.run_as = Some(RunAs { role: "ben".into(), authors: names(&[]) })),
        filter(&|rule| rule.run_as = Some(RunAs { role: "staff".into(), authors: names(&["ben"]) })),
        filter(&|rule| rule.effect = Effect::Filter(asks_about_ben())),
        relation("ben", stored(), None),
        relation(ADMIN, stored(), Some("ben")),
        relation("olga", view(asks_about_ben(), &[]), None),
    ] {
        assert!(catalog.dependent_on_role("ben").is_some(), "{catalog:?}");
        assert_eq!(catalog.dependent_on_role("ana"), None);
    }
}

#[test]
fn a_real_schema_hides_a_virtual_one() {
    let mut catalog = Catalog::default();
    let database = catalog.database_mut();
    database.schemas = names(&["hr"]);
    database.virtual_schemas = [("hr".into(), "public".into()), ("safe".into(), "hr".into())].into();
    let found = ["public", "hr", "safe", "other"].map(|name| catalog.schema(name));
    assert_eq!(found, [Some("public"), Some("hr"), Some("hr"), None]);
}
