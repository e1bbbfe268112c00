//! Names, and how to write them back into SQL.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The superuser that every database has.
pub const ADMIN: &str = "admin";
/// The grantee that stands for every role. No role can have this name.
pub const PUBLIC: &str = "public";
/// The name of the database, and of its catalog in three-part names.
pub const DATABASE: &str = "main";
/// The schema that every database has.
pub const DEFAULT_SCHEMA: &str = "public";

/// The full name of a table or view.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TableName {
    /// A real schema, never a virtual one.
    pub schema: String,
    /// The name within that schema.
    pub name: String,
}

impl TableName {
    /// The table `schema.name`.
    pub fn new(schema: impl Into<String>, name: impl Into<String>) -> Self {
        Self { schema: schema.into(), name: name.into() }
    }

    /// The name as SQL that means this table under any search path.
    pub fn to_sql(&self) -> String {
        format!("{}.{}", quote_always(&self.schema), quote_always(&self.name))
    }
}

/// As a user would type it.
impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.schema != DEFAULT_SCHEMA {
            write!(f, "{}.", quote_name(&self.schema))?;
        }
        f.write_str(&quote_name(&self.name))
    }
}

/// A name for a message or a hint, in quotes unless it is a plain lower-case word.
pub fn quote_name(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|c: char| c.is_ascii_lowercase() || c == '_')
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
    if is_plain { name.into() } else { quote_always(name).into() }
}

/// Several such, with commas between.
pub fn quote_names(names: impl IntoIterator<Item: AsRef<str>>) -> String {
    names.into_iter().map(|name| quote_name(name.as_ref()).into_owned()).collect::<Vec<_>>().join(", ")
}

/// A name for SQL that will run, where even a plain word may be a keyword.
pub fn quote_always(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A string literal.
pub fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
