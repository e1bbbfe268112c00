//! The checks at creation: every name exists, and every comparison makes sense.

use std::collections::BTreeSet;

use super::error::Mistake;
use super::policy::{ANY, UsageRule};
use super::syntax::{Condition, Operand, Term, parse, parse_time};
use super::{Operation, OperationName, ParameterType, PolicyError, UsagePolicy};
use crate::{Catalog, PUBLIC};

impl UsagePolicy {
    /// Reads the JSON of a policy for a table with these `columns`. It may name the roles of
    /// `catalog`, `public`, the given `operations` and `OP_SQL`.
    pub fn new(
        json: &str,
        columns: &[&str],
        catalog: &Catalog,
        operations: &[Operation],
    ) -> Result<Self, PolicyError> {
        let mut policy = Self::from_json(json)?;
        // A name that is not exact means what it would in SQL, without quotes.
        for name in policy.rules.iter_mut().flat_map(|rule| rule.columns.iter_mut().flatten()) {
            if !columns.contains(&name.as_str()) && columns.contains(&name.to_ascii_lowercase().as_str()) {
                name.make_ascii_lowercase();
            }
        }
        let sql = Operation { name: OperationName::SQL, parameters: Vec::new() };
        let operations: Vec<_> = operations.iter().chain([&sql]).collect();
        let mut ids = BTreeSet::new();
        for rule in &policy.rules {
            if rule.rule_id.is_empty() || !ids.insert(&rule.rule_id) {
                return Err(rule.wrong("each rule needs a rule_id of its own".into()));
            }
            rule.check_columns(columns)?;
            rule.check_constraints(&operations)?;
            let is_unknown = |role: &&String| *role != PUBLIC && !catalog.roles.contains_key(*role);
            if let Some(role) = rule.grantee_party_ids.iter().find(is_unknown) {
                return Err(PolicyError::UnknownGrantee { rule: rule.rule_id.clone(), role: role.clone() });
            }
        }
        Ok(policy)
    }
}

impl UsageRule {
    fn check_columns(&self, columns: &[&str]) -> Result<(), PolicyError> {
        for column in self.listed_columns().unwrap_or_default() {
            if column == ANY {
                return Err(self.wrong(r#""*" means all columns, so list it alone or leave it out"#.into()));
            }
            if !columns.contains(&column.as_str()) {
                return Err(
                    self.wrong(format!("the table has no column {column:?}; check spelling and case"))
                );
            }
        }
        Ok(())
    }

    fn check_constraints(&self, all: &[&Operation]) -> Result<(), PolicyError> {
        for entry in &self.op_constraints {
            let name = &entry.op_name;
            let here: Vec<_> =
                all.iter().copied().filter(|known| name == ANY || known.name.is(name)).collect();
            if here.is_empty() {
                return Err(self.wrong(unknown_operation(name, all)));
            }
            let scope = Scope { all, here: &here };
            self.check_list(&entry.constraints, &scope, |number| format!("constraint {number} of {name}"))?;
        }
        let scope = Scope { all, here: all };
        self.check_list(&self.global_constraints, &scope, |number| format!("global constraint {number}"))
    }

    fn check_list(
        &self,
        constraints: &[String],
        scope: &Scope<'_>,
        place: impl Fn(usize) -> String,
    ) -> Result<(), PolicyError> {
        for (number, text) in (1..).zip(constraints) {
            if let Err(Mistake { character, problem }) = parse(text).and_then(|parsed| scope.check(&parsed)) {
                let (rule, place, text) = (self.rule_id.clone(), place(number), text.clone());
                return Err(PolicyError::Constraint { rule, place, text, character, problem });
            }
        }
        Ok(())
    }

    fn wrong(&self, problem: String) -> PolicyError {
        PolicyError::Rule { rule: self.rule_id.clone(), problem }
    }
}

struct Scope<'a> {
    all: &'a [&'a Operation],
    /// The operations that the constraint applies to.
    here: &'a [&'a Operation],
}

#[derive(Clone, Copy)]
enum Type<'a> {
    Literal(&'a str),
    Text,
    Choice(&'a [&'a str]),
    Number,
    Boolean,
    Time,
    Operation,
    Measurement,
}

