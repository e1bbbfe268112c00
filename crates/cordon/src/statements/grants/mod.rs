//! `GRANT` and `REVOKE` of privileges.

mod notices;

use cordon_policy::sealing::ON_ROWS;
use cordon_policy::{Catalog, Grant, Grants, Privilege, TableName};
use sqlparser::ast::Expr;

use self::notices::{remaining_access, surprise};
use super::context::require_database;
use super::disclosure::ConstraintGrant;
use super::roles::RoleStatement;
use super::row_grants::RowGrant;
use super::tokens::Name;
use super::{Context, Outcome, Tokens, Work};
use crate::{Error, Result, SqlState};

const PRIVILEGES: [&str; 7] = ["ALL PRIVILEGES", "ALL", "SELECT", "INSERT", "UPDATE", "DELETE", "CREATE"];
const OTHER_PRIVILEGES: [&str; 8] =
    ["TRUNCATE", "REFERENCES", "TRIGGER", "USAGE", "CONNECT", "EXECUTE", "TEMP", "TEMPORARY"];

pub(crate) struct GrantStatement {
    is_grant: bool,
    /// With its columns as they were written.
    grant: Grant,
    constraints: ConstraintGrant,
    is_all: bool,
    on: Object,
    grantees: Vec<String>,
}

enum Object {
    Database,
    Tables(Vec<Name>),
    /// The tables and views that it has now.
    Schema(String),
}

