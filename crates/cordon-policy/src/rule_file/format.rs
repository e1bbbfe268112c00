//! The JSON of a rule file. An unknown field is an error, since a misspelt one would restrict nothing.

use serde::de::{Error as _, IgnoredAny};
use serde::{Deserialize, Deserializer};

use super::pattern::Pattern;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with catalogs, schemas or tables")]
pub(super) struct Sections {
    pub(super) catalogs: Option<Vec<CatalogRule>>,
    pub(super) schemas: Option<Vec<SchemaRule>>,
    pub(super) tables: Option<Vec<TableRule>>,
    authorization: Option<IgnoredAny>,
    catalog_session_properties: Option<IgnoredAny>,
    functions: Option<IgnoredAny>,
    impersonation: Option<IgnoredAny>,
    principals: Option<IgnoredAny>,
    procedures: Option<IgnoredAny>,
    queries: Option<IgnoredAny>,
    #[serde(alias = "sessionProperties")]
    session_properties: Option<IgnoredAny>,
    system_information: Option<IgnoredAny>,
    system_session_properties: Option<IgnoredAny>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a catalog rule")]
pub(super) struct CatalogRule {
    pub(super) user: Option<Pattern>,
    pub(super) role: Option<Pattern>,
    pub(super) group: Option<Pattern>,
    pub(super) catalog: Option<Pattern>,
    pub(super) allow: Level,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a schema rule")]
pub(super) struct SchemaRule {
    pub(super) user: Option<Pattern>,
    pub(super) role: Option<Pattern>,
    pub(super) group: Option<Pattern>,
    pub(super) catalog: Option<Pattern>,
    pub(super) schema: Option<Pattern>,
    #[serde(default)]
    pub(super) owner: bool,
}

/// One entry of `tables`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table rule")]
pub struct TableRule {
    pub(super) user: Option<Pattern>,
    pub(super) role: Option<Pattern>,
    pub(super) group: Option<Pattern>,
    pub(super) catalog: Option<Pattern>,
    pub(super) schema: Option<Pattern>,
    pub(super) table: Option<Pattern>,
    pub(super) privileges: Vec<Right>,
    /// The condition that a row must pass.
    pub filter: Option<String>,
    /// Whose rights its subqueries have.
    pub filter_environment: Option<Environment>,
    /// The columns that it hides or masks.
    #[serde(default, deserialize_with = "distinct_columns")]
    pub columns: Vec<ColumnRule>,
    /// Its position in `tables`, from 1.
    #[serde(skip)]
    pub number: usize,
}

/// What a table rule says about one column.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a column rule")]
pub struct ColumnRule {
    /// Trino has all names in lower case, so it stands for the column in any letter case.
    pub name: String,
    /// `Some(false)` hides it.
    pub allow: Option<bool>,
    /// What is seen in its place.
    pub mask: Option<String>,
    /// Whose rights the mask's subqueries have.
    pub mask_environment: Option<Environment>,
}

/// The identity of an expression.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a user")]
pub struct Environment {
    /// By default the caller.
    pub user: Option<String>,
}

/// What a table rule can list under `privileges`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Right {
    /// Reading.
    #[serde(alias = "select")]
    Select,
    /// Adding rows.
    #[serde(alias = "insert")]
    Insert,
    /// Changing rows.
    #[serde(alias = "update")]
    Update,
    /// Removing rows.
    #[serde(alias = "delete")]
    Delete,
    /// Making, altering and dropping it, and setting its grants and rules.
    #[serde(alias = "ownership")]
    Ownership,
    /// Reading, and letting others read through a view.
    #[serde(alias = "grant_select")]
    GrantSelect,
}

/// What a catalog rule allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "serde_json::Value")]
pub(super) enum Level {
    None,
    ReadOnly,
    All,
}

impl TryFrom<serde_json::Value> for Level {
    type Error = &'static str;

    fn try_from(value: serde_json::Value) -> Result<Self, Self::Error> {
        match (value.as_bool(), value.as_str().map(str::to_lowercase).as_deref()) {
            (Some(true), _) | (_, Some("all" | "owner" | "true")) => Ok(Self::All),
            (_, Some("read-only" | "read_only")) => Ok(Self::ReadOnly),
            (Some(false), _) | (_, Some("none" | "false")) => Ok(Self::None),
            _ => Err(r#"allow must be "all", "read-only" or "none""#),
        }
    }
}

impl Sections {
    /// Those that are there, of the sections about things that only Trino has.
    pub(super) fn foreign(&self) -> impl Iterator<Item = &'static str> {
        let sections = [
            ("authorization", self.authorization),
            ("catalog_session_properties", self.catalog_session_properties),
            ("functions", self.functions),
            ("impersonation", self.impersonation),
            ("principals", self.principals),
            ("procedures", self.procedures),
            ("queries", self.queries),
            ("session_properties", self.session_properties),
            ("system_information", self.system_information),
            ("system_session_properties", self.system_session_properties),
        ];
        sections.into_iter().filter_map(|(name, section)| section.map(|_| name))
    }
}

fn distinct_columns<'de, D: Deserializer<'de>>(json: D) -> Result<Vec<ColumnRule>, D::Error> {
    let columns = Option::<Vec<ColumnRule>>::deserialize(json)?.unwrap_or_default();
    let mut seen = std::collections::HashSet::new();
    match columns.iter().find(|column| !seen.insert(column.name.to_lowercase())) {
        Some(column) => Err(D::Error::custom(format!("column {:?} is listed twice", column.name))),
        None => Ok(columns),
    }
}
