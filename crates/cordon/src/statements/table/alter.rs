//! `ALTER TABLE` and `ALTER VIEW`.

use cordon_policy::marker::Combination;
use cordon_policy::{RelationKind, TableName};
use cordon_store::name_in_file;
use sqlparser::ast::Expr;

use super::definition::{ColumnDefinition, Constraint, parse_default};
use super::{columns, constraints, sealing};
use crate::statements::tokens::{Fragment, Name};
use crate::statements::views::security_invoker;
use crate::statements::{Context, Outcome, Tokens, disclosure};
use crate::{Error, Result, SqlState};

pub(crate) struct AlterTable {
    command: &'static str,
    if_exists: bool,
    name: Name,
    actions: Vec<Action>,
}

enum Action {
    AddColumn {
        column: Box<ColumnDefinition>,
        if_not_exists: bool,
    },
    DropColumn {
        name: String,
        if_exists: bool,
        cascade: bool,
    },
    RenameColumn {
        from: String,
        to: String,
    },
    SetDefault {
        column: String,
        default: Option<Box<Fragment<Expr>>>,
    },
    AddConstraint(Constraint),
    DropConstraint {
        name: String,
        if_exists: bool,
    },
    Rename(String),
    Owner(String),
    Encryption(bool),
    Checksums(bool),
    RowSecurity(bool),
    ForceRowSecurity(bool),
    /// Without a value, an option goes back to its default.
    Options(Vec<(String, Option<String>)>),
}

impl AlterTable {
    pub(super) fn parse(tokens: &mut Tokens, command: &'static str) -> Result<Self> {
        let if_exists = tokens.eat("IF EXISTS");
        tokens.eat("ONLY");
        Ok(Self { command, if_exists, name: tokens.table()?, actions: tokens.list(Action::parse)? })
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        match context.controlled_in_full(&self.name).await {
            Ok(mut name) => {
                for action in self.actions {
                    action.run(&mut name, context).await?;
                }
            }
            Err(error) => {
                context.skip_or_fail(self.if_exists && error.state() == SqlState::UnknownTable, error)?
            }
        }
        Ok(Outcome::done(self.command))
    }
}

impl Action {
    fn parse(tokens: &mut Tokens) -> Result<Self> {
        tokens.refuse(&["SET SCHEMA"], "copy the table with CREATE TABLE ... AS SELECT")?;
        let verbs = [
            "ADD", "DROP", "RENAME", "ALTER", "OWNER TO", "ENABLE", "DISABLE", "FORCE", "NO FORCE", "SET",
            "RESET",
        ];
        Ok(match tokens.expect_any(&verbs)? {
            "ADD" => match Constraint::parse(tokens)? {
                Some(constraint) => Self::AddConstraint(constraint),
                None => {
                    tokens.eat("COLUMN");
                    Self::AddColumn {
                        if_not_exists: tokens.eat("IF NOT EXISTS"),
                        column: Box::new(ColumnDefinition::parse(tokens)?),
                    }
                }
            },
            "DROP" => {
                let is_constraint = tokens.eat_any(&["CONSTRAINT", "COLUMN"]) == Some("CONSTRAINT");
                let (if_exists, name) = (tokens.eat("IF EXISTS"), tokens.name()?);
                let cascade = tokens.cascade();
                if is_constraint {
                    Self::DropConstraint { name, if_exists }
                } else {
                    Self::DropColumn { name, if_exists, cascade }
                }
            }
            "RENAME" if tokens.eat("TO") => Self::Rename(tokens.name()?),
            "RENAME" => {
                tokens.eat("COLUMN");
                let from = tokens.name()?;
                tokens.expect("TO")?;
                Self::RenameColumn { from, to: tokens.name()? }
            }
            "ALTER" => {
                tokens.eat("COLUMN");
                let column = tokens.name()?;
                tokens.refuse(
                    &["TYPE", "SET DATA TYPE"],
                    "add a column of the new type, fill it, and drop the old one",
                )?;
                tokens.refuse(
                    &["SET NOT NULL", "DROP NOT NULL"],
                    "a CHECK (column IS NOT NULL) can be added and dropped",
                )?;
                let has_default = tokens.expect_any(&["SET DEFAULT", "DROP DEFAULT"])? == "SET DEFAULT";
                Self::SetDefault {
                    column,
                    default: has_default.then(|| parse_default(tokens).map(Box::new)).transpose()?,
                }
            }
            "OWNER TO" => Self::Owner(tokens.grantee()?),
            verb @ ("SET" | "RESET") => Self::Options(
                tokens
                    .options()?
                    .into_iter()
                    .map(|(name, value)| (name, (verb == "SET").then_some(value)))
                    .collect(),
            ),
            verb @ ("FORCE" | "NO FORCE") => {
                tokens.expect("ROW LEVEL SECURITY")?;
                Self::ForceRowSecurity(verb == "FORCE")
            }
            verb => match tokens.expect_any(&["ROW LEVEL SECURITY", "ENCRYPTION", "CHECKSUMS"])? {
                "ENCRYPTION" => Self::Encryption(verb == "ENABLE"),
                "CHECKSUMS" => Self::Checksums(verb == "ENABLE"),
                _ => Self::RowSecurity(verb == "ENABLE"),
            },
        })
    }

