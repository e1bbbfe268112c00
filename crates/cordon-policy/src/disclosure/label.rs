//! The nine constraints, and the algebra of the labels that they make.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

/// What an owner allows a party to do with a column. They are listed from the weakest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Constraint {
    /// Nothing at all.
    Unknown,
    /// Counting it.
    EncryptedOnly,
    /// Seeing a summary of it.
    Aggregate,
    /// Seeing it as a grouping key.
    Group,
    /// Seeing it as the key of a join.
    Join,
    /// Seeing it in the rows that an inner join matched.
    Payload,
    /// Sorting and ranking by it.
    Rank,
    /// Seeing how it compares.
    Compare,
    /// Anything.
    Plaintext,
}

impl Constraint {
    /// All nine, from the weakest up.
    pub const ALL: [Self; 9] = [
        Self::Unknown,
        Self::EncryptedOnly,
        Self::Aggregate,
        Self::Group,
        Self::Join,
        Self::Payload,
        Self::Rank,
        Self::Compare,
        Self::Plaintext,
    ];

    /// As `GRANT` and SCQL spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "UNKNOWN",
            Self::EncryptedOnly => "ENCRYPTED_ONLY",
            Self::Aggregate => "PLAINTEXT_AFTER_AGGREGATE",
            Self::Group => "PLAINTEXT_AFTER_GROUP_BY",
            Self::Join => "PLAINTEXT_AFTER_JOIN",
            Self::Payload => "PLAINTEXT_AS_JOIN_PAYLOAD",
            Self::Rank => "REVEAL_RANK",
            Self::Compare => "PLAINTEXT_AFTER_COMPARE",
            Self::Plaintext => "PLAINTEXT",
        }
    }

    /// The one of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|constraint| constraint.name().eq_ignore_ascii_case(name))
    }

    fn is_release(self) -> bool {
        !matches!(self, Self::Unknown | Self::EncryptedOnly | Self::Plaintext)
    }
}

/// What may still be done with a value: one of three plain cases, or any of a set of releases.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Label(u16);

impl Label {
    /// It may be shown.
    pub const PLAINTEXT: Self = Self::only(Constraint::Plaintext);
    /// It may only be counted.
    pub const ENCRYPTED_ONLY: Self = Self::only(Constraint::EncryptedOnly);
    /// Nothing may be done with it.
    pub const UNKNOWN: Self = Self::only(Constraint::Unknown);

    /// The label of one constraint.
    pub const fn only(constraint: Constraint) -> Self {
        Self(1 << constraint as u16)
    }

    /// The label of a column that was granted under all of `constraints`, so that any releases it.
    pub fn any_of(constraints: impl IntoIterator<Item = Constraint>) -> Self {
        let constraints: BTreeSet<_> = constraints.into_iter().collect();
        match constraints.last() {
            Some(strongest) if strongest.is_release() => Self(
                constraints.iter().filter(|given| given.is_release()).map(|given| Self::only(*given).0).sum(),
            ),
            strongest => strongest.copied().map_or(Self::UNKNOWN, Self::only),
        }
    }

    /// The label of something made from all of `inputs`.
    ///
    /// They are taken at once, since two releases that share nothing make UNKNOWN, unless a third
    /// input is ENCRYPTED_ONLY.
    pub fn merge(inputs: impl IntoIterator<Item = Self>) -> Self {
        let protected: Vec<_> = inputs.into_iter().filter(|label| !label.is_plaintext()).collect();
        let dominant =
            [Self::UNKNOWN, Self::ENCRYPTED_ONLY].into_iter().find(|label| protected.contains(label));
        dominant.unwrap_or_else(|| {
            match protected.iter().map(|label| label.0).reduce(|left, right| left & right) {
                None => Self::PLAINTEXT,
                Some(0) => Self::UNKNOWN,
                Some(shared) => Self(shared),
            }
        })
    }

    /// Whether it may be shown.
    pub fn is_plaintext(self) -> bool {
        self == Self::PLAINTEXT
    }

    /// Whether `constraint` is among its own.
    pub fn has(self, constraint: Constraint) -> bool {
        self.0 & Self::only(constraint).0 != 0
    }

    /// Whether it is PLAINTEXT or has `release`.
    pub fn allows(self, release: Constraint) -> bool {
        self.is_plaintext() || self.has(release)
    }

    /// The label with one more constraint, which allows all that this one does.
    #[must_use]
    pub fn with(self, constraint: Constraint) -> Self {
        Self::any_of(self.constraints().chain([constraint]))
    }

    /// The constraints that a `GRANT` would list to give it.
    pub fn constraints(self) -> impl Iterator<Item = Constraint> {
        Constraint::ALL.into_iter().filter(move |constraint| self.has(*constraint))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.constraints().map(Constraint::name).collect::<Vec<_>>().join(" or "))
    }
}

impl fmt::Debug for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
