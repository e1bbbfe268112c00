//! `CREATE`, `ALTER` and `DROP` of row filters, masks and policies.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_policy::{
    BoundSql, Effect, PUBLIC, Policy, Privilege, Rule, RuleKind, RuleName, RunAs, TableName, quote_name,
};
use sqlparser::ast::Expr;

use super::tokens::{Fragment, Name};
use super::{Context, Outcome, Tokens, Work};
use crate::catalog::{RoleCatalog, guard_name};
use crate::{Error, Result, SqlState};

const KINDS: [(&str, RuleKind); 3] =
    [("ROW FILTER", RuleKind::RowFilter), ("MASK", RuleKind::Mask), ("POLICY", RuleKind::Policy)];

pub(crate) struct RuleStatement {
    name: RuleName,
    table: Name,
    action: Action,
}

enum Action {
    Create(Clauses),
    Replace(Clauses),
    Alter(Clauses),
    Rename(RuleName),
    Drop { if_exists: bool },
}

/// What follows `ON table`. Each kind of rule has some of these.
#[derive(Default)]
struct Clauses {
    column: Option<String>,
    restrictive: bool,
    command: Option<Privilege>,
    to: Option<Vec<String>>,
    except: Option<Vec<String>>,
    using: Option<Fragment<Expr>>,
    check: Option<Fragment<Expr>>,
    run_as: Option<String>,
}

impl RuleStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let mut phrases = ["CREATE", "CREATE OR REPLACE", "ALTER", "DROP"]
            .into_iter()
            .flat_map(|verb| KINDS.map(|kind| (verb, kind)));
        let Some((verb, (_, kind))) = phrases.find(|(verb, (noun, _))| tokens.eat(&format!("{verb} {noun}")))
        else {
            return Ok(None);
        };
        let if_exists = verb == "DROP" && tokens.eat("IF EXISTS");
        let name = RuleName { kind, name: tokens.name()? };
        tokens.expect("ON")?;
        let table = tokens.table()?;
        let action = match verb {
            "CREATE" => Action::Create(Clauses::parse_new(tokens, kind)?),
            "CREATE OR REPLACE" => Action::Replace(Clauses::parse_new(tokens, kind)?),
            "ALTER" if tokens.eat("RENAME TO") => Action::Rename(RuleName { kind, name: tokens.name()? }),
            "ALTER" => Action::Alter(Clauses::default().parse_rest(tokens, kind)?),
            _ => {
                tokens.cascade();
                Action::Drop { if_exists }
            }
        };
        Ok(Some(Work::Rule(Box::new(Self { name, table, action }))))
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let Self { name, table, action } = self;
        let command = action.command(name.kind);
        if matches!(action, Action::Drop { if_exists: true })
            && context.catalog.find(&table.reference).is_none()
        {
            return Ok(
                Outcome::done(command).noting(format!("table {} does not exist; skipped", table.reference))
            );
        }
        let table = context.controlled_in_full(&table).await?;
        let rules = context.catalog.snapshot.relation(&table)?.rules.clone();
        let taken =
            |name: &RuleName| Error::new(SqlState::Duplicate, format!("{name} on {table} already exists"));
        let existing = rules.get(&name).cloned().ok_or_else(|| {
            let of_its_kind =
                rules.keys().filter(|other| other.kind == name.kind).map(|other| other.name.as_str());
            Error::new(SqlState::UnknownObject, format!("{name} on {table} does not exist"))
                .suggesting(&name.name, of_its_kind)
        });
        let replacement = match action {
            Action::Create(_) if existing.is_ok() => return Err(taken(&name)),
            Action::Create(clauses) | Action::Replace(clauses) => {
                let blank = clauses.blank_rule(name.kind, &table, context)?;
                Some((name.clone(), clauses.apply(blank, &table, context).await?))
            }
            Action::Alter(clauses) => {
                Some((name.clone(), clauses.apply(Arc::unwrap_or_clone(existing?), &table, context).await?))
            }
            Action::Rename(new) if rules.contains_key(&new) => return Err(taken(&new)),
            Action::Rename(new) => Some((new, Arc::unwrap_or_clone(existing?))),
            Action::Drop { if_exists } => {
                existing.map(drop).or_else(|unknown| context.skip_or_fail(if_exists, unknown))?;
                None
            }
        };
        let is_new = replacement.is_some();
        context.edit_relation(&table, |relation| {
            relation.rules.remove(&name);
            relation.has_had_policy |= is_new && name.kind == RuleKind::Policy;
            relation.rules.extend(replacement.map(|(name, rule)| (name, Arc::new(rule))));
        })?;
        if is_new {
            context.notices.extend(surprise(&context.catalog, &table, name.kind));
        }
        Ok(Outcome::done(command))
    }
}

