//! The decisions: what one role may do with one table.

use std::collections::BTreeSet;
use std::iter::once;

use crate::disclosure::Label;
use crate::rule_file::{Denial, Right, RuleFile, TableRule};
use crate::{
    BoundSql, Catalog, Effect, Gate, Grant, Member, Privilege, Relation, Rule, RuleName, TableName, marker,
};

/// A role whose rights are in use, with the roles that took it on and stay bound.
///
/// After `SET ROLE` the session's user stays bound, and under `RUN AS` the rule's author does.
/// Otherwise anyone could shed a filter by becoming one of their own groups.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    catalog: &'a Catalog,
    current: Member,
    retained: Vec<Member>,
    file: Option<&'a RuleFile>,
}

/// The columns that grants give.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Columns {
    /// Every column, present and future.
    All,
    /// These only.
    Only(BTreeSet<String>),
}

impl Columns {
    /// Whether `column` is given.
    pub fn contains(&self, column: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(columns) => columns.contains(column),
        }
    }

    fn intersect(self, other: Self) -> Self {
        match (self, other) {
            (Self::All, columns) | (columns, Self::All) => columns,
            (Self::Only(left), Self::Only(right)) => Self::Only(&left & &right),
        }
    }
}

/// One condition on rows that binds a reader.
#[derive(Clone, Debug)]
pub struct RowRule<'a> {
    /// The rule's name.
    pub name: &'a RuleName,
    /// The rule.
    pub rule: &'a Rule,
    /// The condition.
    pub condition: &'a BoundSql,
    /// Where it judges rows.
    pub gates: Vec<Gate>,
    /// Whether it is one of several of which any is enough.
    pub permissive: bool,
}

/// Two masks for one column and one role.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MaskClash<'a> {
    /// The column.
    pub column: &'a str,
    /// The two masks.
    pub masks: [&'a RuleName; 2],
}

impl Catalog {
    /// `role` as taken on by the roles in `retained`, or `None` if one of them no longer exists or
    /// may no longer become it.
    pub fn reader<'a>(&self, role: &str, retained: impl IntoIterator<Item = &'a str>) -> Option<Reader<'_>> {
        let mut retained = retained
            .into_iter()
            .map(|name| self.member(name).filter(|member| member.can_become(role)))
            .collect::<Option<Vec<_>>>()?;
        retained.retain(|member| !member.is_superuser());
        Some(Reader { catalog: self, current: self.member(role)?, retained, file: None })
    }
}

impl<'a> Reader<'a> {
    /// The same reader, with no more than `file` allows.
    #[must_use]
    pub fn narrowed_by(self, file: &'a RuleFile) -> Self {
        Self { file: Some(file), ..self }
    }

    /// The role whose rights are in use.
    pub fn role(&self) -> &Member {
        &self.current
    }

    /// Whether the reader owns `relation` or is a superuser, whatever a rule file says.
    pub fn owns(&self, name: &TableName, relation: &Relation) -> bool {
        self.current.is_superuser()
            || (self.current.belongs_to(&relation.owner) && !marker::is_administration_table(&name.name))
    }

    /// Whether the reader may set the grants and rules of `relation`, and see their text.
    pub fn controls(&self, name: &TableName, relation: &Relation) -> bool {
        self.owns(name, relation) && self.file_denial(Right::Ownership, name).is_none()
    }

    /// Whether the reader's views read `relation` with the reader's rights, for whoever queries them.
    pub fn lends(&self, name: &TableName, relation: &Relation) -> bool {
        self.owns(name, relation) && self.file_denial(Right::GrantSelect, name).is_none()
    }

    /// Whether the reader has `privilege` on `relation`.
    pub fn may(&self, privilege: Privilege, name: &TableName, relation: &Relation) -> bool {
        self.is_granted(privilege, name, relation) && self.file_denial(privilege.into(), name).is_none()
    }

