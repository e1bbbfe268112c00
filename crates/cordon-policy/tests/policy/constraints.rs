//! Who is under disclosure constraints, with which labels, and how long an approval lasts.

use cordon_policy::Privilege::{Select, Update};
use cordon_policy::disclosure::Constraint::{self, Compare, Group, Join, Plaintext};
use cordon_policy::disclosure::{Constraints, Disclosure, Label};

use super::*;

fn on(column: &str, constraints: &[Constraint]) -> Constraints {
    Constraints {
        columns: [(column.into(), constraints.iter().copied().collect())].into(),
        others: [].into(),
    }
}

fn on_others(constraints: &[Constraint]) -> Constraints {
    Constraints { others: constraints.iter().copied().collect(), ..Constraints::default() }
}

/// The labels of `price` and `title` for ana, if she is a party at all.
fn labels(edit: impl Fn(&mut Disclosure)) -> Option<[Label; 2]> {
    let (mut catalog, books) = library();
    edit(&mut catalog.relation_mut(&books).unwrap().disclosure);
    let (ana, table) = (catalog.reader("ana", []).unwrap(), &catalog.relations[&books]);
    ana.is_constrained(table).then(|| ["price", "title"].map(|column| ana.label(table, column)))
}

#[test]
fn a_roles_own_grant_comes_first_and_its_groups_are_merged() {
    let groups = |terms: &mut Disclosure| {
        terms.give("staff", &on_others(&[Join, Group]));
        terms.give("clerks", &on("price", &[Join, Compare]));
    };
    assert_eq!(labels(groups), Some([Label::only(Join), Label::only(Join).with(Group)]));
    let own_too = labels(|terms| {
        groups(terms);
        terms.give("ana", &on_others(&[Compare]));
        terms.give("ana", &on("price", &[Plaintext]));
    });
    assert_eq!(own_too, Some([Label::PLAINTEXT, Label::only(Compare)]));
    assert_eq!(
        labels(|terms| terms.give("ana", &on("price", &[Join]))),
        Some([Label::only(Join), Label::UNKNOWN])
    );
    assert_eq!(labels(|terms| terms.give("ben", &on("price", &[Join]))), None);
}

#[test]
fn a_revoke_takes_just_what_it_names() {
    let [join, group, both] = [Label::only(Join), Label::only(Group), Label::any_of([Join, Group])];
    for (taken, left) in [
        (on("price", &[Join]), Some([group, join])),
        (on("price", &[Compare]), Some([both, join])),
        (on("title", &[Join]), Some([both, Label::UNKNOWN])),
        (on_others(&[Join]), Some([group, Label::UNKNOWN])),
        (on_others(&[Join, Group]), None),
    ] {
        let found = labels(|terms| {
            terms.give("ana", &Constraints { others: [Join].into(), ..on("price", &[Join, Group]) });
            terms.take("ana", &taken);
        });
        assert_eq!(found, left, "{taken:?}");
    }
    let found = labels(|terms| {
        terms.give("ana", &on_others(&[Join, Group]));
        terms.take("ana", &on("price", &[Join]));
    });
    assert_eq!(found, Some([group, both]));
}

#[test]
fn a_party_reads_and_never_writes_and_the_owner_is_none() {
    let (mut catalog, books) = library();
    let table = catalog.relation_mut(&books).unwrap();
    table.disclosure.give(PUBLIC, &on_others(&[Join]));
    table.grants.give("ana", &grant(&[Update], &["title"]));
    let table = &catalog.relations[&books];
    let rights = |role| {
        [Select, Update].map(|privilege| catalog.reader(role, []).unwrap().may(privilege, &books, table))
    };
    assert_eq!(["ana", "ben", "olga"].map(rights), [[true, false], [true, false], [true, true]]);
    assert_eq!(catalog.reader("ana", []).unwrap().columns(table), Columns::All);

    let mut later = catalog.clone();
    assert_eq!(catalog.freed_from_constraints(&later, &books), None);
    assert_eq!(later.relation_mut(&books).unwrap().disclosure.take_all(PUBLIC), Some(on_others(&[Join])));
    assert_eq!(catalog.freed_from_constraints(&later, &books), Some("ana"));
    later.relation_mut(&books).unwrap().grants = Grants::default();
    assert_eq!(catalog.freed_from_constraints(&later, &books), None);
}

#[test]
fn an_approval_outlasts_a_grant_and_no_other_change() {
    let (mut old, books) = library();
    old.requests
        .insert("q".into(), Request { approved: [books.clone()].into(), ..request("ben", &books) }.into());
    let survives = |edit: &dyn Fn(&mut Catalog), has_new_columns| {
        let mut new = old.clone();
        edit(&mut new);
        new.void_approvals(&old, |_| has_new_columns);
        !new.requests["q"].approved.is_empty()
    };
    assert!(survives(&|_| {}, false) && !survives(&|_| {}, true));
    assert!(survives(
        &|new| new.relation_mut(&books).unwrap().grants.give("ana", &grant(&[Select], &[])),
        false
    ));
    assert!(!survives(&|new| new.relation_mut(&books).unwrap().row_security = true, false));
    assert!(!survives(&|new| new.relations.clear(), false));
}

#[test]
fn a_waiting_request_is_marked_when_someone_but_its_reviewer_changes_what_it_reads() {
    let is_marked = |owner: &str, requester: &str, is_approved: bool| {
        let (mut old, books) = library();
        old.relation_mut(&books).unwrap().disclosure.require_approval = true;
        let prices = add_relation(&mut old, "prices", owner, view(selecting(&books, &["price"]), &[]));
        let mut request = request(requester, &prices);
        request.reads.insert(books.clone());
        request.approved.extend(is_approved.then_some(books));
        old.requests.insert("q".into(), request.into());
        let mut new = old.clone();
        new.relation_mut(&prices).unwrap().row_security = true;
        new.void_approvals(&old, |_| false);
        new.requests["q"].was_altered
    };
    assert!(
        is_marked("ben", "ben", false) && is_marked("ana", "ben", false) && is_marked("olga", "olga", false)
    );
    assert!(!is_marked("olga", "ben", false) && !is_marked("ben", "ben", true));
}