impl Action {
    fn command(&self, kind: RuleKind) -> &'static str {
        let [create, alter, drop] = match kind {
            RuleKind::RowFilter => ["CREATE ROW FILTER", "ALTER ROW FILTER", "DROP ROW FILTER"],
            RuleKind::Mask => ["CREATE MASK", "ALTER MASK", "DROP MASK"],
            RuleKind::Policy => ["CREATE POLICY", "ALTER POLICY", "DROP POLICY"],
        };
        match self {
            Self::Create(_) | Self::Replace(_) => create,
            Self::Alter(_) | Self::Rename(_) => alter,
            Self::Drop { .. } => drop,
        }
    }
}

impl Clauses {
    fn parse_new(tokens: &mut Tokens, kind: RuleKind) -> Result<Self> {
        let mut clauses = Self::default();
        match kind {
            RuleKind::RowFilter => {}
            RuleKind::Mask => clauses.column = Some(tokens.in_brackets(Tokens::name)?),
            RuleKind::Policy => {
                let strength =
                    tokens.after("AS", |tokens| tokens.expect_any(&["PERMISSIVE", "RESTRICTIVE"]))?;
                clauses.restrictive = strength.or_else(|| tokens.eat_any(&["PERMISSIVE", "RESTRICTIVE"]))
                    == Some("RESTRICTIVE");
                let command = tokens.after("FOR", |tokens| {
                    tokens.expect_any(&["ALL", "SELECT", "INSERT", "UPDATE", "DELETE"])
                })?;
                clauses.command = Privilege::ON_TABLES
                    .into_iter()
                    .find(|privilege| command == Some(&privilege.to_string()));
            }
        }
        let clauses = clauses.parse_rest(tokens, kind)?;
        if kind != RuleKind::Policy && clauses.using.is_none() {
            return tokens.expected("USING");
        }
        Ok(clauses)
    }

    fn parse_rest(mut self, tokens: &mut Tokens, kind: RuleKind) -> Result<Self> {
        self.to = tokens.after("TO", |tokens| tokens.list(Tokens::grantee))?;
        self.except = tokens.after("EXCEPT", |tokens| tokens.list(Tokens::grantee))?;
        self.using = tokens.after("USING", Tokens::condition)?;
        if kind == RuleKind::Policy {
            self.check = tokens.after("WITH CHECK", Tokens::condition)?;
        }
        self.run_as = tokens.after("RUN AS", Tokens::name)?;
        Ok(self)
    }

    /// A rule for everyone, with no expression yet.
    fn blank_rule(&self, kind: RuleKind, table: &TableName, context: &Context) -> Result<Rule> {
        let effect = match (&self.column, kind) {
            (Some(column), _) => {
                Effect::Mask { column: context.column(table, column)?, value: BoundSql::default() }
            }
            (None, RuleKind::Policy) => Effect::Policy(Box::new(Policy {
                permissive: !self.restrictive,
                command: self.command,
                using: None,
                check: None,
            })),
            (None, RuleKind::RowFilter | RuleKind::Mask) => Effect::Filter(BoundSql::default()),
        };
        Ok(Rule { to: BTreeSet::from([PUBLIC.into()]), except: BTreeSet::new(), run_as: None, effect })
    }

