//! `SHOW ROLES`, `SHOW GRANTS` and `SHOW POLICIES`. Those who do not control a thing get their own entries.

use std::collections::BTreeSet;

use cordon_policy::disclosure::{Constraint, Constraints};
use cordon_policy::sealing::RowIds;
use cordon_policy::{
    BoundSql, Credential, DATABASE, Effect, PUBLIC, Reader, Relation, Rule, RuleName, TableName, quote_names,
};
use datafusion::arrow::array::RecordBatch;

use super::{GrantsOn, known};
use crate::Result;
use crate::catalog::RoleCatalog;
use crate::listing::{FLAG, Listing, TEXT};
use crate::statements::context::require_role;
use crate::statements::current_text;

pub(super) fn roles(catalog: &RoleCatalog) -> Result<RecordBatch> {
    let reader = catalog.reader()?;
    let mut rows = Listing::new([
        ("role", TEXT),
        ("login", FLAG),
        ("superuser", FLAG),
        ("member_of", TEXT),
        ("credential", TEXT),
    ]);
    for (name, role) in
        catalog.snapshot.catalog.roles.iter().filter(|(name, _)| reader.role().can_become(name))
    {
        let credential = role.credential.as_ref().map(|credential| match credential {
            Credential::Password(_) => "password",
            Credential::Key(_) => "key",
        });
        rows.push([
            name.as_str().into(),
            role.login.into(),
            role.superuser.into(),
            names(&role.member_of).into(),
            credential.into(),
        ]);
    }
    rows.finish()
}

pub(super) fn grants(
    catalog: &RoleCatalog,
    on: Option<&GrantsOn>,
    role: Option<&str>,
) -> Result<RecordBatch> {
    let (reader, all) = (catalog.reader()?, &catalog.snapshot.catalog);
    role.filter(|role| *role != PUBLIC).map_or(Ok(()), |role| require_role(all, role))?;
    // To which roles a stranger belongs is not the reader's to know.
    let member = role.filter(|role| reader.role().can_become(role)).and_then(|role| all.member(role));
    let is_asked = |grantee: &str| {
        role.is_none_or(|role| role == grantee)
            || grantee == PUBLIC
            || member.as_ref().is_some_and(|member| member.belongs_to(grantee))
    };
    let only = if let Some(GrantsOn::Table(table)) = on { Some(known(catalog, table)?) } else { None };

    // A grant on the database covers every table, so it is always listed.
    let mut objects =
        vec![(format!("DATABASE {DATABASE}"), &all.database.grants, reader.role().is_superuser(), None)];
    let tables = || catalog.known(&reader).filter(|(name, _)| on.is_none() || only.as_ref() == Some(name));
    objects.extend(tables().map(|(name, table)| {
        (
            name.to_string(),
            &table.grants,
            reader.controls(name, table),
            catalog.hidden_columns(&reader, name).ok(),
        )
    }));

    let mut rows =
        Listing::new([("object", TEXT), ("grantee", TEXT), ("privilege", TEXT), ("columns", TEXT)]);
    for (object, grants, sees_all, hidden) in objects {
        for (grantee, grant) in grants
            .iter()
            .filter(|(grantee, _)| is_asked(grantee) && (sees_all || reader.role().belongs_to(grantee)))
        {
            let columns = names(
                grant
                    .columns
                    .iter()
                    .filter(|column| hidden.as_ref().is_some_and(|hidden| !hidden.contains(*column))),
            );
            let whole = grant.privileges.iter().map(|privilege| (privilege.to_string(), None));
            for (privilege, columns) in whole.chain(columns.map(|columns| ("SELECT".into(), Some(columns)))) {
                rows.push([object.as_str().into(), grantee.into(), privilege.into(), columns.into()]);
            }
        }
    }
    for (name, table) in tables() {
        let sees = |grantee: &str| {
            is_asked(grantee) && (reader.controls(name, table) || reader.role().belongs_to(grantee))
        };
        for (grantee, held) in table.sealing.row_grants.iter().filter(|(grantee, _)| sees(grantee)) {
            for (privilege, granted) in held {
                let privilege = format!("{privilege} on {}", row_ids(granted));
                rows.push([name.to_string().into(), grantee.into(), privilege.into(), None::<&str>.into()]);
            }
        }
        for (grantee, held) in table.disclosure.parties().filter(|(grantee, _)| sees(grantee)) {
            for (constraint, columns) in by_constraint(held, &catalog.hidden_columns(&reader, name)?) {
                rows.push([
                    name.to_string().into(),
                    grantee.into(),
                    format!("SELECT {}", constraint.name()).into(),
                    columns.into(),
                ]);
            }
        }
    }
    rows.finish()
}

