//! `SHOW` and `DESCRIBE`. Each lists only what the current role may know.

mod access;
mod definition;
mod rules;

use cordon_policy::{Privilege, RelationKind, TableName};
use datafusion::arrow::array::RecordBatch;

use super::context::require_database;
use super::disclosure::show_requests;
use super::session::setting_name;
use super::tokens::Name;
use super::{Context, Outcome, Tokens, Work, usage};
use crate::Result;
use crate::catalog::{RoleCatalog, require};
use crate::listing::{FLAG, Listing, TEXT};

pub(crate) enum Show {
    Roles,
    Grants {
        on: Option<GrantsOn>,
        role: Option<String>,
    },
    Policies(Option<Name>),
    Access(Option<Name>),
    Requests,
    UsagePolicy(Name),
    Lineage(Name),
    Tables,
    Columns(Name),
    Definition(Name),
    /// `None` is for all.
    Setting(Option<String>),
}

pub(crate) enum GrantsOn {
    Database,
    Table(Name),
}

impl Show {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Work>> {
        if tokens.eat_any(&["DESCRIBE", "DESC", "SHOW COLUMNS FROM", "SHOW COLUMNS IN"]).is_some() {
            return Ok(Some(Work::Show(Self::Columns(tokens.table()?))));
        }
        if !tokens.eat("SHOW") {
            return Ok(None);
        }
        let table = |tokens: &mut Tokens| {
            tokens.eat("TABLE");
            tokens.table()
        };

        Ok(Some(Work::Show(
            match tokens.eat_any(&[
                "ROLES",
                "GRANTS",
                "POLICIES",
                "ACCESS",
                "REQUESTS",
                "USAGE POLICY ON",
                "LINEAGE OF",
                "TABLES",
                "CREATE TABLE",
                "CREATE VIEW",
                "ALL",
            ]) {
                Some("ROLES") => Self::Roles,
                Some("GRANTS") => {
                    let on = tokens.after("ON", |tokens| match tokens.eat("DATABASE") {
                        true => require_database(&tokens.name()?).map(|()| GrantsOn::Database),
                        false => table(tokens).map(GrantsOn::Table),
                    })?;
                    Self::Grants { on, role: tokens.after("FOR", Tokens::grantee)? }
                }
                Some("POLICIES") => Self::Policies(tokens.after("ON", table)?),
                Some("ACCESS") => Self::Access(tokens.after("ON", table)?),
                Some("REQUESTS") => Self::Requests,
                Some("USAGE POLICY ON") => Self::UsagePolicy(table(tokens)?),
                Some("LINEAGE OF") => Self::Lineage(table(tokens)?),
                Some("TABLES") => Self::Tables,
                Some("ALL") => Self::Setting(None),
                Some(_) => Self::Definition(tokens.table()?),
                None => Self::Setting(Some(setting_name(tokens)?)),
            },
        )))
    }

    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let catalog = &*context.catalog;
        let rows = match self {
            Self::Roles => rules::roles(catalog),
            Self::Grants { on, role } => rules::grants(catalog, on.as_ref(), role.as_deref()),
            Self::Policies(table) => {
                rules::rules(catalog, table.map(|table| known(catalog, &table)).transpose()?.as_ref())
            }
            Self::Access(Some(table)) => access::matrix(catalog, &context.controlled(&table)?).await,
            Self::Access(None) => access::overview(catalog).await,
            Self::Requests => show_requests(catalog).await,
            Self::UsagePolicy(table) => usage::show_policy(catalog, &context.controlled(&table)?),
            Self::Lineage(table) => usage::show_lineage(catalog, &table),
            Self::Tables => tables(catalog),
            Self::Columns(table) => columns(catalog, &known(catalog, &table)?),
            Self::Definition(table) => definition::statements(catalog, &known(catalog, &table)?),
            Self::Setting(name) => settings(catalog, name.as_deref()),
        };
        Ok(Outcome::listing("SHOW", rows?))
    }
}

/// The table or view `name`, if the role has any privilege on it.
fn known(catalog: &RoleCatalog, name: &Name) -> Result<TableName> {
    let found = || {
        let (table, reader) = (catalog.existing(&name.reference)?, catalog.reader()?);
        let relation = catalog.snapshot.relation(&table)?;
        if !reader.knows_of(&table, relation) {
            require(&reader, Privilege::Select, &table, relation)?;
        }
        Ok(table)
    };
    found().map_err(|error: crate::Error| error.at(name.place))
}

fn tables(catalog: &RoleCatalog) -> Result<RecordBatch> {
    let mut rows = Listing::new([("schema", TEXT), ("name", TEXT), ("kind", TEXT), ("owner", TEXT)]);
    for (name, relation) in catalog.known(&catalog.reader()?) {
        let (kind, owner) = match (&relation.kind, &relation.derivation) {
            (RelationKind::External(_), _) => ("external table", Some(&*relation.owner)),
            (_, Some(_)) => ("derived table", None),
            (_, None) => (relation.noun(), Some(&*relation.owner)),
        };
        rows.push([Some(&*name.schema), Some(&name.name), Some(kind), owner].map(Into::into));
    }
    rows.finish()
}

fn columns(catalog: &RoleCatalog, table: &TableName) -> Result<RecordBatch> {
    let mut rows = Listing::new([
        ("column_name", TEXT),
        ("data_type", TEXT),
        ("is_nullable", FLAG),
        ("column_default", TEXT),
    ]);
    for column in catalog.visible_columns(&catalog.reader()?, table)? {
        rows.push([column.name.into(), column.ty.into(), column.is_nullable.into(), column.default.into()]);
    }
    rows.finish()
}

fn settings(catalog: &RoleCatalog, name: Option<&str>) -> Result<RecordBatch> {
    let Some(name) = name else {
        let mut rows = Listing::new([("name", TEXT), ("setting", TEXT)]);
        catalog.settings.all().for_each(|(name, value)| rows.push([name.into(), value.into()]));
        return rows.finish();
    };
    let value = if name == "role" { catalog.identity.user() } else { catalog.settings.require(name)? };
    let value = std::sync::Arc::new(datafusion::arrow::array::StringArray::from(vec![value]));
    Ok(RecordBatch::try_from_iter([(name, value as _)])?)
}
