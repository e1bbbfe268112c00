//! Row grants, and who may hold which key.

use std::collections::BTreeSet;

use cordon_policy::Privilege::{Delete, Insert, Select, Update};
use cordon_policy::disclosure::{Constraints, Request};
use cordon_policy::marker::Markers;
use cordon_policy::rule_file::RuleFile;
use cordon_policy::sealing::{ON_ROWS, RowIds};

use super::*;

type Edit = fn(&mut Catalog, &TableName);

/// The library, where everyone but the groups has a key, and the staff may do everything with the books.
fn keyed() -> (Catalog, TableName) {
    let (mut catalog, books) = library();
    for name in ["admin", "olga", "ana", "ben"] {
        let role = catalog.role_mut(name).unwrap();
        (role.login, role.credential) = (true, Some(Credential::Key(name.into())));
    }
    let table = catalog.relation_mut(&books).unwrap();
    table.grants.give("staff", &given(&Privilege::ON_TABLES));
    (table.row_security, table.sealing.encrypted) = (true, true);
    (catalog, books)
}

fn given(privileges: &[Privilege]) -> Grant {
    Grant { privileges: privileges.iter().copied().collect(), ..Grant::default() }
}

fn sql(text: &str) -> BoundSql {
    BoundSql { text: text.into(), ..BoundSql::default() }
}

fn add_policy(
    catalog: &mut Catalog,
    books: &TableName,
    permissive: bool,
    command: Option<Privilege>,
    using: &str,
) {
    let policy = Policy { permissive, command, using: Some(sql(using)), check: None };
    add_rule(catalog, books, &format!("{permissive}"), "public", &[], Effect::Policy(policy.into()));
    catalog.relation_mut(books).unwrap().has_had_policy = true;
}

/// "r" and "w" for what `role` has of the whole table, then after a slash for what it has of row 1.
fn keys_of(role: &str, catalog: &Catalog, books: &TableName, columns: &[&str]) -> String {
    let access =
        catalog.key_access(books, &catalog.relations[books], &Markers::among(columns.iter().copied()));
    let set =
        access.sets.iter().find(|set| set.rows.contains(1)).map(|set| set.access.clone()).unwrap_or_default();
    let has = |roles: &BTreeSet<String>, letter| if roles.contains(role) { letter } else { "" };
    [
        has(&access.whole.readers, "r"),
        has(&access.whole.writers, "w"),
        "/",
        has(&set.readers, "r"),
        has(&set.writers, "w"),
    ]
    .concat()
}

#[test]
fn any_limit_withholds_the_key_that_would_undo_it() {
    let cases: [(&str, Edit); 15] = [
        ("rw/", |_, _| ()),
        ("/", |catalog, books| add_rule(catalog, books, "f", "clerks", &[], Effect::Filter(sql("1 = 1")))),
        ("rw/", |catalog, books| {
            add_rule(catalog, books, "f", "clerks", &[], Effect::Filter(sql(" (TRUE) ")))
        }),
        ("rw/", |catalog, books| {
            add_rule(catalog, books, "f", "public", &["staff"], Effect::Filter(sql("false")))
        }),
        ("/", |catalog, books| {
            add_rule(
                catalog,
                books,
                "m",
                "staff",
                &[],
                Effect::Mask { column: "a".into(), value: sql("true") },
            )
        }),
        ("/", |catalog, books| {
            catalog.relation_mut(books).unwrap().disclosure.give("staff", &Constraints::nothing())
        }),
        ("/", |catalog, books| {
            let grants = &mut catalog.relation_mut(books).unwrap().grants;
            grants.take("staff", &given(&[Select]));
            grants.give("ana", &Grant { columns: ["a".into()].into(), ..Grant::default() });
        }),
        ("/rw", |catalog, books| add_policy(catalog, books, true, None, "a > 0")),
        ("/rw", |catalog, _| catalog.database_mut().deny_without_policy = true),
        ("rw/", |catalog, books| add_policy(catalog, books, true, None, "true")),
        ("r/w", |catalog, books| add_policy(catalog, books, true, Some(Select), "true")),
        ("r/", |catalog, books| {
            add_policy(catalog, books, true, None, "true");
            add_policy(catalog, books, false, Some(Delete), "a > 0");
        }),
        ("/", |catalog, books| add_policy(catalog, books, false, Some(Select), "a > 0")),
        ("/", |catalog, _| catalog.role_mut("ana").unwrap().credential = None),
        ("/", |catalog, books| catalog.relation_mut(books).unwrap().usage = Some(any_use_by("staff"))),
    ];
    for (number, (expected, edit)) in cases.into_iter().enumerate() {
        let (mut catalog, books) = keyed();
        catalog.relation_mut(&books).unwrap().sealing.grant("clerks", &ON_ROWS, &(1..3).collect());
        edit(&mut catalog, &books);
        let keys = ["ana", "ben", "olga", "admin", "staff"].map(|role| keys_of(role, &catalog, &books, &[]));
        assert_eq!(keys, [expected, "/", "rw/", "rw/", "/"], "case {number}");
    }
}

