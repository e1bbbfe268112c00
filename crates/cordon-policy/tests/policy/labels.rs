//! The algebra of disclosure labels, tried on every label there is.

use cordon_policy::disclosure::Constraint::{self, *};
use cordon_policy::disclosure::Label;

fn all_labels() -> Vec<Label> {
    let subset = |bits: u32| Constraint::ALL.into_iter().filter(move |one| bits >> *one as u32 & 1 == 1);
    let mut labels = Vec::new();
    for label in (0..1 << Constraint::ALL.len()).map(|bits| Label::any_of(subset(bits))) {
        labels.extend((!labels.contains(&label)).then_some(label));
    }
    labels
}

#[test]
fn a_label_is_one_of_three_plain_cases_or_a_set_of_releases() {
    assert_eq!(all_labels().len(), 3 + 63);
    assert_eq!(Label::any_of([]), Label::UNKNOWN);
    assert_eq!(Label::any_of([Unknown, EncryptedOnly]), Label::ENCRYPTED_ONLY);
    assert_eq!(Label::any_of([EncryptedOnly, Group]), Label::only(Group));
    assert_eq!(Label::any_of([Group, Plaintext]), Label::PLAINTEXT);
    assert_eq!(
        [Label::PLAINTEXT, Label::only(Join), Label::only(Group)].map(|label| label.allows(Join)),
        [true, true, false]
    );
    assert_eq!(["reveal_rank", "rank"].map(Constraint::named), [Some(Rank), None]);
    assert_eq!(Label::any_of([Compare, Join]).to_string(), "PLAINTEXT_AFTER_JOIN or PLAINTEXT_AFTER_COMPARE");
}

#[test]
fn a_merge_allows_just_what_every_input_does() {
    for (one, other) in
        all_labels().into_iter().flat_map(|one| all_labels().into_iter().map(move |other| (one, other)))
    {
        let merged = Label::merge([one, other]);
        assert_eq!(merged, Label::merge([other, one, Label::PLAINTEXT, one]));
        for release in [Aggregate, Group, Join, Payload, Rank, Compare, Plaintext] {
            assert_eq!(
                merged.allows(release),
                one.allows(release) && other.allows(release),
                "{one}, {other}"
            );
        }
    }
}

#[test]
fn a_merge_takes_all_its_inputs_at_once() {
    let [join, group] = [Join, Group].map(Label::only);
    assert_eq!(Label::merge([join, group]), Label::UNKNOWN);
    assert_eq!(Label::merge([join, group, Label::ENCRYPTED_ONLY]), Label::ENCRYPTED_ONLY);
    assert_eq!(Label::merge([Label::UNKNOWN, Label::ENCRYPTED_ONLY]), Label::UNKNOWN);
    assert_eq!(Label::merge([]), Label::PLAINTEXT);
}
