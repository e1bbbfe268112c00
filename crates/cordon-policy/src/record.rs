//! The catalog as records: one JSON document for the database and for each role, relation, rule and request.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Catalog, DATABASE, Relation, Rule, RuleKind, RuleName, TableName};

const DATABASE_KIND: &str = "database";
const ROLE_KIND: &str = "role";
pub(crate) const RELATION_KIND: &str = "relation";
pub(crate) const REQUEST_KIND: &str = "request";
pub(crate) const RULE_KIND: &str = "rule";

/// A kind, a name and a body.
type Record<'a> = (&'a str, &'a str, &'a str);
type PlacedRule = (TableName, RuleName, Arc<Rule>);

/// One record to write or delete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// What the record describes.
    pub kind: &'static str,
    /// Its key among records of that kind.
    pub name: String,
    /// Its new body, or `None` to delete it.
    pub body: Option<String>,
}

/// A record that cannot be read or written. Skipping one could drop a rule, so it is an error.
#[derive(Debug, thiserror::Error)]
#[error("the catalog's {kind} record {name} is damaged")]
pub struct RecordError {
    kind: String,
    name: String,
}

impl Catalog {
    /// Reads records, given as kind, name and body, in any order.
    pub fn from_records<'a>(
        records: impl IntoIterator<Item = (&'a str, &'a str, &'a str)>,
    ) -> Result<Self, RecordError> {
        let (rules, others): (Vec<_>, Vec<_>) =
            records.into_iter().partition(|(kind, ..)| *kind == RULE_KIND);
        let damaged = |&(kind, name, _): &Record<'_>| RecordError { kind: kind.into(), name: name.into() };
        let mut catalog = Self::default();
        let parsed = while_parsing(&rules, || {
            others.iter().try_for_each(|record @ &(kind, name, body)| {
                catalog.load(kind, name, body).ok_or_else(|| damaged(record))
            })
        })?;
        for (record, rule) in rules.iter().zip(parsed) {
            let (table, name, rule) = rule.ok_or_else(|| damaged(record))?;
            catalog.relation_mut(&table).ok_or_else(|| damaged(record))?.rules.insert(name, rule);
        }
        Ok(catalog)
    }

    /// The records to write and delete to turn `old` into this catalog.
    pub fn changes_since(&self, old: &Self) -> Result<Vec<Change>, RecordError> {
        let mut changes = Vec::new();
        if self.database != old.database {
            changes.push(change(DATABASE_KIND, &[DATABASE], Some(&self.database))?);
        }
        for (name, role) in differences(&old.roles, &self.roles) {
            changes.push(change(ROLE_KIND, &[name], role)?);
        }
        for (name, request) in differences(&old.requests, &self.requests) {
            changes.push(change(REQUEST_KIND, &[name], request)?);
        }
        for (table, relation) in differences(&old.relations, &self.relations) {
            changes.push(change(RELATION_KIND, &(&table.schema, &table.name), relation)?);
            let none = BTreeMap::new();
            let old_rules = old.relations.get(table).map_or(&none, |relation| &relation.rules);
            for (name, rule) in differences(old_rules, relation.map_or(&none, |relation| &relation.rules)) {
                changes.push(change(RULE_KIND, &(&table.schema, &table.name, name.kind, &name.name), rule)?);
            }
        }
        Ok(changes)
    }

    /// Whether all that `old` says still holds, so that this catalog only adds roles and tables.
    pub fn extends(&self, old: &Self) -> bool {
        self.database.grants == old.database.grants
            && self.database.deny_without_policy == old.database.deny_without_policy
            && differences(&old.roles, &self.roles).all(|(name, _)| !old.roles.contains_key(name))
            && differences(&old.relations, &self.relations).all(|(name, _)| !old.relations.contains_key(name))
    }

    fn load(&mut self, kind: &str, key: &str, body: &str) -> Option<()> {
        match kind {
            DATABASE_KIND => self.database = parse(body)?,
            ROLE_KIND => {
                let [name]: [String; 1] = parse(key)?;
                self.roles.insert(name, parse(body)?);
            }
            REQUEST_KIND => {
                let [name]: [String; 1] = parse(key)?;
                self.requests.insert(name, parse(body)?);
            }
            RELATION_KIND => {
                let (schema, name) = parse(key)?;
                self.relations.insert(TableName { schema, name }, parse::<Arc<Relation>>(body)?);
            }
            _ => return None,
        }
        Some(())
    }
}

/// Parses `rules`, and runs `other_work`. Thousands of them are most of a start-up, so they get a second thread.
fn while_parsing<E>(
    rules: &[Record<'_>],
    other_work: impl FnOnce() -> Result<(), E>,
) -> Result<Vec<Option<PlacedRule>>, E> {
    const MANY: usize = 1000;
    let parse_all = |rules: &[Record<'_>]| rules.iter().map(parse_rule).collect::<Vec<_>>();
    let (first, rest) = rules.split_at(rules.len() * 2 / 5);
    thread::scope(|scope| {
        let helper =
            (rules.len() > MANY).then(|| thread::Builder::new().spawn_scoped(scope, || parse_all(rest)));
        other_work()?;
        let mut parsed = parse_all(first);
        parsed.extend(helper.and_then(|helper| helper.ok()?.join().ok()).unwrap_or_else(|| parse_all(rest)));
        Ok(parsed)
    })
}

fn parse_rule((_, key, body): &Record<'_>) -> Option<PlacedRule> {
    let (schema, table, kind, name): (String, String, RuleKind, String) = parse(key)?;
    Some((TableName { schema, name: table }, RuleName { kind, name }, parse(body)?))
}

fn parse<T: DeserializeOwned>(json: &str) -> Option<T> {
    serde_json::from_str(json).ok()
}

fn change<T: Serialize>(
    kind: &'static str,
    key: &impl Serialize,
    body: Option<&T>,
) -> Result<Change, RecordError> {
    let failed = |name: &str| RecordError { kind: kind.into(), name: name.into() };
    let name = serde_json::to_string(key).map_err(|_| failed(""))?;
    let body = body.map(serde_json::to_string).transpose().map_err(|_| failed(&name))?;
    Ok(Change { kind, name, body })
}

/// The keys whose values differ, each with its new value. `Arc` compares pointers first.
fn differences<'a, K: Ord, V: Eq>(
    old: &'a BTreeMap<K, Arc<V>>,
    new: &'a BTreeMap<K, Arc<V>>,
) -> impl Iterator<Item = (&'a K, Option<&'a Arc<V>>)> {
    // Both are sorted, so one pass over each will do.
    let (mut old, mut new) = (old.iter().peekable(), new.iter().peekable());
    std::iter::from_fn(move || {
        loop {
            let order = match (old.peek(), new.peek()) {
                (Some((before, _)), Some((after, _))) => before.cmp(after),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            if order == Ordering::Less {
                return old.next().map(|(key, _)| (key, None));
            }
            let (before, (key, after)) = (old.next_if(|_| order == Ordering::Equal), new.next()?);
            if before.is_none_or(|(_, before)| before != after) {
                return Some((key, Some(after)));
            }
        }
    })
}
