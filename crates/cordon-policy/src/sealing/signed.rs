//! The part of the catalog that the root signs: whatever decides who gets a key, or who is shown
//! what a key opens. The rest stays open to owners, who have no root key.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use crate::record::{RELATION_KIND, REQUEST_KIND, RULE_KIND};
use crate::{BoundSql, Catalog, Relation, TableName};

type Relations<'a> = BTreeMap<&'a TableName, &'a Relation>;

/// What the root answers for, apart from the roles' public keys. It is empty while nothing is sealed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SignedPart {
    /// As JSON, what matters in the records of the database and the roles. Their other fields change
    /// without a superuser, as when a role sets its own password.
    pub settings: String,
    /// The kind and name of each record that is signed as it is stored.
    pub records: BTreeSet<(&'static str, String)>,
}

impl Catalog {
    /// The part that the root signs. This is a file format: `docs/sealed-format.md` describes it.
    pub fn signed_part(&self) -> SignedPart {
        let guarded = self.guarded_relations();
        if guarded.is_empty() {
            return SignedPart::default();
        }
        let mut records = BTreeSet::new();
        for (TableName { schema, name }, relation) in &guarded {
            records.insert((RELATION_KIND, json!([schema, name]).to_string()));
            let rules = relation.rules.keys().map(|rule| json!([schema, name, rule.kind, rule.name]));
            records.extend(rules.map(|key| (RULE_KIND, key.to_string())));
        }
        let approved = self
            .requests
            .iter()
            .filter(|(_, request)| request.approved.iter().any(|table| guarded.contains_key(table)));
        records.extend(approved.map(|(name, _)| (REQUEST_KIND, json!([name]).to_string())));

        let database = &self.database;
        let grants: Vec<_> = database
            .grants
            .iter()
            .map(|(to, grant)| (to, &grant.privileges, &grant.columns, grant.by_column))
            .collect();
        let roles = self
            .roles
            .iter()
            .map(|(name, role)| (name, role.id, role.login, role.superuser, &role.member_of));
        let schemas: BTreeSet<_> = guarded.keys().map(|name| &name.schema).collect();
        // A real schema hides a virtual one of its name, and the list of real ones is not signed.
        let aliases: Vec<_> = database
            .virtual_schemas
            .iter()
            .filter(|(name, real)| schemas.contains(name) || schemas.contains(real))
            .map(|(name, _)| (name, self.schema(name)))
            .collect();
        let settings = json!([grants, database.deny_without_policy, roles.collect::<Vec<_>>(), aliases]);
        SignedPart { settings: settings.to_string(), records }
    }

    /// The sealed tables, and whatever could show one with rights other than the caller's.
    fn guarded_relations(&self) -> Relations<'_> {
        let mut guarded: Relations<'_> = self.tables_to_seal().collect();
        let mut readers = guarded.clone();
        self.grow(&mut readers, |_, relation, known| sources(relation).any(|name| known.contains_key(name)));

        // Borrowed rights and approvals reach down through views and rules, so all on the way are guarded.
        let mut pending = Vec::new();
        for (name, relation) in &readers {
            let borrowing = relation.rules.values().filter(|rule| rule.run_as.is_some());
            let before = pending.len();
            pending.extend(
                read_by(borrowing.flat_map(|rule| rule.expressions()))
                    .filter(|name| readers.contains_key(name)),
            );
            guarded.extend((pending.len() > before).then_some((*name, *relation)));
        }
        let approved = self.requests.values().filter(|request| !request.approved.is_empty());
        pending.extend(approved.flat_map(|request| &request.reads));
        let mut seen = BTreeSet::new();
        while let Some(name) = pending.pop() {
            if let Some(relation) = readers.get(name).filter(|_| seen.insert(name)) {
                guarded.insert(name, relation);
                pending.extend(sources(relation));
            }
        }

        // A view lends its owner's rights for what that owner controls, and no further.
        self.grow(&mut guarded, |catalog, relation, known| {
            let view = relation.view().filter(|view| !view.security_invoker);
            let mut used = read_by(view.map(|view| &view.query)).filter_map(|name| known.get_key_value(name));
            used.any(|(name, table)| {
                catalog.reader(&relation.owner, []).is_none_or(|owner| owner.owns(name, table))
            })
        });

        guarded.extend(self.kin_of_sealed_tables());
        guarded
    }

    /// An ancestor's owner and policy decide who may use what derives from it, and a descendant passes
    /// its lineage on. A name that differs only in case can be found in place of the sealed table's.
    fn kin_of_sealed_tables(&self) -> impl Iterator<Item = (&TableName, &Relation)> {
        let sealed: Relations<'_> = self.tables_to_seal().collect();
        let ancestors = sealed.values().flat_map(|relation| relation.ancestors());
        let ancestors: BTreeSet<_> = ancestors.map(|ancestor| &ancestor.table).collect();
        let folded = |name: &TableName| (name.schema.clone(), name.name.to_ascii_lowercase());
        let names: BTreeSet<_> = sealed.keys().copied().map(folded).collect();
        self.relations.iter().map(|(name, relation)| (name, &**relation)).filter(move |(name, relation)| {
            ancestors.contains(name)
                || relation.ancestors().iter().any(|ancestor| sealed.contains_key(&ancestor.table))
                || names.contains(&folded(name))
        })
    }

    /// Adds to `known` each relation that `follows` from it, until none is left.
    fn grow<'a>(
        &'a self,
        known: &mut Relations<'a>,
        follows: impl Fn(&Self, &Relation, &Relations<'a>) -> bool,
    ) {
        let mut size = 0;
        while size < known.len() {
            size = known.len();
            for (name, relation) in &self.relations {
                if !known.contains_key(name) && follows(self, relation, known) {
                    known.insert(name, relation);
                }
            }
        }
    }
}

/// What a relation's query and its rules read.
fn sources(relation: &Relation) -> impl Iterator<Item = &TableName> {
    let rules = relation.rules.values().flat_map(|rule| rule.expressions());
    read_by(rules.chain(relation.view().map(|view| &view.query)))
}

fn read_by<'a>(texts: impl IntoIterator<Item = &'a BoundSql>) -> impl Iterator<Item = &'a TableName> {
    texts.into_iter().flat_map(BoundSql::bindings).map(|binding| &binding.table)
}