    async fn run(self, table: &mut TableName, context: &mut Context) -> Result<()> {
        match self {
            Self::AddColumn { column, if_not_exists } => {
                columns::add(table, *column, if_not_exists, context).await
            }
            Self::DropColumn { name, if_exists, cascade } => {
                columns::remove(table, &name, if_exists, cascade, context)
            }
            Self::RenameColumn { from, to } => columns::rename(table, &from, &to, context),
            Self::SetDefault { column, default } => {
                columns::set_default(table, &column, default.map(|sql| *sql), context).await
            }
            Self::AddConstraint(constraint) => constraints::add(table, constraint, context).await,
            Self::DropConstraint { name, if_exists } => constraints::remove(table, &name, if_exists, context),
            Self::Rename(to) => rename(table, to, context),
            Self::Owner(owner) => {
                // A view lends its owner's rights, so nobody may be made one's owner by a stranger.
                context.require_membership(&owner)?;
                context.edit_relation(table, |relation| relation.owner = owner)
            }
            Self::Encryption(is_enabled) => sealing::set_encryption(table, is_enabled, context),
            Self::Checksums(is_enabled) => sealing::set_checksums(table, is_enabled, context),
            Self::RowSecurity(is_enabled) => set_row_security(table, is_enabled, context),
            Self::ForceRowSecurity(is_forced) => {
                context.edit_relation(table, |relation| relation.force_row_security = is_forced)
            }
            Self::Options(options) => options
                .iter()
                .try_for_each(|(name, value)| set_option(table, name, value.as_deref(), context)),
        }
    }
}

fn rename(name: &mut TableName, to: String, context: &mut Context) -> Result<()> {
    let new = TableName::new(&name.schema, to);
    context.require_unreserved(&new)?;
    context.is_free(&new, false)?;
    let snapshot = &context.catalog.snapshot;
    if matches!(snapshot.relation(name)?.kind, RelationKind::Stored(_)) {
        let table = snapshot.table(name)?;
        context.catalog.storage.with(|store| store.rename_table(table, &name_in_file(&new)))?;
    }
    context.edit_with_tables(|catalog| catalog.rename_relation(name, &new))?;
    *name = new;
    Ok(())
}

fn set_row_security(table: &TableName, is_enabled: bool, context: &mut Context) -> Result<()> {
    if !is_enabled {
        sealing::require_no_row_grants(table, context)?;
    }
    context.edit_relation(table, |relation| relation.row_security = is_enabled)?;
    let denies = context.catalog.snapshot.relation(table)?.has_had_policy
        || context.rules().database.deny_without_policy;
    if is_enabled && !denies {
        context.notice(format!(
            "{table} has no policy yet, and until its first, grants still reach every row; \
             to deny at once as PostgreSQL does: ALTER DATABASE main SET (row_security_default = 'deny')"
        ));
    }
    Ok(())
}

fn set_option(table: &TableName, option: &str, value: Option<&str>, context: &mut Context) -> Result<()> {
    if disclosure::set_option(table, option, value, context)? {
        return Ok(());
    }
    if let Some(view) = context.catalog.snapshot.relation(table)?.view() {
        let mut view = view.clone();
        view.security_invoker = security_invoker(view.security_invoker, option, value.unwrap_or("false"))?;
        return context.edit_relation(table, |relation| relation.kind = RelationKind::View(view));
    }
    let combination = match (option, value.map(str::to_lowercase).as_deref()) {
        ("marker_combination", Some("any")) => Combination::Any,
        ("marker_combination", Some("all") | None) => Combination::All,
        _ => {
            return Err(Error::new(
                SqlState::BadArgument,
                "a table's options are group_threshold, entity, require_approval, and marker_combination = 'all' or 'any'",
            ));
        }
    };
    context.edit_relation(table, |relation| relation.marker_combination = combination)
}
