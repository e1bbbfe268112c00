//! Who gets which key. A key goes only to a role that may read all that it opens.
//!
//! Each login role is judged as itself, with all its memberships. `SET ROLE` gives it nothing more:
//! its privileges are those of its groups already, and its limits stay with it. No group has a key,
//! so none can reach a member that a rule limits.

use std::collections::{BTreeMap, BTreeSet};

use super::RowIds;
use super::row_grants::Term;
use crate::marker::Markers;
use crate::{BoundSql, Catalog, Columns, Gate, Privilege, Reader, Relation, TableName};

/// The roles that may hold the key of some rows, and those that may also sign them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Access {
    /// They may read every column of every one of the rows, as it is stored.
    pub readers: BTreeSet<String>,
    /// They may also write the rows in every way.
    pub writers: BTreeSet<String>,
}

/// The rows that have the same row grants.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowSet {
    /// Names those grants, so that the set can be recognised after other grants have changed.
    pub label: String,
    /// The rows.
    pub rows: RowIds,
    /// Who has them, apart from those who have the whole table likewise.
    pub access: Access,
}

/// Who may hold the keys of one table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableAccess {
    /// Who has every row. These readers alone get the secret of its unique keys.
    pub whole: Access,
    /// Who else has some.
    pub sets: Vec<RowSet>,
}

/// What a role that no rule limits in reading has, apart from its row grants.
struct Standing<'a> {
    role: &'a str,
    /// The commands that reach every row.
    everywhere: BTreeSet<Privilege>,
    /// The commands that row grants can give it without limit.
    by_row: BTreeSet<Privilege>,
}

impl Catalog {
    /// Who may hold the keys of the table `name`, whose columns include `markers`.
    pub fn key_access(&self, name: &TableName, relation: &Relation, markers: &Markers) -> TableAccess {
        let readers: Vec<_> =
            self.key_holders().filter_map(|(role, _)| Some((role, self.reader(role, [])?))).collect();
        let (mut whole, mut standings) = (Access::default(), Vec::new());
        let mut by_grantee = BTreeMap::<&str, Vec<usize>>::new();
        for (role, reader) in &readers {
            let Some(standing) = Standing::of(role, reader, name, relation, markers) else { continue };
            if standing.everywhere.contains(&Privilege::Select) {
                whole.readers.insert(role.to_string());
            }
            if standing.everywhere.len() == Privilege::ON_TABLES.len() {
                whole.writers.insert(role.to_string());
                continue;
            }
            // Without INSERT it does not sign the main set, but it may be all that granted rows need.
            let is_everywhere = standing.writes(&BTreeSet::new());
            for grantee in reader.role().roles().chain(is_everywhere.then_some("")) {
                by_grantee.entry(grantee).or_default().push(standings.len());
            }
            standings.push(standing);
        }
        let sets = relation.sealing.row_grants.partition().into_iter().map(|(terms, rows)| {
            let members = |grantee: &str| by_grantee.get(grantee).into_iter().flatten().copied();
            let mut given: BTreeMap<_, _> = members("").map(|member| (member, BTreeSet::new())).collect();
            for (grantee, privilege) in &terms {
                for member in members(grantee) {
                    given.entry(member).or_default().extend([Privilege::Select, *privilege]);
                }
            }
            let mut access = Access::default();
            for (standing, given) in
                given.iter().filter_map(|(member, given)| Some((standings.get(*member)?, given)))
            {
                if standing.has(Privilege::Select, given) && !whole.readers.contains(standing.role) {
                    access.readers.insert(standing.role.into());
                }
                access.writers.extend(standing.writes(given).then(|| standing.role.into()));
            }
            RowSet { label: label(&terms), rows, access }
        });
        TableAccess { sets: sets.collect(), whole }
    }
}

impl<'a> Standing<'a> {
    /// `None` if something keeps the role from a part of each row, or from rows that cannot be foreseen.
    fn of(
        role: &'a str,
        reader: &Reader<'_>,
        name: &TableName,
        relation: &Relation,
        markers: &Markers,
    ) -> Option<Self> {
        if reader.sees_less_than_is_stored(relation, markers) {
            return None;
        }
        let rules = reader.row_rules(relation);
        let at = |gate: Gate, permissive: bool| {
            rules.iter().filter(move |rule| rule.permissive == permissive && rule.gates.contains(&gate))
        };
        let gates = |privilege| Gate::ALL.into_iter().filter(move |gate| gate.command() == privilege);
        let unrestricted = Privilege::ON_TABLES.into_iter().filter(|privilege| {
            gates(*privilege).flat_map(|gate| at(gate, false)).all(|rule| is_literal_true(rule.condition))
        });
        let is_permitted = |gate| {
            !reader.needs_policy(relation) || at(gate, true).any(|rule| is_literal_true(rule.condition))
        };
        let everywhere = unrestricted.clone().filter(|privilege| {
            reader.is_granted(*privilege, name, relation) && gates(*privilege).all(is_permitted)
        });
        let by_row = unrestricted.filter(|privilege| reader.heeds_row_grants(*privilege, name, relation));
        Some(Self { role, everywhere: everywhere.collect(), by_row: by_row.collect() })
    }

    fn has(&self, privilege: Privilege, given: &BTreeSet<Privilege>) -> bool {
        self.everywhere.contains(&privilege)
            || (given.contains(&privilege) && self.by_row.contains(&privilege))
    }

    /// No row can be added to a set of granted rows, so `INSERT` is not asked for.
    fn writes(&self, given: &BTreeSet<Privilege>) -> bool {
        super::ON_ROWS.into_iter().all(|privilege| self.has(privilege, given))
    }
}

impl Reader<'_> {
    /// Every kind of limit but filters and policies. A new kind of rule belongs here.
    fn sees_less_than_is_stored(&self, relation: &Relation, markers: &Markers) -> bool {
        self.is_constrained(relation)
            || (relation.usage.is_some() && self.users(relation).next().is_some())
            // Even its maker depends on the owners of its ancestors, and its stored owner counts for nothing.
            || (relation.derivation.is_some() && !self.role().is_superuser())
            || self.columns(relation) != Columns::All
            || !self.masks(relation).is_empty()
            || (self.is_bound(relation) && !markers.is_empty())
    }
}

fn is_literal_true(condition: &BoundSql) -> bool {
    condition
        .text
        .trim_matches(|c: char| c.is_whitespace() || c == '(' || c == ')')
        .eq_ignore_ascii_case("true")
}

fn label(terms: &[Term<'_>]) -> String {
    let terms =
        terms.iter().map(|(grantee, privilege)| format!("{privilege} {}", crate::quote_always(grantee)));
    terms.collect::<Vec<_>>().join(",")
}