impl GrantStatement {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        let Some(is_grant) = tokens.eat_any(&["GRANT", "REVOKE"]).map(|word| word == "GRANT") else {
            return Ok(None);
        };
        if !PRIVILEGES.iter().chain(&OTHER_PRIVILEGES).any(|privilege| tokens.sees(privilege)) {
            return RoleStatement::parse_membership(tokens, is_grant).map(Work::Role).map(Some);
        }
        let mut statement = Self {
            is_grant,
            grant: Grant::default(),
            constraints: ConstraintGrant::default(),
            is_all: false,
            on: Object::Database,
            grantees: Vec::new(),
        };
        tokens.list(|tokens| statement.parse_privilege(tokens))?;
        tokens.expect("ON")?;
        tokens.refuse(
            &["SCHEMA"],
            "schemas have no privileges of their own; grant on tables, or ON DATABASE main",
        )?;
        if tokens.eat("DATABASE") {
            require_database(&tokens.name()?)?;
        } else if tokens.eat("ALL TABLES IN SCHEMA") {
            statement.on = Object::Schema(tokens.name()?);
        } else {
            tokens.eat("TABLE");
            statement.on = Object::Tables(tokens.list(Tokens::table)?);
        }
        tokens.expect(if is_grant { "TO" } else { "FROM" })?;
        statement.grantees = tokens.list(Tokens::grantee)?;
        tokens.refuse(&["WITH GRANT OPTION"], "only an owner or a superuser grants")?;
        if let Some(condition) = tokens.after("WHERE", Tokens::expression)? {
            return statement.on_rows(condition).map(|grant| Some(Work::RowGrant(Box::new(grant))));
        }
        tokens.cascade();
        Ok(Some(Work::Grant(statement)))
    }

    fn on_rows(self, condition: Expr) -> Result<RowGrant> {
        let Self { is_grant, grant, constraints, is_all, on, grantees } = self;
        let is_plain = grant.columns.is_empty() && constraints.is_empty();
        match &on {
            Object::Tables(tables)
                if let [table] = tables.as_slice()
                    && is_plain
                    && grant.privileges.iter().all(|privilege| ON_ROWS.contains(privilege)) =>
            {
                let privileges = if is_all { ON_ROWS.into() } else { grant.privileges.into_iter().collect() };
                Ok(RowGrant { is_grant, privileges, table: table.clone(), grantees, condition })
            }
            _ => Err(Error::new(
                SqlState::InvalidGrant,
                "only SELECT, UPDATE and DELETE are granted on rows, of one table",
            )
            .with_hint("for new rows or for columns, use CREATE POLICY or CREATE MASK")),
        }
    }

    fn parse_privilege(&mut self, tokens: &mut Tokens) -> Result<()> {
        tokens.refuse(
            &OTHER_PRIVILEGES,
            "the privileges are SELECT, INSERT, UPDATE, DELETE, and CREATE on the database",
        )?;
        let place = tokens.place();
        let privilege = match tokens.expect_any(&PRIVILEGES)? {
            "SELECT" if self.constraints.parse_one(tokens)? => return Ok(()),
            "SELECT" => Some(Privilege::Select),
            "INSERT" => Some(Privilege::Insert),
            "UPDATE" => Some(Privilege::Update),
            "DELETE" => Some(Privilege::Delete),
            "CREATE" => Some(Privilege::Create),
            _ => None,
        };
        match (privilege, tokens.column_names()?) {
            (Some(privilege), columns) if columns.is_empty() => self.grant.privileges.extend([privilege]),
            (None, columns) if columns.is_empty() => self.is_all = true,
            (Some(Privilege::Select), columns) => self.grant.columns.extend(columns),
            _ => {
                return Err(Error::new(SqlState::Unsupported, "only SELECT is granted by column")
                    .with_hint("a role can write no column that it cannot see")
                    .at(place));
            }
        }
        Ok(())
    }

    pub(super) fn run(self, context: &mut Context) -> Result<Outcome> {
        let tables = match &self.on {
            Object::Database => vec![None],
            Object::Tables(names) => {
                names.iter().map(|name| context.controlled(name).map(Some)).collect::<Result<_>>()?
            }
            Object::Schema(schema) => {
                let (schema, reader) = (context.catalog.schema(Some(schema))?, context.catalog.reader()?);
                let known =
                    context.catalog.known(&reader).map(|(name, _)| name).filter(|name| name.schema == schema);
                known
                    .map(|name| context.require_control(name).map(|()| Some(name.clone())))
                    .collect::<Result<_>>()?
            }
        };
        for table in tables.iter().map(Option::as_ref) {
            let grant = self.resolve(table, context)?;
            context.require_grantees(&self.grantees)?;
            context.edit(|catalog| {
                let Some(grants) = grants_on(catalog, table) else { return };
                for grantee in &self.grantees {
                    if self.is_grant { grants.give(grantee, &grant) } else { grants.take(grantee, &grant) }
                }
                table.into_iter().for_each(|table| catalog.settle_column_grants(table));
            })?;
            table.map_or(Ok(()), |table| self.constrain(table, &grant, context))?;
            for grantee in &self.grantees {
                let notices = if self.is_grant {
                    surprise(context.rules(), table, grantee, &grant)
                } else {
                    remaining_access(context.rules(), table, grantee, &grant)
                };
                context.notices.extend(notices);
            }
        }
        Ok(Outcome::done(if self.is_grant { "GRANT" } else { "REVOKE" }))
    }

    /// Gives or takes the statement's disclosure constraints. Taking `SELECT` takes them all.
    fn constrain(&self, table: &TableName, grant: &Grant, context: &mut Context) -> Result<()> {
        if !self.is_grant && grant.privileges.contains(&Privilege::Select) {
            return self
                .grantees
                .iter()
                .try_for_each(|grantee| ConstraintGrant::take_all(table, grantee, context));
        }
        match (self.constraints.is_empty(), self.is_grant) {
            (true, _) => Ok(()),
            (false, true) => self.constraints.give(table, &self.grantees, context),
            (false, false) => self.constraints.take(table, &self.grantees, context),
        }
    }

    /// The grant as it is stored for `table`, or without one for the database.
    fn resolve(&self, table: Option<&TableName>, context: &Context) -> Result<Grant> {
        let invalid = |message| Err(Error::new(SqlState::InvalidGrant, message));
        let mut grant = self.grant.clone();
        grant.privileges.extend(Privilege::ON_TABLES.iter().filter(|_| self.is_all));
        match table {
            None if !grant.columns.is_empty() || !self.constraints.is_empty() => {
                return invalid("columns and constraints are granted on a table, not on the database");
            }
            None => {
                context.require_superuser("grant and revoke on the database")?;
                grant.privileges.extend(self.is_all.then_some(Privilege::Create));
            }
            Some(_) if grant.privileges.contains(&Privilege::Create) => {
                return invalid("CREATE is granted ON DATABASE main");
            }
            Some(table) => {
                grant.columns =
                    grant.columns.iter().map(|name| context.column(table, name)).collect::<Result<_>>()?
            }
        }
        Ok(grant)
    }
}

fn grants_on<'a>(catalog: &'a mut Catalog, table: Option<&TableName>) -> Option<&'a mut Grants> {
    match table {
        Some(table) => catalog.relation_mut(table).map(|relation| &mut relation.grants),
        None => Some(&mut catalog.database_mut().grants),
    }
}