#[test]
fn markers_bind_all_but_the_owner_and_force_binds_that_too() {
    let (mut catalog, books) = keyed();
    let keys = |catalog: &Catalog, column| {
        ["ana", "olga", "admin"].map(|role| keys_of(role, catalog, &books, &[column]))
    };
    assert_eq!(keys(&catalog, "exa_row_tenant"), ["/", "rw/", "rw/"]);
    catalog.relation_mut(&books).unwrap().force_row_security = true;
    assert_eq!(keys(&catalog, "exa_row_tenant"), ["/", "/", "rw/"]);
    assert_eq!(keys(&catalog, "tenant"), ["rw/"; 3]);
}

#[test]
fn signing_takes_every_write_privilege_from_the_table_or_the_row() {
    let cases: [(&[Privilege], &[Privilege], &str); 6] = [
        (&[], &[Select], "/r"),
        (&[], &[Update], "/r"),
        (&[], &[Update, Delete], "/rw"),
        (&[Insert], &[], "/"),
        (&[Update], &[Delete], "r/w"),
        (&[Update, Delete], &[], "r/w"),
    ];
    for (on_table, on_row, expected) in cases {
        let (mut catalog, books) = keyed();
        let table = catalog.relation_mut(&books).unwrap();
        table.grants.give("ben", &given(on_table));
        table.sealing.grant("ben", on_row, &(1..2).collect());
        table.sealing.grant("ana", &[Select], &(1..9).collect());
        assert_eq!(keys_of("ben", &catalog, &books, &[]), expected, "{on_table:?} {on_row:?}");
    }
}

#[test]
fn row_grants_add_up_divide_the_rows_and_go_with_their_role() {
    let (mut catalog, books) = keyed();
    let before = catalog.clone();
    let sealing = &mut catalog.relation_mut(&books).unwrap().sealing;
    sealing.grant("ben", &[Update, Insert], &(1..=6).collect());
    sealing.grant("public", &[Select], &(5..=8).collect());
    sealing.row_grants.take("ben", &[Update], &(2..=2).collect());
    let (ben, table) = (catalog.reader("ben", []).unwrap(), &catalog.relations[&books]);
    let rows = Privilege::ON_TABLES
        .map(|privilege| ben.granted_rows(privilege, &books, table).runs().collect::<Vec<_>>());
    assert_eq!(rows, [vec![1..=1, 3..=8], vec![], vec![1..=1, 3..=6], vec![]]);
    assert!(
        ben.knows_of(&books, table)
            && !ben.may(Select, &books, table)
            && !ben.may_on_some_rows(Delete, &books, table)
    );
    assert!(!before.reader("ben", []).unwrap().knows_of(&books, &before.relations[&books]));
    let sets = catalog.key_access(&books, table, &Markers::default()).sets;
    assert_eq!(
        sets.iter().map(|set| set.rows.runs().collect::<Vec<_>>()).collect::<Vec<_>>(),
        [vec![1..=1, 3..=4], vec![5..=6], vec![7..=8]]
    );

    let changes = catalog.changes_since(&Catalog::default()).unwrap();
    let records = changes.iter().map(|change| (change.kind, &*change.name, change.body.as_deref().unwrap()));
    assert_eq!(Catalog::from_records(records).unwrap(), catalog);

    catalog.remove_role("ben");
    assert!(catalog.relations[&books].sealing.row_grants.iter().map(|(grantee, _)| grantee).eq(["public"]));
}

