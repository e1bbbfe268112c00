//! The part of the catalog that the root signs: whatever decides who gets a key, or who is shown
//! what a key opens. The rest stays open to owners, who have no root key.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use crate::record::{RELATION_KIND, REQUEST_KIND, RULE_KIND};
use crate::{BoundSql, Catalog, Relation, TableName};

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
        let approved = self.requests.iter().filter(|(_, request)| {
            !request.approved.is_empty()
                && request
                    .query
                    .bindings()
                    .any(|used| self.reaches(&used.table, &guarded, &mut BTreeSet::new()))
        });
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
        let aliases: Vec<_> =
            database.virtual_schemas.iter().filter(|(_, real)| schemas.contains(real)).collect();
        let settings = json!([grants, database.deny_without_policy, roles.collect::<Vec<_>>(), aliases]);
        SignedPart { settings: settings.to_string(), records }
    }

    /// The sealed tables, and whatever reads one of these with rights other than the caller's.
    fn guarded_relations(&self) -> BTreeMap<&TableName, &Relation> {
        let mut guarded: BTreeMap<_, _> = self.tables_to_seal().collect();
        while !guarded.is_empty() {
            let others = self.relations.iter().filter(|(name, _)| !guarded.contains_key(name));
            let found: Vec<_> = others.filter(|(_, relation)| self.lends_any(relation, &guarded)).collect();
            if found.is_empty() {
                break;
            }
            guarded.extend(found.into_iter().map(|(name, relation)| (name, &**relation)));
        }
        guarded
    }

    fn lends_any(&self, relation: &Relation, guarded: &BTreeMap<&TableName, &Relation>) -> bool {
        let view = relation.view().filter(|view| !view.security_invoker);
        let is_lent = |(name, table): (&&TableName, &&Relation)| {
            self.reader(&relation.owner, []).is_none_or(|owner| owner.owns(name, table))
        };
        let by_view = view.into_iter().flat_map(|view| view.query.bindings());
        let borrowing = relation.rules.values().filter(|rule| rule.run_as.is_some());
        let by_rule = borrowing.flat_map(|rule| rule.expressions()).flat_map(BoundSql::bindings);
        by_view.filter_map(|used| guarded.get_key_value(&used.table)).any(is_lent)
            || by_rule.into_iter().any(|used| self.reaches(&used.table, guarded, &mut BTreeSet::new()))
    }

    /// Whether `name` is guarded, or is a view through which something guarded is read.
    fn reaches<'a>(
        &'a self,
        name: &'a TableName,
        guarded: &BTreeMap<&TableName, &Relation>,
        seen: &mut BTreeSet<&'a TableName>,
    ) -> bool {
        let view = self.relations.get(name).and_then(|relation| relation.view());
        guarded.contains_key(name)
            || (seen.insert(name)
                && view.is_some_and(|view| {
                    view.query.bindings().any(|used| self.reaches(&used.table, guarded, seen))
                }))
    }
}
