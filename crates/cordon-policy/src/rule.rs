//! Row filters, policies and masks.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{BoundSql, Member, Privilege, quote_name};

/// A rule's name within its table. Each kind has names of its own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RuleName {
    /// Which statement made it.
    pub kind: RuleKind,
    /// What its author called it.
    pub name: String,
}

/// The statement that makes a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RuleKind {
    /// `CREATE ROW FILTER`.
    RowFilter,
    /// `CREATE POLICY`.
    Policy,
    /// `CREATE MASK`.
    Mask,
}

impl fmt::Display for RuleKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::RowFilter => "row filter",
            Self::Policy => "policy",
            Self::Mask => "mask",
        })
    }
}

impl fmt::Display for RuleName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, quote_name(&self.name))
    }
}

/// A row filter, policy or mask.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    /// The roles whose members it is for.
    pub to: BTreeSet<String>,
    /// The roles whose members it spares, even if they are in `to`.
    pub except: BTreeSet<String>,
    /// Whose rights its subqueries have, if not the caller's.
    pub run_as: Option<RunAs>,
    /// What it does.
    pub effect: Effect,
}

/// A rule's `RUN AS` clause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RunAs {
    /// The role whose rights are borrowed.
    pub role: String,
    /// The roles, other than superusers, that borrowed them. Their own limits stay in force.
    pub authors: BTreeSet<String>,
}

/// What a [`Rule`] does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Effect {
    /// Every row that is read or written must pass.
    Filter(BoundSql),
    /// A policy as in PostgreSQL.
    Policy(Box<Policy>),
    /// A column reads as an expression.
    Mask {
        /// The masked column.
        column: String,
        /// What stands in its place.
        value: BoundSql,
    },
}

/// The parts of `CREATE POLICY` that other rules lack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    /// One permissive policy is enough, while every restrictive one must pass.
    pub permissive: bool,
    /// The one command that it is for, or `None` for all.
    pub command: Option<Privilege>,
    /// Judges existing rows, and new ones too when there is no `check`.
    pub using: Option<BoundSql>,
    /// Judges new rows.
    pub check: Option<BoundSql>,
}

/// A point at which rows are judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    /// May the role see this row?
    Select,
    /// May it change this row?
    Update,
    /// May it remove this row?
    Delete,
    /// May it add this row?
    Inserted,
    /// May it leave a row like this after changing it?
    Updated,
}

impl Gate {
    /// Every gate.
    pub const ALL: [Self; 5] = [Self::Select, Self::Update, Self::Delete, Self::Inserted, Self::Updated];

    /// The command that passes through this gate.
    pub fn command(self) -> Privilege {
        match self {
            Self::Select => Privilege::Select,
            Self::Update | Self::Updated => Privilege::Update,
            Self::Delete => Privilege::Delete,
            Self::Inserted => Privilege::Insert,
        }
    }
}

impl Policy {
    /// The expressions of this policy, each with the gates at which it judges.
    pub(crate) fn judgements(&self) -> impl Iterator<Item = (&BoundSql, Vec<Gate>)> {
        let (new, existing): (Vec<_>, Vec<_>) = Gate::ALL
            .into_iter()
            .filter(|gate| self.command.is_none_or(|command| command == gate.command()))
            .partition(|gate| matches!(gate, Gate::Inserted | Gate::Updated));
        let (using_gates, check_gates) =
            if self.check.is_some() { (existing, new) } else { ([existing, new].concat(), Vec::new()) };
        [(&self.using, using_gates), (&self.check, check_gates)]
            .into_iter()
            .filter_map(|(sql, gates)| Some((sql.as_ref()?, gates)))
    }
}

impl Rule {
    /// Whether `TO` and `EXCEPT` select `member`.
    pub fn is_for(&self, member: &Member) -> bool {
        member.belongs_to_any(&self.to) && !member.belongs_to_any(&self.except)
    }

    /// The rule's one or two expressions.
    pub fn expressions(&self) -> Vec<&BoundSql> {
        match &self.effect {
            Effect::Filter(sql) | Effect::Mask { value: sql, .. } => vec![sql],
            Effect::Policy(policy) => policy.using.iter().chain(&policy.check).collect(),
        }
    }

    pub(crate) fn expressions_mut(&mut self) -> Vec<&mut BoundSql> {
        match &mut self.effect {
            Effect::Filter(sql) | Effect::Mask { value: sql, .. } => vec![sql],
            Effect::Policy(policy) => policy.using.iter_mut().chain(&mut policy.check).collect(),
        }
    }

    /// The column that the rule masks, if it is a mask.
    pub fn masked_column(&self) -> Option<&str> {
        match &self.effect {
            Effect::Mask { column, .. } => Some(column),
            Effect::Filter(_) | Effect::Policy(_) => None,
        }
    }

    pub(crate) fn names_role(&self, role: &str) -> bool {
        self.to.contains(role)
            || self.except.contains(role)
            || self.run_as.as_ref().is_some_and(|run_as| run_as.role == role || run_as.authors.contains(role))
            || self.expressions().iter().any(|sql| sql.roles.contains(role))
    }
}