#[test]
fn sets_of_rowids_agree_with_ordinary_sets_also_at_the_ends_of_the_range() {
    let universe = [i64::MIN, i64::MIN + 1, -1, 0, i64::MAX - 1, i64::MAX];
    let subset = |bits: u32| -> BTreeSet<_> {
        (0..6).filter(|bit| bits >> bit & 1 == 1).map(|bit| universe[bit]).collect()
    };
    let rows = |set: &BTreeSet<i64>| set.iter().copied().collect::<RowIds>();
    for (left, right) in (0..64 * 64).map(|pair| (subset(pair / 64), subset(pair % 64))) {
        assert_eq!(rows(&left).union(&rows(&right)), rows(&(&left | &right)));
        assert_eq!(rows(&left).intersection(&rows(&right)), rows(&(&left & &right)));
        assert_eq!(rows(&left).without(&rows(&right)), rows(&(&left - &right)));
        assert_eq!(RowIds::try_from(Vec::from(rows(&left))), Ok(rows(&left)));
    }
    assert_eq!(Vec::from((1..=2_000_000).collect::<RowIds>()), [1, 1_999_999]);
}

#[test]
fn the_root_signs_whatever_lends_rights_to_a_sealed_table() {
    let (mut catalog, books) = keyed();
    let reading = |table: &str| {
        let table =
            Binding { written: vec![], table: TableName::new(DEFAULT_SCHEMA, table), columns: vec![] };
        BoundSql { tables: vec![table], ..BoundSql::default() }
    };
    let views = [
        ("lent", "olga", "books", false),
        ("relent", "admin", "lent", false),
        ("own", "ana", "books", false),
        ("on the way", "ana", "books", false),
        ("approved", "ana", "books", false),
        ("invoked", "olga", "books", true),
    ];
    for (name, owner, source, security_invoker) in views {
        let view =
            View { query: reading(source), copies: [].into(), security_invoker, columns: String::new() };
        catalog.relations.insert(
            TableName::new(DEFAULT_SCHEMA, name),
            Arc::new(Relation::new(owner, RelationKind::View(view))),
        );
    }
    for (name, run_as) in
        [("borrows", Some(RunAs { role: "olga".into(), authors: [].into() })), ("asks", None)]
    {
        let mut table = Relation::new("ben", RelationKind::Stored(Stored::default()));
        let rule =
            Rule { to: [].into(), except: [].into(), run_as, effect: Effect::Filter(reading("on the way")) };
        table.rules.insert(RuleName { kind: RuleKind::RowFilter, name: "f".into() }, Arc::new(rule));
        catalog.relations.insert(TableName::new(DEFAULT_SCHEMA, name), Arc::new(table));
    }
    for (name, view, approved) in [("yes", "approved", vec![books.clone()]), ("not yet", "own", vec![])] {
        let reads = [TableName::new(DEFAULT_SCHEMA, view), books.clone()].into();
        let (requester, query, approved) = ("ben".into(), reading(view), approved.into_iter().collect());
        catalog.requests.insert(
            name.into(),
            Arc::new(Request { requester, query, reads, approved, rejected: [].into(), was_altered: false }),
        );
    }
    let signed = catalog.signed_part().records;
    let names: Vec<_> = signed
        .iter()
        .map(|(kind, name)| {
            format!("{kind} {}", name.split('"').nth(if *kind == "request" { 1 } else { 3 }).unwrap())
        })
        .collect();
    let relations = ["approved", "books", "borrows", "lent", "on the way", "relent"]
        .map(|name| format!("relation {name}"));
    assert_eq!(names, [&relations[..], &["request yes".into(), "rule borrows".into()]].concat());
    let stored = catalog.changes_since(&Catalog::default()).unwrap();
    assert!(signed.is_subset(&stored.into_iter().map(|change| (change.kind, change.name)).collect()));

    catalog.relation_mut(&books).unwrap().sealing.encrypted = false;
    assert_eq!(catalog.signed_part(), Default::default());
}

#[test]
fn only_a_superuser_holds_the_key_of_a_derived_table() {
    let (mut catalog, books) = keyed();
    let table = catalog.relation_mut(&books).unwrap();
    table.derivation = Some(made_by("ben", &TableName::new(DEFAULT_SCHEMA, "loans")));
    table.sealing.grant("public", &ON_ROWS, &(1..3).collect());
    let keys = ["ana", "ben", "olga", "admin"].map(|role| keys_of(role, &catalog, &books, &[]));
    assert_eq!(keys, ["/", "/", "/", "rw/"]);
}

