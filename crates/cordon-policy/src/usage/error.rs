//! What can be wrong with a policy, and where.

/// Why a policy was not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PolicyError {
    /// The text is not JSON or YAML of the right shape.
    #[error("the usage policy cannot be read: {0}")]
    Unreadable(String),
    /// A rule is wrong outside its constraints.
    #[error("rule {rule:?}: {problem}")]
    Rule {
        /// Its `rule_id`.
        rule: String,
        /// The cause and the remedy.
        problem: String,
    },
    /// A constraint has bad syntax, an unknown name or the wrong type.
    #[error("rule {rule:?}, {place}, character {character}: {problem}")]
    Constraint {
        /// The `rule_id`.
        rule: String,
        /// Which of the rule's constraints, such as "constraint 2 of OP_XGB".
        place: String,
        /// The constraint as written.
        text: String,
        /// Where in that text, counted from 1.
        character: usize,
        /// The cause and the remedy.
        problem: String,
    },
    /// A grantee is not a role.
    #[error("rule {rule:?}: role {role:?} does not exist; create it first")]
    UnknownGrantee {
        /// The `rule_id`.
        rule: String,
        /// The grantee.
        role: String,
    },
}

impl PolicyError {
    /// The SQLSTATE to report it with.
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Self::Unreadable(_) | Self::Rule { .. } | Self::Constraint { .. } => "42P17",
            Self::UnknownGrantee { .. } => "42704",
        }
    }
}

/// A mistake within one constraint.
#[derive(Debug)]
pub(super) struct Mistake {
    /// Counted from 1.
    pub(super) character: usize,
    pub(super) problem: String,
}

impl Mistake {
    pub(super) fn at(character: usize, problem: impl Into<String>) -> Self {
        Self { character, problem: problem.into() }
    }
}