    /// Whether the database itself gives the reader `privilege`, whatever a rule file says.
    pub fn is_granted(&self, privilege: Privilege, name: &TableName, relation: &Relation) -> bool {
        let is_given = || {
            if let Some(derivation) = &relation.derivation {
                return privilege == Privilege::Select && derivation.maker == self.current.name();
            }
            let holds_constraints = privilege == Privilege::Select && is_party(relation, &self.current);
            holds_constraints || self.grants(&self.current, relation).any(|grant| grant.gives(privilege))
        };
        (self.owns(name, relation) || (!marker::is_administration_table(&name.name) && is_given()))
            && (privilege == Privilege::Select || !self.is_constrained(relation))
    }

    /// The roles here that a usage policy of `relation` would bind: all but its owners and superusers.
    pub fn users(&self, relation: &Relation) -> impl Iterator<Item = &Member> {
        self.members().filter(|member| !member.can_become(&relation.owner))
    }

    /// The roles here that hold disclosure constraints on `relation`, and so bind the reader to them.
    pub fn parties(&self, relation: &Relation) -> impl Iterator<Item = &Member> {
        self.members().filter(|member| is_party(relation, member))
    }

    /// Whether the reader has `relation` under disclosure constraints, which no other grant widens.
    pub fn is_constrained(&self, relation: &Relation) -> bool {
        self.parties(relation).next().is_some()
    }

    /// What the reader may do with `column`.
    pub fn label(&self, relation: &Relation, column: &str) -> Label {
        Label::merge(self.parties(relation).map(|member| relation.disclosure.label(member, column)))
    }

    /// Whether `relation` appears in the reader's listings.
    pub fn knows_of(&self, name: &TableName, relation: &Relation) -> bool {
        Privilege::ON_TABLES.into_iter().any(|privilege| self.may_on_some_rows(privilege, name, relation))
    }

    /// Whether the reader may make tables and views.
    pub fn may_create(&self) -> bool {
        self.current.is_superuser()
            || self
                .catalog
                .database
                .grants
                .reaching(&self.current)
                .any(|(_, grant)| grant.gives(Privilege::Create))
    }

    /// The columns that exist for the reader, provided that it has any privilege at all.
    pub fn columns(&self, relation: &Relation) -> Columns {
        self.members().map(|member| self.columns_of(member, relation)).fold(Columns::All, Columns::intersect)
    }

    /// The roles that outside sources of rules are asked about: all here that are no superusers.
    pub fn bound_from_outside(&self) -> impl Iterator<Item = &Member> {
        self.members().filter(|member| !member.is_superuser())
    }

    /// Why the rule file withholds `right` on `table`, if it does.
    pub fn file_denial(&self, right: Right, table: &TableName) -> Option<Denial> {
        let file = self.file?;
        self.bound_from_outside().find_map(|member| file.denial(member, right, table))
    }