#[test]
fn the_root_signs_the_policies_and_lineage_on_both_sides_of_a_sealed_table() {
    let (mut catalog, books) = keyed();
    let loans = TableName::new(DEFAULT_SCHEMA, "loans");
    let mut plain = Relation::new("olga", RelationKind::Stored(Stored::default()));
    plain.usage = Some(any_use_by("ben"));
    catalog.relations.insert(loans.clone(), Arc::new(plain));
    let signed = |catalog: &Catalog| {
        let (names, stored) = (catalog.signed_part().records, catalog.changes_since(&Catalog::default()));
        let stored = stored.unwrap().into_iter().filter(|it| names.contains(&(it.kind, it.name.clone())));
        stored.filter_map(|change| change.body).collect::<String>()
    };
    assert!(!signed(&catalog).contains("rule_id"));
    for (derived, ancestor) in [(&books, &loans), (&loans, &books)] {
        let mut catalog = catalog.clone();
        catalog.relation_mut(derived).unwrap().derivation = Some(made_by("ben", ancestor));
        assert!(["rule_id", "maker"].iter().all(|field| signed(&catalog).contains(field)));
    }
}

#[test]
fn a_row_grant_seals_for_good_once_a_superuser_can_hold_the_root() {
    let (mut catalog, books) = library();
    let sealing = &mut catalog.relation_mut(&books).unwrap().sealing;
    sealing.grant("ana", &[Select], &RowIds::default());
    assert!(sealing.is_empty());
    sealing.grant("ana", &[Select], &RowIds::all());
    sealing.row_grants.take("ana", &ON_ROWS, &RowIds::all());
    assert!(sealing.encrypted && !catalog.can_seal());
    assert!(keyed().0.root_holders().eq([ADMIN]) && keyed().0.can_seal());
}

#[test]
fn row_grants_count_only_under_row_security_and_where_no_other_limit_forbids() {
    let has = |name: &str, edit: Edit, file: &str| {
        let (mut catalog, _) = library();
        let name = add_relation(&mut catalog, name, "olga", stored());
        let table = catalog.relation_mut(&name).unwrap();
        table.row_security = true;
        table.sealing.grant("ben", &[Update], &RowIds::all());
        edit(&mut catalog, &name);
        let file = RuleFile::parse(file).unwrap();
        let ben = catalog.reader("ben", []).unwrap().narrowed_by(&file);
        [Select, Update].map(|privilege| ben.has_row_grants(privilege, &name, &catalog.relations[&name]))
    };
    let constrain: Edit =
        |catalog, name| catalog.relation_mut(name).unwrap().disclosure.give("ben", &Constraints::nothing());
    assert_eq!(has("loans", |_, _| {}, "{}"), [true, true]);
    assert_eq!(has("loans", constrain, "{}"), [true, false]);
    assert_eq!(
        has("loans", |catalog, name| catalog.relation_mut(name).unwrap().row_security = false, "{}"),
        [false; 2]
    );
    assert_eq!(has("loans", |_, _| {}, r#"{"tables": []}"#), [false; 2]);
    assert_eq!(has("exa_rls_users", |_, _| {}, "{}"), [false; 2]);
}

/// Labels and the signed settings are stored, so these texts are a format.
#[test]
fn a_set_is_labelled_by_its_grants_and_an_alias_of_a_sealed_schema_is_signed() {
    let (mut catalog, books) = keyed();
    let sealing = &mut catalog.relation_mut(&books).unwrap().sealing;
    sealing.grant("ben", &[Select, Delete], &RowIds::from_iter([1]));
    let access = catalog.key_access(&books, &catalog.relations[&books], &Markers::default());
    assert!(access.sets.iter().map(|set| &set.label).eq([r#"SELECT "ben",DELETE "ben""#]));

    catalog.database_mut().virtual_schemas =
        [("safe".into(), "public".into()), ("other".into(), "hr".into())].into();
    assert!(catalog.signed_part().settings.ends_with(r#"[["safe","public"]]]"#));
}
