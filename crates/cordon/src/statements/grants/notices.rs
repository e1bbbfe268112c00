//! What whoever grants or revokes might take to be the effect, and is not.

use cordon_policy::{Catalog, DATABASE, Grant, PUBLIC, Privilege, TableName, quote_name};

/// Each grant that reaches `grantee` on `table`, with what it is on and who holds it.
fn reaching<'a>(catalog: &'a Catalog, table: Option<&TableName>, grantee: &str) -> Vec<(String, &'a Grant)> {
    let member = catalog.member(grantee);
    let on_table = table.and_then(|table| Some((table.to_string(), &catalog.relations.get(table)?.grants)));
    let scopes = on_table.into_iter().chain([(format!("DATABASE {DATABASE}"), &catalog.database.grants)]);
    let mut found = Vec::new();
    for (object, grants) in scopes {
        let held = grants.iter().filter(|(holder, _)| {
            *holder == PUBLIC || member.as_ref().is_some_and(|member| member.belongs_to(holder))
        });
        found.extend(
            held.map(|(holder, grant)| (format!("the grant on {object} to {}", quote_name(holder)), grant)),
        );
    }
    found
}

/// A grant of some columns hides none of the others while another grant gives them all, and no
/// grant adds to constraints.
pub(super) fn surprise(
    catalog: &Catalog,
    table: Option<&TableName>,
    grantee: &str,
    given: &Grant,
) -> Option<String> {
    if *given != Grant::default() && is_constrained(catalog, table, grantee) {
        return Some(format!(
            "{} holds disclosure constraints there, which this grant does not widen",
            quote_name(grantee)
        ));
    }
    let is_wider = |held: &Grant| !given.columns.is_empty() && held.privileges.contains(&Privilege::Select);
    let (source, _) = reaching(catalog, table, grantee).into_iter().find(|(_, held)| is_wider(held))?;
    Some(format!("{} still sees every column, through {source}", quote_name(grantee)))
}

fn is_constrained(catalog: &Catalog, table: Option<&TableName>, role: &str) -> bool {
    let relation = table.and_then(|table| catalog.relations.get(table));
    relation.zip(catalog.reader(role, [])).is_some_and(|(relation, reader)| reader.is_constrained(relation))
}

pub(super) fn remaining_access(
    catalog: &Catalog,
    table: Option<&TableName>,
    grantee: &str,
    taken: &Grant,
) -> Option<String> {
    let (role, relation) = (quote_name(grantee), table.and_then(|table| catalog.relations.get(table)));
    if let Some(member) = catalog.member(grantee)
        && (member.is_superuser() || relation.is_some_and(|relation| member.belongs_to(&relation.owner)))
    {
        return Some(format!("{role} keeps its access, as an owner or a superuser"));
    }
    if is_constrained(catalog, table, grantee) {
        return taken
            .gives(Privilege::Select)
            .then(|| format!("{role} still holds disclosure constraints there"));
    }
    let on_table = reaching(catalog, table, grantee).into_iter().find_map(|(source, held)| {
        let sees_all = held.privileges.contains(&Privilege::Select);
        let keeps_a_column = taken.columns.iter().any(|column| sees_all || held.columns.contains(column));
        let privilege = taken.privileges.iter().copied().find(|privilege| held.gives(*privilege));
        let privilege = privilege.or(keeps_a_column.then_some(Privilege::Select))?;
        let is_implied = !held.privileges.contains(&privilege) && held.columns.is_empty();
        Some(format!(
            "{role} still has {privilege}, through {source}{}",
            if is_implied { ", since UPDATE and DELETE imply it" } else { "" }
        ))
    });
    on_table.or_else(|| {
        let (reader, (table, relation)) = (catalog.reader(grantee, [])?, table.zip(relation)?);
        let kept =
            taken.privileges.iter().find(|privilege| reader.has_row_grants(**privilege, table, relation))?;
        Some(format!("{role} still has {kept} on some rows; REVOKE ... WHERE true takes that"))
    })
}