    /// The rules of the file whose filters, masks and hidden columns bind the reader.
    pub fn file_rules(&self, table: &TableName) -> Vec<&'a TableRule> {
        let mut rules: Vec<_> =
            self.bound_from_outside().filter_map(|member| self.file?.table_rule(member, table)).collect();
        rules.dedup_by_key(|rule| rule.number);
        rules
    }

    /// Whether the rule file lets the reader make `schema`.
    pub fn file_allows_schema(&self, schema: &str) -> bool {
        self.file.is_none_or(|file| self.bound_from_outside().all(|member| file.owns_schema(member, schema)))
    }

    /// Whether row rules, masks and markers apply to the reader at all.
    pub fn is_bound(&self, relation: &Relation) -> bool {
        self.bound_members(relation).next().is_some()
    }

    /// Whether the reader needs a permissive policy to reach any row.
    pub fn needs_policy(&self, relation: &Relation) -> bool {
        relation.row_security
            && (relation.has_had_policy || self.catalog.database.deny_without_policy)
            && binds(relation, &self.current)
    }

    /// The filters and policies that bind the reader.
    pub fn row_rules<'r>(&self, relation: &'r Relation) -> Vec<RowRule<'r>> {
        let mut found = Vec::new();
        for (name, rule) in &relation.rules {
            match &rule.effect {
                Effect::Filter(condition) if self.is_limited_by(rule, relation) => {
                    found.push(RowRule {
                        name,
                        rule,
                        condition,
                        gates: Gate::ALL.to_vec(),
                        permissive: false,
                    });
                }
                Effect::Policy(policy) if relation.row_security => {
                    // A permissive policy is a right, so like a privilege it is the current role's alone.
                    let permissive = policy.permissive;
                    let applies = if permissive {
                        binds(relation, &self.current) && rule.is_for(&self.current)
                    } else {
                        self.is_limited_by(rule, relation)
                    };
                    let judgements = policy.judgements().filter(|_| applies);
                    found.extend(judgements.map(|(condition, gates)| RowRule {
                        name,
                        rule,
                        condition,
                        gates,
                        permissive,
                    }));
                }
                Effect::Filter(_) | Effect::Policy(_) | Effect::Mask { .. } => {}
            }
        }
        found
    }

    /// The masks that bind the reader, whether or not they clash.
    pub fn masks<'r>(&self, relation: &'r Relation) -> Vec<(&'r RuleName, &'r Rule)> {
        let masks = relation.rules.iter().filter(|(_, rule)| rule.masked_column().is_some());
        masks
            .filter(|(_, rule)| self.is_limited_by(rule, relation))
            .map(|(name, rule)| (name, &**rule))
            .collect()
    }

    /// The columns for which two masks bind the reader.
    pub fn mask_clashes<'r>(&self, relation: &'r Relation) -> Vec<MaskClash<'r>> {
        let masks = self.masks(relation);
        let clashes = masks.iter().enumerate().filter_map(|(position, (second, rule))| {
            let column = rule.masked_column()?;
            let (first, _) =
                masks.iter().take(position).find(|(_, rule)| rule.masked_column() == Some(column))?;
            Some(MaskClash { column, masks: [first, second] })
        });
        clashes.collect()
    }

    fn members(&self) -> impl Iterator<Item = &Member> {
        once(&self.current).chain(&self.retained)
    }

    fn bound_members(&self, relation: &Relation) -> impl Iterator<Item = &Member> {
        self.members().filter(|member| binds(relation, member))
    }

    fn is_limited_by(&self, rule: &Rule, relation: &Relation) -> bool {
        self.bound_members(relation).any(|member| rule.is_for(member))
    }

    fn grants<'g>(&'g self, member: &'g Member, relation: &'g Relation) -> impl Iterator<Item = &'g Grant> {
        relation
            .grants
            .reaching(member)
            .chain(self.catalog.database.grants.reaching(member))
            .map(|(_, grant)| grant)
    }

    /// A column grant narrows what UPDATE, DELETE and INSERT imply, but not an outright SELECT.
    fn columns_of(&self, member: &Member, relation: &Relation) -> Columns {
        let grants = || self.grants(member, relation);
        let listed: BTreeSet<_> = grants().flat_map(|grant| grant.columns.iter().cloned()).collect();
        let has_all = member.can_become(&relation.owner)
            || relation.derivation.is_some()
            || is_party(relation, member)
            || grants().any(|grant| grant.privileges.contains(&Privilege::Select));
        if has_all || !grants().any(|grant| grant.by_column) { Columns::All } else { Columns::Only(listed) }
    }
}

fn is_party(relation: &Relation, member: &Member) -> bool {
    relation.disclosure.reaches(member) && !member.can_become(&relation.owner)
}

fn binds(relation: &Relation, member: &Member) -> bool {
    !member.is_superuser() && (relation.force_row_security || !member.belongs_to(&relation.owner))
}
