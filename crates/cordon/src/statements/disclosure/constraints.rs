//! The constraints in a `GRANT` or `REVOKE`, and a table's options for them.

use cordon_policy::disclosure::{Constraint, Constraints};
use cordon_policy::{TableName, quote_name};
use sqlparser::tokenizer::Token;

use crate::statements::tokens::boolean;
use crate::statements::{Context, Tokens};
use crate::{Error, Result, SqlState};

/// A group keeps up to this many ids in memory.
const MAX_THRESHOLD: u32 = 100_000;

/// Each constraint with its columns as they were written.
#[derive(Default)]
pub(in crate::statements) struct ConstraintGrant(Vec<(Constraint, Vec<String>)>);

impl ConstraintGrant {
    /// Reads what follows `SELECT`, if that is a constraint.
    pub(in crate::statements) fn parse_one(&mut self, tokens: &mut Tokens) -> Result<bool> {
        if !matches!(tokens.peek(0), Token::Word(_))
            || ["ON", "TO", "FROM"].iter().any(|word| tokens.sees(word))
        {
            return Ok(false);
        }
        let (place, name) = (tokens.place(), tokens.name()?.to_uppercase());
        let names = Constraint::ALL.map(Constraint::name);
        let constraint = Constraint::named(&name).ok_or_else(|| {
            Error::new(SqlState::Syntax, format!("there is no constraint {name}"))
                .with_hint(format!("there are {}", names.join(", ")))
                .suggesting(&name, names)
                .at(place)
        })?;
        self.0.push((constraint, tokens.column_names()?));
        Ok(true)
    }

    pub(in crate::statements) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(in crate::statements) fn give(
        &self,
        table: &TableName,
        grantees: &[String],
        context: &mut Context,
    ) -> Result<()> {
        let given = self.resolve(table, context)?;
        context.edit_relation(table, |relation| {
            grantees.iter().for_each(|grantee| relation.disclosure.give(grantee, &given))
        })
    }

    pub(in crate::statements) fn take(
        &self,
        table: &TableName,
        grantees: &[String],
        context: &mut Context,
    ) -> Result<()> {
        let (taken, before) = (self.resolve(table, context)?, context.rules().clone());
        context.edit_relation(table, |relation| {
            grantees.iter().for_each(|grantee| relation.disclosure.take(grantee, &taken))
        })?;
        if before.relations.get(table) == context.rules().relations.get(table) {
            context.notice(format!(
                "no such constraint on {table} was granted; SHOW GRANTS lists those that were"
            ));
        } else if let Some(role) = before.freed_from_constraints(context.rules(), table) {
            context.notice(format!(
                "{} has no constraint on {table} any more, and so reads it in full through another grant",
                quote_name(role)
            ));
        }
        Ok(())
    }

    /// For `REVOKE SELECT`, which must never leave a role with more than it had.
    pub(in crate::statements) fn take_all(
        table: &TableName,
        grantee: &str,
        context: &mut Context,
    ) -> Result<()> {
        let before = context.rules().clone();
        if !context.catalog.snapshot.relation(table)?.disclosure.parties().any(|(party, _)| party == grantee)
        {
            return Ok(());
        }
        context.edit_relation(table, |relation| drop(relation.disclosure.take_all(grantee)))?;
        let Some(role) = before.freed_from_constraints(context.rules(), table) else { return Ok(()) };
        context.notice(format!(
            "without constraints {} would read all of {table} through another grant, so {} now holds SELECT UNKNOWN",
            quote_name(role),
            quote_name(grantee)
        ));
        context.edit_relation(table, |relation| relation.disclosure.give(grantee, &Constraints::nothing()))
    }

    fn resolve(&self, table: &TableName, context: &Context) -> Result<Constraints> {
        require_table(table, context)?;
        let mut resolved = Constraints::default();
        for (constraint, columns) in &self.0 {
            resolved.others.extend(columns.is_empty().then_some(constraint));
            for column in columns {
                resolved.columns.entry(context.column(table, column)?).or_default().insert(*constraint);
            }
        }
        Ok(resolved)
    }
}

/// Sets or, without a value, resets `option`. Gives `false` if that is none of these.
pub(in crate::statements) fn set_option(
    table: &TableName,
    option: &str,
    value: Option<&str>,
    context: &mut Context,
) -> Result<bool> {
    let mut disclosure = context.catalog.snapshot.relation(table)?.disclosure.clone();
    match option {
        "group_threshold" => disclosure.group_threshold = value.map(threshold).transpose()?,
        "entity" => disclosure.entity = value.map(|column| entity(table, column, context)).transpose()?,
        "require_approval" => {
            disclosure.require_approval = value.map_or(Ok(false), |value| boolean(option, value))?
        }
        _ => return Ok(false),
    }
    require_table(table, context)?;
    context.edit_relation(table, |relation| relation.disclosure = disclosure).map(|()| true)
}

fn threshold(value: &str) -> Result<u32> {
    let threshold = value.parse().ok().filter(|threshold| (1..=MAX_THRESHOLD).contains(threshold));
    threshold.ok_or_else(|| {
        Error::new(
            SqlState::BadArgument,
            format!("group_threshold is a whole number from 1 to {MAX_THRESHOLD}"),
        )
    })
}

fn entity(table: &TableName, written: &str, context: &Context) -> Result<String> {
    let column = context
        .column(table, written)
        .or_else(|unknown| context.column(table, &written.to_lowercase()).or(Err(unknown)))?;
    if context.catalog.snapshot.columns(table)?.field_with_name(&column)?.data_type().is_nested() {
        return Err(Error::new(SqlState::WrongType, "an entity cannot be a list, struct or map"));
    }
    Ok(column)
}

fn require_table(table: &TableName, context: &Context) -> Result<()> {
    if context.catalog.snapshot.relation(table)?.view().is_none() {
        return Ok(());
    }
    Err(Error::new(SqlState::Unsupported, format!("{table} is a view, and constraints belong on tables"))
        .with_hint("set them on the tables that it reads; they bind a party through any view"))
}