    /// `rule` with each clause that was given in place of its own.
    async fn apply(self, mut rule: Rule, table: &TableName, context: &mut Context) -> Result<Rule> {
        rule.to = self.to.map_or(rule.to, BTreeSet::from_iter);
        rule.except = self.except.map_or(rule.except, BTreeSet::from_iter);
        context.require_grantees(rule.to.iter().chain(&rule.except))?;
        // Whoever changes a rule that borrows rights must be able to borrow them too.
        if let Some(role) = self.run_as.or_else(|| rule.run_as.as_ref().map(|run_as| run_as.role.clone())) {
            let earlier = rule.run_as.filter(|run_as| run_as.role == role).map(|run_as| run_as.authors);
            rule.run_as = Some(borrow_rights(role, earlier.unwrap_or_default(), context)?);
        }

        // The first write makes the secret that `mask_hash` needs.
        context.edit(|_| {})?;
        let using = bind(self.using, table, rule.masked_column(), context).await?;
        let check = bind(self.check, table, None, context).await?;
        match &mut rule.effect {
            Effect::Filter(sql) | Effect::Mask { value: sql, .. } => {
                *sql = using.unwrap_or_else(|| sql.clone())
            }
            Effect::Policy(policy) => {
                (policy.using, policy.check) = (using.or(policy.using.take()), check.or(policy.check.take()));
                require_fitting_clauses(policy)?;
            }
        }
        Ok(rule)
    }
}

fn borrow_rights(role: String, mut authors: BTreeSet<String>, context: &Context) -> Result<RunAs> {
    context.require_membership(&role)?;
    let identity = &context.catalog.identity;
    let is_bound = |author: &&str| {
        *author != role && context.rules().member(author).is_some_and(|author| !author.is_superuser())
    };
    authors.extend(identity.retained().chain([identity.user()]).filter(is_bound).map(String::from));
    Ok(RunAs { role, authors })
}

/// Plans the expression in full, with its author's rights.
async fn bind(
    sql: Option<Fragment<Expr>>,
    table: &TableName,
    column: Option<&str>,
    context: &Context,
) -> Result<Option<BoundSql>> {
    let Some(Fragment { text, tree }) = sql else { return Ok(None) };
    let settings = Arc::new(context.catalog.settings.also_searching(&table.schema));
    let mut planner = RoleCatalog { settings, ..RoleCatalog::clone(&context.catalog) }.planner();
    let bound = planner.bind_rule(&guard_name(table), column, &text, tree).await?;
    context.require_grantees(&bound.roles)?;
    Ok(Some(bound))
}

fn require_fitting_clauses(policy: &Policy) -> Result<()> {
    let misfit = match policy.command {
        Some(Privilege::Select | Privilege::Delete) if policy.check.is_some() => {
            "a SELECT or DELETE policy takes only USING"
        }
        Some(Privilege::Insert) if policy.using.is_some() => "an INSERT policy takes only WITH CHECK",
        _ => return Ok(()),
    };
    Err(Error::new(SqlState::Syntax, misfit))
}

/// What the author of a new rule would not expect.
fn surprise(catalog: &RoleCatalog, table: &TableName, kind: RuleKind) -> Option<String> {
    let rules = &catalog.snapshot.catalog;
    let relation = rules.relations.get(table)?;
    match kind {
        RuleKind::RowFilter => None,
        RuleKind::Policy => (!relation.row_security).then(|| {
            format!("policies do nothing until you run: ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        }),
        RuleKind::Mask => rules.roles.keys().find_map(|role| {
            let [first, second] = rules.reader(role, [])?.mask_clashes(relation).first()?.masks;
            Some(format!(
                "{first} and {second} both apply to role {}, which cannot read {table} until one spares it",
                quote_name(role)
            ))
        }),
    }
}
