//! Why a query is refused, and what is released where, in the caller's words.

use std::collections::BTreeSet;

use cordon_policy::disclosure::{Constraint, Label};
use cordon_policy::quote_name;

use super::facts::{Condition, Construct, Source, Value};
use super::{Derived, Node, hint};
use crate::syntax::display_name;
use crate::{Error, Result, SqlState};

/// How many columns a message names as causes.
const MAX_NAMED: usize = 4;

pub(super) enum Refusal {
    /// A result column, by name, is not PLAINTEXT.
    Result(String, Value),
    /// A row condition remains.
    Condition(Condition),
    /// A key of `ORDER BY` is neither PLAINTEXT nor RANK.
    Order(Value),
    /// A construct that releases nothing works on what is not PLAINTEXT.
    Operand(Construct, Value),
    /// A function that is not listed meets something that derives from that column.
    Function(String, Source),
    /// The derivation table has no rule for it.
    Construct(Construct),
}

impl Refusal {
    /// The value whose label is at fault, if a label is.
    pub(super) fn value(&self) -> Option<&Value> {
        match self {
            Self::Result(_, value)
            | Self::Condition(Condition { value, .. })
            | Self::Order(value)
            | Self::Operand(_, value) => Some(value),
            Self::Function(..) | Self::Construct(_) => None,
        }
    }
}

impl Derived {
    /// Refuses the plan with its first fault, if it has any.
    pub(crate) fn verdict(&self) -> Result<()> {
        let Some(refusal) = self.refusals.first() else { return Ok(()) };
        let of = |value: &Value| format!("{}, from {}", value.label, self.names(&value.causes));
        let (message, rewrite) = match refusal {
            Refusal::Result(name, value) => {
                (format!("result column {} is {}", quote_name(name), of(value)), "leave it out")
            }
            Refusal::Condition(Condition { clause, value }) => (
                format!("a row condition of {clause} remains, which is {}", of(value)),
                "leave that condition out",
            ),
            Refusal::Order(value) => {
                (format!("a key of ORDER BY is {}", of(value)), "sort by something else")
            }
            Refusal::Operand(construct, value) => (
                format!("{construct} works on a value that is {}", of(value)),
                "release it in a subquery first",
            ),
            Refusal::Function(name, source) => (
                format!("function {name} could fail, and so tell of {}", self.names([source])),
                "use CAST, or one of the functions that docs/disclosure.md lists",
            ),
            Refusal::Construct(construct) => (
                format!("{construct} cannot be used on a table under disclosure constraints"),
                "write the query without it",
            ),
        };
        let mut error = Error::new(SqlState::Refused, message);
        if let Some(value) = refusal.value() {
            error = error.with_detail(self.story(refusal, value));
        }
        let grant = refusal.value().and_then(|_| hint::weakest_grant(self));
        Err(error.with_hint(
            grant.map_or(rewrite.into(), |grant| format!("{rewrite}, or ask the owner to run: {grant}")),
        ))
    }

    /// How the value came by its label, and what its columns allow.
    fn story(&self, refusal: &Refusal, value: &Value) -> String {
        let mut parts =
            Vec::from_iter(value.through.map(|construct| format!("it has that label through {construct}")));
        if matches!(refusal, Refusal::Condition(_)) {
            parts.push("the rows that come out would tell of it".into());
        }
        let granted = value.causes.iter().filter_map(|source| {
            Some((self.names([source]), self.scan(source.scan).ok()?.label(&source.column)))
        });
        let granted: std::collections::BTreeMap<_, _> = granted.collect();
        parts.extend(
            granted.into_iter().take(MAX_NAMED).map(|(column, label)| format!("{column} {}", uses_of(label))),
        );
        parts.join("; ")
    }

    fn names<'a>(&self, sources: impl IntoIterator<Item = &'a Source>) -> String {
        let name = |source: &Source| {
            Some(format!("{}.{}", self.scan(source.scan).ok()?.table.name, quote_name(&source.column)))
        };
        let names: BTreeSet<_> = sources.into_iter().filter_map(name).collect();
        let more = if names.len() > MAX_NAMED { " and more" } else { "" };
        names.into_iter().take(MAX_NAMED).collect::<Vec<_>>().join(" and ") + more
    }

    /// They say that a threshold is in force, and not whether it dropped anything.
    pub(crate) fn notices(&self) -> BTreeSet<String> {
        let tables = self.counted.iter().filter_map(|scan| Some(&self.scan(*scan).ok()?.table));
        let notices = tables.filter_map(|table| {
            let party = table.party.as_ref()?;
            let unit = if party.entity.is_some() { "entities" } else { "rows" };
            Some(format!(
                "a group threshold is in force: what rests on fewer than {} {unit} of {} is left out",
                party.threshold, table.name
            ))
        });
        notices.collect()
    }

    /// Each column of a constrained table that the plan reads, with the label that was granted.
    pub(crate) fn granted(&self) -> BTreeSet<String> {
        let constrained = self.read.iter().filter_map(|source| {
            Some((source, self.scan(source.scan).ok().filter(|scan| scan.table.party.is_some())?))
        });
        constrained
            .map(|(source, scan)| format!("{} {}", self.names([source]), scan.label(&source.column)))
            .collect()
    }

    /// The lines that an explanation has for `node`: none unless its labels or row conditions are new.
    pub(crate) fn describe(&self, node: &Node) -> Vec<String> {
        let lines = |node: &Node| {
            let mut by_label: Vec<(Label, Vec<String>)> = Vec::new();
            for (name, label) in node.labels() {
                match by_label.iter_mut().find(|(known, _)| *known == label) {
                    Some((_, names)) => names.push(name),
                    None => by_label.push((label, vec![name])),
                }
            }
            let labels = by_label.into_iter().map(|(label, names)| format!("{label}: {}", names.join(", ")));
            let conditions = node.rows.conditions.iter().map(|Condition { clause, value }| {
                format!("row condition of {clause}: {}, from {}", value.label, self.names(&value.causes))
            });
            labels.chain(conditions).collect::<Vec<_>>()
        };
        let is_as_input = node.plan.inputs().len() == 1
            && node.inputs.first().is_some_and(|input| lines(input) == lines(node));
        let mut own =
            if is_as_input || !node.rows.contents.is_constrained { Vec::new() } else { lines(node) };
        let counted: BTreeSet<_> = node
            .threshold
            .scans
            .iter()
            .filter_map(|scan| Some(&*self.scan(*scan).ok()?.table.name))
            .collect();
        own.extend(counted.into_iter().map(|table| format!("under the group threshold of {table}")));
        own
    }
}

impl Node {
    /// Its columns, by the names that a user would know them by.
    pub(crate) fn labels(&self) -> impl Iterator<Item = (String, Label)> {
        let names = self.plan.schema().fields().iter().map(|field| display_name(field.name()).to_owned());
        names.zip(self.rows.columns.iter().map(|value| value.label))
    }
}

fn uses_of(label: Label) -> String {
    let uses = label.constraints().map(|constraint| match constraint {
        Constraint::Unknown => "has no constraint that releases it",
        Constraint::EncryptedOnly => "may only be counted",
        Constraint::Aggregate => "is released by SUM, AVG, MIN, MAX and the like",
        Constraint::Group => "is released by GROUP BY",
        Constraint::Join => "is released as the key of a join with another owner's table",
        Constraint::Payload => "is released by an inner join on its table's key",
        Constraint::Rank => "may be sorted and ranked by",
        Constraint::Compare => "is released by a comparison",
        Constraint::Plaintext => "may be shown",
    });
    uses.collect::<Vec<_>>().join(", and ")
}
