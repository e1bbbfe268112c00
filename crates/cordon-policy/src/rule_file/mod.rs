//! Trino's file-based access control. A file narrows what `GRANT` gave, and never widens it.
//!
//! In each section the first rule that matches decides, and with none the answer is no. A section
//! that is absent restricts nothing.

mod format;
mod pattern;

use std::fmt;

pub use format::{ColumnRule, Environment, Right, TableRule};

use self::format::{Level, Sections};
use self::pattern::{Pattern, Undecided};
use crate::{DATABASE, Member, Privilege, TableName};

/// The rules of one file.
#[derive(Debug)]
pub struct RuleFile(Sections);

/// Which part of a file withholds a [`Right`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// The rule of that number in `catalogs`, or with `None` the lack of one.
    Catalog(Option<usize>),
    /// Likewise in `tables`.
    Table(Option<usize>),
}

impl RuleFile {
    /// Reads the JSON. The error gives the line and the column.
    pub fn parse(json: &str) -> Result<Self, serde_json::Error> {
        // serde would take a list for the fields in their order.
        serde_json::from_str::<serde_json::Map<_, _>>(json)?;
        let mut sections: Sections = serde_json::from_str(json)?;
        sections.tables.iter_mut().flatten().zip(1..).for_each(|(rule, number)| rule.number = number);
        Ok(Self(sections))
    }

    /// Why `member` lacks `right` on `table`, if it does.
    pub fn denial(&self, member: &Member, right: Right, table: &TableName) -> Option<Denial> {
        let needed =
            if matches!(right, Right::Select | Right::GrantSelect) { Level::ReadOnly } else { Level::All };
        self.catalog_denial(member, needed).or_else(|| {
            self.0.tables.as_ref()?;
            let rule = self.table_rule(member, table);
            let gives = |rule: &TableRule| {
                rule.privileges
                    .iter()
                    .any(|held| *held == right || (*held, right) == (Right::GrantSelect, Right::Select))
            };
            (!rule.is_some_and(gives)).then(|| Denial::Table(rule.map(|rule| rule.number)))
        })
    }

    /// The rule that gives `member` its privileges, filter and masks on `table`.
    pub fn table_rule(&self, member: &Member, table: &TableName) -> Option<&TableRule> {
        let (_, rule) = first(self.0.tables.as_ref()?, |rule| {
            Ok(rule.covers(table)? && selects([&rule.user, &rule.role, &rule.group], member)?)
        })?;
        Some(rule)
    }

    /// Whether `member` may make or drop `schema`.
    pub fn owns_schema(&self, member: &Member, schema: &str) -> bool {
        let owns = self.0.schemas.as_ref().is_none_or(|rules| {
            let found = first(rules, |rule| {
                Ok(fits(&rule.catalog, DATABASE)?
                    && fits_object(&rule.schema, schema)?
                    && selects([&rule.user, &rule.role, &rule.group], member)?)
            });
            found.is_some_and(|(_, rule)| rule.owner)
        });
        owns && self.catalog_denial(member, Level::All).is_none()
    }

    /// The table rules that are about `table`, for whomever.
    pub fn rules_about(&self, table: &TableName) -> impl Iterator<Item = &TableRule> {
        self.0.tables.iter().flatten().filter(|rule| rule.covers(table).unwrap_or(true))
    }

    /// The rules that name one table, which is none of `tables`.
    pub fn rules_about_nothing<'a>(
        &self,
        tables: impl Iterator<Item = &'a TableName> + Clone,
    ) -> impl Iterator<Item = &TableRule> {
        let for_one = self.0.tables.iter().flatten().filter(|rule| rule.is_for_one_table());
        for_one.filter(move |rule| !tables.clone().any(|table| rule.covers(table).unwrap_or(true)))
    }

    /// The file's sections that have no effect, since they are about things that only Trino has.
    pub fn unused_sections(&self) -> impl Iterator<Item = &'static str> {
        self.0.foreign()
    }

    fn catalog_denial(&self, member: &Member, needed: Level) -> Option<Denial> {
        let found = first(self.0.catalogs.as_ref()?, |rule| {
            Ok(fits(&rule.catalog, DATABASE)? && selects([&rule.user, &rule.role, &rule.group], member)?)
        });
        found
            .is_none_or(|(_, rule)| rule.allow < needed)
            .then(|| Denial::Catalog(found.map(|(number, _)| number)))
    }
}

impl TableRule {
    /// What it says about `column`.
    pub fn column(&self, column: &str) -> Option<&ColumnRule> {
        self.columns.iter().find(|rule| rule.is_for(column))
    }

    /// Whether `column` does not exist for those that it binds.
    pub fn hides(&self, column: &str) -> bool {
        self.column(column).is_some_and(|rule| rule.allow == Some(false))
    }

    /// A column that it names and that is not among `columns`, if it is about one table alone.
    pub fn misspelt_column<'a>(&self, columns: impl Iterator<Item = &'a str> + Clone) -> Option<&str> {
        let named = self.columns.iter().filter(|_| self.is_for_one_table());
        named
            .into_iter()
            .find(|rule| !columns.clone().any(|column| rule.is_for(column)))
            .map(|rule| &*rule.name)
    }

    fn is_for_one_table(&self) -> bool {
        self.table.as_ref().is_some_and(Pattern::is_one_name)
    }

    fn covers(&self, table: &TableName) -> Result<bool, Undecided> {
        Ok(fits_object(&self.table, &table.name)?
            && fits_object(&self.schema, &table.schema)?
            && fits(&self.catalog, DATABASE)?)
    }
}

impl ColumnRule {
    fn is_for(&self, column: &str) -> bool {
        self.name.to_lowercase() == column.to_lowercase()
    }
}

impl From<Privilege> for Right {
    fn from(privilege: Privilege) -> Self {
        match privilege {
            Privilege::Select => Self::Select,
            Privilege::Insert => Self::Insert,
            Privilege::Update => Self::Update,
            Privilege::Delete => Self::Delete,
            Privilege::Create => Self::Ownership,
        }
    }
}

/// As the file spells it.
impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Select => "SELECT",
            Self::Insert => "INSERT",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
            Self::Ownership => "OWNERSHIP",
            Self::GrantSelect => "GRANT_SELECT",
        })
    }
}

/// The first rule that `applies`, with its number. One that may or may not ends the search with none.
fn first<R>(rules: &[R], applies: impl Fn(&R) -> Result<bool, Undecided>) -> Option<(usize, &R)> {
    for (number, rule) in (1..).zip(rules) {
        if applies(rule).ok()? {
            return Some((number, rule));
        }
    }
    None
}

fn fits(selector: &Option<Pattern>, name: &str) -> Result<bool, Undecided> {
    selector.as_ref().map_or(Ok(true), |pattern| pattern.matches(name))
}

/// Trino has the names of tables and schemas in lower case, whatever they are where they are stored.
fn fits_object(selector: &Option<Pattern>, name: &str) -> Result<bool, Undecided> {
    Ok(fits(selector, name)? || fits(selector, &name.to_lowercase())?)
}

fn selects([user, role, group]: [&Option<Pattern>; 3], member: &Member) -> Result<bool, Undecided> {
    let has = |selector: &Option<Pattern>| {
        selector.as_ref().map_or(Ok(true), |pattern| pattern.matches_a_group(member))
    };
    Ok(fits(user, member.name())? && has(role)? && has(group)?)
}