/// Such as `rowid 2, 5 to 9`.
fn row_ids(rows: &RowIds) -> String {
    const SHOWN: usize = 8;
    let runs = rows.runs().take(SHOWN).map(|run| match run.into_inner() {
        (first, last) if first == last => first.to_string(),
        (first, last) => format!("{first} to {last}"),
    });
    let rest = rows.runs().nth(SHOWN).map(|_| format!("... ({} rows)", rows.count()));
    format!("rowid {}", runs.chain(rest).collect::<Vec<_>>().join(", "))
}

/// Each constraint with the columns that have it, and then with none those that are for all the others.
fn by_constraint(held: &Constraints, hidden: &BTreeSet<String>) -> Vec<(Constraint, Option<String>)> {
    let columns_with = |constraint: Constraint| {
        let columns = held
            .columns
            .iter()
            .filter(|(column, own)| own.contains(&constraint) && !hidden.contains(*column));
        Some((constraint, Some(names(columns.map(|(column, _)| column))?)))
    };
    Constraint::ALL
        .into_iter()
        .rev()
        .filter_map(columns_with)
        .chain(held.others.iter().map(|constraint| (*constraint, None)))
        .collect()
}

pub(super) fn rules(catalog: &RoleCatalog, only: Option<&TableName>) -> Result<RecordBatch> {
    let reader = catalog.reader()?;
    let columns =
        ["table", "name", "kind", "command", "column", "to", "except", "using", "with_check", "run_as"];
    let mut rows = Listing::new(columns.map(|name| (name, TEXT)));
    for (table, relation) in catalog.known(&reader).filter(|(name, _)| only.is_none_or(|only| only == *name))
    {
        let controls = reader.controls(table, relation);
        let own = if controls { Vec::new() } else { own_rules(catalog, &reader, table, relation)? };
        for (name, rule) in relation.rules.iter().filter(|(name, _)| controls || own.contains(name)) {
            let (kind, command, using, check) = describe(name, rule);
            let public = [
                Some(table.to_string()),
                Some(name.name.clone()),
                Some(kind),
                command,
                rule.masked_column().map(Into::into),
            ];
            let run_as = rule.run_as.as_ref().map(|run_as| run_as.role.clone());
            let private = [
                names(&rule.to),
                names(&rule.except),
                using.map(current_text),
                check.map(current_text),
                run_as,
            ];
            let mut cells = public.into_iter().chain(private.into_iter().filter(|_| controls));
            rows.push(std::array::from_fn(|_| cells.next().flatten().into()));
        }
    }
    rows.finish()
}

/// The rules that bind the reader, without masks on columns that it cannot see.
fn own_rules<'r>(
    catalog: &RoleCatalog,
    reader: &Reader,
    table: &TableName,
    relation: &'r Relation,
) -> Result<Vec<&'r RuleName>> {
    let hidden = catalog.hidden_columns(reader, table)?;
    let masks = reader
        .masks(relation)
        .into_iter()
        .filter(|(_, mask)| mask.masked_column().is_some_and(|column| !hidden.contains(column)));
    Ok(reader.row_rules(relation).iter().map(|rule| rule.name).chain(masks.map(|(name, _)| name)).collect())
}

/// Its kind, its command, its `USING` and its `WITH CHECK`.
fn describe<'r>(
    name: &RuleName,
    rule: &'r Rule,
) -> (String, Option<String>, Option<&'r BoundSql>, Option<&'r BoundSql>) {
    match &rule.effect {
        Effect::Filter(sql) | Effect::Mask { value: sql, .. } => {
            (name.kind.to_string(), None, Some(sql), None)
        }
        Effect::Policy(policy) => {
            let kind = if policy.permissive { "permissive policy" } else { "restrictive policy" };
            let command = policy.command.map_or("ALL".into(), |command| command.to_string());
            (kind.into(), Some(command), policy.using.as_ref(), policy.check.as_ref())
        }
    }
}

fn names<'a>(names: impl IntoIterator<Item = &'a String>) -> Option<String> {
    Some(quote_names(names)).filter(|list| !list.is_empty())
}
