//! `DROP TABLE` and `DROP VIEW`.

use std::collections::BTreeSet;

use cordon_policy::marker::is_administration_table;
use cordon_policy::{Dependent, RelationKind, TableName};

use super::tokens::Name;
use super::{Context, Outcome, Tokens, Work};
use crate::catalog::require_maker;
use crate::{Error, Result, SqlState};

pub(crate) struct DropRelations {
    command: &'static str,
    if_exists: bool,
    names: Vec<Name>,
    cascade: bool,
}

impl DropRelations {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let Some(command) = tokens.eat_any(&["DROP TABLE", "DROP EXTERNAL TABLE", "DROP VIEW"]) else {
            return Ok(None);
        };
        let (if_exists, names) = (tokens.eat("IF EXISTS"), tokens.list(Tokens::table)?);
        let cascade = tokens.cascade();
        Ok(Some(Work::Drop(Self { command, if_exists, names, cascade })))
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        let mut doomed = BTreeSet::new();
        for written in &self.names {
            match droppable(written, context) {
                Ok(name) => {
                    let noun = context.catalog.snapshot.relation(&name)?.noun();
                    if (noun == "view") != (self.command == "DROP VIEW") {
                        return Err(Error::new(SqlState::WrongKind, format!("{name} is a {noun}"))
                            .with_hint(format!("use DROP {}", noun.to_uppercase())));
                    }
                    doomed.insert(name);
                }
                Err(error) => {
                    context.skip_or_fail(self.if_exists && error.state() == SqlState::UnknownTable, error)?
                }
            }
        }
        drop_relations(doomed, self.cascade, context)?;
        Ok(Outcome::done(self.command))
    }
}

/// What is derived has no owner, and is its maker's to drop.
fn droppable(written: &Name, context: &Context) -> Result<TableName> {
    let name = written.existing(&context.catalog)?;
    match &context.catalog.snapshot.relation(&name)?.derivation {
        Some(derivation) => require_maker(&name, derivation, &context.catalog.reader()?).map(|()| name),
        None => context.controlled(written),
    }
}

/// With `cascade` the views that read them, and all that derives from them, go too. A rule never does: losing it would open its table.
pub(super) fn drop_relations(
    mut doomed: BTreeSet<TableName>,
    cascade: bool,
    context: &mut Context,
) -> Result<()> {
    let mut unvisited: Vec<_> = doomed.iter().cloned().collect();
    while let Some(name) = unvisited.pop().filter(|_| cascade) {
        let views =
            context.rules().dependents(&name, None).into_iter().filter(|dependent| dependent.rule.is_none());
        for view in views.filter(|view| doomed.insert(view.table.clone())) {
            context.notice(format!("dropping {} too", describe(&view, context)?));
            unvisited.push(view.table);
        }
    }
    for name in &doomed {
        let mut dependents = context.rules().dependents(name, None).into_iter();
        if let Some(survivor) = dependents.find(|dependent| !doomed.contains(&dependent.table)) {
            return Err(still_needed(&name.to_string(), &survivor, context)?);
        }
        if is_administration_table(&name.name) {
            context.require_superuser("drop what decides marker roles")?;
        }
        let snapshot = &context.catalog.snapshot;
        // Another program may have dropped the table, and left its rules behind.
        if let (RelationKind::Stored(_), Ok(table)) = (&snapshot.relation(name)?.kind, snapshot.table(name)) {
            if table.has_side_effects {
                context.require_superuser(&format!(
                    "drop {name}, which has triggers, cascades or generated columns"
                ))?;
            }
            context.catalog.storage.with(|store| store.drop_table(table))?;
        }
    }
    context.edit_with_tables(|catalog| catalog.relations.retain(|name, _| !doomed.contains(name)))
}

pub(super) fn still_needed(what: &str, by: &Dependent, context: &Context) -> Result<Error> {
    let hint =
        if by.rule.is_some() { "drop that rule first" } else { "have that dropped first, or add CASCADE" };
    Ok(Error::new(SqlState::StillNeeded, format!("{what} is needed by {}", describe(by, context)?))
        .with_hint(hint))
}

/// By name only if the current role may know of it.
fn describe(dependent: &Dependent, context: &Context) -> Result<String> {
    let (table, reader) = (&dependent.table, context.catalog.reader()?);
    let relation = context.catalog.snapshot.relation(table)?;
    Ok(match &dependent.rule {
        Some(rule) if reader.controls(table, relation) => format!("{rule} on {table}"),
        Some(_) => "a rule of another owner".into(),
        None if reader.knows_of(table, relation) => format!("{} {table}", relation.noun()),
        None if relation.derivation.is_some() => format!("derived table {table}"),
        None => "a view of another owner".into(),
    })
}