impl Scope<'_> {
    fn check(&self, condition: &Condition) -> Result<(), Mistake> {
        match condition {
            Condition::Any(parts) | Condition::All(parts) => {
                parts.iter().try_for_each(|part| self.check(part))
            }
            Condition::Not(inner) => self.check(inner),
            Condition::Compare(left, comparison, right) => {
                self.compare(left, right, comparison.needs_order())
            }
            Condition::In(left, list) => list.iter().try_for_each(|right| self.compare(left, right, false)),
        }
    }

    fn compare(&self, left: &Operand, right: &Operand, needs_order: bool) -> Result<(), Mistake> {
        let (attribute, other) =
            if matches!(left.term, Term::Text(_)) { (right, left) } else { (left, right) };
        let wrong = |problem| Err(Mistake::at(other.character, problem));
        let kind = self.type_of(attribute)?;
        // A string that can never be equal would make `!=` restrict nothing.
        match (kind, self.type_of(other)?) {
            (Type::Time, Type::Literal(text)) if parse_time(text).is_none() => {
                wrong(format!("{text:?} is not a time; write it like \"2030-01-31 23:59:59+08:00\""))
            }
            (Type::Operation, Type::Literal(name)) if !self.all.iter().any(|known| known.name.is(name)) => {
                wrong(unknown_operation(name, self.all))
            }
            (Type::Choice(choices), Type::Literal(text)) if !choices.contains(&text) => {
                wrong(format!("the parameter is never {text:?}; use one of {}", choices.join(", ")))
            }
            (Type::Number, Type::Number)
            | (Type::Time, Type::Time | Type::Literal(_))
            | (Type::Text | Type::Literal(_), Type::Text | Type::Literal(_)) => Ok(()),
            (Type::Boolean, Type::Boolean)
            | (Type::Measurement, Type::Measurement)
            | (Type::Operation | Type::Measurement | Type::Choice(_), Type::Literal(_)) => {
                if needs_order {
                    wrong(format!("{} has no order; use ==, != or in", kind.noun()))
                } else {
                    Ok(())
                }
            }
            (_, other) => wrong(format!("{} cannot be compared with {}", kind.noun(), other.noun())),
        }
    }

    fn type_of<'a>(&self, operand: &'a Operand) -> Result<Type<'a>, Mistake> {
        let wrong = |problem| Err(Mistake::at(operand.character, problem));
        Ok(match &operand.term {
            Term::Text(text) => Type::Literal(text),
            Term::Number(_) => Type::Number,
            Term::Boolean(_) => Type::Boolean,
            Term::Operation => Type::Operation,
            Term::Initiator => Type::Text,
            Term::Time => Type::Time,
            Term::Tee(_) => Type::Measurement,
            Term::Parameter(name) => match self.parameters().find(|(known, _)| known == name) {
                Some((_, ParameterType::Number)) => Type::Number,
                Some((_, ParameterType::Text)) => Type::Text,
                Some((_, ParameterType::Choice(choices))) => Type::Choice(choices),
                Some((_, ParameterType::Boolean)) => Type::Boolean,
                Some((_, ParameterType::List)) => {
                    return wrong(format!(
                        "{name} is a list, which cannot be compared; limit it with columns"
                    ));
                }
                None => {
                    let known = listed(self.parameters().map(|(known, _)| known));
                    return wrong(format!("unknown parameter {name}; the parameters here are: {known}"));
                }
            },
        })
    }

    fn parameters(&self) -> impl Iterator<Item = (&'static str, ParameterType)> {
        self.here.iter().flat_map(|operation| operation.parameters.iter().copied())
    }
}

impl Type<'_> {
    fn noun(self) -> &'static str {
        match self {
            Self::Literal(_) | Self::Text => "text",
            Self::Choice(_) => "a choice of words",
            Self::Number => "a number",
            Self::Boolean => "true or false",
            Self::Time => "a time",
            Self::Operation => "an operation",
            Self::Measurement => "a measurement",
        }
    }
}

fn unknown_operation(name: &str, all: &[&Operation]) -> String {
    let known = listed(all.iter().map(|operation| operation.name.policy));
    format!("unknown operation {name:?}; use its CALL name or one of {known}")
}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names = Vec::from_iter(names.collect::<BTreeSet<_>>());
    if names.is_empty() { "none".into() } else { names.join(", ") }
}
